//! Whatever a member sends, a node goes on. Packets are separated by the bytes `ff 00 ff`.

#![no_main]

#[path = "../../proto/tests/decoders/target.rs"]
mod target;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut rest = Some(data);
    let packets = std::iter::from_fn(|| {
        let bytes = rest?;
        let end = bytes.windows(3).position(|window| window == [0xff, 0, 0xff]);
        rest = end.map(|end| &bytes[end + 3..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    });
    let version = proto::wire::Version::OFFERED[data.len() % 2];
    let probabilities = target::receive(version, packets).snapshot().classification.probabilities;
    assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-5);
});

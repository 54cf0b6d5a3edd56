//! Whatever a member sends, a node goes on. Packets are separated by the bytes `ff 00 ff`.

#![no_main]

#[path = "../../proto/tests/decoders/target.rs"]
mod target;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let version = proto::wire::Version::OFFERED[data.len() % 2];
    let probabilities =
        target::receive(version, target::split(data)).snapshot().classification.probabilities;
    assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-5);
});

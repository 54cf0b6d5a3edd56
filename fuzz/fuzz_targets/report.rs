//! Whatever members sign, a node goes on. Contents are separated by the bytes `ff 00 ff`.

#![no_main]

#[path = "../../proto/tests/decoders/target.rs"]
mod target;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let frames: Vec<_> = target::split(data).filter_map(target::signed).collect();
    let node = target::receive(proto::wire::Version::V2, frames.iter().map(Vec::as_slice));
    let probabilities = node.snapshot().classification.probabilities;
    assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-5);
});

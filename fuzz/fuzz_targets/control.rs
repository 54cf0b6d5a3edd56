//! Whatever a control client sends as a batch of scores is decoded or refused.

#![no_main]

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let scores = daemon::api::parse_scores(body).unwrap_or_default();
    assert!(scores.iter().filter_map(|(_, value)| *value).all(f64::is_finite));
});

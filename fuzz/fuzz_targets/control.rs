//! Whatever a control client sends is decoded or refused.

#![no_main]

use proto::control::Request;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    if let Ok(Request::SetScore(_, Some(value))) = Request::decode(line) {
        assert!(value.is_finite());
    }
});

//! Real processes for tests and benchmarks. Whatever is started here is killed when its owner drops.

#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

mod api;
mod cluster;
mod namespace;
#[cfg(target_os = "linux")]
pub mod room;

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use api::Api;
pub use cluster::{Cluster, Member};
pub use namespace::Namespace;
use serde_json::Value;

pub const AGENTD: &str = env!("CARGO_BIN_EXE_agentd");
pub const AGENTCTL: &str = env!("CARGO_BIN_EXE_agentctl");

/// Only a broken build takes this long; how fast a sound one is belongs in the benchmarks.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn agentctl<S: AsRef<OsStr>>(arguments: impl IntoIterator<Item = S>) -> Output {
    Command::new(AGENTCTL).env_remove("AGENTD_SOCKET").args(arguments).output().unwrap()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

/// The standard output of a command that has to succeed.
#[track_caller]
pub fn stdout(output: &Output) -> String {
    assert!(output.status.success(), "{}: {}", output.status, stderr(output));
    String::from_utf8_lossy(&output.stdout).into()
}

#[track_caller]
pub fn json(output: &Output) -> Value {
    serde_json::from_str(&stdout(output)).unwrap()
}

/// Asserts that a command ended with `status`, and said all of `words`.
#[track_caller]
pub fn assert_fails(output: &Output, status: i32, words: &[&str]) {
    let said = stderr(output);
    assert_eq!(output.status.code(), Some(status), "{said}");
    assert!(words.iter().all(|word| said.contains(word)), "wanted {words:?} in: {said}");
}

/// Polls `attempt` until it succeeds, and panics with its last error if it never does.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let started = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(why) => assert!(started.elapsed() < PATIENCE, "still after {PATIENCE:?}: {why}"),
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// `Ok` if `holds`, for use in [`eventually`].
pub fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.to_string()) }
}

/// Whether two JSON values are alike, with numbers no further apart than `tolerance`.
pub fn is_near(a: &Value, b: &Value, tolerance: f64) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => {
            (a.as_f64().unwrap() - b.as_f64().unwrap()).abs() <= tolerance
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_near(a, b, tolerance))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| is_near(a, b, tolerance)))
        }
        _ => a == b,
    }
}

/// A file of other people's data, from the folder in `AGENTD_DATA`.
pub fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("AGENTD_DATA").expect("AGENTD_DATA is not set")).join(name)
}

//! `agentctl fit`, `generate` and `study`, which need no daemon.

mod fit;
mod judgement;
mod real_data;
mod study;
mod truth;

use std::collections::HashMap;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

/// Runs `agentctl` in `folder`, with `arguments` split at spaces.
fn agentctl(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_agentctl"));
    command.current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

/// The standard output of a run that must succeed.
fn stdout(folder: &Path, arguments: &str) -> String {
    let output = agentctl(folder, arguments);
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&stdout(folder, &format!("{arguments} --json"))).unwrap()
}

/// The rows of a CSV file with no quotes, each by the names in its header.
fn records(text: &str) -> Vec<HashMap<&str, &str>> {
    let mut lines = text.lines().map(|line| line.split(','));
    let header = lines.next().unwrap();
    lines.map(|cells| header.clone().zip(cells).collect()).collect()
}

//! `demo`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{AGENTCTL, assert_fails, json};

fn demo(temporary: &TempDir, flags: &[&str]) -> Command {
    let mut command = Command::new(AGENTCTL);
    command.env("TMPDIR", temporary.path()).args(["demo", "--json"]).args(flags);
    command
}

fn is_empty(temporary: &TempDir) -> bool {
    fs::read_dir(temporary.path()).unwrap().next().is_none()
}

#[test]
fn the_demo_shows_verdicts_beside_the_truth_and_cleans_up() {
    let temporary = TempDir::new().unwrap();
    let shown = json(&demo(&temporary, &[]).output().unwrap());
    let nodes = shown["nodes"].as_array().unwrap();
    let correct = nodes.iter().filter(|node| node["state"] == node["truth"]).count();
    assert!(shown["correct"] == correct && correct >= 10 && nodes.len() == 12, "{shown}");
    assert!(is_empty(&temporary));
}

#[test]
fn the_demo_takes_the_model_flags_that_a_cluster_can_run() {
    let temporary = TempDir::new().unwrap();
    let run = |flags: &[&str]| demo(&temporary, flags).output().unwrap();
    let shown = json(&run(&["--nodes", "6", "--model", "social", "--theta", "0.2"]));
    let nodes = shown["nodes"].as_array().unwrap();
    assert_eq!(shown["correct"], nodes.iter().filter(|it| it["state"] == it["truth"]).count());
    assert!(shown["parameters"]["theta"] == 0.2 && nodes[0]["states"][2] == "3", "{shown}");
    assert_fails(&run(&["--estimator", "ml"]), 2, &["only fit has it"]);
    assert_fails(&run(&["--live", "--model", "social"]), 2, &["leave out the model flags"]);
    assert!(is_empty(&temporary));
}

#[test]
fn the_demo_needs_no_agentd_beside_it() {
    let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    fs::hard_link(AGENTCTL, folder.path().join("agentctl")).unwrap();
    let mut alone = Command::new(folder.path().join("agentctl"));
    let shown = json(&alone.args(["demo", "--json", "--nodes", "5"]).output().unwrap());
    assert_eq!(shown["nodes"].as_array().unwrap().len(), 5);
}

#[test]
fn with_a_page_the_demo_stays_up_until_it_is_interrupted() {
    let temporary = TempDir::new().unwrap();
    let mut child = demo(&temporary, &["--http", "--nodes", "5"]);
    let mut child = child.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let line = BufReader::new(child.stdout.take().unwrap()).lines().next();
    let shown: Value = serde_json::from_str(&line.unwrap().unwrap()).unwrap();
    // A local node's page and its peer traffic have the same port number.
    let is_running =
        || UdpSocket::bind(&shown["http"].as_str().unwrap()["http://".len()..]).is_err();
    let was_running = is_running();

    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    assert!(child.wait().unwrap().success());
    assert!(was_running && !is_running() && is_empty(&temporary));
}

#[test]
#[ignore = "slow"]
fn the_live_demo_names_the_paused_node_the_slow_one_and_the_lossy_rack() {
    let temporary = TempDir::new().unwrap();
    let shown = json(&demo(&temporary, &["--live", "--nodes", "6"]).output().unwrap());
    assert_eq!(shown["suspects"][0]["node"], shown["paused"]);
    assert_eq!(shown["suspects"][0]["state"], "faulty");
    let findings = shown["findings"].as_array().unwrap();
    let has = |name: &Value, problem| {
        findings.iter().any(|it| it["name"] == *name && it["problem"] == problem)
    };
    assert!(has(&shown["slow"], "delay") && has(&shown["lossy"], "loss"), "{shown}");
    assert!(is_empty(&temporary));
}

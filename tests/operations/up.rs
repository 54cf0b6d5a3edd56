//! `cluster up` and `cluster down`.

use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::Output;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Cluster, agentctl, assert_fails, json};
use crate::text;

/// A cluster's folder, whose background processes are stopped when this is dropped.
struct Background(PathBuf);

impl Background {
    fn run(&self, command: &str, flags: &[&str]) -> Output {
        agentctl([&["cluster", command, text(&self.0), "--json"], flags].concat())
    }

    fn up(&self) -> Vec<Pid> {
        let listing = json(&self.run("up", &["--wait"]));
        let nodes = listing["nodes"].as_array().unwrap().iter();
        nodes.map(|node| Pid::from_raw(node["pid"].as_i64().unwrap() as i32)).collect()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.run("down", &[]);
    }
}

#[test]
fn up_starts_only_what_is_not_running() {
    let cluster = Cluster::generated(5, 15, &[]);
    let background = Background(cluster.folder());
    let before = background.up();
    assert!(cluster.converged(&cluster.everyone()).is_ok());
    assert_eq!(background.up(), before);

    kill(before[0], Signal::SIGKILL).unwrap();
    let after = background.up();
    assert!(after[0] != before[0] && after[1..] == before[1..]);
    cluster.assert_matches_fit(1e-4, 1e-3);
}

#[test]
fn down_stops_a_paused_node_and_one_whose_configuration_broke() {
    let cluster = Cluster::init(&["--nodes", "3"]);
    let background = Background(cluster.folder());
    kill(background.up()[1], Signal::SIGSTOP).unwrap();
    let waited = background.run("up", &["--wait", "--timeout", "0.1"]);
    assert_fails(&waited, 1, &["timed out"]);
    fs::write(&cluster.nodes[2].config, "?").unwrap();

    assert_eq!(json(&background.run("down", &[]))["stopped"].as_array().unwrap().len(), 3);
    assert!(cluster.nodes.iter().all(|node| !node.socket.exists()));
    assert_eq!(json(&background.run("down", &[]))["stopped"], serde_json::json!([]));
}

#[test]
fn a_folder_can_be_moved() {
    let cluster = Cluster::generated(2, 2, &[]);
    let moved = Background(cluster.scratch().join("moved"));
    fs::rename(cluster.folder(), &moved.0).unwrap();
    assert_eq!(moved.up().len(), 2);
}

#[test]
fn a_node_that_cannot_start_is_reported_with_its_cause() {
    let cluster = Cluster::init(&["--nodes", "2"]);
    let background = Background(cluster.folder());
    let squatter = UdpSocket::bind(&cluster.nodes[1].address).unwrap();
    assert_fails(&background.run("up", &["--wait"]), 1, &["node2 did not start", "has the port"]);
    drop(squatter);

    fs::remove_file(cluster.nodes[1].config.with_file_name("node.key")).unwrap();
    assert_fails(&background.run("up", &[]), 2, &["node2 did not start", "node.key"]);
}

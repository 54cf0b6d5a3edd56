//! Observations, and batches from files.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Cluster, Member, assert_fails, eventually, is_near, json, require, stderr};

fn pair(observations: &str) -> Cluster {
    let cluster = Cluster::with_scores("b,a,0\n", &[]);
    cluster.nodes.iter().for_each(|node| node.configure("observations", observations));
    let mut cluster = cluster.started();
    cluster.nodes.sort_by(|a, b| a.name.cmp(&b.name));
    eventually(|| cluster.converged(&[0, 1]));
    cluster
}

/// The score of `b` by `a`, as `node` holds it.
fn held(node: &Member) -> Value {
    let list = node.api().ok("GET /v1/scores", "").unwrap();
    list["scores"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["to"] == "b")
        .cloned()
        .unwrap_or_default()
}

#[track_caller]
fn await_level(cluster: &Cluster, level: Option<u8>) {
    eventually(|| {
        require(held(&cluster.nodes[1])["level"] == json!(level), held(&cluster.nodes[1]))
    });
}

fn observe(node: &Member, values: &[f64]) {
    node.api().post("observations", &Vec::from_iter(values.iter().map(|it| ("b", *it)))).unwrap();
}

#[test]
fn the_score_is_the_mean_and_goes_on_after_a_stop_or_a_crash() {
    let mut cluster = pair("half_life_seconds = 1e8");
    for value in ["4", "4", "4", "4", "0"] {
        cluster.nodes[0].json(&["score", "observe", "b", value]);
    }
    // At once, so that only the save at the stop can have kept them all.
    cluster.nodes[0].stop(Signal::SIGTERM);
    cluster.start(0);
    let score = held(&cluster.nodes[0]);
    assert!(
        is_near(&score["value"], &json!(3.2), 1e-4) && score["source"] == "observed",
        "{score}"
    );
    await_level(&cluster, Some(3));

    observe(&cluster.nodes[0], &[0.0; 11]);
    await_level(&cluster, Some(1));
    cluster.nodes[0].stop(Signal::SIGKILL);
    cluster.start(0);
    observe(&cluster.nodes[0], &[4.0; 8]);
    assert!(is_near(&held(&cluster.nodes[0])["value"], &json!(2.0), 1e-4));
    await_level(&cluster, Some(2));
}

#[test]
fn old_observations_fade_and_a_score_without_new_ones_expires_even_while_stopped() {
    let mut cluster = pair("half_life_seconds = 0.001\nexpire_after_seconds = 3");
    for (value, level) in [(4.0, 4), (0.0, 0)] {
        eventually(|| {
            observe(&cluster.nodes[0], &[value]);
            require(held(&cluster.nodes[1])["level"] == level, "not delivered")
        });
    }
    cluster.nodes[0].stop(Signal::SIGKILL);
    cluster.start(0);
    await_level(&cluster, None);
    assert_eq!(held(&cluster.nodes[0]), Value::Null);
}

#[test]
fn a_stated_score_replaces_the_observations_for_good() {
    let mut cluster = pair("");
    observe(&cluster.nodes[0], &[4.0; 50]);
    await_level(&cluster, Some(4));
    cluster.nodes[0].json(&["score", "set", "b", "1"]);
    cluster.nodes[0].stop(Signal::SIGKILL);
    cluster.start(0);
    let score = held(&cluster.nodes[0]);
    assert!(score["value"] == 1.0 && score["source"] == "set", "{score}");
    observe(&cluster.nodes[0], &[2.0]);
    await_level(&cluster, Some(2));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_warned_of_and_the_observations_count_once_there_is_room() {
    let cluster = pair("");
    let state = cluster.nodes[0].path("state", "state");
    eventually(|| {
        // A failed save removes its draft.
        let _ = std::os::unix::fs::symlink("/dev/full", state.join("observations.new"));
        let receipt = cluster.nodes[0].api().post("observations", &[("b", 4.0)]).unwrap();
        require(receipt["warnings"].to_string().contains("No space left"), receipt)
    });
    let _ = fs::remove_file(state.join("observations.new"));
    await_level(&cluster, Some(4));
    eventually(|| {
        let warnings = cluster.nodes[0].status()?["warnings"].to_string();
        require(!warnings.contains("observations"), warnings)
    });
}

#[test]
fn a_file_is_taken_whole_or_not_at_all_and_a_stranger_gets_a_warning() {
    let cluster = pair("");
    let (node, file) = (&cluster.nodes[0], cluster.scratch().join("batch.csv"));
    for (verb, level) in [("set", 2), ("observe", 3)] {
        let (before, run) = (held(node), |rows: &str| {
            fs::write(&file, rows).unwrap();
            node.ctl(&["score", verb, "--json", "--from", file.to_str().unwrap()])
        });
        assert_fails(&run("b,1\nc,9\n"), 2, &["\"c\"", "out of range"]);
        assert_fails(&run("b,1\nc,one\n"), 2, &["batch.csv", "line 2"]);
        assert_eq!(held(node)["value"], before["value"]);
        let taken = run(&format!("peer,value\nb,{level}\nbb,1\n"));
        assert!(
            json(&taken)["accepted"] == 2 && stderr(&taken).contains("no member is named \"bb\"")
        );
        await_level(&cluster, Some(level));
    }
}

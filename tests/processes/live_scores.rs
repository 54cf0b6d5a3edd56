//! Scores that change while the cluster runs.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{
    AGENTCTL, Cluster, Member, assert_fails, eventually, is_near, require, stdout,
};

const RING: &str = "a,b,0\nb,c,1\nc,a,2\n";

#[track_caller]
fn await_scores(cluster: &Cluster, group: &[usize], scores: &[(&str, &str, usize)]) {
    let scores: Vec<_> =
        scores.iter().map(|(from, to, level)| (from.to_string(), to.to_string(), *level)).collect();
    cluster.await_exact(group, &scores);
}

fn held(node: &Member, from: &str, to: &str) -> Option<Value> {
    let list = node.json(&["score", "list"]);
    list["scores"]
        .as_array()
        .unwrap()
        .iter()
        .find(|score| score["from"] == from && score["to"] == to)
        .cloned()
}

#[test]
fn set_and_unset_change_the_answer_and_outlast_a_reload_and_a_crash() {
    let mut cluster = Cluster::with_scores(RING, &[]).started();
    stdout(&cluster.nodes[0].ctl(&["score", "set", "c", "4"]));
    stdout(&cluster.nodes[0].ctl(&["score", "unset", "b"]));
    let changed = [("a", "c", 4), ("b", "c", 1), ("c", "a", 2)];
    await_scores(&cluster, &[0, 1, 2], &changed);
    cluster.nodes.iter().for_each(|node| drop(stdout(&node.ctl(&["reload"]))));
    assert_eq!(held(&cluster.nodes[0], "a", "b"), None);

    // What was delivered stands even while its scorer is away.
    cluster.nodes[0].stop(Signal::SIGKILL);
    cluster.nodes[1].stop(Signal::SIGTERM);
    cluster.start(1);
    assert_eq!(held(&cluster.nodes[1], "a", "b"), None);
    cluster.start(0);
    await_scores(&cluster, &[0, 1, 2], &changed);
}

#[test]
fn a_bad_score_is_refused() {
    let cluster = Cluster::with_scores(RING, &[]).started();
    for (peer, value, word) in
        [("b", "7", "7"), ("b", "-1", "-1"), ("b", "nan", "not a number"), ("a", "1", "itself")]
    {
        assert_fails(&cluster.nodes[0].ctl(&["score", "set", peer, value]), 2, &[word]);
    }
    assert_eq!(held(&cluster.nodes[0], "a", "b").unwrap()["value"], 0.0);
}

#[test]
fn the_scorers_file_replaces_a_stale_copy_now_or_on_return() {
    let mut cluster = Cluster::with_scores(RING, &[]);
    fs::write(cluster.nodes[1].path("scores", ""), "a,b,3\nb,c,1\nc,b,4\n").unwrap();
    cluster = cluster.started();
    await_scores(
        &cluster,
        &[0, 1, 2],
        &[("a", "b", 0), ("b", "c", 1), ("c", "a", 2), ("c", "b", 4)],
    );

    cluster.nodes[1].stop(Signal::SIGKILL);
    stdout(&cluster.nodes[2].ctl(&["score", "unset", "b"]));
    fs::write(cluster.nodes[0].path("scores", ""), "a,b,2\nc,a,2\n").unwrap();
    cluster.nodes[0].signal(Signal::SIGHUP);
    let is_waiting =
        |score: Value| require(score["value"] == 2.0 && score["pending"] == true, score);
    eventually(|| is_waiting(held(&cluster.nodes[0], "a", "b").unwrap()));
    cluster.start(1);
    await_scores(&cluster, &[0, 1, 2], &[("a", "b", 2), ("b", "c", 1), ("c", "a", 2)]);
}

#[test]
fn a_bad_file_is_refused_whole_and_the_old_scores_stay() {
    let cluster = Cluster::with_scores(RING, &[]).started();
    let node = &cluster.nodes[0];
    fs::write(node.path("scores", ""), "a,b,4\nc,a,9\n").unwrap();
    node.signal(Signal::SIGHUP);
    eventually(|| {
        require(node.status()?["warnings"].to_string().contains("reload was refused"), "no warning")
    });
    assert_fails(&node.ctl(&["reload"]), 2, &["scores.csv", "2", "9"]);
    cluster.await_exact(&[0, 1, 2], &cluster.scores());
}

#[test]
fn a_score_that_cannot_be_saved_is_neither_acknowledged_nor_used() {
    let cluster = Cluster::with_scores(RING, &[]).started();
    let node = &cluster.nodes[0];
    fs::create_dir(node.path("state", "state").join("statements.new")).unwrap();
    assert_fails(&node.ctl(&["score", "set", "b", "4"]), 1, &["cannot save", "unchanged"]);
    cluster.await_exact(&[0, 1, 2], &cluster.scores());
}

#[test]
#[ignore = "slow"]
fn no_acknowledged_score_is_lost_to_a_kill() {
    let mut cluster = Cluster::with_scores(RING, &[]).started();
    let (mut rng, mut acknowledged) = (SmallRng::seed_from_u64(1), Vec::new());
    // The kill is aimed at the moment of acknowledgement, wherever that lies on this machine.
    let mut aim = Duration::from_millis(5);
    for round in 0..200 {
        let (peer, node) = (format!("peer{round}"), &mut cluster.nodes[0]);
        let mut set = Command::new(AGENTCTL);
        set.arg("--socket").arg(&node.socket).args(["score", "set", &peer, "3"]);
        let mut set = set.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(aim.mul_f64(rng.random_range(0.5..1.5)));
        node.stop(Signal::SIGKILL);
        let succeeded = set.wait().unwrap().success();
        aim = aim.mul_f64(if succeeded { 0.8 } else { 1.25 });
        acknowledged.extend(succeeded.then_some(peer));
        cluster.start(0);
    }
    assert!((20..180).contains(&acknowledged.len()), "{} were acknowledged", acknowledged.len());
    let list = cluster.nodes[0].json(&["score", "list"]);
    for peer in acknowledged {
        assert!(
            list["scores"].as_array().unwrap().iter().any(|score| score["to"] == peer),
            "{peer} was lost"
        );
    }
    cluster.await_exact(&[0, 1, 2], &cluster.scores());
}

#[test]
fn a_restarted_node_serves_its_last_estimate_and_does_without_a_damaged_one() {
    let mut cluster = Cluster::with_scores(RING, &[]).started();
    let file = cluster.nodes[0].path("state", "state").join("level-counts.json");
    let await_saved = |counts: Value| {
        eventually(|| {
            let bytes = fs::read(&file).map_err(|error| error.to_string())?;
            let saved: Value = serde_json::from_slice(&bytes).map_err(|error| error.to_string())?;
            require(is_near(&saved["content"], &counts, 0.1), saved)
        });
    };
    await_saved(json!([1, 1, 1, 0, 0]));
    // Nothing is delivered to the first node.
    stdout(&cluster.nodes[1].ctl(&["score", "set", "c", "4"]));
    await_saved(json!([1, 0, 1, 0, 1]));

    cluster.nodes[0].stop(Signal::SIGTERM);
    await_saved(json!([1, 0, 1, 0, 1]));
    cluster.nodes[1..].iter().for_each(|node| node.signal(Signal::SIGSTOP));
    cluster.start(0);
    let status = cluster.nodes[0].status().unwrap();
    // On a slow machine it may have given up on the others by now, and count only itself.
    let phi = json!([1.0, 0.0, 1.0, 0.0, 1.0].map(|count| count / 3.0));
    assert!(is_near(&status["phi"], &phi, 0.05) || status["phase"] == "converged", "{status}");

    cluster.nodes[0].stop(Signal::SIGKILL);
    fs::write(&file, "{").unwrap();
    cluster.nodes[1..].iter().for_each(|node| node.signal(Signal::SIGCONT));
    cluster.start(0);
    await_saved(json!([1, 0, 1, 0, 1]));
}

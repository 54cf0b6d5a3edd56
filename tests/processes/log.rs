//! What an administrator can read in the log, and in `status`, of what has happened.

use nix::sys::signal::Signal;

use crate::support::{Cluster, Member, eventually, require};

/// Waits until the log has lines with each of `parts`, in that order.
#[track_caller]
pub fn await_logged(node: &Member, parts: &[&str]) {
    eventually(|| {
        let log = node.log();
        let mut lines = log.lines();
        let missing = parts.iter().find(|part| !lines.any(|line| line.contains(*part)));
        require(missing.is_none(), format_args!("no {missing:?} in:\n{log}"))
    });
}

#[test]
fn the_log_tells_who_joined_failed_returned_and_left() {
    let mut cluster = Cluster::generated(3, 6, &[]).started();
    let said = |verb| format!("{} at {} {verb}", cluster.nodes[2].name, cluster.nodes[2].address);
    let story = ["joined", "failed", "returned", "left"].map(said);
    let story = story.each_ref().map(String::as_str);
    eventually(|| cluster.converged(&[0, 1, 2]));
    cluster.nodes[2].stop(Signal::SIGKILL);
    await_logged(&cluster.nodes[0], &story[..2]);
    cluster.start(2);
    eventually(|| cluster.converged(&[0, 1, 2]));
    cluster.nodes[2].stop(Signal::SIGTERM);
    await_logged(&cluster.nodes[0], &story);
}

#[test]
fn a_changed_score_shows_as_the_cause_of_an_epoch_and_its_scorer_as_a_witness() {
    let scores = "a,b,0\nb,a,0\na,c,0\nc,a,0\nb,c,0\nc,b,0\n";
    let mut cluster = Cluster::with_scores(scores, &["--gamma", "0.1"]);
    cluster.nodes[2].log_level = "debug";
    let cluster = cluster.started();
    let before = eventually(|| cluster.converged(&[0, 1, 2]))[2]["epochs"]["count"].as_u64();
    cluster.nodes[0].json(&["score", "set", "c", "4"]);
    cluster.nodes[1].json(&["score", "set", "c", "4"]);
    await_logged(
        &cluster.nodes[2],
        &["c is healthy", "new epoch: a score changed on", "c is faulty"],
    );
    let log = cluster.nodes[2].log();
    let blame = log.lines().find(|line| line.contains("c is faulty")).unwrap();
    assert!(blame.contains("was healthy; witnesses: "), "{blame}");
    assert!(!cluster.nodes[0].log().contains("new epoch"));
    eventually(|| {
        let epochs = cluster.nodes[2].status()?["epochs"].take();
        require(epochs["count"].as_u64() > before && epochs["cause"] == "score_changed", epochs)
    });
}

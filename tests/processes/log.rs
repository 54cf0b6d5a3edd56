//! What an administrator can read in the log, and in `status`, of what has happened.

use std::fs;
use std::io::{self, PipeReader};
use std::os::unix::net::UnixDatagram;
use std::thread;

use nix::sys::signal::Signal;

use crate::support::{Cluster, Member, eventually, require, stdout};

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
fn a_changed_score_shows_as_the_cause_of_a_cold_start_and_its_scorer_as_a_witness() {
    let scores = "a,b,0\nb,a,0\na,c,0\nc,a,0\nb,c,0\nc,b,0\n";
    let mut cluster = Cluster::with_scores(scores, &["--gamma", "0.1", "--classifier", "network"]);
    cluster.nodes[2].log_level = "debug";
    let cluster = cluster.started();
    let before = eventually(|| cluster.converged(&[0, 1, 2]))[2]["epochs"]["count"].as_u64();
    cluster.nodes[0].json(&["score", "set", "c", "4"]);
    cluster.nodes[1].json(&["score", "set", "c", "4"]);
    await_logged(
        &cluster.nodes[2],
        &["c is healthy", "c is faulty", "new epoch: a score changed on"],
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

/// Two nodes. The first logs into a pipe that nobody has read, and has filled both it and its queue.
fn with_a_stalled_log() -> (Cluster, PipeReader) {
    let mut cluster = Cluster::with_scores("a,b,0\nb,a,0\n", &["--http"]);
    // Each reload logs the path of the score file, so with a long one few reloads are needed.
    let folder = cluster.scratch().join(format!("{}/", "x".repeat(200)).repeat(15));
    fs::create_dir_all(&folder).unwrap();
    let file = folder.join("scores.csv");
    fs::rename(cluster.nodes[0].path("scores", ""), &file).unwrap();
    cluster.nodes[0].edit_config(|config| config["scores"] = file.to_str().unwrap().into());

    let (unread, log) = io::pipe().unwrap();
    cluster.spawn_with(0, |command| _ = command.stderr(log));
    cluster.start(1);
    eventually(|| cluster.converged(&[0, 1]));
    eventually(|| {
        (0..20).for_each(|_| _ = stdout(&cluster.nodes[0].ctl(&["reload"])));
        require(warns_of_its_log(&cluster.nodes[0]), "no line is dropped")
    });
    (cluster, unread)
}

fn warns_of_its_log(node: &Member) -> bool {
    node.json(&["status"])["warnings"].to_string().contains("log lines are being dropped")
}

fn dropped_lines(node: &Member) -> u64 {
    node.metric("agentd_log_lines_dropped_total").unwrap().parse().unwrap()
}

#[test]
fn a_log_that_nobody_reads_costs_lines_which_are_counted() {
    let (mut cluster, unread) = with_a_stalled_log();
    assert_eq!(cluster.nodes[1].json(&["classify", "a"])["node"], "a");
    assert_eq!(cluster.nodes[1].status().unwrap()["members"]["alive"], 2);
    assert!(dropped_lines(&cluster.nodes[0]) > 0);
    assert_eq!(dropped_lines(&cluster.nodes[1]), 0);

    let reader = thread::spawn(|| io::read_to_string(unread).unwrap());
    eventually(|| require(!warns_of_its_log(&cluster.nodes[0]), "it still warns"));
    let dropped = dropped_lines(&cluster.nodes[0]);
    assert!(cluster.nodes[0].stop(Signal::SIGTERM).success());
    let log = reader.join().unwrap();
    let (_, rest) = log.split_once(&format!("WARN dropped {dropped} log lines")).unwrap();
    assert!(rest.contains("leaving the cluster"), "{rest}");
}

#[test]
fn a_signal_ends_a_node_whose_log_is_stalled() {
    let (mut cluster, _unread) = with_a_stalled_log();
    cluster.nodes[0].signal(Signal::SIGTERM);
    assert!(eventually(|| cluster.nodes[0].ending().ok_or("it still runs".into())).success());
}

#[test]
fn a_service_manager_that_does_not_read_holds_up_neither_start_nor_end() {
    let mut cluster = Cluster::init(&["--nodes", "1"]);
    let path = cluster.scratch().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    let fill = || {
        let send = || {
            let sender = UnixDatagram::unbound().unwrap();
            sender.set_nonblocking(true).unwrap();
            sender.send_to(b"filler", &path)
        };
        while send().is_ok() {}
    };
    fill();
    cluster.spawn_with(0, |command| _ = command.env("NOTIFY_SOCKET", &path));
    let node = &mut cluster.nodes[0];
    eventually(|| require(node.ctl(&["status"]).status.success(), "it does not answer"));

    manager.set_nonblocking(true).unwrap();
    eventually(|| {
        let mut message = [0; 16];
        while manager.recv(&mut message).is_ok() && !message.starts_with(b"READY=1") {}
        require(message.starts_with(b"READY=1"), "it has not said that it is ready")
    });
    fill();
    node.signal(Signal::SIGTERM);
    assert!(eventually(|| node.ending().ok_or("it still runs".into())).success());
}

//! `cluster trace`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Command, Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{AGENTCTL, Cluster, assert_fails, eventually, json, require};
use crate::text;

/// The flags of a cluster that needs thousands of rounds.
const SLOW: [&str; 2] = ["--step-size", "0.001"];

fn command(cluster: &Cluster, flags: &[&str]) -> Command {
    let mut command = Command::new(AGENTCTL);
    command.args(["cluster", "trace", text(&cluster.folder()), "--json"]).args(flags);
    command.current_dir(cluster.scratch()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn trace(cluster: &Cluster, flags: &[&str]) -> Output {
    command(cluster, flags).output().unwrap()
}

fn written(cluster: &Cluster, file: &str) -> String {
    fs::read_to_string(cluster.scratch().join(file)).unwrap()
}

#[test]
fn a_trace_follows_every_node_from_its_own_scores_to_the_result_of_fit() {
    let cluster = Cluster::generated(6, 24, &["--step-size", "0.1"]).started();
    let fit = cluster.assert_matches_fit(1e-4, 1e-3);
    let shown = json(&trace(&cluster, &["--out", "t.csv", "--svg", "t.svg"]));
    let csv = written(&cluster, "t.csv");
    let header = "node,round,seconds,gamma,phi_0,phi_1,phi_2,phi_3,phi_4,p_healthy,p_faulty";
    assert_eq!(csv.lines().next(), Some(header));

    for verdict in fit["nodes"].as_array().unwrap() {
        let name = verdict["node"].as_str().unwrap();
        let own = csv.lines().filter_map(|line| line.strip_prefix(&format!("{name},")));
        let rows: Vec<Vec<f64>> =
            own.map(|line| line.split(',').map(|it| it.parse().unwrap()).collect()).collect();
        assert!(rows.iter().zip(0..).all(|(row, round)| row[0] == f64::from(round)), "{csv}");
        assert!(rows.is_sorted_by_key(|row| row[1]));
        let (first, last) = (&rows[0], rows.last().unwrap());
        let received = verdict["received"].as_f64().unwrap();
        let is_own = |share: &f64| (share * received - (share * received).round()).abs() < 1e-9;
        assert!(first[2] == 0.3 && first[3..8].iter().all(is_own), "{first:?}");
        let gap = |at: usize, expected: &Value| (last[at] - expected.as_f64().unwrap()).abs();
        assert!(gap(2, &fit["parameters"]["gamma"]) < 1e-4 && gap(3, &fit["phi"][0]) < 1e-4);
        assert!(gap(9, &verdict["probabilities"][1]) < 1e-3);
        assert!(last[0] <= shown["rounds"].as_f64().unwrap());
    }
    let svg = written(&cluster, "t.svg");
    roxmltree::Document::parse(&svg).unwrap();
    assert!(svg.contains("gamma") && svg.contains("the converged value"));
    cluster.assert_matches_fit(1e-4, 1e-3);
}

#[test]
fn a_trace_that_is_cut_short_keeps_its_rounds_and_says_why() {
    let mut cluster = Cluster::generated(3, 6, &SLOW).started();
    let timed_out = eventually(|| {
        let output = trace(&cluster, &["--out", "timeout.csv", "--timeout", "1"]);
        require(cluster.scratch().join("timeout.csv").exists(), "no count began").map(|()| output)
    });
    assert_fails(&timed_out, 1, &["incomplete", "timed out", "has not converged"]);

    for (file, cause) in [("signal.csv", "interrupted"), ("stop.csv", "node2 has stopped")] {
        let mut rounds = cluster.nodes[0].api().lines("/v1/trace").unwrap();
        let child = command(&cluster, &["--out", file, "--svg", "t.svg"]).spawn().unwrap();
        let is =
            |round: Value, number: u32| round["number"] == number && round["cause"] == "requested";
        assert!(rounds.any(|round| is(round, 0)) && rounds.any(|round| is(round, 20)));
        match cause {
            "interrupted" => kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap(),
            _ => _ = cluster.nodes[1].stop(Signal::SIGKILL),
        }
        assert_fails(&child.wait_with_output().unwrap(), 1, &["incomplete", cause]);
        assert!(written(&cluster, file).contains("\nnode1,0,"));
        assert!(written(&cluster, "t.svg").contains("not converged"));
    }
}

#[test]
fn what_cannot_be_traced_is_refused_with_the_cause() {
    let out = ["--out", "t.csv"];
    let stopped = Cluster::init(&["--nodes", "2"]);
    assert_fails(&trace(&stopped, &out), 1, &["node1 is not running", "cluster up"]);
    assert_fails(&trace(&stopped, &["--out", "no/t.csv"]), 2, &["folder does not exist"]);
    assert_fails(&trace(&stopped, &["--out", "t", "--svg", "./t"]), 2, &["two outputs"]);
    let containers = Cluster::init(&["--nodes", "2", "--compose"]);
    assert_fails(&trace(&containers, &out), 2, &["not a local cluster"]);
    let probing = Cluster::init(&["--nodes", "2", "--probe", "ping"]).started();
    assert_fails(&trace(&probing, &out), 2, &["no push-sum"]);
    assert!(!probing.scratch().join("t.csv").exists());
}

#[test]
fn a_node_of_an_earlier_release_is_named() {
    let mut cluster = Cluster::init(&["--nodes", "2"]);
    cluster.start(0);
    let earlier = UnixListener::bind(&cluster.nodes[1].socket).unwrap();
    let child = command(&cluster, &["--out", "t.csv"]).spawn().unwrap();
    // A caller that only looks for the process asks nothing.
    let asks = |stream: &UnixStream| BufReader::new(stream).lines().next().is_some();
    let mut caller = earlier.incoming().map(Result::unwrap).find(asks).unwrap();
    caller.write_all(b"{\"refused\": \"this agentd does not understand the request\"}\n").unwrap();
    assert_fails(
        &child.wait_with_output().unwrap(),
        1,
        &["cannot trace node2", "is an older agentd"],
    );
}

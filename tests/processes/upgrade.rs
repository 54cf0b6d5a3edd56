//! A rolling upgrade from the last release, whose programs are in the folder in `AGENTD_RELEASED`.
//! `.ci/released` builds them.

use std::path::PathBuf;

use nix::sys::signal::Signal;

use crate::support::{AGENTD, Cluster, agentctl, eventually, require, stdout};

const NODES: usize = 6;

fn released(scores: Option<&str>, flags: &[&str]) -> Cluster {
    let folder =
        PathBuf::from(std::env::var_os("AGENTD_RELEASED").expect("AGENTD_RELEASED is not set"));
    Cluster::of_release(&folder.join("agentctl"), scores, flags).started()
}

fn upgrade(cluster: &mut Cluster, index: usize) {
    assert!(cluster.nodes[index].status().unwrap()["epochs"].is_null(), "it is no released daemon");
    assert!(cluster.nodes[index].stop(Signal::SIGTERM).success());
    cluster.nodes[index].program = AGENTD.into();
    cluster.start(index);
}

/// Before each step a node states a score, which only its state folder and its peer's then hold.
fn stays_exact(flags: &[&str], parameters: f64, probabilities: f64) {
    let generate = ["generate", "--seed", "1", "--nodes", "6", "--edges", "30"];
    let mut cluster = released(Some(&stdout(&agentctl(generate))), flags);
    let mut scores = cluster.scores();
    for index in 0..NODES {
        let from = cluster.nodes[index].name.clone();
        let (_, to, level) = scores.iter_mut().find(|score| score.0 == from).unwrap();
        *level = if *level == 2 { 3 } else { 2 };
        cluster.nodes[index].json(&["score", "set", to, &level.to_string()]);
        upgrade(&mut cluster, index);

        let rows = scores.iter().map(|(from, to, level)| format!("{from},{to},{level}\n"));
        std::fs::write(cluster.scratch().join("scores.csv"), rows.collect::<String>()).unwrap();
        cluster.await_exact(&cluster.everyone(), &scores);
        cluster.assert_matches_fit(parameters, probabilities);
        for node in &cluster.nodes {
            assert_eq!(node.json(&["classify", "--all"])["nodes"].as_array().unwrap().len(), NODES);
            node.json(&["explain", &from]);
            assert_eq!(node.status().unwrap()["refusals_total"], 0, "{}", node.log());
        }
    }
}

#[test]
#[ignore = "needs the last release"]
fn a_cluster_on_score_files_is_exact_after_every_step() {
    stays_exact(&[], 1e-4, 1e-3);
}

#[test]
#[ignore = "needs the last release"]
fn so_is_one_that_exchanges_beliefs() {
    stays_exact(&["--estimator", "em", "--classifier", "network"], 1e-3, 1e-2);
}

#[test]
#[ignore = "needs the last release"]
fn a_probing_cluster_blames_nobody_at_any_step() {
    let mut cluster = released(None, &["--nodes", "6", "--probe", "ping"]);
    cluster.await_blame(&[]);
    for index in 0..NODES {
        upgrade(&mut cluster, index);
        eventually(|| {
            let statuses: Vec<_> = cluster.nodes.iter().map(|it| it.status().unwrap()).collect();
            for status in &statuses {
                let state = &status["classification"]["state"];
                let is_clear = state == "healthy" || state == "unknown";
                assert!(is_clear && status["suspects"] == serde_json::json!([]), "{status}");
            }
            // Long enough for a whole window of pings to and from the new process.
            let has_run = statuses[index]["process"]["uptime_seconds"].as_u64() >= Some(12);
            let all_alive = statuses.iter().all(|status| status["members"]["alive"] == NODES);
            require(has_run && all_alive, format_args!("{statuses:?}"))
        });
    }
    cluster.await_blame(&[]);
    cluster.nodes[2].stop(Signal::SIGKILL);
    cluster.await_blame(&[2]);
}

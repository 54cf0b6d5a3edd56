//! A rolling upgrade from each release. `.ci/released` builds their programs, into the folder that
//! `AGENTD_RELEASED` names.

use std::path::PathBuf;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{
    AGENTD, Cluster, Member, agentctl, assert_fails, eventually, json, require, stdout,
};

const NODES: usize = 6;

struct Release {
    commit: &'static str,
    version: &'static str,
}

const FIRST: Release = Release { commit: "4284d67", version: "0.1.0" };
const SECOND: Release = Release { commit: "54471b2", version: "0.2.0" };

fn released(release: &Release, scores: Option<&str>, flags: &[&str]) -> Cluster {
    let folder =
        PathBuf::from(std::env::var_os("AGENTD_RELEASED").expect("AGENTD_RELEASED is not set"));
    let mut cluster =
        Cluster::of_release(&folder.join(release.commit).join("agentctl"), scores, flags);
    for node in &mut cluster.nodes {
        node.configure("http", &format!("listen = '{}'", node.address));
        node.http = Some(format!("http://{}", node.address));
    }
    cluster.started()
}

/// The second release may share its version with this build, so each is also known by what it lacks.
fn is_release(node: &Member, release: &Release) -> bool {
    let status = node.status().unwrap();
    status["process"]["version"] == release.version
        && node.metric("agentd_log_lines_dropped_total").is_none()
        && (release.commit != FIRST.commit || status["epochs"].is_null())
}

fn upgrade(cluster: &mut Cluster, index: usize, release: &Release) {
    assert!(is_release(&cluster.nodes[index], release), "it is no released daemon");
    assert!(cluster.nodes[index].stop(Signal::SIGTERM).success());
    cluster.nodes[index].program = AGENTD.into();
    cluster.start(index);
    assert!(!is_release(&cluster.nodes[index], release), "this build passes for the release");
}

/// Before each step a node states a score, which only its state folder and its peer's then hold.
fn stays_exact(release: &Release, flags: &[&str], parameters: f64, probabilities: f64) {
    let generate = ["generate", "--seed", "1", "--nodes", "6", "--edges", "30"];
    let mut cluster = released(release, Some(&stdout(&agentctl(generate))), flags);
    let mut scores = cluster.scores();
    for index in 0..NODES {
        let from = cluster.nodes[index].name.clone();
        let (_, to, level) = scores.iter_mut().find(|score| score.0 == from).unwrap();
        *level = if *level == 2 { 3 } else { 2 };
        cluster.nodes[index].json(&["score", "set", to, &level.to_string()]);
        upgrade(&mut cluster, index, release);

        let rows = scores.iter().map(|(from, to, level)| format!("{from},{to},{level}\n"));
        std::fs::write(cluster.scratch().join("scores.csv"), rows.collect::<String>()).unwrap();
        cluster.await_exact(&cluster.everyone(), &scores);
        cluster.assert_matches_fit(parameters, probabilities);
        for node in &cluster.nodes {
            assert_eq!(node.json(&["classify", "--all"])["nodes"].as_array().unwrap().len(), NODES);
            node.json(&["explain", &from]);
            assert_eq!(node.status().unwrap()["refusals_total"], 0, "{}", node.log());
        }
        let released = Vec::from_iter(cluster.nodes[index + 1..].iter().map(|it| it.name.as_str()));
        assert_eq!(cluster.nodes[0].json(&["audit"])["unanswered"], Value::from(released));
    }
}

fn blames_nobody(release: &Release) {
    let mut cluster = released(release, None, &["--nodes", "6", "--probe", "ping"]);
    cluster.await_blame(&[]);
    for index in 0..NODES {
        upgrade(&mut cluster, index, release);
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

/// The steps of `upgrading.md` for a local cluster, all with this build's `agentctl`.
fn is_stopped_and_started_again(release: &Release) {
    let mut cluster = released(release, Some("a,b,0\nb,c,1\nc,a,2\n"), &[]);
    let folder = cluster.folder();
    let folder = folder.to_str().unwrap();
    assert_fails(
        &agentctl(["cluster", "up", folder, "--wait"]),
        1,
        &["older agentd", "cluster down"],
    );
    let stopped = json(&agentctl(["cluster", "down", folder, "--json"]));
    assert_eq!(stopped["stopped"].as_array().unwrap().len(), 3);
    for node in &mut cluster.nodes {
        assert!(node.reap().success());
        node.program = AGENTD.into();
    }
    cluster.started().assert_matches_fit(1e-4, 1e-3);
}

macro_rules! upgrades {
    ($module:ident, $release:ident) => {
        mod $module {
            use super::*;

            #[test]
            #[ignore = "needs the releases"]
            fn a_cluster_on_score_files_is_exact_after_every_step() {
                stays_exact(&$release, &[], 1e-4, 1e-3);
            }

            #[test]
            #[ignore = "needs the releases"]
            fn so_is_one_that_exchanges_beliefs() {
                let flags = ["--estimator", "em", "--classifier", "network"];
                stays_exact(&$release, &flags, 1e-3, 1e-2);
            }

            #[test]
            #[ignore = "needs the releases"]
            fn a_local_cluster_is_stopped_by_the_new_agentctl() {
                is_stopped_and_started_again(&$release);
            }

            #[test]
            #[ignore = "needs the releases"]
            fn a_probing_cluster_blames_nobody_at_any_step() {
                blames_nobody(&$release);
            }
        }
    };
}

upgrades!(from_0_1, FIRST);
upgrades!(from_0_2, SECOND);

//! A cluster gives the answer that `fit` gives.

use std::collections::BTreeMap;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Cluster, assert_fails, data, eventually, is_near, require, stdout};

fn assert_exact(cluster: &Cluster) -> Value {
    cluster.assert_matches_fit(1e-4, 1e-3)
}

fn on_real_data(file: &str, flags: &[&str]) -> Cluster {
    Cluster::with_scores(&std::fs::read_to_string(data(file)).unwrap(), flags).started()
}

#[test]
fn reliability_and_social_match_fit() {
    for model in ["reliability", "social"] {
        let cluster = Cluster::generated(10, 60, &["--model", model]).started();
        let fit = assert_exact(&cluster);
        let all = cluster.nodes[3].json(&["classify", "--all"]);
        assert_eq!(all["unanswered"], json!([]));
        for expected in fit["nodes"].as_array().unwrap() {
            assert!(
                all["nodes"].as_array().unwrap().iter().any(|node| is_near(node, expected, 1e-3)),
                "{expected}"
            );
        }
    }
}

#[test]
#[ignore = "slow"]
fn nr_and_em_match_fit_on_forty_nodes() {
    for method in [&["--estimator", "nr"][..], &["--estimator", "em", "--classifier", "network"]] {
        Cluster::generated(40, 320, method).started().assert_matches_fit(1e-3, 1e-2);
    }
}

#[test]
fn explain_shows_each_neighbour_s_own_verdict() {
    // From what it alone exchanged with `bad`, `a` would take it for healthy.
    let good = ["a", "b", "c", "d", "e"];
    let mut scores = String::from("a,bad,0\nbad,a,0\n");
    for from in good {
        scores.extend(good.iter().filter(|to| **to != from).map(|to| format!("{from},{to},0\n")));
        scores.extend((from != "a").then(|| format!("{from},bad,4\n")));
    }
    let cluster = Cluster::with_scores(&scores, &[]).started();
    assert_exact(&cluster);
    let explanation = cluster.nodes[0].json(&["explain", "a"]);
    let neighbours = explanation["neighbours"].as_array().unwrap();
    let bad = neighbours.iter().find(|it| it["node"] == "bad").unwrap();
    assert!(bad["state"] == "faulty" && bad["trust"].as_f64().unwrap() < 0.01, "{bad}");
}

#[test]
fn a_node_without_seeds_or_scores_converges_alone() {
    let cluster = Cluster::init(&["--nodes", "1"]).started();
    let status = cluster.nodes[0].json(&["wait", "--nodes", "1"]);
    assert_eq!((&status["phase"], &status["phi"]), (&json!("converged"), &Value::Null));
    assert_eq!(cluster.nodes[0].json(&["classify"])["state"], "unknown");
}

#[test]
#[ignore = "slow"]
fn two_nodes_an_unscored_node_and_all_zero_scores_match_fit() {
    for scores in
        ["a,b,3\nb,a,1\n", "a,b,4\n", "shy,a,1\na,b,0\nb,c,4\nc,a,2\n", "a,b,0\nb,c,0\nc,a,0\n"]
    {
        assert_exact(&Cluster::with_scores(scores, &[]).started());
    }
}

#[test]
fn awkward_names_stay_what_they_are() {
    let names = ["007", "7", "-12", "Zoë (lab 2)", "../x", "a,b", "A\u{1b}[2J", "#1"];
    let rows = names
        .iter()
        .zip(names.iter().cycle().skip(1))
        .map(|(from, to)| format!("\"{from}\",\"{to}\",1\n"));
    let cluster =
        Cluster::with_scores(&format!("from,to,score\n{}", rows.collect::<String>()), &[])
            .started();
    assert_exact(&cluster);
    for name in names {
        assert_eq!(cluster.nodes[0].json(&["classify", name])["node"], name);
    }
    assert_eq!(cluster.nodes[0].json(&["classify", "Zoe\u{308} (lab 2)"])["node"], "Zoë (lab 2)");
    for command in [&["members"][..], &["classify", "--all"], &["explain", "#1"]] {
        assert!(!stdout(&cluster.nodes[0].ctl(command)).contains('\u{1b}'));
    }
    assert!(cluster.nodes.iter().all(|node| !node.log().contains('\u{1b}')));
}

#[test]
#[ignore = "slow"]
fn nodes_may_start_late_and_in_any_order() {
    let mut cluster = Cluster::generated(6, 20, &[]);
    let scores = cluster.scores();
    cluster.start(5);
    let failed =
        |status: Value| require(status["waiting_for"].to_string().contains("no answer"), status);
    eventually(|| failed(cluster.nodes[5].status()?));
    assert_eq!(cluster.nodes[5].json(&["classify"])["phase"], "joining");
    assert_fails(&cluster.nodes[5].ctl(&["wait", "--timeout", "0"]), 1, &["joining"]);

    cluster.start(1);
    cluster.await_exact(&[1, 5], &scores);
    [4, 0, 3, 2].into_iter().for_each(|index| cluster.start(index));
    assert_exact(&cluster);
}

#[test]
fn a_stopped_node_is_unanswered_and_its_received_scores_leave_the_answer() {
    let mut cluster = Cluster::generated(5, 15, &[]).started();
    assert_exact(&cluster);
    assert!(cluster.nodes[4].stop(Signal::SIGTERM).success());
    assert!(!cluster.nodes[4].socket.exists());
    cluster.await_exact(&[0, 1, 2, 3], &cluster.scores());
    let (asked, gone) = (&cluster.nodes[0], cluster.nodes[4].name.as_str());
    assert_eq!(asked.json(&["classify", "--all"])["unanswered"], json!([gone]));
    assert_eq!(asked.json(&["classify", gone])["audited"], true);
    assert_fails(&asked.ctl(&["classify", "nobody"]), 2, &["no member"]);
}

#[test]
#[ignore = "needs the data in AGENTD_DATA"]
fn a_hundred_traders_find_their_twelve_frauds() {
    let cluster = on_real_data(
        "alpha-top100.csv",
        &["--model", "reliability", "--cuts=-5,-1,1,4", "--reverse"],
    );
    let fit = assert_exact(&cluster);
    assert!(is_near(
        &fit["phi"],
        &[335.0, 856.0, 907.0, 74.0, 112.0].map(|count| count / 2284.0).into(),
        1e-6
    ));
    assert!(is_near(&fit["parameters"]["gamma"], &json!(0.089394), 1e-6));
    let all = cluster.nodes[50].json(&["classify", "--all"]);
    let faulty = all["nodes"].as_array().unwrap().iter().filter(|node| node["state"] == "faulty");
    let mut faulty: Vec<u32> =
        faulty.map(|node| node["node"].as_str().unwrap().parse().unwrap()).collect();
    faulty.sort_unstable();
    assert_eq!(faulty, [11, 90, 142, 177, 491, 798, 2336, 7564, 7565, 7595, 7603, 7604]);
}

#[test]
#[ignore = "needs the data in AGENTD_DATA"]
fn the_monks_find_their_factions() {
    let cluster = on_real_data(
        "sampson-esteem.csv",
        &["--model", "communities", "--states", "3", "--cuts=-1,1"],
    );
    cluster.assert_matches_fit(1e-3, 1e-2);
    let labels = std::fs::read_to_string(data("sampson-labels.csv")).unwrap();
    let mut meetings: BTreeMap<(String, &str), usize> = BTreeMap::new();
    for (monk, faction) in labels.lines().skip(1).filter_map(|line| line.trim().split_once(',')) {
        *meetings
            .entry((cluster.nodes[0].json(&["classify", monk])["state"].to_string(), faction))
            .or_default() += 1;
    }
    let mut sizes: Vec<_> = meetings.values().collect();
    sizes.sort_unstable();
    assert!(sizes.into_iter().rev().take(3).sum::<usize>() >= 17, "{meetings:?}");
}

#[test]
#[ignore = "needs the data in AGENTD_DATA"]
fn the_karate_club_splits_as_it_does_in_fit() {
    let flags = ["--model", "communities", "--states", "2", "--count-absent"];
    on_real_data("karate.csv", &flags).assert_matches_fit(1e-3, 1e-2);
}

//! Verdicts that do not depend on their subjects.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{
    Cluster, Member, agentctl, assert_fails, eventually, is_near, json, stderr, stdout,
};

const BAD: usize = 7;

/// Eight nodes that think well of each other, but not of `n7`. It gives no 0, since the model rules
/// out that a healthy node gives one to a peer that gives it a 4.
fn one_bad() -> Cluster {
    let pairs =
        (0..8).flat_map(|from| (0..8).map(move |to| (from, to))).filter(|(from, to)| from != to);
    let level = |from: usize, to| match (from, to) {
        (BAD, _) => 1,
        (_, BAD) => 3 + from % 2,
        _ => (from + to) % 3 / 2,
    };
    let rows = pairs.map(|(from, to)| format!("n{from},n{to},{}\n", level(from, to)));
    Cluster::with_scores(&rows.collect::<String>(), &[])
}

fn converged(cluster: Cluster) -> Cluster {
    let cluster = cluster.started();
    eventually(|| cluster.converged(&cluster.everyone()));
    cluster
}

/// Adds `rows` to the node's file 40 times, each with a number in place of `#`.
fn pad(node: &Member, rows: &str) {
    let row = |number: usize| rows.replace('#', &number.to_string());
    let path = node.path("scores", "");
    fs::write(&path, fs::read_to_string(&path).unwrap() + &(0..40).map(row).collect::<String>())
        .unwrap();
}

#[track_caller]
fn check(node: &Member, words: &[&str]) -> (i32, Value) {
    let output = node.ctl(&[&["check", "--json"], words].concat());
    (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap())
}

/// Returns the audit, having compared it with `fit` on what `score list --all` gives.
#[track_caller]
fn audit_like_fit(cluster: &Cluster, flags: &[&str]) -> Value {
    let (node, file) = (&cluster.nodes[0], cluster.scratch().join("all.csv"));
    fs::write(&file, stdout(&node.ctl(&["score", "list", "--all", "--csv"]))).unwrap();
    let fit = json(&agentctl([&["fit", "--json", file.to_str().unwrap()], flags].concat()));
    let audit = node.json(&["audit"]);
    for key in ["phi", "parameters"] {
        assert!(is_near(&audit[key], &fit[key], 1e-6), "{audit} against {fit}");
    }
    for mut verdict in audit["nodes"].as_array().unwrap().clone() {
        verdict.as_object_mut().unwrap().remove("claimed");
        assert!(
            fit["nodes"].as_array().unwrap().iter().any(|it| is_near(it, &verdict, 1e-6)),
            "{verdict}"
        );
    }
    audit
}

#[test]
fn an_honest_cluster_has_nothing_to_dispute_and_is_audited_across_a_line() {
    let em = ["--estimator", "em", "--classifier", "network"];
    let scores =
        fs::read_to_string(Cluster::generated(6, 30, &[]).scratch().join("scores.csv")).unwrap();
    for (graph, method) in [(&["--topology", "line"][..], &[][..]), (&[], &em)] {
        let cluster = converged(Cluster::with_scores(&scores, &[graph, method].concat()));
        let audit = audit_like_fit(&cluster, method);
        assert_eq!((&audit["disputed"], &audit["unanswered"]), (&json!([]), &json!([])));
        assert!(audit["nodes"].as_array().unwrap().iter().all(|it| it["claimed"] == it["state"]));
        assert!(!audit["warnings"].to_string().contains("push-sum"), "{audit}");
    }
}

#[test]
fn a_member_that_pads_its_file_with_scores_of_it_or_by_it_is_caught() {
    let paddings = [
        ("ghost#,n7,0\n", "rests on 40 scores that no running member signed"),
        ("n7,ghost#,0\nn7,phantom#,0\n", "names that are no member are left out"),
    ];
    for (row, warning) in paddings {
        let cluster = one_bad();
        pad(&cluster.nodes[BAD], row);
        let cluster = converged(cluster);
        assert_eq!(cluster.nodes[0].json(&["classify", "n7"])["state"], "healthy");
        let audit = audit_like_fit(&cluster, &[]);
        let verdict = &audit["nodes"][BAD];
        assert!(verdict["state"] == "faulty" && verdict["claimed"] == "healthy", "{verdict}");
        assert_eq!(audit["disputed"], json!(["n7"]));
        assert!(audit["warnings"].to_string().contains(warning), "{audit}");
        for (node, words) in [(0, &["--all"][..]), (0, &["n7"]), (BAD, &[])] {
            let (status, ruling) = check(&cluster.nodes[node], words);
            let suspect = &ruling["suspects"][0];
            assert!(
                status == 2 && suspect["node"] == "n7" && suspect["audited"] == true,
                "{ruling}"
            );
        }
        assert_eq!(check(&cluster.nodes[0], &["n1"]).0, 0);
    }
}

#[test]
fn a_stopped_member_gets_the_audit_s_verdict_and_is_never_ok() {
    let mut cluster = converged(one_bad());
    cluster.nodes[BAD].stop(Signal::SIGKILL);
    cluster.nodes[6].stop(Signal::SIGTERM);
    let (audit, asked) = (audit_like_fit(&cluster, &[]), &cluster.nodes[0]);
    assert_eq!(
        (&audit["unanswered"], &audit["nodes"][BAD]["claimed"]),
        (&json!(["n6", "n7"]), &Value::Null)
    );

    let verdict = asked.json(&["classify", "n7"]);
    assert!(verdict["state"] == "faulty" && verdict["audited"] == true, "{verdict}");
    assert_eq!(asked.json(&["classify", "n1"]).get("audited"), None);
    let all = asked.json(&["classify", "--all"]);
    assert_eq!(
        (all["nodes"].as_array().unwrap().len(), &all["unanswered"]),
        (6, &json!(["n6", "n7"]))
    );
    assert_eq!([0, 1].map(|it| &all["audited"][it]["state"]), ["healthy", "faulty"]);
    assert!(
        stderr(&asked.ctl(&["classify", "--all", "--csv"])).contains("n7 is faulty by an audit")
    );
    assert_eq!([&["--all"], &["n7"], &["n6"]].map(|words| check(asked, words).0), [2, 2, 1]);
}

#[test]
fn the_word_of_a_minority_is_only_a_warning_and_no_scores_are_no_verdict() {
    let mut cluster = converged(one_bad());
    cluster.nodes[0].json(&["score", "unset", "n6"]);
    cluster.nodes[1].json(&["score", "unset", "n6"]);
    cluster.nodes[2].json(&["score", "unset", "n6"]);
    (3..8).for_each(|node| _ = cluster.nodes[node].stop(Signal::SIGKILL));
    let (status, ruling) = check(&cluster.nodes[0], &["n7"]);
    assert!(status == 1 && ruling["summary"].to_string().contains("weak"), "{ruling}");
    assert_eq!(check(&cluster.nodes[0], &["n6"]).0, 3);
    assert_fails(&cluster.nodes[0].ctl(&["classify", "n6"]), 1, &["no answer from \"n6\""]);
}

#[test]
fn a_cluster_that_probes_has_no_audit() {
    let cluster = Cluster::init(&["--nodes", "2", "--probe", "ping"]).started();
    cluster.await_blame(&[]);
    assert_fails(&cluster.nodes[0].ctl(&["audit"]), 1, &["probes", "agentctl findings"]);
}

//! What users stored with a release still opens. `released/` holds the files of 0.1, and a
//! folder for each later release. Add to it; never change what is there.

use std::fs;
use std::path::{Path, PathBuf};

use daemon::config::Config;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Cluster, agentctl, eventually, json, require, stderr};

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/processes/released").join(name)
}

#[test]
fn a_configuration_with_every_key_loads() {
    for (file, labels, checks) in [("agentd.toml", 0, 0), ("0.2/agentd.toml", 2, 2)] {
        let config = Config::load(&released(file)).unwrap();
        assert_eq!(config.method().unwrap().state_names().len(), 2);
        let probe = config.probe.unwrap();
        assert_eq!(probe.targets[0].name.as_str(), "switch");
        assert_eq!((config.labels.len(), probe.checks.len()), (labels, checks), "{file}");
    }
}

#[test]
fn a_state_folder_and_a_cluster_folder_open_whole() {
    let scores = fs::read_to_string(released("scores.csv")).unwrap();
    let mut cluster = Cluster::with_scores(&scores, &["--cuts=-5,-1,1,4", "--reverse"]);
    let state = cluster.nodes[0].path("state", "state");
    fs::create_dir(&state).unwrap();
    for file in ["statements.json", "memory.json"] {
        fs::copy(released("state").join(file), state.join(file)).unwrap();
    }
    fs::copy(released("cluster.json"), cluster.folder().join("cluster.json")).unwrap();
    cluster.start(0);

    let held = cluster.nodes[0].json(&["score", "list"]);
    let held = held["scores"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["from"], it["to"], it["value"]]));
    let expected = [
        json!(["alder", "birch", -2.5]),
        json!(["Zoë", "alder", 2.0]),
        json!(["birch", "alder", 7.0]),
    ];
    assert_eq!(held.collect::<Vec<_>>(), expected);
    assert_ne!(cluster.nodes[0].json(&["status"])["phase"], "joining");

    let down = agentctl(["cluster", "down", "--json", cluster.folder().to_str().unwrap()]);
    assert_eq!(json(&down)["stopped"], json!(["alder"]));
}

/// What a stored file holds, without its envelope.
fn content(file: &Path) -> Result<Value, String> {
    let bytes = fs::read(file).map_err(|error| error.to_string())?;
    Ok(serde_json::from_slice::<Value>(&bytes).unwrap()["content"].take())
}

#[test]
fn the_state_folder_of_a_probing_node_opens_whole() {
    let cluster = Cluster::with_scores("alder,birch,1\n", &["--probe", "ping"]);
    // The stored revocation list is of a CA that the nodes still trust.
    for node in &cluster.nodes {
        let trusted = node.config.with_file_name("ca.pem");
        let both = [&trusted, &released("0.2/ca.pem")].map(|it| fs::read(it).unwrap());
        fs::write(trusted, both.concat()).unwrap();
    }
    let (stored, state) = (released("0.2/state"), cluster.nodes[0].path("state", "state"));
    fs::create_dir(&state).unwrap();
    for file in fs::read_dir(&stored).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), state.join(file.file_name())).unwrap();
    }
    let mut cluster = cluster.started();
    let alder = &cluster.nodes[0];

    let said = alder.ctl(&["history", "--json"]);
    let (history, warnings) = (json(&said), stderr(&said));
    let incidents = history["incidents"].as_array().unwrap().iter();
    let incidents = incidents.map(|it| json!([it["name"], it["since"], it["until"]]));
    let expected = [
        json!(["fir", "2026-12-24T08:56:18Z", "2026-12-24T08:56:26Z"]),
        json!(["oak", "2026-12-24T08:55:53Z", "2026-12-24T08:55:59Z"]),
    ];
    assert_eq!((incidents.collect::<Vec<_>>(), &*warnings), (expected.into(), ""));
    assert_eq!(history["absences"][1]["until"], "2026-12-24T08:56:02Z");

    let score = alder.json(&["score", "list"])["scores"][0].take();
    assert_eq!(json!([score["to"], score["value"], score["source"]]), json!(["birch", 0.0, "set"]));

    let list = content(&stored.join("revocations.json")).unwrap()[0].take();
    eventually(|| {
        let learnt = content(&cluster.nodes[1].path("state", "state").join("revocations.json"))?;
        require(learnt.as_array().unwrap().contains(&list), "birch has not been told the list")
    });

    cluster.nodes[0].stop(Signal::SIGTERM);
    assert!(!cluster.nodes[0].log().contains("round-trips.json"), "{}", cluster.nodes[0].log());
}

#[test]
fn saved_evidence_replays() {
    let file = released("0.2/evidence.json");
    for flags in [&[][..], &["--afresh"]] {
        let replay = ["evidence", "replay", "--json", file.to_str().unwrap()];
        let findings = json(&agentctl([&replay, flags].concat()))["findings"].take();
        let [finding] = &findings.as_array().unwrap()[..] else { panic!("{findings}") };
        assert_eq!(
            json!([finding["name"], finding["problem"], finding["since"]]),
            json!(["fir", "unreachable", "2026-12-24T08:56:18Z"])
        );
    }
}

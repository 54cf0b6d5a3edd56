//! What users stored with a release still opens. Add to `released/`; never change what is there.

use std::fs;
use std::path::{Path, PathBuf};

use daemon::config::Config;
use serde_json::json;

use crate::support::{Cluster, agentctl, json};

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/processes/released").join(name)
}

#[test]
fn a_configuration_with_every_key_loads() {
    let config = Config::load(&released("agentd.toml")).unwrap();
    assert_eq!(config.method().unwrap().state_names().len(), 2);
    assert_eq!(config.probe.unwrap().targets[0].name.as_str(), "switch");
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

//! Public score graphs with known answers, from the folder in `AGENTD_DATA`.
//!
//! With `--nocapture` these print the figures of `docs/accuracy.md`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::{env, fs};

use serde_json::Value;

use crate::{json, records};

const ALPHA: &str = "--cuts=-5,-1,1,4 --reverse";

/// A number for each node.
type Marks = HashMap<String, f64>;

fn data() -> PathBuf {
    env::var_os("AGENTD_DATA").expect("AGENTD_DATA names the folder of real data").into()
}

fn read(file: &str) -> String {
    fs::read_to_string(data().join(file)).unwrap()
}

fn fit(arguments: &str) -> Value {
    json(&data(), &format!("fit {arguments}"))
}

fn marks(fit: &Value, mark: impl Fn(&Value) -> f64) -> Marks {
    let entry = |node: &Value| (node["node"].as_str().unwrap().to_owned(), mark(node));
    fit["nodes"].as_array().unwrap().iter().map(entry).collect()
}

fn labels(file: &str) -> Vec<(String, String)> {
    let text = read(file);
    let rows = text.lines().filter_map(|line| line.split_once(','));
    rows.map(|(node, label)| (node.to_owned(), label.to_owned())).collect()
}

/// The baseline: each node's mean received score, or a neutral 0 if it received none.
fn mean_scores(file: &str) -> Marks {
    let text = read(file);
    let rows = records(&text);
    let mut received: HashMap<&str, Vec<f64>> = HashMap::new();
    for row in &rows {
        received.entry(row["from"]).or_default();
        received.entry(row["to"]).or_default().push(row["score"].parse().unwrap());
    }
    let mean = |scores: &[f64]| scores.iter().sum::<f64>() / scores.len().max(1) as f64;
    received.iter().map(|(&node, scores)| (node.to_owned(), mean(scores))).collect()
}

/// The chance that a fraudulent trader gets a lower mark than a benign one.
fn area_under_curve(marks: &Marks) -> f64 {
    let labels = labels("alpha-labels.csv");
    let of = |kind: &str| -> Vec<f64> {
        let nodes = labels.iter().filter(|(_, label)| label == kind);
        nodes.filter_map(|(node, _)| marks.get(node).copied()).collect()
    };
    let (frauds, benign) = (of("-1"), of("1"));
    let order =
        |fraud: &f64| benign.iter().map(|other| other.total_cmp(fraud) as i64 + 1).sum::<i64>();
    frauds.iter().map(order).sum::<i64>() as f64 / (2 * frauds.len() * benign.len()) as f64
}

/// How many nodes are in their labelled group, under the best pairing of groups with labels.
fn matched(groups: &Marks, labels_file: &str) -> usize {
    fn best(nodes: &[(usize, &str)], group: usize, unpaired: &[&str]) -> usize {
        let paired_with = |label: &&str| {
            let rest: Vec<&str> = unpaired.iter().copied().filter(|other| other != label).collect();
            nodes.iter().filter(|&&node| node == (group, *label)).count()
                + best(nodes, group + 1, &rest)
        };
        unpaired.iter().map(paired_with).max().unwrap_or(0)
    }
    let labels = labels(labels_file);
    let nodes =
        labels.iter().filter_map(|(node, label)| Some((*groups.get(node)? as usize, &**label)));
    let nodes: Vec<(usize, &str)> = nodes.collect();
    let mut kinds: Vec<&str> = nodes.iter().map(|&(_, label)| label).collect();
    kinds.sort_unstable();
    kinds.dedup();
    best(&nodes, 1, &kinds)
}

/// Prints how each way of grouping does, and returns the result of `communities`.
fn compare_groups(file: &str, labels_file: &str, states: usize, cuts: &str) -> usize {
    let mut ranked = Vec::from_iter(mean_scores(file));
    ranked.sort_by(|left, right| left.1.total_cmp(&right.1).then(left.0.cmp(&right.0)));
    let band = |rank: usize| (1 + rank * states / ranked.len()) as f64;
    let bands = ranked.iter().enumerate().map(|(rank, (node, _))| (node.clone(), band(rank)));
    println!("{file}, mean score: {}", matched(&bands.collect(), labels_file));
    let [.., communities] = ["social", "categorical", "communities"].map(|model| {
        let fit = fit(&format!("{file} --model {model} --states {states} --cuts={cuts}"));
        let groups = marks(&fit, |node| node["state"].as_str().unwrap().parse().unwrap());
        let right = matched(&groups, labels_file);
        println!("{file}, {model}: {right} of {}", groups.len());
        right
    });
    communities
}

fn blamed(fit: &Value) -> Vec<u32> {
    let marks = marks(fit, |node| f64::from(node["state"] != "healthy"));
    let blamed = marks.iter().filter(|&(_, &mark)| mark > 0.0);
    let mut blamed: Vec<u32> = blamed.map(|(node, _)| node.parse().unwrap()).collect();
    blamed.sort_unstable();
    blamed
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn the_hundred_busiest_traders_hold_twelve_faulty_ones() {
    let fit = fit(&format!("alpha-top100.csv {ALPHA}"));
    assert!((fit["parameters"]["gamma"].as_f64().unwrap() - 0.089394).abs() < 1e-6);
    assert_eq!(blamed(&fit), [11, 90, 142, 177, 491, 798, 2336, 7564, 7565, 7595, 7603, 7604]);
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn propagation_ranks_fraudsters_better_than_the_mean_rating() {
    let baseline = area_under_curve(&mean_scores("alpha-blind.csv"));
    println!("alpha-blind.csv, mean score: {baseline:.3}");
    let [local, network, em, _] = [
        "--classifier local",
        "--classifier network",
        "--estimator em --classifier network",
        "--model diagnosis",
    ]
    .map(|flags| {
        let fit = fit(&format!("alpha-blind.csv {ALPHA} {flags}"));
        // Odds, because the probabilities of well-known traders round to 1.
        let area = area_under_curve(&marks(&fit, |node| {
            let chances: Vec<f64> = serde_json::from_value(node["probabilities"].clone()).unwrap();
            chances[0] / chances[1..].iter().sum::<f64>()
        }));
        println!("alpha-blind.csv, {flags}: {area:.3}");
        area
    });
    assert!(baseline < local && network >= 0.89 && em >= 0.89);
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn communities_finds_the_factions_and_the_sites() {
    assert!(compare_groups("sampson-esteem.csv", "sampson-labels.csv", 3, "-1,1") >= 17);
    assert!(compare_groups("manufacturing.csv", "manufacturing-labels.csv", 4, "2,4") >= 66);
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn diagnosis_takes_slow_links_for_noise_where_reliability_blames_nodes() {
    let seattle = "seattle-1.tsv --cuts=0.42,0.63,1.05,2.1 --missing 0";
    assert!(blamed(&fit(&format!("{seattle} --model diagnosis"))).is_empty());
    assert_eq!(blamed(&fit(seattle)), [19, 52, 56, 59, 80, 81]);
}

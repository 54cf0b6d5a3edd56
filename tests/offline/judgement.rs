//! What `fit` makes of raw scores: baselines, direction, distance and crowd labels.

use std::fs;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::{agentctl, json, records, stdout};

const HOSTS: usize = 16;
const AUTO: &str = "--model diagnosis --cuts auto";

/// Writes a full mesh whose scores are within 3% of what `score` gives.
fn write(folder: &TempDir, file: &str, title: &str, score: impl Fn(usize, usize) -> f64) {
    let mut random = StdRng::seed_from_u64(file.len() as u64);
    let pairs = (0..HOSTS).flat_map(|from| (0..HOSTS).map(move |to| (from, to)));
    let row = |(from, to)| {
        format!("h{from},h{to},{:.2}\n", score(from, to) * random.random_range(0.97..1.03))
    };
    let rows: String = pairs.filter(|(from, to)| from != to).map(row).collect();
    fs::write(folder.path().join(file), format!("from,to,{title}\n{rows}")).unwrap();
}

/// Hosts along a line, the last of them far from the rest.
fn distance(from: usize, to: usize) -> f64 {
    let place = |host: usize| if host == HOSTS - 1 { 400.0 } else { 10.0 * host as f64 };
    1.0 + (place(from) - place(to)).abs()
}

fn for_h3(from: usize, to: usize, its: f64, others: f64) -> f64 {
    if from == 3 || to == 3 { its } else { others }
}

/// The nodes blamed, and the warnings.
fn outcome(folder: &TempDir, arguments: &str) -> (Vec<String>, String) {
    let fit = json(folder.path(), &format!("fit {arguments}"));
    let blamed = fit["nodes"].as_array().unwrap().iter().filter(|node| node["state"] != "healthy");
    let name = |node: &Value| node["node"].as_str().unwrap().to_owned();
    (blamed.map(name).collect(), fit["warnings"].to_string())
}

#[test]
fn a_baseline_tells_a_slow_host_from_a_far_one() {
    let folder = tempdir().unwrap();
    write(&folder, "before.csv", "ms", distance);
    write(&folder, "now.csv", "ms", |from, to| distance(from, to) + for_h3(from, to, 30.0, 0.0));
    assert!(outcome(&folder, &format!("now.csv {AUTO}")).1.contains("--baseline"));
    assert_eq!(outcome(&folder, "now.csv --baseline before.csv"), (vec!["h3".into()], "[]".into()));

    stdout(folder.path(), "cluster init c --scores now.csv --baseline before.csv");
    let own = fs::read_to_string(folder.path().join("c/nodes/h3/scores.csv")).unwrap();
    let is_change = |score: &str| (5.0..55.0).contains(&score.parse::<f64>().unwrap());
    assert!(records(&own).iter().all(|row| is_change(row["score"])));
}

#[test]
fn a_rate_is_divided_by_its_baseline() {
    let folder = tempdir().unwrap();
    let usual = |from: usize, to: usize| if from.max(to) > 12 { 1.0 } else { 10.0 };
    write(&folder, "before.csv", "Gbps", usual);
    write(&folder, "now.csv", "Gbps", |from, to| usual(from, to) * for_h3(from, to, 0.5, 1.0));
    assert_eq!(outcome(&folder, "now.csv --baseline before.csv --reverse").0, ["h3"]);
}

#[test]
fn a_baseline_that_does_not_match_is_refused_or_warned_of() {
    let folder = tempdir().unwrap();
    for (file, text) in [
        ("now.csv", "a,b,2 ms\nb,c,3 ms\nc,a,timeout\n"),
        ("some.csv", "a,b,2 ms\nb,c,timeout\n"),
        ("other.csv", "x,y,2 ms\n"),
        ("rate.csv", "a,b,2 Gbit/s\n"),
    ] {
        fs::write(folder.path().join(file), format!("from,to,score\n{text}")).unwrap();
    }
    for (baseline, status, said) in [
        ("some.csv", 0, "left out 1 score of pairs that the baseline lacks"),
        ("other.csv", 2, "no pair here has a score in the baseline"),
        ("rate.csv", 2, "rate.csv: its scores are in Mbit/s"),
        ("absent.csv", 2, "absent.csv: cannot read"),
    ] {
        let output = agentctl(folder.path(), &format!("fit now.csv --baseline {baseline}"));
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(status) && error.contains(said), "{error}");
    }
}

#[test]
fn one_slow_host_in_a_room_is_not_geography() {
    let folder = tempdir().unwrap();
    write(&folder, "room.csv", "ms", |from, to| for_h3(from, to, 2.0, 1.0));
    assert_eq!(outcome(&folder, &format!("room.csv {AUTO}")), (vec!["h3".into()], "[]".into()));
}

#[test]
fn a_dead_host_does_not_hide_a_lossy_one() {
    let folder = tempdir().unwrap();
    let loss = |from, to| if from == 7 || to == 7 { 100.0 } else { for_h3(from, to, 4.0, 0.0) };
    write(&folder, "room.csv", "loss", loss);
    assert_eq!(outcome(&folder, &format!("room.csv {AUTO}")).0, ["h3", "h7"]);
}

#[test]
fn the_wrong_direction_is_told_from_the_title_or_from_who_stands_out() {
    let folder = tempdir().unwrap();
    for (title, of_h3, right, wrong, advice) in [
        ("bandwidth", 10.0, " --reverse", "", "add --reverse"),
        ("RTT (ms)", 10.0, "", " --reverse", "drop --reverse"),
        ("score", 5.0, " --reverse", "", "add --reverse"),
        ("score", 20.0, "", " --reverse", "drop --reverse"),
    ] {
        write(&folder, "s.csv", title, |from, to| for_h3(from, to, of_h3, 10.0));
        assert!(outcome(&folder, &format!("s.csv {AUTO}{wrong}")).1.contains(advice), "{title}");
        assert_eq!(outcome(&folder, &format!("s.csv {AUTO}{right}")).1, "[]", "{title}");
    }
}

/// Of 40 workers, 24 are right nine times in ten and the rest guess. Five label each item.
#[test]
fn the_manual_s_model_of_crowd_labels_beats_a_majority_vote() {
    const ITEMS: usize = 1000;
    let guide = include_str!("../../docs/guide/models.md");
    let model = guide.split("```toml\n").nth(2).unwrap().split("```").next().unwrap();
    let (mut random, mut rows, mut by_vote) = (StdRng::seed_from_u64(0), String::new(), 0);
    for item in 0..ITEMS {
        let mut votes = 0;
        for worker in rand::seq::index::sample(&mut random, 40, 5) {
            let is_right = random.random_bool(if worker < 24 { 0.9 } else { 0.5 });
            rows += &format!("w{worker},{item},{}\n", (item + usize::from(!is_right)) % 2);
            votes += usize::from(is_right);
        }
        by_vote += usize::from(votes > 2);
    }
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("crowd.toml"), model).unwrap();
    fs::write(folder.path().join("labels.csv"), format!("from,to,score\n{rows}")).unwrap();
    let fit = json(folder.path(), "fit labels.csv --model-file crowd.toml");
    let is_right = |node: &&Value| {
        let item = node["node"].as_str().unwrap().parse::<usize>();
        item.is_ok_and(|item| node["state"] == ["no", "yes"][item % 2])
    };
    let by_model = fit["nodes"].as_array().unwrap().iter().filter(is_right).count();
    println!("of {ITEMS} items, the model gets {by_model} right and a majority vote {by_vote}");
    assert!(by_model > by_vote + 30);
    assert_eq!(fit["warnings"].to_string(), "[]");
}

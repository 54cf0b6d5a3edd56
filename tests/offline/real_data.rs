//! Public score graphs with known answers, from the folder in `AGENTD_DATA`.
//!
//! With `--nocapture` these print the figures of `docs/reference/accuracy.md`.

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
    let labels = labels(labels_file);
    let mut kinds: Vec<&str> = labels.iter().map(|(_, label)| &**label).collect();
    kinds.sort_unstable();
    kinds.dedup();
    let shared = |group: u32, kind: &str| {
        let is_both = |(node, label): &&(String, String)| {
            label == kind && groups.get(node) == Some(&f64::from(group))
        };
        labels.iter().filter(is_both).count()
    };
    // For each set of labels, the best that pairing them with the first groups can do.
    let mut best = vec![0; 1 << kinds.len()];
    for set in 1..best.len() {
        let members = kinds.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1);
        let with_last =
            |(at, kind): (usize, &&str)| best[set ^ 1 << at] + shared(set.count_ones(), kind);
        best[set] = members.map(with_last).max().unwrap();
    }
    best[best.len() - 1]
}

fn groups(fit: &Value) -> Marks {
    marks(fit, |node| node["state"].as_str().unwrap().parse().unwrap())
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
        let groups = groups(&fit);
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
        let healthy = marks(&fit, |node| node["probabilities"][0].as_f64().unwrap());
        let is_wrong = |(node, label): (String, String)| {
            let chance = healthy.get(&node).filter(|chance| !(0.01..=0.99).contains(*chance))?;
            Some((*chance > 0.5) != (label == "1"))
        };
        let sure: Vec<bool> = labels("alpha-labels.csv").into_iter().filter_map(is_wrong).collect();
        let wrong = sure.iter().filter(|wrong| **wrong).count();
        let warnings = &fit["warnings"];
        println!(
            "alpha-blind.csv, {flags}: {area:.3}; {wrong} of {} sure are wrong; {warnings}",
            sure.len()
        );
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

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn links_alone_show_the_clubs_and_the_conferences() {
    for (name, states, least) in [("karate", 2, 32), ("football", 12, 100)] {
        let fit = fit(&format!("{name}.csv --model communities --states {states} --count-absent"));
        let right = matched(&groups(&fit), &format!("{name}-labels.csv"));
        println!("{name}.csv: {right} of {}", groups(&fit).len());
        assert!(right >= least);
    }
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn warnings_name_the_wrong_direction_and_geography_but_no_worse_model() {
    let says = |arguments: &str, text| fit(arguments)["warnings"].to_string().contains(text);
    assert!(says("alpha-top100.csv --cuts auto", "add --reverse"));
    assert!(!says("alpha-top100.csv --cuts auto --reverse", "--"));
    assert!(!says(&format!("alpha-blind.csv {ALPHA} --classifier network"), "--"));
    assert!(says(&format!("alpha-blind.csv {ALPHA}"), "too sure"));
    for file in ["gcp-regions.csv", "planetlab/6.csv"] {
        let arguments = format!("{file} --model diagnosis --cuts auto");
        let unhealthy = marks(&fit(&arguments), |node| f64::from(node["state"] != "healthy"));
        println!("{file}: {} blamed", unhealthy.values().sum::<f64>());
        assert!(says(&arguments, "geography"));
    }
}

/// The rows of a file of three columns with a header.
fn rows(file: &str) -> Vec<(String, String, f64)> {
    let row = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        (cells[0].to_owned(), cells[1].to_owned(), cells[2].parse().unwrap())
    };
    read(file).lines().skip(1).map(row).collect()
}

/// Gives each host in turn a `fault`, and returns the share found and the most others blamed. The
/// baseline blames the hosts whose scores have the highest median `badness`: one more than the
/// `faulty` ones that the file has already.
fn inject(
    file: &str,
    flags: &str,
    faulty: usize,
    fault: fn(f64) -> f64,
    badness: impl Fn(usize, f64) -> f64,
) -> (f64, usize) {
    let (folder, rows) = (tempfile::tempdir().unwrap(), rows(file));
    let hosts: std::collections::BTreeSet<_> = rows.iter().map(|row| &row.0).collect();
    let (mut found, mut by_median, mut most_others) = (0, 0, 0);
    for &host in &hosts {
        let value = |(from, to, value): &(String, String, f64)| {
            if from == host || to == host { fault(*value) } else { *value }
        };
        let lines = rows.iter().map(|row| format!("{},{},{}\n", row.0, row.1, value(row)));
        let path = folder.path().join("scores.csv");
        fs::write(&path, format!("from,to,score\n{}", lines.collect::<String>())).unwrap();
        let fit = fit(&format!("{} --model diagnosis --cuts auto {flags}", path.display()));
        let blamed = marks(&fit, |node| f64::from(node["state"] != "healthy"));
        found += blamed[host] as usize;
        most_others = most_others.max((blamed.values().sum::<f64>() - blamed[host]) as usize);
        let median = |host: &String| {
            let own = rows.iter().enumerate().filter(|(_, row)| row.1 == *host);
            let mut own: Vec<f64> = own.map(|(at, row)| badness(at, value(row))).collect();
            own.sort_by(f64::total_cmp);
            own[own.len() / 2]
        };
        let as_bad = hosts.iter().filter(|&&it| it != host && median(it) >= median(host));
        by_median += usize::from(as_bad.count() <= faulty);
    }
    let hosts = hosts.len();
    println!("{file}: {found} of {hosts}, with up to {most_others} others; by median {by_median}");
    (found as f64 / hosts as f64, most_others)
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn any_host_with_50_ms_added_is_found_against_a_baseline() {
    let flags = (1..=5).map(|time| format!("--baseline planetlab/{time}.csv"));
    let flags = flags.collect::<Vec<_>>().join(" ");
    let last = rows("planetlab/5.csv");
    let (found, others) =
        inject("planetlab/6.csv", &flags, 0, |ms| ms + 50.0, |at, ms| ms - last[at].2);
    assert!(found == 1.0 && others <= 2);
    assert!(blamed(&fit(&format!("planetlab/6.csv {flags}"))).is_empty());
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn any_host_at_half_speed_is_found() {
    for (file, most_others) in [("gpu-pairs-healthy.csv", 0), ("gpu-pairs-failing.csv", 1)] {
        let (found, others) =
            inject(file, "--reverse", most_others, |rate| rate / 2.0, |_, rate| -rate);
        assert!(found >= 0.95 && others <= most_others);
    }
}

#[test]
#[ignore = "needs the real data in AGENTD_DATA"]
fn social_ranks_students_worse_than_their_mean_grade_does() {
    let text = read("formats/peer-grading.csv");
    let mut grades = HashMap::<&str, (f64, Vec<f64>)>::new();
    for row in records(&text) {
        let teacher = row["teacherGrade"].parse().unwrap();
        let (_, peers) = grades.entry(row["GradeeUserID"]).or_insert((teacher, Vec::new()));
        peers.push(row["peerGrade"].parse().unwrap());
    }
    // Of the pairs of students that the teacher put in order, the share in that order.
    let agreement = |mark: &dyn Fn(&str) -> f64| {
        let pairs = grades.iter().flat_map(|one| grades.iter().map(move |other| (one, other)));
        let ordered = pairs.filter(|((_, better), (_, worse))| better.0 > worse.0);
        let order = |((better, _), (worse, _)): ((&&str, _), (&&str, _))| {
            f64::from(mark(better).total_cmp(&mark(worse)) as i8 + 1) / 2.0
        };
        ordered.clone().map(order).sum::<f64>() / ordered.count() as f64
    };
    let ranks = groups(&fit(
        "formats/peer-grading.csv --columns GraderUserID,GradeeUserID,peerGrade --cuts auto \
         --model social --estimator em --classifier network",
    ));
    let social = agreement(&|node| ranks[node]);
    let mean = agreement(&|node| grades[node].1.iter().sum::<f64>() / grades[node].1.len() as f64);
    println!("peer-grading.csv: social {social:.2}, mean grade {mean:.2}");
    assert!(social < mean);
}

//! Incidents across restarts, and evidence that outlives its cluster.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{
    Cluster, Member, agentctl, assert_fails, eventually, json, require, stderr, stdout,
};

fn incidents(node: &Member, flags: &[&str]) -> Vec<Value> {
    serde_json::from_value(node.json(&[&["history"], flags].concat())["incidents"].take()).unwrap()
}

/// Four nodes in two racks, of which the last has been killed and is blamed.
fn with_a_dead_node() -> Cluster {
    let cluster = Cluster::init(&["--nodes", "4", "--probe", "ping"]);
    for (index, node) in cluster.nodes.iter().enumerate() {
        node.configure("labels", &format!("rack = 'r{}'", index / 2));
    }
    let mut cluster = cluster.started();
    cluster.await_blame(&[]);
    assert!(stdout(&cluster.nodes[0].ctl(&["history"])).starts_with("No incidents since 2"));
    cluster.nodes[3].stop(Signal::SIGKILL);
    cluster.await_blame(&[3]);
    cluster
}

#[test]
#[ignore = "slow"]
fn an_incident_outlives_its_observer_a_damaged_file_and_a_disk_that_refuses() {
    let mut cluster = with_a_dead_node();
    let [open] = &incidents(&cluster.nodes[0], &[])[..] else { panic!("not one incident") };
    assert_eq!(
        json!([open["name"], open["problem"], open["until"]]),
        json!(["node4", "unreachable", null])
    );
    assert_eq!(incidents(&cluster.nodes[0], &["node4", "--since", "1h"]).len(), 1);
    assert!(incidents(&cluster.nodes[0], &["node2"]).is_empty());
    assert_eq!(incidents(&cluster.nodes[0], &["rack=r1"]).len(), 1);
    assert!(incidents(&cluster.nodes[0], &["rack=r0"]).is_empty());
    for (name, warning) in [("nod2", "is named nod2"), ("rack=r2", "has the label rack=r2")] {
        assert!(stderr(&cluster.nodes[0].ctl(&["history", name])).contains(warning));
    }

    cluster.nodes[0].stop(Signal::SIGKILL);
    let state = cluster.nodes[0].path("state", "state");
    let whole = fs::read_to_string(state.join("history.jsonl")).unwrap();
    fs::write(state.join("history.jsonl"), whole.replacen("head", "\0\0", 1)).unwrap();
    fs::create_dir(state.join("history.new")).unwrap();
    cluster.start(0);
    let node = &cluster.nodes[0];
    let said = node.ctl(&["history"]);
    assert!(stdout(&said).contains("this node was not running"));
    assert!(["damaged", "only in memory"].iter().all(|it| stderr(&said).contains(it)), "{said:?}");
    assert!(node.status().unwrap()["warnings"].to_string().contains("history.damaged"));

    fs::remove_dir(state.join("history.new")).unwrap();
    eventually(|| require(incidents(node, &[])[0]["until"].is_null(), "not found again"));
    // Probes can find a death before the failure detector does, and only a stopped member is forgotten.
    eventually(|| require(node.status().unwrap()["members"]["down"] == 1, "not listed as down"));
    node.json(&["forget", "node4"]);
    eventually(|| require(incidents(node, &[])[0]["until"].is_string(), "not ended"));
    cluster.nodes[0].stop(Signal::SIGKILL);
    cluster.start(0);
    let [ended] = &incidents(&cluster.nodes[0], &[])[..] else { panic!("not one incident") };
    assert_eq!(
        json!([ended["since"], ended["count"], ended["interrupted"]]),
        json!([open["since"], 1, false])
    );
    assert!(incidents(&cluster.nodes[0], &["--since", "2999-01-01"]).is_empty());
    assert_eq!(stderr(&cluster.nodes[0].ctl(&["history"])), "");
}

#[test]
fn saved_evidence_gives_the_same_findings_with_no_daemon() {
    let mut cluster = with_a_dead_node();
    let file = cluster.scratch().join("evidence.json").to_str().unwrap().to_owned();
    let node = &cluster.nodes[0];
    let live = eventually(|| {
        let before = node.json(&["findings"]);
        node.json(&["evidence", "save", &file]);
        require(node.json(&["findings"]) == before, "the findings moved").map(|()| before)
    });
    cluster.nodes.clear();
    let replay =
        |flags: &[&str]| agentctl([&["evidence", "replay", "--json", &file], flags].concat());
    assert_eq!(json(&replay(&[])), live);
    assert_eq!(json(&replay(&["--afresh"]))["findings"][0]["name"], "node4");
    assert_fails(&replay(&["--report", &file]), 2, &["it is the evidence"]);

    let whole = fs::read_to_string(&file).unwrap();
    let mut unsupported: Value = serde_json::from_str(&whole).unwrap();
    unsupported["table"]["reports"] = json!({});
    fs::write(&file, format!("\u{feff}{unsupported:#}")).unwrap();
    assert!(stderr(&replay(&[])).contains("the table no longer shows this"));
    assert_eq!(json(&replay(&["--afresh"]))["findings"], json!([]));
    for (text, complaint) in
        [(&whole[..whole.len() / 2], "not a whole file"), (r#"{"agentd_evidence": 2}"#, "upgrade")]
    {
        fs::write(&file, text).unwrap();
        assert_fails(&replay(&[]), 2, &[complaint]);
    }
}

/// Fails unless `now` has all that was `shown`, with the same end if that was final. Then adds it.
fn compare(shown: &mut BTreeMap<String, Value>, now: Vec<Value>) {
    let now: BTreeMap<_, _> =
        now.into_iter().map(|it| (format!("{} {}", it["name"], it["since"]), it)).collect();
    for (key, old) in &*shown {
        let new = now.get(key).unwrap_or_else(|| panic!("{old} is lost"));
        let had_ended = old["until"].is_string() && old["interrupted"] == false;
        let has_come_again = new["count"].as_u64() > old["count"].as_u64();
        let is_same = new["count"] == old["count"] && (!had_ended || new == old);
        assert!(is_same || has_come_again, "{old} became {new}");
    }
    *shown = now;
}

#[test]
#[ignore = "slow"]
fn two_hundred_kills_lose_no_incident_that_was_shown() {
    const STEADY: usize = 5;
    const AT_ONCE: usize = 3;
    let mut cluster = Cluster::init(&["--nodes", "80", "--probe", "ping"]);
    (0..STEADY).for_each(|index| cluster.start(index));
    let (mut rng, mut shown) = (StdRng::seed_from_u64(16), BTreeMap::new());
    // Each visitor joins, is killed, and is forgotten soon after the first node has shown that.
    let (mut unused, mut visitors) = (STEADY..cluster.nodes.len(), Vec::new());
    let (mut kills, mut ended) = (0, 0);
    while kills < 200 || ended < 10 {
        assert!(kills < 1000, "only {ended} incidents have opened and closed");
        if let Some(next) = (visitors.len() < AT_ONCE).then(|| unused.next()).flatten() {
            cluster.start(next);
            visitors.push(next);
        }
        // One that died before it had signed a report could not be shown to a restarted node.
        let testers = cluster.nodes[1].json(&["explain"]).to_string();
        for &visitor in &visitors {
            let visitor = &mut cluster.nodes[visitor];
            if visitor.is_running() && testers.contains(&format!(r#""tester":"{}""#, visitor.name))
            {
                visitor.stop(Signal::SIGKILL);
            }
        }
        let (observer, started) = (&cluster.nodes[0], Instant::now());
        let life = Duration::from_millis(rng.random_range(0..500));
        loop {
            compare(&mut shown, incidents(observer, &[]));
            if started.elapsed() >= life {
                break;
            }
            visitors.retain(|visitor| {
                let name = &cluster.nodes[*visitor].name;
                let is_open = shown.values().any(|it| it["name"] == *name && it["until"].is_null());
                !(is_open
                    && rng.random_bool(0.3)
                    && observer.ctl(&["forget", name]).status.success())
            });
        }
        ended = shown
            .values()
            .filter(|it| it["until"].is_string() && it["interrupted"] == false)
            .count();
        cluster.nodes[0].stop(Signal::SIGKILL);
        kills += 1;
        cluster.start(0);
    }
    compare(&mut shown, incidents(&cluster.nodes[0], &[]));
    assert_eq!(
        cluster.nodes[0].json(&["history"])["absences"].as_array().unwrap().len(),
        kills.min(500)
    );
    println!("{kills} kills; {} incidents, of which {ended} were seen to end", shown.len());
}

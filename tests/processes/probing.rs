//! A cluster that tests itself.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{AGENTCTL, Cluster, Member, eventually, require, stdout};

fn pinging(nodes: usize) -> Cluster {
    Cluster::init(&["--nodes", &nodes.to_string(), "--probe", "ping"])
}

fn configure(node: &Member, key: &str, table: &str) {
    node.edit_config(|config| {
        _ = config.insert(key.into(), table.parse::<toml::Table>().unwrap().into())
    });
}

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
fn a_killed_node_is_named_everywhere_and_cleared_on_its_return() {
    let cluster = pinging(5);
    let journal = cluster.scratch().join("journal");
    let script = format!("echo $AGENTD_SUBJECT $AGENTD_STATE >> {}", journal.display());
    configure(
        &cluster.nodes[0],
        "hook",
        &format!("hold_seconds = 1\ncommand = ['sh', '-c', '{script}']"),
    );
    let mut cluster = cluster.started();
    cluster.await_blame(&[]);
    assert!(stdout(&cluster.nodes[0].ctl(&["check"])).starts_with("AGENTD OK"));
    let mut watch = Command::new(AGENTCTL);
    watch.arg("--socket").arg(&cluster.nodes[1].socket).args(["watch", "--json"]);
    let mut watch = Killed(watch.stdout(Stdio::piped()).spawn().unwrap());
    let lines = BufReader::new(watch.0.stdout.take().unwrap()).lines();
    let changes = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    let mut states =
        changes.filter(|change| change["node"] == "node5").map(|change| change["state"].clone());
    assert!(states.any(|state| state == "healthy"));

    cluster.nodes[4].stop(Signal::SIGKILL);
    cluster.await_blame(&[4]);
    assert!(states.any(|state| state == "faulty"));
    let asked = &cluster.nodes[2];
    assert_eq!(asked.json(&["classify", "node5"])["state"], "faulty");
    assert_eq!(asked.json(&["classify", "--all"])["unanswered"], json!([]));
    eventually(|| require(asked.ctl(&["explain", "node5"]).status.success(), "no explanation"));
    eventually(|| require(asked.ctl(&["check"]).status.code() == Some(2), "not critical"));
    assert_eq!(cluster.nodes[4].ctl(&["check"]).status.code(), Some(3));
    let await_journal = |end: &str| {
        eventually(|| require(fs::read_to_string(&journal).unwrap_or_default().ends_with(end), end))
    };
    await_journal("node5 faulty\n");

    cluster.start(4);
    cluster.await_blame(&[]);
    assert!(states.any(|state| state == "healthy"));
    await_journal("node5 healthy\n");
}

#[test]
fn a_node_whose_command_accuses_everyone_is_the_accuser() {
    let cluster = pinging(6);
    for (node, status) in cluster.nodes.iter().zip([0, 0, 2, 0, 0, 0]) {
        configure(
            node,
            "probe",
            &format!(
                "kind = 'command'\ninterval_ms = 500\ncommand = ['sh', '-c', 'exit {status}']"
            ),
        );
    }
    let cluster = cluster.started();
    cluster.await_blame(&[2]);
    assert_eq!(cluster.nodes[0].json(&["classify", "node3"])["state"], "accuser");
}

#[test]
fn a_target_without_a_daemon_is_judged_by_those_that_list_it() {
    let (cluster, switch) = (pinging(4), TcpListener::bind("127.0.0.1:0").unwrap());
    let target = format!(
        "targets = [{{ name = 'switch', kind = 'tcp', address = '{}' }}]",
        switch.local_addr().unwrap()
    );
    cluster.nodes[1..].iter().for_each(|node| configure(node, "probe", &target));
    let cluster = cluster.started();
    let await_state = |state: &str| {
        eventually(|| {
            let said = cluster.nodes[0].ctl(&["classify", "switch", "--json"]).stdout;
            require(
                serde_json::from_slice::<Value>(&said).is_ok_and(|said| said["state"] == state),
                state,
            )
        });
    };
    await_state("healthy");
    drop(switch);
    await_state("faulty");
}

#[test]
#[ignore = "needs root and nftables"]
fn a_lossy_node_among_twenty_is_named_and_cleared() {
    let cluster = pinging(20).isolated().started();
    cluster.await_blame(&[]);
    for (sick, percent) in [(0, 10), (9, 30), (17, 60)] {
        cluster.lose(&[sick], percent);
        cluster.await_blame(&[sick]);
        assert_ne!(
            cluster.nodes[3].json(&["classify", &cluster.nodes[sick].name])["state"],
            "healthy"
        );
        cluster.heal();
        cluster.await_blame(&[]);
    }
}

//! A cluster that tests itself.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::log::await_logged;
use crate::support::{AGENTCTL, AGENTD, Cluster, Member, eventually, require, stdout};

fn pinging(nodes: usize) -> Cluster {
    Cluster::init(&["--nodes", &nodes.to_string(), "--probe", "ping"])
}

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
#[ignore = "slow"]
fn a_killed_node_is_named_everywhere_and_cleared_on_its_return() {
    let cluster = pinging(5);
    let journal = cluster.scratch().join("journal");
    let script = format!("echo $AGENTD_SUBJECT $AGENTD_STATE >> {}", journal.display());
    cluster.nodes[0]
        .configure("hook", &format!("hold_seconds = 1\ncommand = ['sh', '-c', '{script}']"));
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
    let found = asked.json(&["findings"]);
    let finding = &found["findings"][0];
    let said = json!([finding["about"], finding["nodes"], finding["problem"], found["minority"]]);
    assert_eq!(said, json!(["host", ["node5"], "unreachable", false]));
    assert!(finding["since"].as_str().unwrap().ends_with('Z'), "{finding}");
    for command in ["findings", "status", "check"] {
        let text = String::from_utf8(asked.ctl(&[command]).stdout).unwrap();
        assert!(text.contains("node5 is unreachable"), "{text}");
    }
    assert!(stdout(&asked.ctl(&["explain", "node5"])).contains("100.0%"));
    await_logged(asked, &["finding began: node5", "node5 is faulty (99.9%)"]);
    assert!(asked.log().contains("; witnesses: node"), "{}", asked.log());
    assert_eq!(cluster.nodes[4].ctl(&["check"]).status.code(), Some(3));
    let await_journal = |end: &str| {
        eventually(|| require(fs::read_to_string(&journal).unwrap_or_default().ends_with(end), end))
    };
    await_journal("node5 faulty\n");

    cluster.start(4);
    cluster.await_blame(&[]);
    assert!(states.any(|state| state == "healthy"));
    await_journal("node5 healthy\n");
    assert_eq!(fs::read_to_string(&journal).unwrap(), "node5 faulty\nnode5 healthy\n");
}

/// Waits until `check` on `node` exits with `status`, and says all of `words`.
#[track_caller]
fn await_check(node: &Member, status: i32, words: &[&str]) {
    eventually(|| {
        let output = node.ctl(&["check"]);
        let said = String::from_utf8_lossy(&output.stdout);
        require(
            output.status.code() == Some(status) && words.iter().all(|it| said.contains(it)),
            said,
        )
    });
}

#[test]
fn a_node_stopped_by_a_signal_goes_missing_and_one_told_to_leave_does_not() {
    let cluster = pinging(5);
    cluster.nodes.iter().for_each(|node| node.configure("probe", "missing_after_seconds = 1"));
    let mut cluster = cluster.started();
    cluster.await_blame(&[]);
    cluster.nodes[3].json(&["leave"]);
    assert!(cluster.nodes[3].reap().success());
    cluster.nodes[4].stop(Signal::SIGTERM);
    await_check(&cluster.nodes[0], 1, &["node5"]);
    let findings = cluster.nodes[0].json(&["findings"])["findings"].take();
    assert_eq!(
        (findings.as_array().unwrap().len(), &findings[0]["problem"]),
        (1, &json!("missing"))
    );
    assert_eq!(cluster.nodes[0].json(&["classify", "node5"])["state"], "unknown");
    cluster.nodes[0].json(&["forget", "node5"]);
    await_check(&cluster.nodes[1], 0, &["OK"]);
}

#[test]
#[ignore = "slow"]
fn a_plugin_that_is_gone_is_not_ok_and_blames_nobody() {
    let cluster = pinging(4);
    let plugin = cluster.scratch().join("check_disk");
    std::os::unix::fs::symlink("/bin/true", &plugin).unwrap();
    let probe = format!(
        "kind = 'command'\ninterval_ms = 500\ncommand = ['sh', '-c', '{}']",
        plugin.display()
    );
    cluster.nodes.iter().for_each(|node| node.configure("probe", &probe));
    let cluster = cluster.started();
    cluster.await_blame(&[]);
    fs::remove_file(plugin).unwrap();
    await_check(&cluster.nodes[0], 3, &["not found"]);
    eventually(|| {
        require(cluster.nodes[0].json(&["classify", "node2"])["state"] == "unknown", "known")
    });
    assert_eq!(cluster.nodes[0].json(&["findings"])["findings"], json!([]));
}

#[test]
#[ignore = "slow"]
fn the_survivors_of_a_power_cut_say_that_they_are_a_minority() {
    let mut cluster = pinging(7).started();
    cluster.await_blame(&[]);
    (3..7).for_each(|dead| _ = cluster.nodes[dead].stop(Signal::SIGKILL));
    cluster.await_blame(&[3, 4, 5, 6]);
    await_check(&cluster.nodes[0], 2, &["no more than half", "node7"]);
    assert_eq!(cluster.nodes[0].json(&["findings"])["minority"], true);
}

#[test]
#[ignore = "slow"]
fn a_node_whose_command_accuses_everyone_is_the_accuser() {
    let cluster = pinging(6);
    for (node, status) in cluster.nodes.iter().zip([0, 0, 2, 0, 0, 0]) {
        node.configure(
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
#[ignore = "slow"]
fn five_of_a_host_s_eight_testers_cannot_frame_it() {
    let cluster = pinging(25);
    let mut ring: Vec<&Member> = cluster.nodes.iter().collect();
    ring.sort_by_key(|node| infer::Name::new(&node.name).unwrap().stable_hash(0));
    let (victim, liars) = (&ring[4].name, [0, 2, 3, 5, 8]);
    for (place, node) in ring.iter().enumerate() {
        let framed = if liars.contains(&place) { victim } else { "nobody" };
        let command = format!("['sh', '-c', '[ $AGENTD_PEER_NAME != {framed} ] || exit 2']");
        node.configure(
            "probe",
            &format!("kind = 'command'\ninterval_ms = 1000\ncommand = {command}"),
        );
    }
    let victim = victim.clone();
    let cluster = cluster.started();
    // Until the liars have each failed it 20 times, and the rest of its panel has been heard.
    eventually(|| {
        let explained = cluster.nodes[0].ctl(&["explain", &victim, "--json"]).stdout;
        let explained: Value = serde_json::from_slice(&explained).map_err(|it| it.to_string())?;
        let all = explained["measurements"].as_array().into_iter().flatten();
        let of_victim: Vec<_> = all.filter(|it| it["subject"] == victim).collect();
        let has_lied = |it: &&&Value| it["loss"] == 1.0 && it["tries"].as_u64() >= Some(20);
        require(of_victim.iter().filter(has_lied).count() == 5 && of_victim.len() > 16, &explained)
    });
    for node in &cluster.nodes {
        eventually(|| require(node.json(&["classify", &victim])["state"] == "healthy", "unknown"));
        let blames = [format!("{victim} is faulty"), format!("{victim} is accuser")];
        assert!(!blames.iter().any(|it| node.log().contains(it)), "{}", node.log());
    }
}

#[test]
fn a_target_without_a_daemon_is_judged_by_those_that_list_it() {
    let (cluster, switch) = (pinging(4), TcpListener::bind("127.0.0.1:0").unwrap());
    let target = format!(
        "targets = [{{ name = 'switch', kind = 'tcp', address = '{}' }}]",
        switch.local_addr().unwrap()
    );
    cluster.nodes[1..].iter().for_each(|node| node.configure("probe", &target));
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

#[test]
#[ignore = "needs root"]
fn as_process_1_the_daemon_reaps_what_a_check_leaves_behind() {
    let mut cluster = pinging(2);
    // A zombie still takes signals.
    let script = "if [ ! -s orphan ]; then (sleep 1 >/dev/null 2>&1 & echo $! > orphan); \
                  elif ! kill -0 $(cat orphan); then echo $PPID > reaper; fi";
    let probe = format!("kind = 'command'\ninterval_ms = 100\ncommand = ['sh', '-c', '{script}']");
    cluster.nodes[0].configure("probe", &probe);
    let mut init = Command::new("unshare");
    init.args(["--pid", "--kill-child", AGENTD, "--config"]).arg(&cluster.nodes[0].config);
    let _init = Killed(init.current_dir(cluster.scratch()).stderr(Stdio::null()).spawn().unwrap());
    cluster.start(1);
    eventually(|| {
        let reaper = fs::read_to_string(cluster.scratch().join("reaper")).unwrap_or_default();
        require(reaper == "1\n", "the orphan is still a zombie")
    });
}

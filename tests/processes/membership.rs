//! Coming, going, and being refused.

use std::net::UdpSocket;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Cluster, Member, assert_fails, eventually, require, stderr, stdout};

fn exact(nodes: usize) -> Cluster {
    let cluster = Cluster::generated(nodes, 3 * nodes, &[]).started();
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    cluster
}

fn listed(observer: &Member, subject: &Member) -> Value {
    let list = observer.json(&["members"]);
    list["members"]
        .as_array()
        .unwrap()
        .iter()
        .find(|member| member["name"] == subject.name)
        .cloned()
        .unwrap_or_default()
}

#[track_caller]
fn await_status(observer: &Member, subject: &Member, status: impl Into<Value>) {
    let status = status.into();
    eventually(|| {
        require(listed(observer, subject)["status"] == status, listed(observer, subject))
    });
}

/// Waits until both `status` and the log give `reason` for a refusal.
#[track_caller]
fn await_refusal(node: &Member, reason: &str) {
    eventually(|| {
        require(
            stdout(&node.ctl(&["status"])).contains(reason) && node.log().contains(reason),
            node.log(),
        )
    });
}

fn set_seeds(node: &Member, seeds: &[&str]) {
    node.edit_config(|config| _ = config.insert("seeds".into(), seeds.to_vec().into()));
}

fn free_port() -> u16 {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[test]
#[ignore = "slow"]
fn the_cluster_outlives_its_seeds_a_pause_and_a_restart_of_everything() {
    let mut cluster = exact(7);
    let scores = cluster.scores();
    (0..3).for_each(|seed| _ = cluster.nodes[seed].stop(Signal::SIGKILL));
    cluster.nodes[6].signal(Signal::SIGSTOP);
    cluster.await_exact(&[3, 4, 5], &scores);
    assert_fails(&cluster.nodes[6].ctl(&["wait", "--timeout", "0"]), 1, &["paused"]);
    cluster.nodes[6].signal(Signal::SIGCONT);
    cluster.await_exact(&[3, 4, 5, 6], &scores);

    (3..7).for_each(|index| _ = cluster.nodes[index].stop(Signal::SIGKILL));
    (3..7).for_each(|index| set_seeds(&cluster.nodes[index], &[&cluster.nodes[0].address]));
    (3..7).for_each(|index| cluster.start(index));
    cluster.await_exact(&[3, 4, 5, 6], &scores);
    (0..3).for_each(|seed| cluster.start(seed));
    cluster.await_exact(&cluster.everyone(), &scores);
}

#[test]
fn a_node_that_restarts_elsewhere_is_the_same_member_and_never_advertises_a_wildcard() {
    let mut cluster = exact(4);
    cluster.nodes[3].stop(Signal::SIGKILL);
    let port = free_port();
    cluster.nodes[3].edit_config(|config| config["bind"] = format!("[::]:{port}").into());
    cluster.start(3);
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    let moved = || listed(&cluster.nodes[0], &cluster.nodes[3]);
    eventually(|| require(moved()["address"] == format!("127.0.0.1:{port}"), moved()));
    assert_eq!(cluster.nodes[0].json(&["members"])["members"].as_array().unwrap().len(), 4);
}

#[test]
#[ignore = "slow"]
fn join_leave_and_forget() {
    let mut cluster = Cluster::generated(4, 12, &[]);
    cluster.nodes.iter().for_each(|node| set_seeds(node, &[]));
    cluster = cluster.started();
    cluster.await_exact(&[2], &cluster.scores());
    let by_name = format!("localhost:{}", cluster.nodes[0].port());
    for node in &cluster.nodes[1..] {
        let joined = eventually(|| {
            Some(node.ctl(&["join", &by_name]))
                .filter(|it| it.status.success())
                .ok_or("no join".into())
        });
        assert!(stdout(&joined).contains(&cluster.nodes[0].name));
    }
    cluster.await_exact(&cluster.everyone(), &cluster.scores());

    stdout(&cluster.nodes[3].ctl(&["leave"]));
    assert!(cluster.nodes[3].reap().success());
    cluster.nodes[2].stop(Signal::SIGKILL);
    let [first, second, crashed, left] = &cluster.nodes[..] else { unreachable!() };
    await_status(first, left, "left");
    await_status(first, crashed, "down");
    assert_fails(&first.ctl(&["join", &crashed.address]), 1, &["no answer"]);
    assert_fails(&first.ctl(&["forget", &second.name]), 2, &["is running"]);
    stdout(&first.ctl(&["forget", &crashed.name]));
    await_status(second, crashed, Value::Null);
    cluster.await_exact(&[0, 1], &cluster.scores());
}

#[test]
#[ignore = "slow"]
fn those_that_are_down_are_forgotten_together_or_with_age() {
    let mut cluster = exact(5);
    cluster.nodes[2].stop(Signal::SIGTERM);
    (3..5).for_each(|index| _ = cluster.nodes[index].stop(Signal::SIGKILL));
    (3..5).for_each(|index| await_status(&cluster.nodes[0], &cluster.nodes[index], "down"));
    let forgotten = cluster.nodes[0].json(&["forget", "--down"]);
    assert_eq!(forgotten["forgotten"], serde_json::json!(["node4", "node5"]));
    await_status(&cluster.nodes[1], &cluster.nodes[4], Value::Null);
    await_status(&cluster.nodes[1], &cluster.nodes[2], "left");

    cluster.nodes[3]
        .edit_config(|it| it.extend(toml::toml!(gossip = { forget_after_seconds = 1 })));
    cluster.start(3);
    await_status(&cluster.nodes[1], &cluster.nodes[2], Value::Null);
    cluster.await_exact(&[0, 1, 3], &cluster.scores());
}

#[test]
fn a_node_that_is_scraped_during_its_goodbye_has_left_for_good() {
    use std::io::{Read, Write};
    let mut cluster = Cluster::init(&["--nodes", "3", "--http", "--probe", "ping"]).started();
    let page = cluster.nodes[2].http.clone().unwrap().replace("http://", "");
    for _ in 0..5 {
        eventually(|| cluster.converged(&[0, 1, 2]));
        cluster.nodes[2].signal(Signal::SIGTERM);
        while let Ok(mut stream) = std::net::TcpStream::connect(&page) {
            let request = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
            let _ = stream.write_all(request).and_then(|()| stream.read_to_end(&mut Vec::new()));
        }
        assert!(cluster.nodes[2].reap().success());
        eventually(|| cluster.converged(&[0, 1]));
        assert_eq!(listed(&cluster.nodes[0], &cluster.nodes[2])["status"], "left");
        cluster.start(2);
    }
}

#[test]
#[ignore = "slow"]
fn a_restarted_node_that_reaches_nobody_warns_until_it_does() {
    let mut cluster = exact(4);
    (0..4).for_each(|index| _ = cluster.nodes[index].stop(Signal::SIGTERM));
    cluster.start(2);
    let (node, words) = (&cluster.nodes[2], "reached none of its seeds");
    let waited = node.ctl(&["wait"]);
    assert!(waited.status.success() && stderr(&waited).contains(words), "{waited:?}");
    assert!(stdout(&node.ctl(&["status"])).contains(words));
    let checked = node.ctl(&["check"]);
    assert!(String::from_utf8_lossy(&checked.stdout).contains(words) && !checked.status.success());

    cluster.start(0);
    cluster.await_exact(&[0, 2], &cluster.scores());
    assert!(!stdout(&cluster.nodes[2].ctl(&["status"])).contains(words));
}

#[test]
fn another_model_is_refused_and_both_sides_say_why() {
    let mut cluster = Cluster::with_scores("a,b,1\nb,a,1\n", &[]);
    cluster.nodes[1].edit_config(|config| {
        _ = config.insert("model".into(), toml::toml! { model = "social" }.into())
    });
    cluster = cluster.started();
    for node in &cluster.nodes {
        await_refusal(node, "another model");
        assert!(node.log().contains("social") && node.log().contains("reliability"));
        assert_eq!(node.json(&["status"])["phase"], "joining");
    }
}

#[test]
fn another_ca_is_refused_and_both_sides_say_why() {
    let ours = Cluster::init(&["--nodes", "1"]).started();
    let theirs = Cluster::init(&["--nodes", "1"]);
    set_seeds(&theirs.nodes[0], &[&ours.nodes[0].address]);
    let theirs = theirs.started();
    for node in [&ours.nodes[0], &theirs.nodes[0]] {
        await_refusal(node, "another CA");
        assert_eq!(node.json(&["status"])["members"]["alive"], 1);
    }
}

#[test]
#[ignore = "slow"]
fn two_processes_with_one_name_both_say_so_and_count_once() {
    let mut cluster = exact(4);
    let mut twin = Cluster::init(&["--nodes", "1"]);
    let original = daemon::config::Config::load(&cluster.nodes[3].config).unwrap();
    let own = daemon::config::Config::load(&twin.nodes[0].config).unwrap();
    let copy =
        daemon::config::Config { bind: own.bind, socket: own.socket, state: own.state, ..original };
    std::fs::write(&twin.nodes[0].config, toml::to_string(&copy).unwrap()).unwrap();
    twin.start(0);
    await_refusal(&cluster.nodes[3], "duplicate name");
    await_refusal(&twin.nodes[0], "duplicate name");
    eventually(|| {
        require(twin.nodes[0].json(&["wait"])["contributors"] == 4, "the twin is not counted")
    });

    twin.nodes[0].stop(Signal::SIGKILL);
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    assert!(cluster.nodes[3].stop(Signal::SIGINT).success());
}

#[test]
fn a_clone_is_shown_where_it_connects_from_and_the_losers_doctor_fails() {
    let cluster = exact(4);
    let mut clone = Cluster::init(&["--nodes", "1"]);
    let [original, own] = [&cluster.nodes[2], &clone.nodes[0]]
        .map(|it| daemon::config::Config::load(&it.config).unwrap());
    let advertise = Some(original.bind.try_into().unwrap());
    let copy = daemon::config::Config {
        bind: own.bind,
        advertise,
        socket: own.socket,
        state: own.state,
        ..original
    };
    std::fs::write(&clone.nodes[0].config, toml::to_string(&copy).unwrap()).unwrap();
    clone.start(0);
    let (loser, source) = (&cluster.nodes[2], &clone.nodes[0].address);
    for peer in &cluster.nodes[..2] {
        eventually(|| {
            require(listed(peer, loser)["connects_from"] == *source, listed(peer, loser))
        });
    }
    eventually(|| {
        let doctor = loser.ctl(&["doctor"]);
        let said = String::from_utf8_lossy(&doctor.stdout);
        require(!doctor.status.success() && said.contains(&format!("connects from {source}")), said)
    });

    clone.nodes[0].stop(Signal::SIGKILL);
    eventually(|| require(loser.ctl(&["doctor"]).status.success(), "it is still shut out"));
}

//! How soon a probing cluster names a culprit, what that costs, and whether it blames the innocent.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{available_parallelism, scope, sleep};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::gauges::{Times, cluster_cost};
use crate::support::Cluster;

const RUNS: usize = 3;
/// For the windows of results to fill, or to forget a fault.
const SETTLE: Duration = Duration::from_secs(12);
const SPAN: Duration = Duration::from_secs(60);

fn pinging(nodes: usize) -> Cluster {
    Cluster::init(&["--nodes", &nodes.to_string(), "--probe", "ping"]).isolated()
}

fn settled(cluster: Cluster) -> Cluster {
    let cluster = cluster.started();
    cluster.await_blame(&[]);
    sleep(SETTLE);
    cluster
}

pub fn run() {
    let mut times = Times::default();
    time_network_faults(&mut times);
    time_accuser(&mut times);
    times.print();
    println!("\n| nodes | background loss | bytes sent, B/s | CPU, ms/s |\n|---|---|---|---|");
    for nodes in [20, 100] {
        let cluster = settled(pinging(nodes));
        for percent in [0, 1] {
            cluster.lose(&cluster.everyone(), percent);
            let cost = cluster_cost(&cluster, SPAN);
            println!(
                "| {nodes} | {percent}% | {:.0} | {:.1} |",
                cost.bytes_per_second, cost.cpu_ms_per_second
            );
        }
    }
}

fn time_network_faults(times: &mut Times) {
    let mut cluster = settled(pinging(20));
    for sick in (0..RUNS).map(|run| 7 * run) {
        for percent in [10, 30, 60] {
            cluster.lose(&[sick], percent);
            times
                .measure(&format!("{percent}% loss: named"), 30.0, || cluster.await_blame(&[sick]));
            sleep(SETTLE);
            cluster.heal();
            times.measure(&format!("{percent}% loss: cleared"), 60.0, || cluster.await_blame(&[]));
            sleep(SETTLE);
        }
        cluster.nodes[sick].stop(Signal::SIGKILL);
        times.measure("killed: named", 10.0, || cluster.await_blame(&[sick]));
        cluster.start(sick);
        times.measure("killed: cleared", 60.0, || cluster.await_blame(&[]));
        sleep(SETTLE);
    }
}

fn time_accuser(times: &mut Times) {
    let cluster = pinging(20);
    let marks = cluster.scratch().to_owned();
    let script = format!("if test -e {}/$AGENTD_NODE; then exit 2; fi", marks.display());
    let probe = toml::Table::from_iter([
        ("kind".into(), "command".into()),
        ("command".into(), vec!["sh", "-c", &script].into()),
    ]);
    cluster
        .nodes
        .iter()
        .for_each(|node| node.edit_config(|config| config["probe"] = probe.clone().into()));
    let cluster = settled(cluster);
    for accuser in 0..RUNS {
        let mark = marks.join(&cluster.nodes[accuser].name);
        std::fs::write(&mark, "").unwrap();
        times.measure("accuser: named", 30.0, || cluster.await_blame(&[accuser]));
        sleep(SETTLE);
        std::fs::remove_file(&mark).unwrap();
        times.measure("accuser: cleared", 60.0, || cluster.await_blame(&[]));
    }
}

/// Everyone that any running node blames at any time within `span`.
fn blamed_within(cluster: &Cluster, span: Duration) -> BTreeSet<String> {
    let (started, mut blamed) = (Instant::now(), BTreeSet::new());
    while started.elapsed() < span {
        blamed.extend(cluster.nodes.iter().flat_map(|node| node.suspects().unwrap_or_default()));
        sleep(Duration::from_millis(250));
    }
    blamed
}

/// Troubles for which nobody is to blame.
pub fn calm() {
    let mut cluster = settled(pinging(20));
    println!("| trouble | blamed |\n|---|---|");
    let report =
        |trouble: &str, blamed: BTreeSet<String>| println!("| {trouble} | {} |", blamed.len());

    cluster.lose(&cluster.everyone(), 1);
    report("1% loss everywhere, 10 minutes", blamed_within(&cluster, 10 * SPAN));

    let tested = cluster.nodes[0].json(&["score", "list"])["scores"][0]["to"].take();
    let ends =
        cluster.ports(&[0, cluster.nodes.iter().position(|node| node.name == tested).unwrap()]);
    cluster.drop_packets(&[format!("udp sport {ends} udp dport {ends}")]);
    report("one cut link, 1 minute", blamed_within(&cluster, SPAN));
    cluster.heal();

    let mut blamed = BTreeSet::new();
    for index in cluster.everyone() {
        cluster.nodes[index].stop(Signal::SIGTERM);
        blamed.extend(blamed_within(&cluster, Duration::from_secs(2)));
        cluster.start(index);
        blamed.extend(blamed_within(&cluster, Duration::from_secs(1)));
    }
    report("a rolling restart", blamed);

    let busy = AtomicBool::new(true);
    scope(|threads| {
        for _ in 0..4 * available_parallelism().unwrap().get() {
            threads.spawn(|| {
                while busy.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        report("four busy threads a core, 1 minute", blamed_within(&cluster, SPAN));
        busy.store(false, Ordering::Relaxed);
    });
}

//! How soon twenty nodes are exact again, and whether restarts leave anything behind.

use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::gauges::{Times, memory};
use crate::support::{Cluster, stdout};

const RUNS: usize = 5;
const SOAK: Duration = Duration::from_secs(600);

fn twenty() -> Cluster {
    let cluster = Cluster::generated(20, 160, &[]).isolated().started();
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    cluster
}

pub fn run() {
    let (mut cluster, mut times) = (twenty(), Times::default());
    let (everyone, mut scores) = (cluster.everyone(), cluster.scores());
    for run in 0..RUNS {
        let victims = [run, run + 5, run + 10, run + 15];
        times.measure("SIGKILL of 4", 20.0, || {
            victims.iter().for_each(|victim| _ = cluster.nodes[*victim].stop(Signal::SIGKILL));
            cluster.await_exact(&cluster.all_but(&victims), &scores);
        });
        times.measure("their restart", 10.0, || {
            victims.iter().for_each(|victim| cluster.spawn(*victim));
            cluster.await_exact(&everyone, &scores);
        });
        let sides = [(0..8 + run).collect(), (8 + run..19).collect(), vec![19]];
        times.measure("a three-way partition, one node alone", 20.0, || {
            cluster.partition(&sides);
            sides.iter().for_each(|side| cluster.await_exact(side, &scores));
        });
        times.measure("healing", 20.0, || {
            cluster.heal();
            cluster.await_exact(&everyone, &scores);
        });
        scores[run].2 = (scores[run].2 + 1) % 5;
        let (from, to, level) = &scores[run];
        let scorer = cluster.nodes.iter().find(|node| node.name == *from).unwrap();
        times.measure("a changed score", 3.0, || {
            stdout(&scorer.ctl(&["score", "set", to, &level.to_string()]));
            cluster.await_exact(&everyone, &scores);
        });
    }
    times.print();
}

/// Restarts one of ten nodes every second, and watches the ten that stay.
pub fn soak() {
    let (mut cluster, mut rng, started) = (twenty(), SmallRng::seed_from_u64(1), Instant::now());
    println!("| minute | restarts | heap, MiB | descriptors | members |\n|---|---|---|---|---|");
    let mut restarts = 0;
    for step in 1..=5 {
        while started.elapsed() < SOAK / 5 * step {
            let victim = rng.random_range(10..20);
            cluster.nodes[victim].stop(if rng.random() {
                Signal::SIGKILL
            } else {
                Signal::SIGTERM
            });
            cluster.start(victim);
            restarts += 1;
            sleep(Duration::from_secs(1));
        }
        cluster.await_exact(&cluster.everyone(), &cluster.scores());
        let stayers = || cluster.nodes[..10].iter();
        let heap = stayers().map(|node| memory(node.pid(), "Anonymous:")).sum::<f64>() / 10.0;
        let descriptors = stayers()
            .map(|node| std::fs::read_dir(format!("/proc/{}/fd", node.pid())).unwrap().count());
        let members =
            stayers().map(|node| node.json(&["members"])["members"].as_array().unwrap().len());
        println!(
            "| {} | {restarts} | {heap:.2} | {} | {} |",
            2 * step,
            descriptors.max().unwrap(),
            members.max().unwrap()
        );
    }
}

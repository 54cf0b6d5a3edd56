//! Five nodes that are all linked, of which one loses most packets.

use std::thread::sleep;
use std::time::Duration;

use infer::Settings;
use rand::seq::IteratorRandom;

use super::exact::Answer;
use super::sampler::{Sampler, report_contributors, report_downs};
use super::world::World;
use super::{control, report};
use crate::gauges::median;
use crate::support::Cluster;

const NODES: usize = 5;
const LOSSY: usize = NODES - 1;
const LOSS_PERCENT: u32 = 60;
const CHANGES: usize = 5;
/// Before each change, so that it finds the cluster at rest, and a suspicion has time to ripen.
const PAUSE: Duration = Duration::from_secs(3);
const DELAY_TARGET: f64 = 15.0;

pub fn receiving() {
    run(|cluster| {
        let port = cluster.nodes[LOSSY].port();
        cluster.drop_packets(&[format!("udp dport {port} numgen random mod 100 < {LOSS_PERCENT}")]);
    });
}

pub fn both_ways() {
    run(|cluster| cluster.lose(&[LOSSY], LOSS_PERCENT));
}

fn run(lose: fn(&Cluster)) {
    let mut world = World::new(NODES, NODES * (NODES - 1));
    let cluster = world.cluster(&[]).started();
    cluster.await_exact(&cluster.everyone(), &cluster.scores());
    let sampler = Sampler::new(&cluster);
    if let Some(usual) = time_changes(&cluster, &mut world, DELAY_TARGET).map(median) {
        lose(&cluster);
        if let Some(times) = time_changes(&cluster, &mut world, usual + DELAY_TARGET) {
            let worst = times.iter().copied().fold(0.0, f64::max) - usual;
            let result = format!(
                "worst delay of the others: {worst:.1} s (target {DELAY_TARGET} s); \
                 {times:.1?} s against {usual:.1} s without loss"
            );
            report(worst <= DELAY_TARGET, result);
        }
    }
    let samples = sampler.finish();
    report_contributors(&cluster, &samples);
    report_downs(&cluster, &samples);
}

/// The seconds until the other four are exact after each change among them, unless one never is.
fn time_changes(cluster: &Cluster, world: &mut World, target: f64) -> Option<Vec<f64>> {
    let (method, others) = (Settings::default().resolve().unwrap(), cluster.all_but(&[LOSSY]));
    let time = |number| {
        sleep(PAUSE);
        let ends = |index: &usize| [world.scores[*index].scorer, world.scores[*index].scored];
        let among_others = (0..world.scores.len()).filter(|it| !ends(it).contains(&(LOSSY as u32)));
        let index = among_others.choose(&mut world.random).unwrap();
        let since = control::nudge(cluster, world, index);
        let outcome = Answer::new(&method, world).wait(cluster, &others, since, target);
        if outcome.seconds.is_none_or(|seconds| seconds > target) {
            outcome.report(&format!("the others exact after change {number}"), target);
        }
        outcome.seconds
    };
    (1..=CHANGES).map(time).collect()
}

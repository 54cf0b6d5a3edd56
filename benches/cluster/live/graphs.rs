//! Clusters in which a firewall drops all packets but those along a graph.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::scope;
use std::time::{Duration, Instant};

use infer::Settings;
use serde_json::Value;

use super::exact::Answer;
use super::sampler::{Sampler, report_contributors, report_downs};
use super::world::World;
use super::{Case, control, lossy, report};
use crate::support::{Cluster, stderr};

const SCORES_A_NODE: usize = 4;
const TURN: Duration = Duration::from_secs(1);
const RING: &[&str] = &["--topology", "ring"];
const DIRECTED: &[&str] = &["--topology", "ring", "--directed"];
const PATIENT: &[&str] = &["--topology", "ring", "--patience", "30"];

pub const CASES: [Case; 10] = [
    ("ring-12", || run(Shape::Ring, 12, RING, 2.8)),
    ("ring-12-firewall", || run(Shape::Ring, 12, &[], 2.8)),
    ("ring-30", || run(Shape::Ring, 30, RING, 19.0)),
    ("ring-30-firewall", || run(Shape::Ring, 30, &[], 19.0)),
    ("directed-12", || run(Shape::Ring, 12, DIRECTED, 7.5)),
    ("switching-8", || run(Shape::Switching, 8, PATIENT, 17.0)),
    ("switching-12", || run(Shape::Switching, 12, PATIENT, 48.0)),
    ("gateway", || run(Shape::Gateway, 13, &[], 3.8)),
    ("lossy-in", lossy::receiving),
    ("lossy-both", lossy::both_ways),
];

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Ring,
    /// A ring whose even and odd links take turns.
    Switching,
    /// The middle node is on two networks, and each of the others on one.
    Gateway,
}

impl Shape {
    fn hops(self, nodes: usize, a: usize, b: usize) -> usize {
        match self {
            Self::Gateway if a.min(b) < nodes / 2 && nodes / 2 < a.max(b) => 2,
            Self::Gateway => usize::from(a != b),
            _ => a.abs_diff(b).min(nodes - a.abs_diff(b)),
        }
    }

    /// Whom `node` can reach in this turn.
    fn neighbours(self, nodes: usize, node: usize, turn: usize) -> Vec<usize> {
        match self {
            Self::Switching if node % 2 == turn % 2 => vec![(node + 1) % nodes],
            Self::Switching => vec![(node + nodes - 1) % nodes],
            _ => (0..nodes).filter(|other| self.hops(nodes, node, *other) == 1).collect(),
        }
    }

    fn impose(self, cluster: &Cluster, turn: usize) {
        let fence = |node| {
            let allowed = cluster.ports(&self.neighbours(cluster.nodes.len(), node, turn));
            format!("udp sport {} udp dport != {allowed}", cluster.nodes[node].port())
        };
        cluster.drop_packets(&(0..cluster.nodes.len()).map(fence).collect::<Vec<_>>());
    }

    fn seed_neighbours(self, cluster: &Cluster) {
        for (node, member) in cluster.nodes.iter().enumerate() {
            let is_linked = |other: &usize| self.hops(cluster.nodes.len(), node, *other) == 1;
            let neighbours = (0..cluster.nodes.len()).filter(is_linked);
            let seeds: Vec<_> = neighbours.map(|it| cluster.nodes[it].address.clone()).collect();
            member.edit_config(|config| _ = config.insert("seeds".into(), seeds.into()));
        }
    }
}

/// `floor` is the seconds that push-sum alone needs to be exact. Without `flags`, the nodes are not
/// told of the graph.
fn run(shape: Shape, nodes: usize, flags: &[&str], floor: f64) {
    let mut world = World::new(nodes, SCORES_A_NODE * nodes);
    let mut cluster = world.cluster(flags);
    if flags.is_empty() {
        shape.seed_neighbours(&cluster);
    }
    shape.impose(&cluster, 0);
    let (sampler, began) = (Sampler::new(&cluster), Instant::now());
    (0..nodes).for_each(|node| cluster.spawn(node));
    let cluster = &cluster;
    scope(|threads| {
        // The turns end when the sender is dropped, also by a panic.
        let (_sender, receiver) = mpsc::channel::<()>();
        if shape == Shape::Switching {
            threads.spawn(move || {
                let left = |turn: &u32| began + TURN * *turn - Instant::now();
                (1..)
                    .take_while(|it| {
                        receiver.recv_timeout(left(it)) == Err(RecvTimeoutError::Timeout)
                    })
                    .for_each(|turn| shape.impose(cluster, turn as usize));
            });
        }
        measure(shape, cluster, &mut world, began, 3.0 * floor + 10.0);
        let samples = sampler.finish();
        report_contributors(cluster, &samples);
        report_downs(cluster, &samples);
    });
}

fn measure(shape: Shape, cluster: &Cluster, world: &mut World, began: Instant, target: f64) {
    let method = Settings::default().resolve().unwrap();
    let is_exact = |world: &World, since, what: &str| {
        let outcome = Answer::new(&method, world).wait(cluster, &cluster.everyone(), since, target);
        outcome.report(&format!("exact {what}, {}", epochs(cluster)), target);
        outcome.seconds.is_some()
    };
    if is_exact(world, began, "from the start") {
        let hops = |index: usize| {
            let score = world.scores[index];
            shape.hops(cluster.nodes.len(), score.scorer as usize, score.scored as usize)
        };
        let (hops, index) = (0..world.scores.len()).map(|it| (hops(it), it)).max().unwrap();
        let since = control::nudge(cluster, world, index);
        is_exact(world, since, &format!("after a score across {hops} links"));
    }
    report_survey(cluster);
}

/// The most that any node has entered since it started, and why its last began.
fn epochs(cluster: &Cluster) -> String {
    let statuses = cluster.nodes.iter().filter_map(|it| control::status(&it.socket));
    let most = statuses.max_by_key(|it| it["epochs"]["count"].as_u64()).unwrap_or_default();
    let cause = most["epochs"]["cause"].as_str().unwrap_or("none");
    format!("{} epochs so far (last: {cause})", most["epochs"]["count"])
}

fn report_survey(cluster: &Cluster) {
    let (began, output) = (Instant::now(), cluster.nodes[0].ctl(&["classify", "--all", "--json"]));
    let listing: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let (count, nodes) = (listing["nodes"].as_array().map_or(0, Vec::len), cluster.nodes.len());
    let seconds = began.elapsed().as_secs_f64();
    let result =
        format!("verdicts in `classify --all`: {count} in {seconds:.1} s (target {nodes})");
    report(count == nodes, result);
    stderr(&output).lines().for_each(|line| println!("          {line}"));
}

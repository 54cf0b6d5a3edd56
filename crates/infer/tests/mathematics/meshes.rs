//! The `diagnosis` model on simulated meshes of pings.

use agentd_infer::{Graph, Level, Method, Warning, fit};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::json;

use crate::gossip::Gossip;
use crate::{graph, method};

const PINGS: usize = 20;
const TESTED: usize = 8;
pub const BACKGROUNDS: [f64; 3] = [0.0, 0.01, 0.05];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    DeadLink,
    DeadNode,
    /// One node loses this share each way.
    Lossy(f64),
    FifthLossy,
    Accuser,
    FifthAccusing,
}

pub const FAULTS: [Fault; 8] = [
    Fault::None,
    Fault::DeadLink,
    Fault::DeadNode,
    Fault::Lossy(0.1),
    Fault::Lossy(0.3),
    Fault::FifthLossy,
    Fault::Accuser,
    Fault::FifthAccusing,
];

/// Whom each node on a ring tests.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// The next eight.
    Onward,
    /// Four on each side, so that every test is mutual.
    Mutual,
}

pub fn diagnosis() -> Method {
    method(json!({"model": "diagnosis", "cuts": [0, 0.06, 0.2, 0.6]}))
}

fn tested_by(node: usize, nodes: usize, shape: Shape) -> impl Iterator<Item = usize> {
    let ahead = (1..nodes).filter(move |&ahead| match shape {
        Shape::Onward => ahead <= TESTED,
        Shape::Mutual => ahead.min(nodes - ahead) <= TESTED / 2,
    });
    ahead.map(move |ahead| (node + ahead) % nodes)
}

/// The scores of one window of pings, and the nodes to blame, ascending.
pub fn mesh(
    nodes: usize,
    shape: Shape,
    background: f64,
    fault: Fault,
    seed: u64,
) -> (Graph, Vec<usize>) {
    let (method, mut random) = (diagnosis(), StdRng::seed_from_u64(seed));
    let mut culprits: Vec<usize> = (0..nodes).collect();
    culprits.shuffle(&mut random);
    culprits.truncate(match fault {
        Fault::None | Fault::DeadLink => 0,
        Fault::FifthLossy | Fault::FifthAccusing => nodes / 5,
        _ => 1,
    });
    culprits.sort_unstable();
    let mut scores: Vec<(usize, usize, Level)> = Vec::new();
    for (from, to) in
        (0..nodes).flat_map(|from| tested_by(from, nodes, shape).map(move |to| (from, to)))
    {
        let (by_culprit, of_culprit) = (culprits.contains(&from), culprits.contains(&to));
        let crossings = 2 * (i32::from(by_culprit) + i32::from(of_culprit));
        let survives = match fault {
            Fault::DeadNode if by_culprit => continue,
            Fault::DeadNode if of_culprit => 0.0,
            Fault::DeadLink if from + to == 1 => 0.0,
            Fault::Lossy(loss) => (1.0 - loss).powi(crossings),
            Fault::FifthLossy => 0.7_f64.powi(crossings),
            Fault::Accuser | Fault::FifthAccusing if by_culprit && !of_culprit => 0.0,
            _ => 1.0,
        };
        let lost =
            (0..PINGS).filter(|_| !random.random_bool(survives * (1.0 - background))).count();
        scores.push((from, to, method.scale().level(lost as f64 / PINGS as f64).unwrap()));
    }
    (graph(nodes, scores), culprits)
}

/// The share of runs, over every fault and background, that blame exactly the right nodes.
fn share_right(nodes: usize, shape: Shape, runs_each: usize) -> f64 {
    let (method, runs) = (diagnosis(), runs_each * FAULTS.len() * BACKGROUNDS.len());
    let is_right = |&run: &usize| {
        let (fault, background) =
            (FAULTS[run % FAULTS.len()], BACKGROUNDS[run % BACKGROUNDS.len()]);
        let (graph, culprits) = mesh(nodes, shape, background, fault, run as u64);
        let fitted = fit(&method, &graph).unwrap();
        (0..nodes).filter(|&node| fitted.state(node) != method.healthy_state()).eq(culprits)
    };
    let share = (0..runs).into_par_iter().filter(is_right).count() as f64 / runs as f64;
    println!("{nodes} nodes, {shape:?}: {:.2}% of {runs} runs", 100.0 * share);
    share
}

#[test]
#[ignore = "slow"]
fn diagnosis_blames_exactly_the_right_nodes() {
    assert!(share_right(5, Shape::Mutual, 200) >= 0.95);
    for shape in [Shape::Onward, Shape::Mutual] {
        assert!(share_right(20, shape, 100) >= 0.99);
        assert!(share_right(100, shape, 50) >= 0.99);
    }
}

/// A full mesh in which the level of each score is drawn from the shares that `row` gives its pair.
fn full_mesh(nodes: usize, seed: u64, row: impl Fn(usize, usize) -> [f64; 5]) -> Graph {
    let mut random = StdRng::seed_from_u64(seed);
    let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to)));
    let score = |(from, to)| {
        let mut left: f64 = random.random();
        let level = row(from, to).into_iter().position(|share| {
            left -= share;
            left < 0.0
        });
        (from, to, level.unwrap_or(4) as Level)
    };
    graph(nodes, pairs.filter(|(from, to)| from != to).map(score))
}

fn blamed(graph: &Graph) -> (Vec<usize>, Vec<Warning>) {
    let method = diagnosis();
    let fitted = fit(&method, graph).unwrap();
    let nodes = 0..graph.names().len();
    (
        nodes.filter(|&node| fitted.state(node) != method.healthy_state()).collect(),
        fitted.warnings(),
    )
}

const NOISE: [f64; 5] = [0.6, 0.05, 0.05, 0.15, 0.15];
const LIKE_A_FAULT: [f64; 5] = [0.02, 0.08, 0.3, 0.3, 0.3];
const DEAD: [f64; 5] = [0.0, 0.0, 0.0, 0.0, 1.0];

#[test]
fn noise_that_is_the_same_everywhere_blames_nobody() {
    for row in [NOISE, [0.2; 5], [0.7, 0.0, 0.0, 0.0, 0.3], LIKE_A_FAULT] {
        for (nodes, runs) in [(20, 100), (50, 20), (200, 2)] {
            let run = |seed| blamed(&full_mesh(nodes, seed, |_, _| row)).0.len();
            let counts: Vec<_> = (0..runs).into_par_iter().map(run).collect();
            let (most, all) = (*counts.iter().max().unwrap(), counts.iter().sum::<usize>());
            println!("{row:?}, {nodes} nodes: {all} blamed in {runs} runs, at most {most} in one");
            assert!(most <= 2 && all as u64 <= runs / 5);
        }
    }
    let (_, warnings) = blamed(&full_mesh(20, 0, |_, _| LIKE_A_FAULT));
    assert!(matches!(warnings[..], [Warning::Noisy { .. }]), "{warnings:?}");
}

#[test]
fn a_cluster_takes_even_noise_for_noise_too() {
    let (method, graph) = (diagnosis(), full_mesh(30, 0, |_, _| NOISE));
    let mut gossip = Gossip::new(&method, &graph, 30, 0);
    gossip.settle();
    assert!(gossip.learners().all(|learner| learner.classification().state == "healthy"));
}

#[test]
fn a_fault_stands_out_from_heavy_noise() {
    for (nodes, fault) in [(20, DEAD), (50, DEAD), (50, LIKE_A_FAULT)] {
        let row = |from, to| if from == 7 || to == 7 { fault } else { NOISE };
        for seed in 0..10 {
            assert_eq!(blamed(&full_mesh(nodes, seed, row)).0, [7]);
        }
    }
}

#[test]
fn a_majority_that_is_plainly_faulty_is_blamed_with_a_warning() {
    for (nodes, faulty) in [(20, 12), (50, 30), (50, 40)] {
        let row = |_, to| if to < faulty { DEAD } else { [0.9, 0.1, 0.0, 0.0, 0.0] };
        let scores = full_mesh(nodes, 0, row);
        let living = scores.scores().filter(|score| score.scorer as usize >= faulty).collect();
        let (blamed, warnings) = blamed(&Graph::new(scores.names().to_vec(), living));
        assert_eq!(blamed, Vec::from_iter(0..faulty));
        assert!(matches!(warnings[..], [Warning::MostUnhealthy { .. }]), "{warnings:?}");
    }
}

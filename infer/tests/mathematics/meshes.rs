//! The `diagnosis` model on simulated meshes of pings.

use agentd_infer::{Graph, Level, Method, fit};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::json;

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
fn diagnosis_blames_exactly_the_right_nodes() {
    assert!(share_right(5, Shape::Mutual, 200) >= 0.95);
    for shape in [Shape::Onward, Shape::Mutual] {
        assert!(share_right(20, shape, 100) >= 0.99);
        assert!(share_right(100, shape, 50) >= 0.99);
    }
}

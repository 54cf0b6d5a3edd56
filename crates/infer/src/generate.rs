//! Score graphs drawn from a model, with the truth behind them.

use std::collections::HashSet;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{Graph, Level, Method, Name, Parameters, Score};

const MOST_NODES: usize = 100_000_000;
const MOST_EDGES: usize = 500_000_000;

/// A generated graph.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The scores, between nodes called `node1` onwards.
    pub graph: Graph,
    /// The true state of each node.
    pub states: Vec<usize>,
    /// The true parameters.
    pub parameters: Parameters,
}

/// Why no graph has the size asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenerateError {
    /// Too few nodes, or too many.
    #[error("there must be from 2 to {MOST_NODES} nodes, not {0}")]
    Nodes(usize),
    /// Too few edges for a ring, or too many.
    #[error("{nodes} nodes take from {nodes} edges (a ring) to {most}, not {edges}")]
    Edges {
        /// The nodes asked for.
        nodes: usize,
        /// The edges asked for.
        edges: usize,
        /// The most edges possible.
        most: usize,
    },
}

impl Sample {
    /// Checks that [`generate`] can make a graph of this size.
    pub fn check_size(nodes: usize, edges: usize) -> Result<(), GenerateError> {
        if !(2..=MOST_NODES).contains(&nodes) {
            return Err(GenerateError::Nodes(nodes));
        }
        let most = nodes.saturating_mul(nodes - 1).min(MOST_EDGES);
        if !(nodes..=most).contains(&edges) {
            return Err(GenerateError::Edges { nodes, edges, most });
        }
        Ok(())
    }
}

/// Draws states and scores on a directed ring plus uniformly random edges, as the paper does.
/// Unless `method` knows them, `gamma` is 0.3 and `theta` 0.5.
pub fn generate(
    method: &Method,
    nodes: usize,
    edges: usize,
    seed: u64,
) -> Result<Sample, GenerateError> {
    Sample::check_size(nodes, edges)?;
    let mut random = StdRng::seed_from_u64(seed);
    let point = method.model.typical();
    let tables = method.model.tables(&point);
    let states: Vec<usize> = (0..nodes).map(|_| draw(tables.prior(), &mut random)).collect();
    let ring = (0..nodes).map(|scorer| (scorer, 1));
    let chords = choose(edges - nodes, nodes as u64 * (nodes as u64 - 2), &mut random);
    let chords = chords.into_iter().map(|chord| {
        ((chord / (nodes as u64 - 2)) as usize, 2 + (chord % (nodes as u64 - 2)) as usize)
    });
    let score = |(scorer, ahead): (usize, usize)| {
        let scored = (scorer + ahead) % nodes;
        let level = draw(tables.row(states[scorer], states[scored]), &mut random) as Level;
        Score { scorer: scorer as u32, scored: scored as u32, level }
    };
    let scores = ring.chain(chords).map(score).collect();
    let names = (1..=nodes).filter_map(|number| Name::new(&format!("node{number}")).ok()).collect();
    let parameters = method.model.parameters(&point);
    Ok(Sample { graph: Graph::new(names, scores), states, parameters })
}

fn draw(chances: &[f64], random: &mut StdRng) -> usize {
    let mut left: f64 = random.random();
    let drawn = chances.iter().position(|chance| {
        left -= chance;
        left < 0.0
    });
    drawn.unwrap_or(chances.len() - 1)
}

/// `count` distinct numbers below `range`, ascending.
fn choose(count: usize, range: u64, random: &mut StdRng) -> Vec<u64> {
    // Drawing until there are enough is slow when most numbers are wanted, so draw the others.
    if count as u64 > range / 2 {
        let others: HashSet<u64> =
            choose(range as usize - count, range, random).into_iter().collect();
        return (0..range).filter(|number| !others.contains(number)).collect();
    }
    let mut chosen = Vec::with_capacity(count);
    while chosen.len() < count {
        let missing = count - chosen.len();
        chosen.extend((0..missing).map(|_| random.random_range(0..range)));
        chosen.sort();
        chosen.dedup();
    }
    chosen
}

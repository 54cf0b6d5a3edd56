//! Whether nodes with the same verdict are as alike as the model says.
//!
//! A model treats a node's scores as independent given the states. If nodes also differ within a
//! state, as traders do, each further score counts for too much, and the probabilities are too
//! sure.

use crate::Graph;
use crate::model::{Tables, dot};

const SURE: f64 = 0.99;
/// A node needs this many scores for their mean to be about normal, and the test this many nodes.
const LEAST_SCORES: usize = 8;
const LEAST_NODES: usize = 10;
const MOST_NODES: usize = 10_000;
/// The median of a squared standard normal, and its estimate's relative error times `√nodes`.
const MEDIAN_SQUARE: f64 = 0.455;
const MEDIAN_ERROR: f64 = 2.33;

/// The overdispersion: how many times more the mean received levels of nodes with sure verdicts
/// vary than the model predicts. `None` unless it is clearly too high and could change a verdict.
/// It uses the median, since a few extreme nodes are just what a fit should find.
pub(crate) fn excess<'a>(
    graph: &Graph,
    probabilities: impl Fn(usize) -> &'a [f64],
    tables: &Tables,
) -> Option<f64> {
    // By the scored node's state and then the scorer's: the mean of a level's `power`.
    let moments = |power: i32| -> Vec<Vec<f64>> {
        let values: Vec<f64> = (0..tables.levels).map(|level| (level as f64).powi(power)).collect();
        let from_each =
            |to| (0..tables.states).map(|from| dot(tables.row(from, to), &values)).collect();
        (0..tables.states).map(from_each).collect()
    };
    let (means, squares) = (moments(1), moments(2));
    let squared_error = |node: usize| {
        let state = probabilities(node).iter().position(|&probability| probability > SURE)?;
        let (mut scores, mut error, mut variance) = (0, 0.0, 0.0);
        for (scorer, tie) in graph.ties(node) {
            let Some(level) = tie.received else { continue };
            let mean = dot(probabilities(scorer), &means[state]);
            scores += 1;
            error += f64::from(level) - mean;
            variance += dot(probabilities(scorer), &squares[state]) - mean * mean;
        }
        // Levels are whole numbers, so with less variance than 1 their sum is far from normal.
        (scores >= LEAST_SCORES).then(|| error * error / variance.max(1.0))
    };
    let nodes = 0..graph.names().len();
    let mut errors: Vec<f64> = nodes.clone().filter_map(squared_error).take(MOST_NODES).collect();
    errors.sort_unstable_by(f64::total_cmp);
    let factor = errors.get(errors.len() / 2)? / MEDIAN_SQUARE;
    let by_chance = 1.0 + 4.0 * MEDIAN_ERROR / (errors.len() as f64).sqrt();
    // Whether a sure verdict would become unsure if its evidence were divided by `factor`.
    let is_at_stake = |node: usize| {
        // Sum the other states, since 1 minus the likeliest one's probability would round to zero.
        let doubt: f64 = probabilities(node).iter().filter(|&&it| it <= SURE).sum();
        doubt < 1.0 - SURE && doubt.powf(1.0 / factor) > 1.0 - SURE
    };
    // Also warn if all nodes get the same sure verdict, which hides the differences between them.
    let is_undivided = || {
        let is_sure_of = |state: usize| nodes.clone().all(|node| probabilities(node)[state] > SURE);
        (0..tables.states).any(is_sure_of)
    };
    let is_clear = errors.len() >= LEAST_NODES && factor > by_chance.max(2.0);
    (is_clear && (nodes.clone().any(is_at_stake) || is_undivided())).then_some(factor)
}

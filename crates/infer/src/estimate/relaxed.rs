//! The paper's relaxed likelihoods, which pretend that a scorer draws a new state for each score.
//!
//! The node-based relaxation (`nr`) keeps the scored node's one state, so it needs each node's
//! histogram of received levels. The full relaxation (`fr`) redraws that state too, and needs only
//! the histogram of all scores.

use std::collections::BTreeMap;

use super::{Optimum, PointEstimate};
use crate::Graph;
use crate::graph::received_levels;
use crate::model::{
    Expectation, Likelihood, Point, ScoreModel, TINY, Tables, add_scaled, dot, log, pairs, softmax,
    weighted_logs,
};

/// The most steps of one ascent; those that converge take fewer.
const MOST_STEPS: usize = 3000;
/// Equally likely optima differ by less than this in their computed log-likelihoods.
pub(crate) const ROUNDING: f64 = 1e-8;

/// The local maximum that ascent from `start` reaches.
pub(crate) fn local_optimum(model: &ScoreModel, likelihood: &Likelihood, start: &[f64]) -> Optimum {
    let (point, _) = model.canonical(&model.climb(likelihood, start, MOST_STEPS), None);
    let log_likelihood = likelihood(&model.tables(&point)).log_likelihood + model.log_prior(&point);
    Optimum { point, log_likelihood }
}

/// The fully relaxed likelihood.
pub(crate) fn fully_relaxed(level_counts: &[f64], tables: &Tables) -> Expectation {
    let shares = tables.level_shares();
    let mut counts = tables.zeroed();
    for (scorer, scored) in pairs(tables.states) {
        let chance = tables.prior()[scorer] * tables.prior()[scored];
        let row = counts.row_mut(scorer, scored);
        for (level, (count, entry)) in row.iter_mut().zip(tables.row(scorer, scored)).enumerate() {
            *count = level_counts[level] * chance * entry / shares[level].max(TINY);
        }
        let scores: f64 = row.iter().sum();
        counts.prior_mut()[scorer] += scores;
        counts.prior_mut()[scored] += scores;
    }
    Expectation { log_likelihood: weighted_logs(level_counts, &shares), counts }
}

/// The `fr` estimate.
pub(crate) fn estimate_fr(model: &ScoreModel, level_counts: &[f64]) -> PointEstimate {
    let scores: f64 = level_counts.iter().sum();
    if scores <= 0.0 {
        return PointEstimate::given(model.typical());
    }
    if let Some(point) = model.formula().and_then(|formula| formula.closed_form_fr(level_counts)) {
        return PointEstimate::given(point);
    }
    let starts =
        model.formula().map_or_else(|| vec![model.typical()], |formula| formula.fr_starts());
    let likelihood = |tables: &Tables| fully_relaxed(level_counts, tables);
    let optima = starts.iter().map(|start| local_optimum(model, &likelihood, start));
    let mut estimate = PointEstimate::best_of(optima.collect(), ROUNDING);
    take_lower_root(model, &mut estimate.point);
    estimate
}

/// A few steps towards the `fr` estimate, for counts that are still changing.
pub(crate) fn approach_fr(model: &ScoreModel, level_counts: &[f64], from: &[f64]) -> Point {
    lower_image(model, model.climb(&|tables| fully_relaxed(level_counts, tables), from, 4))
}

/// Of the points that `fr` cannot tell from `point`, the one with the lowest `gamma`.
pub(super) fn lower_image(model: &ScoreModel, mut point: Point) -> Point {
    take_lower_root(model, &mut point);
    model.canonical(&point, None).0
}

/// Where two values of `gamma` fit equally well, takes the lower, so that all nodes agree.
fn take_lower_root(model: &ScoreModel, point: &mut [f64]) {
    if let Some(other) = model.formula().and_then(|formula| formula.other_root(point)) {
        point[0] = point[0].min(other);
    }
}

/// The E-step of `nr` over `(histogram, number of nodes that have it)`: its log-likelihood and
/// statistics.
pub(crate) fn node_statistics(histograms: &[(Vec<f64>, f64)], tables: &Tables) -> (f64, Vec<f64>) {
    let Tables { states, levels, .. } = *tables;
    let log_shares: Vec<f64> =
        (0..states).flat_map(|state| tables.received_shares(state)).map(log).collect();
    let log_prior: Vec<f64> = tables.prior().iter().map(|chance| chance.ln()).collect();
    let mut statistics = vec![0.0; states * (1 + levels)];
    let (in_state, received) = statistics.split_at_mut(states);
    let (mut log_likelihood, mut belief) = (0.0, vec![0.0; states]);
    for (histogram, nodes) in histograms {
        for (state, log_shares) in log_shares.chunks(levels).enumerate() {
            belief[state] = log_prior[state] + dot(histogram, log_shares);
        }
        log_likelihood += nodes * softmax(&mut belief);
        add_scaled(in_state, *nodes, &belief);
        for (received, belief) in received.chunks_mut(levels).zip(&belief) {
            add_scaled(received, nodes * belief, histogram);
        }
    }
    (log_likelihood, statistics)
}

/// The likelihood given the statistics of `nr`, where only the scorers' states are still hidden.
pub(crate) fn given_statistics(statistics: &[f64], tables: &Tables) -> Expectation {
    let (in_state, received) = statistics.split_at(tables.states);
    let mut log_likelihood = weighted_logs(in_state, tables.prior());
    let mut counts = tables.zeroed();
    counts.prior_mut().copy_from_slice(in_state);
    for (scored, received) in received.chunks(tables.levels).enumerate() {
        let shares = tables.received_shares(scored);
        log_likelihood += weighted_logs(received, &shares);
        for (scorer, chance) in tables.prior().iter().enumerate() {
            let row = counts.row_mut(scorer, scored);
            for (level, entry) in tables.row(scorer, scored).iter().enumerate() {
                row[level] = received[level] * chance * entry / shares[level].max(TINY);
            }
            counts.prior_mut()[scorer] += counts.row(scorer, scored).iter().sum::<f64>();
        }
    }
    Expectation { log_likelihood, counts }
}

/// The node-based relaxed likelihood.
pub(crate) fn node_relaxed(histograms: &[(Vec<f64>, f64)], tables: &Tables) -> Expectation {
    let (log_likelihood, statistics) = node_statistics(histograms, tables);
    Expectation { log_likelihood, counts: given_statistics(&statistics, tables).counts }
}

/// The distinct histograms of received levels, each with the number of nodes that have it.
pub(crate) fn histograms(graph: &Graph, levels: usize) -> Vec<(Vec<f64>, f64)> {
    // A fixed order makes the sums, and so the output, repeat to the last digit.
    let mut nodes: BTreeMap<Vec<u32>, f64> = BTreeMap::new();
    for node in 0..graph.names().len() {
        let histogram = received_levels(graph.links(node), levels);
        if histogram.iter().any(|&count| count > 0.0) {
            *nodes.entry(histogram.iter().map(|&count| count as u32).collect()).or_default() += 1.0;
        }
    }
    let as_floats = |histogram: Vec<u32>| histogram.into_iter().map(f64::from).collect();
    nodes.into_iter().map(|(histogram, nodes)| (as_floats(histogram), nodes)).collect()
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::classify::exact;
    use crate::{ModelName, Settings, generate};

    #[test]
    fn gradients_agree_with_finite_differences() {
        let mut random = StdRng::seed_from_u64(1);
        for seed in 0..100 {
            let (model, states) = match seed % 2 {
                0 => (ModelName::Reliability, 2),
                _ => (ModelName::Social, random.random_range(2..6)),
            };
            let (model, states, levels) =
                (Some(model), Some(states), Some(random.random_range(2..8)));
            let method =
                Settings { model, states, levels, ..Settings::default() }.resolve().unwrap();
            let (model, graph) = (&method.model, generate(&method, 5, 14, seed).unwrap().graph);
            let (counts, histograms) =
                (graph.level_counts(model.levels), histograms(&graph, model.levels));
            let likelihoods: [&Likelihood; 3] = [
                &|tables| fully_relaxed(&counts, tables),
                &|tables| node_relaxed(&histograms, tables),
                &|tables| exact::enumerate(&graph, tables).0,
            ];
            let point = [random.random_range(0.02..0.98), random.random_range(-2.0..1.5)];
            for likelihood in likelihoods {
                let tables = model.tables(&point);
                let gradient =
                    model.formula().unwrap().gradient(&point, &tables, &likelihood(&tables).counts);
                for (axis, slope) in gradient.into_iter().enumerate() {
                    let height = |nudge: f64| {
                        let mut point = point;
                        point[axis] += nudge;
                        likelihood(&model.tables(&point)).log_likelihood
                    };
                    let measured = (height(1e-6) - height(-1e-6)) / 2e-6;
                    assert!((measured - slope).abs() < 1e-5 * (1.0 + slope.abs()), "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn descent_agrees_with_the_closed_form() {
        let (model, mut random) = (ScoreModel::reliability(2, None), StdRng::seed_from_u64(2));
        for _ in 0..500 {
            let failed: f64 = random.random();
            let likelihood = |tables: &Tables| fully_relaxed(&[1.0 - failed, failed], tables);
            let mut point =
                local_optimum(&model, &likelihood, &[random.random_range(0.01..0.7), 0.0]).point;
            take_lower_root(&model, &mut point);
            let closed = model.formula().unwrap().closed_form_fr(&[1.0 - failed, failed]).unwrap();
            assert!((point[0] - closed[0]).abs() < 1e-6, "{failed}: {point:?}");
        }
    }

    #[test]
    fn no_point_on_a_grid_beats_the_social_estimate() {
        let mut random = StdRng::seed_from_u64(3);
        for _ in 0..100 {
            let (states, levels) = (random.random_range(2..6), random.random_range(3..7));
            let model = ScoreModel::social(levels, &crate::Distance::ranks(states), None, None);
            let counts: Vec<f64> = (0..levels).map(|_| random.random::<f64>().powi(3)).collect();
            let height =
                |point: &[f64]| fully_relaxed(&counts, &model.tables(point)).log_likelihood;
            let found = height(&estimate_fr(&model, &counts).point);
            for (gamma, theta) in pairs(21) {
                let point = [
                    1e-6 + gamma as f64 / 40.0,
                    0.05_f64.ln() + theta as f64 / 20.0 * 200_f64.ln(),
                ];
                assert!(height(&point) < found + 1e-7, "{states} states, {counts:?}: {point:?}");
            }
        }
    }
}

//! The prior and the tensor, which every model reduces to, and counts of the same shape.

use serde::{Deserialize, Serialize};

/// Replaces a probability of zero, so that states can still be ranked on scores that a model rules
/// out.
pub(crate) const TINY: f64 = 1e-100;
/// The least probability that propagation gives any score. Where real scores contradict a model's
/// exact zeros, messages would otherwise grow more certain around each loop, with no fixed point.
pub(crate) const HARD_FLOOR: f64 = 1e-12;

/// A number for each state, and one for each scorer's state, scored node's state and level.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tables {
    pub(crate) states: usize,
    pub(crate) levels: usize,
    /// The prior, then the tensor's rows in order.
    pub(crate) values: Vec<f64>,
}

/// How often each entry of some [`Tables`] is expected to have been drawn, given the scores.
pub(crate) type SoftCounts = Tables;

/// The outcome of an E-step.
#[derive(Clone, Debug)]
pub(crate) struct Expectation {
    pub(crate) log_likelihood: f64,
    pub(crate) counts: SoftCounts,
}

/// A likelihood to maximise. Its expected counts give both its gradient and its EM step.
pub(crate) type Likelihood<'a> = dyn Fn(&Tables) -> Expectation + Sync + 'a;

impl Tables {
    pub(crate) fn zeros(states: usize, levels: usize) -> Self {
        Self { states, levels, values: vec![0.0; states + states * states * levels] }
    }

    pub(crate) fn zeroed(&self) -> Self {
        Self::zeros(self.states, self.levels)
    }

    pub(crate) fn prior(&self) -> &[f64] {
        &self.values[..self.states]
    }

    pub(crate) fn prior_mut(&mut self) -> &mut [f64] {
        &mut self.values[..self.states]
    }

    pub(crate) fn row(&self, scorer: usize, scored: usize) -> &[f64] {
        &self.values[self.row_start(scorer, scored)..][..self.levels]
    }

    pub(crate) fn row_mut(&mut self, scorer: usize, scored: usize) -> &mut [f64] {
        let start = self.row_start(scorer, scored);
        &mut self.values[start..][..self.levels]
    }

    /// The row that these pairs of states share.
    pub(crate) fn shared_row(&self, pairs: &[(usize, usize)]) -> &[f64] {
        self.row(pairs[0].0, pairs[0].1)
    }

    /// Gives each of these pairs of states the same `row`.
    pub(crate) fn set_rows(&mut self, pairs: &[(usize, usize)], row: &[f64]) {
        for &(scorer, scored) in pairs {
            self.row_mut(scorer, scored).copy_from_slice(row);
        }
    }

    fn row_start(&self, scorer: usize, scored: usize) -> usize {
        self.states + (scorer * self.states + scored) * self.levels
    }

    /// The prior and each row of the tensor.
    pub(crate) fn distributions_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let (prior, tensor) = self.values.split_at_mut(self.states);
        [prior].into_iter().chain(tensor.chunks_mut(self.levels))
    }

    /// The chance of each level for a node in state `scored`, from a scorer drawn from the prior.
    pub(crate) fn received_shares(&self, scored: usize) -> Vec<f64> {
        let mut shares = vec![0.0; self.levels];
        for (scorer, &chance) in self.prior().iter().enumerate() {
            add_scaled(&mut shares, chance, self.row(scorer, scored));
        }
        shares
    }

    /// The chance of each level between two nodes drawn from the prior.
    pub(crate) fn level_shares(&self) -> Vec<f64> {
        let mut shares = vec![0.0; self.levels];
        for (scorer, scored) in pairs(self.states) {
            let chance = self.prior()[scorer] * self.prior()[scored];
            add_scaled(&mut shares, chance, self.row(scorer, scored));
        }
        shares
    }

    /// The sum of the rows of these pairs of states.
    pub(crate) fn pooled(&self, pairs: &[(usize, usize)]) -> Vec<f64> {
        let mut sum = vec![0.0; self.levels];
        for &(scorer, scored) in pairs {
            add_scaled(&mut sum, 1.0, self.row(scorer, scored));
        }
        sum
    }

    /// The same tables with state `order[k]` renamed `k`.
    pub(crate) fn relabelled(&self, order: &[usize]) -> Self {
        let mut tables = self.clone();
        reorder(tables.prior_mut(), order);
        for (scorer, scored) in pairs(self.states) {
            tables.row_mut(scorer, scored).copy_from_slice(self.row(order[scorer], order[scored]));
        }
        tables
    }
}

/// Every (scorer's state, scored node's state), in the order of the tensor's rows.
pub(crate) fn pairs(states: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..states).flat_map(move |scorer| (0..states).map(move |scored| (scorer, scored)))
}

/// In each run of `order.len()` values, moves the one at `order[k]` to `k`.
pub(crate) fn reorder(values: &mut [f64], order: &[usize]) {
    let mut old = vec![0.0; order.len()];
    for run in values.chunks_exact_mut(order.len()) {
        old.copy_from_slice(run);
        for (value, &from) in run.iter_mut().zip(order) {
            *value = old[from];
        }
    }
}

pub(crate) fn add_scaled(sum: &mut [f64], scale: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += scale * value;
    }
}

#[inline(always)]
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

pub(crate) fn log(probability: f64) -> f64 {
    probability.max(TINY).ln()
}

pub(crate) fn weighted_logs(weights: &[f64], probabilities: &[f64]) -> f64 {
    let terms = weights.iter().zip(probabilities).filter(|(weight, _)| **weight != 0.0);
    terms.map(|(weight, &probability)| weight * log(probability)).sum()
}

/// Scales `weights` to sum to 1, evenly if they are all zero.
pub(crate) fn normalise(weights: &mut [f64]) {
    let (total, even) = (weights.iter().sum::<f64>(), 1.0 / weights.len() as f64);
    for weight in weights {
        *weight = if total > 0.0 { *weight / total } else { even };
    }
}

/// Turns log-weights into probabilities, and returns the log of their total.
#[inline(always)]
pub(crate) fn softmax(logs: &mut [f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    // The floor keeps later products out of the slow subnormal range.
    logs.iter_mut().for_each(|log| *log = (*log - largest).max(-500.0).exp());
    let total: f64 = logs.iter().sum();
    logs.iter_mut().for_each(|weight| *weight /= total);
    largest + total.ln()
}

pub(crate) fn largest_gap(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).fold(0.0, f64::max)
}

/// The index of the first value within `margin` of the largest, so rounding decides no tie.
pub(crate) fn first_best(values: &[f64], margin: f64) -> usize {
    let best = values.iter().copied().fold(f64::MIN, f64::max);
    values.iter().position(|&value| value >= best - margin).unwrap_or(0)
}

/// The values of a model's parameters, in a layout that only the model knows.
pub(crate) type Point = Vec<f64>;

/// A model's parameters, estimated or known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Parameters {
    /// The chance of being faulty (`reliability`) or of each promotion (`social`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gamma: Option<f64>,
    /// The spread of the scores (`social`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
    /// The share of nodes in each state.
    pub prior: Vec<f64>,
    /// The chance of each level: `tensor[scorer's state][scored node's state][level]`.
    pub tensor: Vec<Vec<Vec<f64>>>,
}

impl Parameters {
    /// The few numbers that sum the parameters up: `gamma` and `theta`, or else `prior_1` onwards.
    pub fn scalars(&self) -> Vec<(String, f64)> {
        if self.gamma.is_none() {
            return self.prior.iter().zip(1..).map(|(&p, k)| (format!("prior_{k}"), p)).collect();
        }
        let named = [("gamma", self.gamma), ("theta", self.theta)];
        named.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
    }
}

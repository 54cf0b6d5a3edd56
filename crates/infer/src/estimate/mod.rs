//! Estimators: from scores to a model's parameters, with a `warning` where those are doubtful.
//!
//! `relaxed` has `fr` and `nr`. `em` follows a `schedule`, and moves an `iterate` in each step.
//! Both compare several starts, which `fit` and every node must seed, rank and label in the same
//! way. The functions for that are here. `fixed_step` reaches `fr` as the paper does.

pub(crate) mod em;
mod fixed_step;
mod iterate;
pub(crate) mod relaxed;
mod schedule;
pub(crate) mod warning;

pub(crate) use self::fixed_step::FixedDescent;
pub(crate) use self::iterate::Iterate;
pub(crate) use self::relaxed::{approach_fr, estimate_fr};
pub(crate) use self::schedule::{EmProgress, EmStep, Schedule};
pub use self::warning::Warning;
use crate::Name;
use crate::model::{Point, first_best};
use crate::name::unit_interval;

/// Starts whose log-likelihoods are closer than this tie, and the earlier one wins.
pub(crate) const TIE_MARGIN: f64 = 1e-3;

/// The index of the best start.
pub(crate) fn best_start<'a>(starts: impl Iterator<Item = &'a Iterate>) -> usize {
    first_best(&Vec::from_iter(starts.map(|start| start.log_likelihood)), TIE_MARGIN)
}

/// Breaks the symmetry between exchangeable states: adds to a node's log-prior a bias of up to
/// `strength`, which depends only on its name and the index of the start.
pub(crate) fn add_bias(name: &Name, start: usize, strength: f64, log_prior: &mut [f64]) {
    if strength > 0.0 {
        for (state, log) in log_prior.iter_mut().enumerate() {
            *log += strength * unit_interval(name.stable_hash((start << 8 | state) as u64));
        }
    }
}

/// A node's weight in its group's size. Groups are numbered by size, so the weight differs a little
/// from 1 to break ties.
pub(crate) fn size_weight(name: &Name) -> f64 {
    0.95 + 0.1 * unit_interval(name.stable_hash(u64::MAX))
}

/// A local maximum of a likelihood.
#[derive(Clone, Debug)]
pub(crate) struct Optimum {
    pub(crate) point: Point,
    pub(crate) log_likelihood: f64,
}

/// The best optimum found, and the others.
#[derive(Clone, Debug)]
pub(crate) struct PointEstimate {
    pub(crate) point: Point,
    pub(crate) optima: Vec<Optimum>,
}

impl PointEstimate {
    pub(crate) fn given(point: Point) -> Self {
        Self { point, optima: Vec::new() }
    }

    /// The first of the optima that are within `tie_margin` of the highest.
    pub(crate) fn best_of(optima: Vec<Optimum>, tie_margin: f64) -> Self {
        let log_likelihoods: Vec<f64> =
            optima.iter().map(|optimum| optimum.log_likelihood).collect();
        Self { point: optima[first_best(&log_likelihoods, tie_margin)].point.clone(), optima }
    }
}

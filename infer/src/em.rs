//! The parts of expectation-maximisation that one machine and a cluster share.
//!
//! A likelihood can have several optima, so EM follows several starts, each in its own *lane*.
//! Every lane goes through the same stages, counted in steps:
//!
//! 1. Its parameters are held at the start while beliefs form. Where states are interchangeable, a
//!    fading bias drawn from each node's name breaks the symmetry.
//! 2. All lanes race, alternating E-steps and M-steps.
//! 3. Only the lane with the highest likelihood goes on, until it settles.

use crate::model::{Model, Point};
use crate::name::unit_interval;
use crate::tables::{Expectation, first_best, largest_gap};
use crate::{ModelName, Name};

/// The step from which only the leading lane goes on.
pub(crate) const RACE_STEPS: usize = 100;
/// The steps over which the bias fades.
const BIASED_STEPS: usize = 10;
/// Lanes whose log-likelihoods are closer than this are level, and the earlier one leads.
const LEVEL_WITHIN: f64 = 0.01;

/// The step of the first M-step.
pub(crate) fn held_steps(model: &Model) -> usize {
    if model.is_exchangeable() { 2 * BIASED_STEPS } else { 6 }
}

/// Adds the bias of `step` to the log-prior of the node called `name`.
pub(crate) fn bias(model: &Model, name: &Name, lane: usize, step: usize, log_prior: &mut [f64]) {
    if model.is_exchangeable() && step < BIASED_STEPS {
        let strength = 1.0 - step as f64 / BIASED_STEPS as f64;
        for (state, log) in log_prior.iter_mut().enumerate() {
            *log += strength * unit_interval(name.stable_hash((lane << 8 | state) as u64));
        }
    }
}

/// What a node adds to the size of its group: nearly 1, but so that no two groups are of one size.
pub(crate) fn size_weight(name: &Name) -> f64 {
    0.95 + 0.1 * unit_interval(name.stable_hash(u64::MAX))
}

/// The length of the statistics of `em`: packed counts, then the sizes of interchangeable groups.
pub(crate) fn statistics_len(model: &Model) -> usize {
    model.packed_len() + if model.is_exchangeable() { model.states() } else { 0 }
}

/// The statistics of `em`.
pub(crate) fn statistics(model: &Model, tally: &Expectation, sizes: &[f64]) -> Vec<f64> {
    let mut statistics = model.pack(&tally.counts);
    if model.is_exchangeable() {
        statistics.extend(sizes);
    }
    statistics
}

/// The lane in front, given each one's log-likelihood.
pub(crate) fn leader(log_likelihoods: &[f64]) -> usize {
    first_best(log_likelihoods, LEVEL_WITHIN)
}

/// One lane's parameters on their way to an optimum.
#[derive(Clone, Debug)]
pub(crate) struct Course {
    pub(crate) point: Point,
    velocity: Vec<f64>,
}

impl Course {
    pub(crate) fn new(point: Point) -> Self {
        Self { velocity: vec![0.0; point.len()], point }
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        self.velocity.iter().all(|speed| speed.abs() < 1e-5)
    }

    /// Moves a share `pace` of the way to `target`, the result of an M-step, plus some of the last
    /// move: EM crawls along a ridge, and momentum shortens that several times over. Returns how far
    /// from rest the lane is.
    pub(crate) fn steer(&mut self, model: &Model, target: &[f64], pace: f64, step: usize) -> f64 {
        let momentum = match model.name {
            ModelName::Diagnosis => 0.0,
            _ if step < 40 => 0.0,
            _ => 0.6,
        };
        let ahead: Vec<f64> = (self.point.iter().zip(target).zip(&self.velocity))
            .map(|((here, target), velocity)| here + pace * (target - here) + momentum * velocity)
            .collect();
        let next = model.project(&ahead, target);
        let unrest = largest_gap(&self.point, target).max(largest_gap(&self.point, &next));
        self.velocity = next.iter().zip(&self.point).map(|(next, here)| next - here).collect();
        self.point = next;
        unrest
    }
}

//! The parts of expectation-maximisation that one machine and a cluster share.
//!
//! A likelihood can have several optima, so EM follows several starts, each in its own *lane*.
//! Every lane goes through the same stages, counted in steps:
//!
//! 1. Its parameters are held at the start while beliefs form. Where states are interchangeable, a
//!    fading bias drawn from each node's name breaks the symmetry. The zeros of `reliability`
//!    start soft and harden: see [`crate::zeros`].
//! 2. All lanes race, alternating E-steps and M-steps.
//! 3. Only those near the highest likelihood go on, until they settle. The highest is the answer.

use crate::model::Model;
use crate::name::unit_interval;
use crate::parameters::Point;
use crate::star::OVERDUE_STEPS;
use crate::tables::{add_scaled, dot, first_best, largest_gap};
use crate::{Method, Name, zeros};

/// The step from which trailing lanes stop.
pub(crate) const RACE_STEPS: usize = 100;
/// The steps over which the bias fades.
const BIASED_STEPS: usize = 10;
/// Lanes whose log-likelihoods are closer than this are level, and the earlier one leads.
pub(crate) const LEVEL_WITHIN: f64 = 1e-3;
/// After the race, lanes go on while they trail by less than this. Were it only the leader, nodes
/// that saw different leaders would each leave a lane half updated.
const CONTENDING_WITHIN: f64 = 0.5;
/// Momentum waits until the first long moves are over.
const MOMENTUM_FROM: usize = 40;
const MOMENTUM: f64 = 0.75;
/// Velocity is a mean over about this many steps, which keeps gossip's jitter out of it.
const VELOCITY_STEPS: f64 = 4.0;

/// The step of the first M-step.
pub(crate) fn held_steps(method: &Method) -> usize {
    zeros::hardening_steps(method)
        + if method.model.properties.exchangeable { 2 * BIASED_STEPS } else { 6 }
}

/// The share of the way to an M-step's result that a node of full weight goes at `step`. Each move
/// changes its statistics, which its peers take for news of the whole cluster; much faster, and the
/// echoes grow. Among groups they can ring on even so, and are then damped further.
pub(crate) fn pace(model: &Model, step: usize) -> f64 {
    if model.properties.exchangeable && step >= OVERDUE_STEPS { 0.15 } else { 0.35 }
}

/// The share of its recent velocity that a lane keeps at `step`. Only `social` has a ridge, between
/// `gamma` and `theta`, long enough to repay the noise that momentum adds to gossip.
pub(crate) fn momentum(model: &Model, step: usize) -> f64 {
    if model.properties.long_ridge && step >= MOMENTUM_FROM { MOMENTUM } else { 0.0 }
}

/// Adds the bias of `step` to the log-prior of the node called `name`.
pub(crate) fn bias(model: &Model, name: &Name, lane: usize, step: usize, log_prior: &mut [f64]) {
    if model.properties.exchangeable && step < BIASED_STEPS {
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

/// The lane in front, given each one's log-likelihood.
pub(crate) fn leader(log_likelihoods: impl Iterator<Item = f64>) -> usize {
    first_best(&Vec::from_iter(log_likelihoods), LEVEL_WITHIN)
}

/// Whether a lane goes on after the race, given its log-likelihood and the leader's.
pub(crate) fn is_in_contention(own: f64, leader: f64, step: usize) -> bool {
    // A runner-up that is still crawling by now must not keep the others from settling.
    own >= leader - if step < OVERDUE_STEPS { CONTENDING_WITHIN } else { 10.0 * LEVEL_WITHIN }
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

    /// Moves a share `pace` of the way to `target`, the result of an M-step, and less with a `trust`
    /// below 1. Adds a share `momentum` of the velocity unless that has overshot. Returns how far
    /// from rest the lane is.
    pub(crate) fn steer(
        &mut self,
        model: &Model,
        target: &[f64],
        trust: f64,
        pace: f64,
        momentum: f64,
    ) -> f64 {
        let way: Vec<f64> = target.iter().zip(&self.point).map(|(to, from)| to - from).collect();
        if dot(&way, &self.velocity) < 0.0 {
            self.velocity.fill(0.0);
        }
        let (mut trusted, mut ahead) = (self.point.clone(), self.point.clone());
        add_scaled(&mut trusted, trust, &way);
        add_scaled(&mut ahead, pace * trust, &way);
        add_scaled(&mut ahead, momentum, &self.velocity);
        // Not near `target` itself: a node with hardly any weight sees a wild one, and must stay put.
        let next = model.project(&ahead, &trusted);
        let unrest = largest_gap(&self.point, target).max(largest_gap(&self.point, &next));
        for ((velocity, next), here) in self.velocity.iter_mut().zip(&next).zip(&self.point) {
            *velocity += (next - here - *velocity) / VELOCITY_STEPS;
        }
        self.point = next;
        unrest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_moves_no_further_than_it_trusts_however_wild_the_target() {
        let model = Model::reliability(5, None);
        for (from, to, trust) in [(0.25, 1.0, 0.0), (0.9, 0.0, 0.0), (0.25, 1.0, 0.01)] {
            let mut course = Course::new(vec![from, 0.0]);
            course.steer(&model, &[to, 0.0], trust, 0.5, 0.0);
            assert_eq!(course.point[0], from + 0.5 * trust * (to - from));
        }
    }
}

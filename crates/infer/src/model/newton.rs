//! Newton-Raphson consensus: how a cluster maximises a sum of one term for each node.
//!
//! Each node publishes the quadratic that matches its own term at its own point. Gossip adds the
//! quadratics up, and each node moves towards the maximum of the sum. A node's quadratic hardly
//! changes when its point does, so it adds little noise to gossip, and a ridge, which slows EM
//! down, costs no extra rounds.

use super::descent::{Position, descend};
use super::formula::Formula;
use super::{Likelihood, Point};

/// The gradient at the origin, the Hessian's three distinct entries, the point, and a count of 1.
pub(crate) const QUADRATIC_LEN: usize = 8;

/// The trust region: how far `gamma` and `ln theta` may move on one quadratic.
const TRUST_RADIUS: Position = [0.05, 0.15];

impl Formula {
    /// The log-likelihood at `point`, and the quadratic that matches it there.
    pub(crate) fn quadratic(&self, likelihood: &Likelihood, point: &[f64]) -> (f64, Vec<f64>) {
        let evaluate = |position: Position| {
            let tables = self.tables(&position);
            let found = likelihood(&tables);
            (found.log_likelihood, self.gradient(&position, &tables, &found.counts))
        };
        let [gamma, log_theta] = [point[0], point[1]];
        let (log_likelihood, slope) = evaluate([gamma, log_theta]);
        let (delta, mut hessian) = (1e-5, [0.0; 3]);
        if self.estimates_gamma() {
            // Near an edge the curvature changes fast, but a smaller step would be lost to
            // rounding.
            let delta = (delta * gamma.min(1.0 - gamma)).max(1e-8);
            hessian[0] = (evaluate([gamma + delta, log_theta]).1[0] - slope[0]) / delta;
        }
        let shifted = evaluate([gamma, log_theta + delta]).1;
        (hessian[1], hessian[2]) =
            ((shifted[0] - slope[0]) / delta, (shifted[1] - slope[1]) / delta);
        let product = times(&hessian, [gamma, log_theta]);
        let slope_at_origin = [slope[0] - product[0], slope[1] - product[1]];
        (log_likelihood, [&slope_at_origin[..], &hessian, &[gamma, log_theta, 1.0]].concat())
    }

    /// The maximum of a sum of quadratics, within the region around their mean point where it can
    /// be trusted. `own` stands in for that point until there is one.
    pub(crate) fn maximise_quadratic(&self, quadratic: &[f64], own: &[f64]) -> Point {
        // Centre on the nodes' mean point, so that they converge even if the sum has no maximum.
        let near = match quadratic[5..] {
            [gamma, log_theta, nodes] if nodes > 0.0 => {
                self.project(&[gamma / nodes, log_theta / nodes])
            }
            _ => own.to_vec(),
        };
        let (hessian, mut bounds) = (&quadratic[2..5], self.bounds());
        // Keep `gamma` up to 1/2, or nodes at mirrored optima would sum to a false one between
        // them.
        if self.is_mirror_symmetric() {
            bounds[0].1 = 0.5;
        }
        // A step goes at most halfway to an edge, because the curvature can be unbounded there.
        let region = [0, 1].map(|axis| {
            let (low, high) = bounds[axis];
            let here = near[axis].clamp(low, high);
            let reach = |room: f64| (room / 2.0).min(TRUST_RADIUS[axis]);
            (here - reach(here - low), here + reach(high - here))
        });
        let product = times(hessian, [near[0], near[1]]);
        let slope = [quadratic[0] + product[0], quadratic[1] + product[1]];
        let cost = |position: Position| {
            let moved = [position[0] - near[0], position[1] - near[1]];
            let product = times(hessian, moved);
            let gain: f64 =
                (0..2).map(|axis| (slope[axis] + product[axis] / 2.0) * moved[axis]).sum();
            (-gain, [0, 1].map(|axis| -slope[axis] - product[axis]))
        };
        descend(cost, [near[0], near[1]], region, 50).to_vec()
    }
}

fn times(hessian: &[f64], [first, second]: Position) -> Position {
    [hessian[0] * first + hessian[1] * second, hessian[1] * first + hessian[2] * second]
}

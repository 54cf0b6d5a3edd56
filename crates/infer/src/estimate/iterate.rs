//! The parameters of one start of EM, and how an M-step moves them.

use super::{EmStep, Optimum};
use crate::model::{Point, ScoreModel, add_scaled, dot, largest_gap};

/// Velocity is a mean over about this many steps, which filters out the noise of gossip.
const VELOCITY_STEPS: f64 = 4.0;

/// The current parameters, with their recent velocity and the latest result of an E-step.
#[derive(Clone, Debug)]
pub(crate) struct Iterate {
    pub(crate) point: Point,
    velocity: Vec<f64>,
    pub(crate) log_likelihood: f64,
    /// The sizes of the groups, by which exchangeable ones are numbered.
    pub(crate) sizes: Option<Vec<f64>>,
}

impl Iterate {
    pub(crate) fn new(point: Point) -> Self {
        Self { velocity: vec![0.0; point.len()], point, log_likelihood: f64::MIN, sizes: None }
    }

    /// The point in canonical labelling, and the index that each of its states has in this start.
    pub(crate) fn canonical(&self, model: &ScoreModel) -> (Point, Vec<usize>) {
        model.canonical(&self.point, self.sizes.as_deref())
    }

    pub(crate) fn optimum(&self, model: &ScoreModel) -> Optimum {
        Optimum { point: self.canonical(model).0, log_likelihood: self.log_likelihood }
    }

    pub(crate) fn is_stationary(&self) -> bool {
        self.velocity.iter().all(|speed| speed.abs() < 1e-5)
    }

    /// Moves towards `target`, the result of an M-step, as far as `step` allows. A `weight` below 1
    /// shortens the move, for a target computed from noisy sums. Returns the residual.
    pub(crate) fn update(
        &mut self,
        model: &ScoreModel,
        target: &[f64],
        weight: f64,
        step: &EmStep,
    ) -> f64 {
        let change: Vec<f64> = target.iter().zip(&self.point).map(|(to, from)| to - from).collect();
        let has_overshot = dot(&change, &self.velocity) < 0.0;
        if has_overshot {
            self.velocity.fill(0.0);
        }
        let (mut weighted, mut proposed) = (self.point.clone(), self.point.clone());
        add_scaled(&mut weighted, weight, &change);
        add_scaled(&mut proposed, step.parameter_rate * weight, &change);
        add_scaled(&mut proposed, step.momentum, &self.velocity);
        // Project relative to `weighted`, not `target`. A node whose weight is almost 0 has a
        // target that is mostly noise, and must not be moved by it.
        let next = model.project(&proposed, &weighted);
        let residual = largest_gap(&self.point, target).max(largest_gap(&self.point, &next));
        for ((velocity, next), here) in self.velocity.iter_mut().zip(&next).zip(&self.point) {
            *velocity += (next - here - *velocity) / VELOCITY_STEPS;
        }
        self.point = next;
        residual
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::schedule::EmPhase;

    #[test]
    fn the_weight_limits_a_move_however_far_the_target() {
        let model = ScoreModel::reliability(5, None);
        let step = EmStep {
            phase: EmPhase::Explore,
            floor: 0.0,
            bias: 0.0,
            message_rate: 0.5,
            parameter_rate: 0.5,
            momentum: 0.0,
        };
        for (from, to, weight) in [(0.25, 1.0, 0.0), (0.9, 0.0, 0.0), (0.25, 1.0, 0.01)] {
            let mut iterate = Iterate::new(vec![from, 0.0]);
            iterate.update(&model, &[to, 0.0], weight, &step);
            assert_eq!(iterate.point[0], from + 0.5 * weight * (to - from));
        }
    }
}

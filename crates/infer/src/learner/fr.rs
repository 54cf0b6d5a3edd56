//! The `fr` estimate, tracking counts that gossip is still improving.

use crate::estimate::{FixedDescent, PointEstimate, approach_fr, estimate_fr};
use crate::model::{ScoreModel, largest_gap};
use crate::{Method, Warning};

/// The counts have stopped changing if they moved by less than this share in a round.
const STILL: f64 = 1e-7;
/// A full search is repeated once inexact counts have moved by this share.
const STALE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(super) struct FrTracker {
    pub(super) level_counts: Vec<f64>,
    pub(super) estimate: PointEstimate,
    /// The counts of the last full search, unless they have moved since.
    solved_for: Option<Vec<f64>>,
    /// With a step size, this gives the estimate, and the search only shows where it should end.
    descent: Option<FixedDescent>,
}

impl FrTracker {
    pub(super) fn new(Method { model, step_size, .. }: &Method) -> Self {
        Self {
            level_counts: vec![0.0; model.levels],
            estimate: PointEstimate::given(model.typical()),
            solved_for: None,
            descent: step_size.map(|size| FixedDescent::new(model, size)),
        }
    }

    pub(super) fn is_solved(&self) -> bool {
        self.solved_for.is_some() && !self.is_descending()
    }

    /// Whether steps of a fixed size have further to go, however little each moves the estimate.
    pub(super) fn is_descending(&self) -> bool {
        self.descent.as_ref().is_some_and(|descent| !descent.is_over())
    }

    /// The warning that steps of a fixed size have given up on the present counts.
    pub(super) fn failure(&self, model: &ScoreModel) -> Option<Warning> {
        self.descent.as_ref()?.failure(model)
    }

    /// Takes a few steps of descent while the counts move, and searches in full once they stop. With
    /// a step size, it takes one step either way. Returns how far the estimate moved.
    pub(super) fn update(
        &mut self,
        model: &ScoreModel,
        level_counts: Vec<f64>,
        exact: bool,
    ) -> f64 {
        let before = self.estimate.point.clone();
        let scores = level_counts.iter().sum::<f64>().max(1.0);
        let moved_from = |earlier: &[f64]| largest_gap(earlier, &level_counts) / scores;
        let allowed = if exact { 0.0 } else { STALE };
        if self.solved_for.as_ref().is_none_or(|solved| moved_from(solved) > allowed) {
            let is_still = exact || moved_from(&self.level_counts) < STILL;
            self.solved_for = is_still.then(|| level_counts.clone());
            match &mut self.descent {
                Some(descent) if is_still => descent.aim(model, &level_counts),
                Some(descent) => descent.follow(model, &level_counts),
                None if is_still => self.estimate = estimate_fr(model, &level_counts),
                None => {
                    self.estimate = PointEstimate::given(approach_fr(model, &level_counts, &before))
                }
            }
        }
        if let Some(descent) = &mut self.descent {
            if self.solved_for.is_some() {
                descent.step(model);
            }
            self.estimate = descent.estimate();
        }
        self.level_counts = level_counts;
        largest_gap(&before, &self.estimate.point)
    }
}

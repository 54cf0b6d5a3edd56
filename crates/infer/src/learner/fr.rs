//! The `fr` estimate, tracking counts that gossip is still improving.

use crate::estimate::{PointEstimate, approach_fr, estimate_fr};
use crate::model::{ScoreModel, largest_gap};

/// The counts have stopped changing if they moved by less than this share in a round.
const STILL: f64 = 1e-7;
/// A full search is repeated once inexact counts have moved by this share.
const STALE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(super) struct FrTracker {
    pub(super) level_counts: Vec<f64>,
    pub(super) estimate: PointEstimate,
    /// The counts for which `estimate` is the result of a full search.
    solved_for: Option<Vec<f64>>,
}

impl FrTracker {
    pub(super) fn new(model: &ScoreModel) -> Self {
        let estimate = PointEstimate::given(model.typical());
        Self { level_counts: vec![0.0; model.levels], estimate, solved_for: None }
    }

    pub(super) fn is_solved(&self) -> bool {
        self.solved_for.is_some()
    }

    /// Takes a few steps of descent while the counts move, and searches in full once they stop.
    /// Returns how far the estimate moved.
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
            if exact || moved_from(&self.level_counts) < STILL {
                self.estimate = estimate_fr(model, &level_counts);
                self.solved_for = Some(level_counts.clone());
            } else {
                let point = approach_fr(model, &level_counts, &self.estimate.point);
                (self.estimate, self.solved_for) = (PointEstimate::given(point), None);
            }
        }
        self.level_counts = level_counts;
        largest_gap(&before, &self.estimate.point)
    }
}

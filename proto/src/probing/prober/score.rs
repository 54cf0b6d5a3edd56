//! The main probe's results as a score of the paper's models: a sliding mean, banded into a level.

use std::collections::VecDeque;

use infer::diagnosis::ProbeScore;
use infer::{Level, Scale};

use super::plan::TrialResult;

/// Bands a share of failures into five levels when the model has no cuts of its own.
const LOSS_CUTS: [f64; 4] = [0.0, 0.06, 0.2, 0.6];
/// A share of failures that is typical of each of those bands.
const BAND_SHARES: [f32; 5] = [0.0, 0.05, 0.15, 0.4, 1.0];

/// The latest results of one test.
#[derive(Debug)]
pub(super) struct Window {
    size: usize,
    results: VecDeque<TrialResult>,
}

impl Window {
    pub(super) fn new(size: usize) -> Self {
        Self { size: size.max(1), results: VecDeque::new() }
    }

    pub(super) fn push(&mut self, result: TrialResult) {
        if self.results.len() >= self.size {
            self.results.pop_front();
        }
        self.results.push_back(result);
    }

    /// The score, once half of the window is full.
    pub(super) fn score(&self, scale: &Scale) -> Option<ProbeScore> {
        if self.results.len() < self.size.div_ceil(2) {
            return None;
        }
        let sum: f64 = self.results.iter().filter_map(|result| raw_value(scale, *result)).sum();
        let mean = sum / self.results.len() as f64;
        Some(ProbeScore { mean, level: level(scale, mean)? })
    }
}

/// A result as a share of a failure. `scale` is given for the main probe.
pub(super) fn failure_share(scale: Option<&Scale>, result: TrialResult) -> Option<f32> {
    match (result, scale.filter(|scale| !scale.cuts().is_empty())) {
        (TrialResult::Measured(value), Some(scale)) => {
            Some(level_share(scale, scale.level(value).ok()?))
        }
        (TrialResult::Measured(share) | TrialResult::Failure(share), _) => {
            share.is_finite().then(|| share.clamp(0.0, 1.0) as f32)
        }
        (TrialResult::Nothing, _) => None,
    }
}

/// The share of failures that is typical of `level`.
pub(super) fn level_share(scale: &Scale, level: Level) -> f32 {
    let height = (f32::from(level) / (scale.levels().max(2) - 1) as f32).min(1.0);
    let higher_level_is_better = scale.higher_is_better() != scale.is_reversed();
    let badness = if higher_level_is_better { 1.0 - height } else { height };
    BAND_SHARES[(badness * LOSS_CUTS.len() as f32).round() as usize]
}

/// A result in the units of the cuts. If those are not shares but, say, milliseconds, a failure is
/// given a value beyond the worst cut.
fn raw_value(scale: &Scale, result: TrialResult) -> Option<f64> {
    match (result, scale.cuts().last()) {
        (TrialResult::Nothing, _) => None,
        (TrialResult::Measured(value), _) | (TrialResult::Failure(value), None) => Some(value),
        (TrialResult::Failure(share), Some(&highest)) => {
            let top = if highest < 1.0 { 1.0 } else { 2.0 * highest };
            Some(top * if scale.higher_is_better() { 1.0 - share } else { share })
        }
    }
}

fn level(scale: &Scale, mean: f64) -> Option<Level> {
    if !scale.cuts().is_empty() {
        return scale.level(mean).ok();
    }
    let badness =
        LOSS_CUTS.iter().filter(|cut| **cut < mean).count() as f64 / LOSS_CUTS.len() as f64;
    let (lowest, highest) = (*scale.range().start() as f64, *scale.range().end() as f64);
    let steps = (badness * (highest - lowest)).round();
    scale.level(if scale.higher_is_better() { highest - steps } else { lowest + steps }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale() -> Scale {
        infer::Settings::default().resolve().unwrap().scale().clone()
    }

    #[test]
    fn the_share_of_failures_is_banded() {
        for (one_in, level) in [(100, 0), (20, 1), (10, 2), (2, 3), (1, 4)] {
            let mut window = Window::new(20);
            for round in 0..30 {
                window.push(TrialResult::Failure(f64::from(round % one_in == 0)));
            }
            assert_eq!(window.score(&scale()).unwrap().level, level);
        }
    }

    #[test]
    fn a_level_s_typical_share_bands_back_to_it() {
        for band in 0..5 {
            assert_eq!(level(&scale(), level_share(&scale(), band).into()), Some(band));
        }
    }
}

//! What a hypothesis predicts for each path, and the cost of the counts' differing from that.
//!
//! In each span, a path costs the deviance of its counts from the predicted rate, up to a cap.
//! Beyond [`UNEXPLAINED`], a fault of the path's own link is the likelier cause; beyond
//! [`UNAFFECTED`], a stale or false report. The caps limit what one path can do to accuse or clear
//! a host.

use crate::diagnosis::SPANS;
use crate::diagnosis::paths::PathData;
use crate::diagnosis::table::LEAST_RATE;

/// The most that a path costs for failing more than predicted, and for failing less, in nats.
pub(crate) const UNEXPLAINED: f64 = 10.0;
const UNAFFECTED: f64 = 5.0;
/// The cost of fitting a part's rate in one span.
const RATE: f64 = 1.0;

/// The chance that a test survives, in each span.
pub(crate) type Survival = [f64; SPANS];

/// For each span, a cell for each path.
#[derive(Clone)]
pub(crate) struct Prediction([Vec<PathCell>; SPANS]);

#[derive(Clone, Copy)]
struct PathCell {
    failures: f64,
    successes: f64,
    solid: bool,
    weight: f64,
    /// The log-likelihood of the counts at their own rate.
    best: f64,
    survival: f64,
    cost: f64,
}

/// A survival probability with its logarithms, cached because adjacent cells mostly share it.
#[derive(Default)]
struct Logarithms {
    survival: f64,
    of_success: f64,
    of_failure: f64,
}

impl PathCell {
    fn cost(&self, survival: f64, logs: &mut Logarithms) -> f64 {
        let survival = survival.clamp(LEAST_RATE, 1.0 - LEAST_RATE);
        if logs.survival != survival {
            let (of_success, of_failure) = (survival.ln(), (1.0 - survival).ln());
            *logs = Logarithms { survival, of_success, of_failure };
        }
        let likelihood = self.successes * logs.of_success + self.failures * logs.of_failure;
        let cap = if self.successes < self.expected(survival) { UNEXPLAINED } else { UNAFFECTED };
        ((self.best - likelihood) * self.weight).min(cap)
    }

    /// The successes to expect.
    fn expected(&self, survival: f64) -> f64 {
        survival * (self.successes + self.failures)
    }

    fn fails_too_much(&self) -> bool {
        self.successes < self.expected(self.survival)
    }
}

impl Prediction {
    /// Predicts the `background` rates for every path.
    pub(crate) fn new(paths: &[PathData], background: [f64; SPANS]) -> Self {
        Self(std::array::from_fn(|span| {
            let (survival, mut logs) = (1.0 - background[span], Logarithms::default());
            let cell = |path: &PathData| {
                let counts = path.spans[span];
                let cell = PathCell {
                    failures: counts.failures.into(),
                    successes: counts.successes(),
                    solid: path.solid,
                    weight: counts.path_weight(),
                    best: counts.best_likelihood(),
                    survival,
                    cost: 0.0,
                };
                PathCell { cost: cell.cost(survival, &mut logs), ..cell }
            };
            paths.iter().map(cell).collect()
        }))
    }

    /// Adds a faulty part on `paths`. To remove it again, pass the reciprocal of its `survival`.
    pub(crate) fn apply(&mut self, paths: &[usize], survival: Survival) {
        let mut logs = Logarithms::default();
        for (cells, factor) in self.0.iter_mut().zip(survival).filter(|(_, it)| *it != 1.0) {
            for path in paths {
                let cell = &mut cells[*path];
                cell.survival *= factor;
                cell.cost = cell.cost(cell.survival, &mut logs);
            }
        }
    }

    fn cells(&self, paths: &[usize], span: usize) -> impl Iterator<Item = &PathCell> {
        paths.iter().map(move |path| &self.0[span][*path])
    }

    /// An upper bound on the cost that any part on `paths` could save.
    pub(crate) fn most_gain(&self, paths: &[usize]) -> f64 {
        let cells = (0..SPANS).flat_map(|span| self.cells(paths, span));
        cells.filter(|cell| cell.fails_too_much()).map(|cell| cell.cost).sum()
    }

    /// What a part on `paths` with this chance of `survival` would save in one span.
    pub(crate) fn gain_in(&self, paths: &[usize], span: usize, survival: f64) -> f64 {
        let mut logs = Logarithms::default();
        let saved = |cell: &PathCell| cell.cost - cell.cost(cell.survival * survival, &mut logs);
        self.cells(paths, span).map(saved).sum()
    }

    /// What the part would save over all spans, minus [`RATE`] for each span in which it is faulty.
    pub(crate) fn gain(&self, paths: &[usize], survival: Survival) -> f64 {
        let spans = (0..SPANS).filter(|span| survival[*span] < 1.0);
        spans.map(|span| self.gain_in(paths, span, survival[span]) - RATE).sum()
    }

    /// The best gain of a part on `paths`, and its survival probabilities. Capped costs can have
    /// several optima, so it tries three: loss on all paths, loss on the bad ones, and a full
    /// outage.
    pub(crate) fn fit(&self, paths: &[usize]) -> (f64, Survival) {
        let (mut total, mut best) = (0.0, [1.0; SPANS]);
        for (span, best) in best.iter_mut().enumerate() {
            // The successes seen and expected, for each of those three cases.
            let mut sums = [(0.0, 0.0); 3];
            for cell in self.cells(paths, span) {
                let belongs = [!cell.solid, !cell.solid && cell.fails_too_much(), cell.solid];
                for (sum, _) in sums.iter_mut().zip(belongs).filter(|(_, belongs)| *belongs) {
                    *sum = (sum.0 + cell.successes, sum.1 + cell.expected(cell.survival));
                }
            }
            let mut most = 0.0;
            for (seen, expected) in sums.into_iter().filter(|(seen, expected)| seen < expected) {
                let survival = (seen / expected).max(LEAST_RATE);
                let gain = self.gain_in(paths, span, survival) - RATE;
                if gain > most {
                    (most, *best) = (gain, survival);
                }
            }
            total += most;
        }
        (total, best)
    }
}

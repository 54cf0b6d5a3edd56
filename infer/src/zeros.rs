//! How `em` treats the scores that `reliability` calls impossible.
//!
//! Against a hard zero, the first of two contradicting nodes to be heard wins for good, so the order
//! of messages would pick the optimum. Soft zeros leave one, which beliefs follow as they harden.
//!
//! Where the scores around a loop contradict each other, beliefs may swing among hard zeros for
//! ever. EM then *relents*: it begins again, and leaves the zeros a little soft.

use crate::model::properties::ImpossibleScores;
use crate::star::LEAST_CHANCE;
use crate::{Estimator, Method};

const HARDENING_STEPS: usize = 40;
/// The chance to which the zeros have fallen when they snap to [`LEAST_CHANCE`].
const NEARLY_HARD: f64 = 1e-4;
/// The chance at which they stay after relenting.
const RELENTED: f64 = 1e-3;
/// A step that leaves beliefs or parameters this far from rest is a swing, and no slow approach.
const SWING: f64 = 0.01;
const MOST_SWINGS: usize = 250;

/// The steps over which the zeros harden, if they do.
pub(crate) fn hardening_steps(method: &Method) -> usize {
    let hardens = (method.model.properties.impossible_scores, method.estimator)
        == (ImpossibleScores::Annealed, Estimator::Em);
    if hardens { HARDENING_STEPS } else { 0 }
}

/// Whether one computation has had to relent.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Zeros {
    swings: usize,
}

impl Zeros {
    pub(crate) fn have_relented(self) -> bool {
        self.swings >= MOST_SWINGS
    }

    /// Notes how far from rest a step has left things. Returns whether to begin again.
    pub(crate) fn note(&mut self, method: &Method, unrest: f64) -> bool {
        let is_swing = hardening_steps(method) > 0 && unrest > SWING;
        self.swings += usize::from(is_swing);
        is_swing && self.swings == MOST_SWINGS
    }

    /// The least chance that any score has in the end.
    pub(crate) fn floor(self) -> f64 {
        if self.have_relented() { RELENTED } else { LEAST_CHANCE }
    }

    /// The same at `step`.
    pub(crate) fn floor_at(self, method: &Method, step: usize) -> f64 {
        let (steps, even) = (hardening_steps(method), 1.0 / method.levels() as f64);
        if step >= steps {
            return self.floor();
        }
        (even * (NEARLY_HARD / even).powf(step as f64 / steps as f64)).max(self.floor())
    }
}

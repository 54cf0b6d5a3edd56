//! A [`Method`] is a user's `settings` after checking: a model, an estimator, a classifier, and the
//! `scale` that turns raw scores into levels. `matching` compares its verdicts with a truth.

mod matching;
mod scale;
mod settings;

use std::fmt::Write;

pub use self::scale::{OutOfRange, Scale};
pub use self::settings::Settings;
use crate::model::{HARD_FLOOR, HEALTHY, ImpossibleScores, QUADRATIC_LEN, ScoreModel, invalid};
use crate::{Classifier, Estimator, Level, ModelName, SettingsError};

/// A message that moved less than this is not sent again.
const MESSAGE_TOLERANCE: f64 = 1e-5;

/// Everything on which the nodes of a cluster must agree. Made by [`crate::Settings::resolve`].
#[derive(Clone, Debug)]
pub struct Method {
    pub(crate) model: ScoreModel,
    pub(crate) estimator: Estimator,
    pub(crate) classifier: Classifier,
    pub(crate) scale: Scale,
    pub(crate) step_size: Option<f64>,
}

impl Method {
    /// The most numbers that a live node's statistics may hold.
    pub(crate) const MAX_STATISTICS: usize = 4096;

    /// The model.
    pub fn model_name(&self) -> ModelName {
        self.model.name
    }

    /// The estimator.
    pub fn estimator(&self) -> Estimator {
        self.estimator
    }

    /// The classifier.
    pub fn classifier(&self) -> Classifier {
        self.classifier
    }

    /// The number of levels, the paper's `R`.
    pub fn levels(&self) -> usize {
        self.model.levels
    }

    /// Whether a score can have this level.
    pub fn has_level(&self, level: Level) -> bool {
        usize::from(level) < self.levels()
    }

    /// The names of the states, of which the paper has `C`.
    pub fn state_names(&self) -> &[String] {
        &self.model.state_names
    }

    /// How raw scores become levels.
    pub fn scale(&self) -> &Scale {
        &self.scale
    }

    /// The state in which nothing is wrong, if the model has one.
    pub fn healthy_state(&self) -> Option<usize> {
        self.state_names().iter().position(|name| name == HEALTHY)
    }

    /// Refuses what a cluster cannot compute.
    pub fn check_live(&self) -> Result<(), SettingsError> {
        if self.estimator == Estimator::Ml {
            let problem = "ml needs every score in one place, so only fit has it; use em";
            return Err(invalid("estimator", problem));
        }
        if self.classifier == Classifier::Exact {
            let problem = "exact needs every score in one place, so only fit has it; use network";
            return Err(invalid("classifier", problem));
        }
        let (needed, most) = (self.statistics_len(), Self::MAX_STATISTICS);
        if needed > most {
            let problem = format!(
                "nodes would gossip {needed} numbers, and the limit is {most}; \
                 use fewer states or levels"
            );
            return Err(invalid("model", problem));
        }
        Ok(())
    }

    /// A one-line description. Two nodes can work together exactly when theirs are equal.
    pub fn describe(&self) -> String {
        let Self { model, estimator, classifier, scale, step_size } = self;
        let mut line =
            format!("{}, {} states, {} levels", model.name, model.states(), model.levels);
        let cuts: Vec<String> = scale.cuts().iter().map(|cut| (cut + 0.0).to_string()).collect();
        let _ = match cuts.join(" ") {
            cuts if cuts.is_empty() => write!(line, " from {}", scale.range().start()),
            cuts if cuts.len() <= 80 => write!(line, " cut at {cuts}"),
            cuts => write!(line, " with cuts {:016x}", crate::stable_hash(0, cuts.as_bytes())),
        };
        let reversed = if scale.is_reversed() { ", reversed" } else { "" };
        let step = step_size.map(|size| format!(" in steps of {size:?}")).unwrap_or_default();
        format!("{line}{reversed}{}, {estimator}{step}, {classifier}", model.particulars())
    }

    /// Whether a learner's result can depend on the totals and messages that it saw on the way, and
    /// not only on the last ones.
    pub fn depends_on_path(&self) -> bool {
        (self.estimator, self.classifier) != (Estimator::Fr, Classifier::Local)
            || self.step_size.is_some()
    }

    /// The length of [`crate::Learner::statistics`].
    pub fn statistics_len(&self) -> usize {
        self.starts() * self.start_len()
    }

    /// Whether score neighbours send each other messages.
    pub fn exchanges_beliefs(&self) -> bool {
        self.estimator == Estimator::Em || self.classifier == Classifier::Network
    }

    /// The length of a message between score neighbours.
    pub fn message_len(&self) -> usize {
        self.belief_sets() * self.model.states()
    }

    /// Whether a neighbour that was last sent `old` should be sent `new`.
    pub fn message_moved(&self, old: &[f64], new: &[f64]) -> bool {
        let may_have_zeros = self.model.properties.impossible_scores != ImpossibleScores::None;
        let moved = |(&old, &new): (&f64, &f64)| {
            // Compare square roots, since a change in a small probability can outweigh strong
            // evidence. If the model has zeros, even a tiny one can, so compare relative changes
            // too.
            (old.sqrt() - new.sqrt()).abs() > MESSAGE_TOLERANCE
                || (may_have_zeros && (old - new).abs() > (old + HARD_FLOOR) / 100.0)
        };
        old.len() != new.len() || old.iter().zip(new).any(moved)
    }

    /// How many starting points a cluster follows side by side.
    pub(crate) fn starts(&self) -> usize {
        match self.estimator {
            Estimator::Nr | Estimator::Em => self.model.start_count(self.estimator),
            Estimator::Fr | Estimator::Ml => 0,
        }
    }

    /// How many sets of beliefs neighbours exchange: with `em`, one for each start.
    pub(crate) fn belief_sets(&self) -> usize {
        match self.estimator {
            Estimator::Em => self.starts(),
            _ => self.exchanges_beliefs().into(),
        }
    }

    /// The length of one start's statistics: a log-likelihood, then what the M-step needs.
    pub(crate) fn start_len(&self) -> usize {
        1 + match self.estimator {
            Estimator::Em => self.model.em_statistics_len(),
            _ if self.model.formula().is_some() => QUADRATIC_LEN,
            // For each state: its expected nodes, and the scores they received at each level.
            _ => self.model.states() * (1 + self.model.levels),
        }
    }
}

//! What the table of reports says: findings, and a verdict on each member and target.

mod budget;
mod diagnoser;
mod fitted;
mod hold;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Dated, Problem, Requests};
use infer::{Assessment, Learner, Method, ModelName, Name, Parameters};

pub use self::diagnoser::{Changes, Diagnoser};
use self::fitted::Fitted;
use crate::{Time, Timers};

/// How verdicts follow from the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    /// From the findings, which rest on the raw measurements.
    Findings,
    /// From the `diagnosis` model, fitted on the levels that the probe's own `cuts` give.
    Levels,
    /// From another model, whose parameters come from push-sum.
    PushSum,
}

#[derive(Debug)]
pub(crate) struct Judge {
    method: Arc<Method>,
    basis: Basis,
    /// The model's own, or for [`Basis::PushSum`] the latest estimate.
    parameters: Option<Parameters>,
    pub(super) diagnosis: Diagnoser,
    fitted: Fitted,
}

impl Judge {
    pub(super) fn new(name: Name, method: Arc<Method>, missing_after: Option<Duration>) -> Self {
        let basis = match method.model_name() {
            ModelName::Diagnosis if method.scale().cuts().is_empty() => Basis::Findings,
            ModelName::Diagnosis => Basis::Levels,
            _ => Basis::PushSum,
        };
        let defaults = || Learner::new(method.clone(), name.clone()).parameters();
        let parameters = (basis == Basis::Findings).then(defaults);
        let diagnosis = Diagnoser::new(name, missing_after);
        Self { method, basis, parameters, diagnosis, fitted: Fitted::default() }
    }

    pub(crate) fn basis(&self) -> Basis {
        self.basis
    }

    pub(crate) fn diagnosis(&self) -> &Diagnoser {
        &self.diagnosis
    }

    /// It takes a pass over the table. `None` until there are parameters to judge by.
    pub(crate) fn assessment(&self) -> Option<Cow<'_, Assessment>> {
        let (table, outcome) = (self.diagnosis.table(), self.diagnosis.outcome());
        match (self.basis, &self.parameters) {
            (Basis::Findings, Some(defaults)) => {
                Some(Cow::Owned(Assessment::of_findings(&self.method, table, outcome, defaults)))
            }
            _ => self.fitted.assessment().map(Cow::Borrowed),
        }
    }

    pub(crate) fn findings(&self) -> impl Iterator<Item = &Dated<Time>> {
        let stands = |it: &&Dated<Time>| {
            self.basis == Basis::Findings || it.finding.problem == Problem::Missing
        };
        self.diagnosis.findings().filter(stands).chain(self.fitted.findings())
    }

    /// The members that the reports point to, be they blamed or not.
    pub(super) fn suspects(&self) -> &[Name] {
        self.diagnosis.outcome().suspects()
    }

    pub(super) fn requests(&self) -> &Requests {
        &self.diagnosis.outcome().requests
    }

    /// Looks at the table, if that is due.
    pub(super) fn handle_timeout(&mut self, now: Time, timers: &Timers) -> Option<Changes> {
        let mut changes = self.diagnosis.handle_timeout(now, timers)?;
        // Only findings make use of second opinions.
        changes.requests &= self.basis == Basis::Findings;
        changes.verdicts |= self.refit(now);
        Some(changes)
    }

    /// Takes push-sum's estimate.
    pub(super) fn set_parameters(&mut self, now: Time, parameters: Parameters) {
        self.parameters = Some(parameters);
        self.refit(now);
    }

    /// Returns whether a model was applied.
    fn refit(&mut self, now: Time) -> bool {
        let (method, table, outcome) =
            (&self.method, self.diagnosis.table(), self.diagnosis.outcome());
        let assessment = match (self.basis, &self.parameters) {
            (Basis::Levels, _) => Assessment::fitted(method, table, outcome),
            (Basis::PushSum, Some(given)) => Assessment::given(method, table, outcome, given),
            _ => None,
        };
        assessment.map(|new| self.fitted.replace(now, new, table, method)).is_some()
    }
}

//! What the table of reports says: findings, and a verdict on each member and target.
//!
//! The `diagnoser` holds the table and diagnoses it as often as its `budget` allows, and `hold`
//! keeps the findings steady over time. Where the probes give levels to a model instead, `fitted`
//! has that model's verdicts. The [`Judge`] answers from whichever of the two applies.

mod budget;
mod diagnoser;
mod fitted;
mod hold;
#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Dated, Finding, Measurement, Problem, State, Table};
use infer::{
    Assessment, Classification, Explanation, Learner, Level, Method, ModelName, Name, Parameters,
};

pub use self::diagnoser::{Diagnoser, OutcomeChanges};
use self::fitted::Fitted;
use crate::cluster::Cluster;
use crate::engine::{Obstacle, Summary, Verdicts};
use crate::{Time, Timers, limits};

/// How verdicts follow from the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Basis {
    /// From the findings, which rest on the raw measurements.
    Findings,
    /// From the `diagnosis` model, fitted here on the levels that the probe's own `cuts` give.
    Levels,
    /// From another model, whose parameters are estimated elsewhere.
    Given,
}

#[derive(Debug)]
pub(crate) struct Judge {
    method: Arc<Method>,
    basis: Basis,
    /// The things without a daemon that this node tests.
    targets: Vec<Name>,
    /// The model's parameters before anything is estimated.
    defaults: Parameters,
    pub(super) diagnoser: Diagnoser,
    /// The last diagnosis in the model's terms. Building it takes a pass over the table, so that is
    /// done when it is first needed, and once however many questions come.
    of_findings: OnceCell<Assessment>,
    fitted: Fitted,
}

impl Judge {
    pub(super) fn new(
        name: Name,
        method: Arc<Method>,
        targets: Vec<Name>,
        missing_after: Option<Duration>,
    ) -> Self {
        let basis = match method.model_name() {
            ModelName::Diagnosis if method.scale().cuts().is_empty() => Basis::Findings,
            ModelName::Diagnosis => Basis::Levels,
            _ => Basis::Given,
        };
        let defaults = Learner::new(method.clone(), name.clone()).parameters();
        let (diagnoser, (of_findings, fitted)) =
            (Diagnoser::new(name, missing_after), Default::default());
        Self { method, basis, targets, defaults, diagnoser, of_findings, fitted }
    }

    /// Whether the model's parameters have to be estimated elsewhere.
    pub(crate) fn needs_parameters(&self) -> bool {
        self.basis == Basis::Given
    }

    /// Whether verdicts come from a model of levels, and not from the raw measurements.
    pub(crate) fn is_fitted(&self) -> bool {
        self.basis != Basis::Findings
    }

    pub(crate) fn table(&self) -> &Table {
        self.diagnoser.table()
    }

    /// The scorer, subject and level of each score that counts in the table.
    pub(crate) fn scores(&self) -> impl Iterator<Item = (&Name, &Name, Level)> {
        infer::table_scores(&self.method, self.table())
    }

    /// Diagnoses the table, if that is due.
    pub(super) fn handle_timeout(&mut self, now: Time, timers: &Timers) -> Option<OutcomeChanges> {
        let mut changes = self.diagnoser.handle_timeout(now, timers)?;
        self.of_findings.take();
        if self.is_fitted() {
            let (table, outcome) = (self.diagnoser.table(), self.diagnoser.outcome());
            let cost =
                self.fitted.update(now, &self.method, table, outcome, self.needs_parameters());
            self.diagnoser.charge(now, cost.unwrap_or_default(), timers);
            // A model of levels makes no use of second opinions.
            changes =
                OutcomeChanges { verdicts: changes.verdicts || cost.is_some(), requests: false };
        }
        Some(changes)
    }

    /// Takes an estimate, which the next diagnosis applies.
    pub(crate) fn set_parameters(&mut self, now: Time, parameters: Parameters) {
        self.fitted.set_parameters(parameters);
        self.diagnoser.invalidate(now);
    }

    /// `None` until a model of levels has been applied.
    fn assessment(&self) -> Option<&Assessment> {
        let (table, outcome) = (self.table(), self.diagnoser.outcome());
        let build = || Assessment::of_findings(&self.method, table, outcome, &self.defaults);
        if self.is_fitted() {
            self.fitted.assessment()
        } else {
            Some(self.of_findings.get_or_init(build))
        }
    }

    fn find(&self, name: &Name) -> Option<(&Assessment, usize)> {
        self.assessment().and_then(|all| Some((all, all.index_of(name)?)))
    }

    fn names(&self) -> &[Name] {
        self.assessment().map_or(&[], Assessment::names)
    }

    fn parameters(&self) -> &Parameters {
        self.assessment().map_or(&self.defaults, Assessment::parameters)
    }

    /// Whether the verdict on `name` is a state other than the model's healthy one.
    pub(crate) fn blames(&self, name: &Name) -> bool {
        let state = self.find(name).and_then(|(all, node)| all.state(node));
        self.method.healthy_state().zip(state).is_some_and(|(healthy, state)| state != healthy)
    }

    /// Whether the raw measurements show `name` to be healthy.
    pub(crate) fn is_healthy(&self, name: &Name) -> bool {
        self.diagnoser.outcome().verdict(name).is_some_and(|it| it.state == State::Healthy)
    }

    /// Whether `finding` has lost its evidence, and stands only in case that returns.
    pub(crate) fn is_held(&self, finding: &Finding) -> bool {
        !self.is_fitted() && self.diagnoser.is_held(finding)
    }
}

impl Verdicts for Judge {
    fn obstacle(&self, cluster: &Cluster) -> Option<Obstacle> {
        let is_growing = cluster.expects_arrivals().then_some(Obstacle::Others);
        cluster.seeks_contacts().then_some(Obstacle::Contacts).or(is_growing)
    }

    fn summary(&self, cluster: &Cluster) -> Summary {
        let blamed = self.names().iter().filter(|name| self.blames(name));
        Summary {
            contributors: cluster.members.active(),
            level_counts: self.assessment().map_or(Vec::new(), |it| it.level_counts(&self.method)),
            parameters: self.parameters().clone(),
            is_refreshing: false,
            spread: 0.0,
            probing: true,
            suspects: blamed.filter_map(|name| self.classification(name)).collect(),
            caveats: self.diagnoser.outcome().warnings.clone(),
            warnings: Vec::new(),
        }
    }

    fn states(&self, _: &Cluster) -> Vec<(&Name, Option<usize>)> {
        let state = |node| self.assessment()?.state(node);
        self.names().iter().enumerate().map(|(node, name)| (name, state(node))).collect()
    }

    fn subjects(&self) -> Vec<&Name> {
        self.names().iter().chain(&self.targets).collect()
    }

    /// A node that has left, or that nobody tests yet, is unknown.
    fn classification(&self, name: &Name) -> Option<Classification> {
        let known = self.find(name).map(|(all, node)| all.classification(&self.method, node));
        Some(known.unwrap_or_else(|| self.unknown(name)))
    }

    fn unknown(&self, name: &Name) -> Classification {
        Classification::new(&self.method, name.clone(), self.parameters().prior.clone(), 0, 0)
    }

    fn explanation(&self, name: &Name) -> Option<Explanation> {
        self.find(name).map(|(all, node)| all.explain(&self.method, node))
    }

    fn received(&self, name: &Name) -> Vec<(Name, Level)> {
        let scores = self.find(name).into_iter().flat_map(|(all, node)| all.received(node));
        scores.take(limits::REPORTED_SCORES).map(|(by, level)| (by.clone(), level)).collect()
    }

    /// Every node has the same table.
    fn is_worth_asking(&self, _: &Name) -> bool {
        false
    }

    fn measurements(&self, cluster: &Cluster, name: &Name) -> Vec<Measurement> {
        self.diagnoser.explain(cluster.clock.driver_time(), name)
    }

    /// Under a model of levels, the diagnosis adds only that a member is missing.
    fn findings(&self) -> Vec<&Dated<Time>> {
        let stands =
            |it: &&Dated<Time>| !self.is_fitted() || it.finding.problem == Problem::Missing;
        self.diagnoser.findings().filter(stands).chain(self.fitted.findings()).collect()
    }

    fn is_minority(&self) -> bool {
        self.diagnoser.outcome().minority
    }
}

//! What a node can say about verdicts without asking anyone, and whom it would ask for the rest.

use std::borrow::Cow;
use std::collections::BTreeMap;

use infer::{Assessment, Classification, Explanation, Method, Name};

use crate::cluster::membership::Membership;
use crate::control::{Phase, Scope, SurveyEntry};
use crate::probing::{Basis, Judge};
use crate::scoring::inference::Inference;
use crate::scoring::surveys::Sources;
use crate::wire::Standing;
use crate::{Time, limits};

/// A view of the parts that hold verdicts.
pub(crate) struct Verdicts<'a> {
    /// By the driver's clock.
    pub(crate) now: Time,
    pub(crate) phase: Phase,
    pub(crate) method: &'a Method,
    pub(crate) members: &'a Membership,
    pub(crate) inference: &'a Inference,
    /// If the cluster probes.
    pub(crate) judge: Option<&'a Judge>,
    pub(crate) assessment: Option<Cow<'a, Assessment>>,
}

/// Where the verdict on a node comes from.
#[derive(Clone, Copy)]
enum Origin<'a> {
    /// This node's own learner.
    Learner,
    /// The table, at this index.
    Table(&'a Assessment, usize),
    /// Nothing: the node has left, or nobody tests it yet.
    Untested,
}

impl Verdicts<'_> {
    fn name(&self) -> &Name {
        self.members.myself().name()
    }

    /// Whether the table alone gives the verdicts, so that nobody has to be asked.
    fn is_local(&self) -> bool {
        self.judge.is_some_and(|judge| judge.basis() != Basis::PushSum)
    }

    fn origin(&self, name: &Name) -> Option<Origin<'_>> {
        let indexed = self.assessment.as_deref().and_then(|all| Some((all, all.index_of(name)?)));
        match indexed {
            _ if name == self.name() && !self.is_local() => Some(Origin::Learner),
            Some((all, node)) => Some(Origin::Table(all, node)),
            None => self.judge.map(|_| Origin::Untested),
        }
    }

    /// The verdict on `name`, if it is known without asking anyone.
    pub(crate) fn classification(&self, name: &Name) -> Option<Classification> {
        Some(match self.origin(name)? {
            Origin::Learner => self.inference.served().learner().classification(),
            Origin::Table(all, node) => all.classification(self.method, node),
            Origin::Untested => self.unknown(name),
        })
    }

    pub(crate) fn unknown(&self, name: &Name) -> Classification {
        let prior = self.assessment.as_deref().map(|all| all.parameters().prior.clone());
        let prior = prior.unwrap_or_else(|| self.inference.served().learner().parameters().prior);
        Classification::new(self.method, name.clone(), prior, 0, 0)
    }

    pub(crate) fn own(&self) -> Classification {
        self.classification(self.name()).unwrap_or_else(|| self.unknown(self.name()))
    }

    fn explanation(&self, name: &Name) -> Option<Explanation> {
        match self.origin(name)? {
            Origin::Learner => Some(self.inference.served().learner().explain()),
            Origin::Table(all, node) => Some(all.explain(self.method, node)),
            Origin::Untested => None,
        }
    }

    fn blames(&self, state: Option<usize>) -> bool {
        self.method.healthy_state().zip(state).is_some_and(|(healthy, state)| state != healthy)
    }

    /// The verdicts in the table that blame someone, by name.
    pub(crate) fn suspects(&self) -> Vec<Classification> {
        let Some(all) = self.assessment.as_deref() else { return Vec::new() };
        let blamed = (0..all.names().len()).filter(|node| self.blames(all.state(*node)));
        blamed.map(|node| all.classification(self.method, node)).collect()
    }

    /// The state of each node that has a verdict; `None` is unknown.
    pub(crate) fn states(&self) -> impl Iterator<Item = (&Name, Option<usize>)> {
        let all = self.assessment.as_deref().into_iter();
        let table =
            all.flat_map(|all| all.names().iter().enumerate().map(|(i, it)| (it, all.state(i))));
        let has_own =
            !self.is_local() && self.phase != Phase::Joining && self.inference.has_verdict();
        let own = has_own.then(|| (self.name(), self.own().state_index()));
        table.filter(|(name, _)| self.is_local() || *name != self.name()).chain(own)
    }

    /// For this node's own verdict, the nodes whose scores speak for it.
    pub(crate) fn own_witnesses(&self) -> Vec<Name> {
        let explanation = self.explanation(self.name()).filter(|_| !self.is_local());
        let neighbours = explanation.into_iter().flat_map(|it| it.neighbours);
        neighbours.filter(|it| it.shift > 0.0).map(|it| it.node).collect()
    }

    /// What this node can tell of `name`.
    pub(crate) fn report(&self, name: &Name, detail: bool) -> Option<SurveyEntry> {
        let most = if detail { limits::REPORTED_SCORES } else { 0 };
        let scores: Vec<_> = match self.origin(name)? {
            Origin::Learner => self.inference.served().received().take(most).collect(),
            Origin::Table(all, node) => all.received(node).take(most).collect(),
            Origin::Untested => Vec::new(),
        };
        Some(SurveyEntry {
            classification: self.classification(name)?,
            phase: self.phase,
            scores: scores.into_iter().map(|(scorer, level)| (scorer.clone(), level)).collect(),
            explanation: detail.then(|| self.explanation(name)).flatten(),
            measurements: Vec::new(),
        })
    }

    /// Where to find each verdict in `scope`.
    pub(crate) fn sources(
        &self,
        scope: &Scope,
        targets: &[Name],
        detail: bool,
    ) -> BTreeMap<Name, Sources> {
        let members = self.members.all().filter(|it| it.standing != Standing::Forgotten);
        let judged = self.assessment.iter().flat_map(|all| all.names());
        let judged = judged.filter(|name| self.members.get(name).is_none());
        let all = members.map(|record| record.name()).chain(judged).chain(targets);
        let chosen = all.filter(|name| match scope {
            Scope::Myself => *name == self.name(),
            Scope::One(wanted) => *name == wanted,
            Scope::All => true,
        });
        let source = |name: &Name| {
            let mut fallback = self.report(name, detail);
            // Each name takes a pass over the table.
            if let (Some(report), Some(judge)) = (&mut fallback, self.judge)
                && detail
                && *scope != Scope::All
            {
                report.measurements = judge.diagnosis().explain(self.now, name);
            }
            let is_blamed =
                self.blames(fallback.as_ref().and_then(|it| it.classification.state_index()));
            let asks = !self.is_local()
                && !is_blamed
                && name != self.name()
                && self.members.is_active(name);
            (name.clone(), Sources { asks, fallback })
        };
        chosen.map(source).collect()
    }
}

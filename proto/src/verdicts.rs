//! What a node can say about verdicts without asking anyone, and whom it would ask for the rest.

use std::collections::BTreeMap;

use infer::{Classification, Method, Name};

use crate::control::{Phase, Scope};
use crate::event::VerdictChange;
use crate::inference::{Inference, LocalInference};
use crate::membership::Membership;
use crate::queries::Sources;
use crate::stewards::{Stewards, no_opinion};
use crate::wire::{Answer, Opinion, Standing};
use crate::{Time, limits};

/// A view of the parts that hold verdicts.
pub(crate) struct Verdicts<'a> {
    pub(crate) now: Time,
    pub(crate) phase: Phase,
    pub(crate) method: &'a Method,
    pub(crate) members: &'a Membership,
    pub(crate) inference: &'a Inference,
    pub(crate) stewards: &'a Stewards,
    /// The things without a daemon that this node tests.
    pub(crate) targets: &'a [Name],
}

impl Verdicts<'_> {
    fn name(&self) -> &Name {
        self.members.myself().name()
    }

    pub(crate) fn own(&self) -> Classification {
        self.own_opinion().classification(self.name(), self.method)
    }

    /// Our own verdict, unless a steward has blamed or cleared us.
    fn own_opinion(&self) -> Opinion {
        let ours = self.inference.served().opinion();
        let blames = |opinion| self.stewards.blames(opinion);
        match self.stewards.board().get(self.name()) {
            Some(it) if it.author != *self.name() && (blames(&it.opinion) || blames(&ours)) => {
                it.opinion.clone()
            }
            _ => ours,
        }
    }

    /// Ours, once we have one, and all that are gossiped.
    pub(crate) fn known(&self) -> Vec<Classification> {
        let others = self.stewards.board().all().filter(|it| it.about != *self.name());
        let gossiped = others.map(|verdict| {
            let has_left = self.members.has_left(&verdict.about);
            let opinion =
                if has_left { no_opinion(self.inference) } else { verdict.opinion.clone() };
            opinion.classification(&verdict.about, self.method)
        });
        let has_own = self.phase != Phase::Joining && self.inference.has_verdict();
        gossiped.chain(has_own.then(|| self.own())).collect()
    }

    /// The gossiped verdicts that blame someone, by name.
    pub(crate) fn suspects(&self) -> Vec<Classification> {
        let all = self.stewards.board().all();
        let blamed = all.filter_map(|it| self.stewards.blame_on(&it.about, self.members));
        blamed.map(|it| it.opinion.clone().classification(&it.about, self.method)).collect()
    }

    /// The nodes whose scores speak for the verdict on `name`, if we hold them.
    fn witnesses(&self, name: &Name) -> Vec<Name> {
        let explanation = self.inference_for(name).map(|it| it.learner().explain());
        let neighbours = explanation.into_iter().flat_map(|it| it.neighbours);
        neighbours.filter(|it| it.shift > 0.0).map(|it| it.node).collect()
    }

    fn inference_for(&self, name: &Name) -> Option<&LocalInference> {
        match name == self.name() {
            true => Some(self.inference.served()),
            false => self.stewards.ward(self.now, name, self.members),
        }
    }

    /// The verdict on this node, or on one that it speaks for.
    pub(crate) fn answer(&self, about: &Name, detail: bool) -> Option<Answer> {
        let inference = self.inference_for(about)?;
        let scores = inference.received().take(if detail { limits::REPORTED_SCORES } else { 0 });
        Some(Answer {
            opinion: if about == self.name() { self.own_opinion() } else { inference.opinion() },
            phase: self.phase.into(),
            scores: scores.map(|(scorer, level)| (scorer.clone(), level)).collect(),
            explanation: detail.then(|| inference.learner().explain().into()),
        })
    }

    /// Where to find each verdict in `scope`.
    pub(crate) fn sources(&self, scope: &Scope, detail: bool) -> BTreeMap<Name, Sources> {
        let members = self.members.all().filter(|it| it.standing != Standing::Forgotten);
        let judged = self.stewards.board().all().filter(|it| it.opinion.state().is_some());
        let targets = judged.map(|it| &it.about).filter(|name| self.members.get(name).is_none());
        let all = members.map(|record| record.name()).chain(targets).chain(self.targets);
        let chosen = all.filter(|name| match scope {
            Scope::Myself => *name == self.name(),
            Scope::One(wanted) => *name == wanted,
            Scope::All => true,
        });
        chosen.map(|name| (name.clone(), self.sources_of(name, detail))).collect()
    }

    fn sources_of(&self, name: &Name, detail: bool) -> Sources {
        let is_blamed = self.stewards.blame_on(name, self.members).is_some();
        let itself = self.members.is_active(name) && (!is_blamed || name == self.name());
        let steward = self.stewards.steward_of(self.now, name, self.members);
        let speakers = steward.into_iter().chain(itself.then_some(name));
        let (mut sources, mut answer) = (Sources::default(), None);
        for speaker in speakers.filter(|_| detail || !is_blamed) {
            if speaker == self.name() {
                answer = self.answer(name, detail);
            } else if answer.is_none() {
                sources.speakers.push_back(speaker.clone());
            }
        }
        let answer = answer.or_else(|| self.gossip_on(name));
        Sources { fallback: answer.map(|answer| answer.report(name, self.method)), ..sources }
    }

    fn gossip_on(&self, about: &Name) -> Option<Answer> {
        if !self.stewards.is_probing() {
            return None;
        }
        let is_target = self.members.get(about).is_none();
        let opinion = match self.stewards.board().get(about).map(|verdict| &verdict.opinion) {
            _ if self.members.has_left(about) => no_opinion(self.inference),
            Some(it) if is_target || self.stewards.blames(it) || it.state().is_none() => it.clone(),
            None if is_target => no_opinion(self.inference),
            _ => return None,
        };
        Some(Answer { opinion, phase: self.phase.into(), scores: Vec::new(), explanation: None })
    }
}

/// The last state that each node was announced to be in.
#[derive(Debug, Default)]
pub(crate) struct Announced(BTreeMap<Name, String>);

impl Announced {
    pub(crate) fn changes(&mut self, verdicts: &Verdicts) -> Vec<VerdictChange> {
        let changed = verdicts.known().into_iter().filter_map(|verdict| {
            let previous = self.0.insert(verdict.node.clone(), verdict.state.clone());
            let is_news = previous.as_ref() != Some(&verdict.state);
            let witnesses = is_news.then(|| verdicts.witnesses(&verdict.node))?;
            Some(VerdictChange { verdict, previous, witnesses })
        });
        changed.collect()
    }
}

//! What a node says of itself.

use infer::{Classification, Name};

use super::Node;
use super::aggregate::Hold;
use crate::control::{HeldScore, Member, Phase, Process, Snapshot, Source};
use crate::ledger::Entry;
use crate::membership::Standing;
use crate::wire::Opinion;

impl Node {
    /// How far the node has come.
    pub fn phase(&self) -> Phase {
        if !self.joined && self.contacts.seeds().next().is_some() {
            Phase::Joining
        } else if self.hold().is_some() {
            Phase::Converging
        } else {
            Phase::Converged
        }
    }

    fn hold(&self) -> Option<Hold> {
        if self.epochs.in_doubt() {
            return Some(Hold::Doubt);
        }
        // Probe scores never stop changing, so counting them again leaves the last result standing.
        let epoch = self.epochs.current();
        let stands = self.outcome.as_ref().is_some_and(|last| {
            last.epoch == epoch || (last.epoch.number == epoch.number && epoch.refresh > 0)
        });
        self.convergence.hold.filter(|_| !(self.probing && stands))
    }

    fn waiting_for(&self) -> Option<String> {
        if self.phase() != Phase::Joining {
            return self.hold().map(|hold| hold.to_string());
        }
        let seeds = self.contacts.seeds().map(|seed| match &seed.error {
            Some(error) => format!("{} ({error})", seed.target),
            None => seed.target.clone(),
        });
        Some(infer::printable(&format!(
            "a seed to answer: {}",
            seeds.collect::<Vec<_>>().join(", ")
        )))
    }

    /// The node's state. The driver fills in [`Snapshot::process`].
    pub fn snapshot(&self) -> Snapshot {
        let phase = self.phase();
        let last = self
            .outcome
            .as_ref()
            .filter(|last| phase == Phase::Converged || last.is_recent(self.now));
        let (tally, parameters) = match last {
            Some(last) => (last.tally.clone(), last.parameters.clone()),
            None => (
                self.run.totals(self.membership.active()),
                self.served().voice.learner.parameters(),
            ),
        };
        Snapshot {
            node: self.name.clone(),
            address: self.membership.myself().identity.address,
            phase,
            waiting_for: self.waiting_for(),
            contributors: tally.nodes as usize,
            model: self.method.model_name().to_string(),
            estimator: self.method.estimator().to_string(),
            classifier: self.method.classifier().to_string(),
            phi: tally.shares(),
            parameters,
            classification: self.classification(&self.name, self.own_opinion()),
            probing: self.probing,
            suspects: self.suspects(),
            members: self.membership.counts(),
            links: self.links.select(|link| link.is_open()).len(),
            refusals: self.refusals.shown(self.now).cloned().collect(),
            refusals_total: self.refusals.total,
            warnings: self.warnings(),
            process: Process::default(),
        }
    }

    /// The verdicts known without asking anyone: ours, once we have one, and all that are gossiped.
    pub fn verdicts(&self) -> Vec<Classification> {
        let gossiped =
            self.board.all().filter(|verdict| verdict.about != self.name).map(|verdict| {
                let opinion = if self.has_left(&verdict.about) {
                    self.no_opinion()
                } else {
                    verdict.opinion.clone()
                };
                self.classification(&verdict.about, opinion)
            });
        let has_own = self.phase() != Phase::Joining && self.served().presentable;
        gossiped
            .chain(has_own.then(|| self.classification(&self.name, self.own_opinion())))
            .collect()
    }

    /// The gossiped verdicts that blame someone, by name.
    fn suspects(&self) -> Vec<Classification> {
        let blamed = self.board.all().filter_map(|verdict| self.blame_on(&verdict.about));
        blamed.map(|verdict| self.classification(&verdict.about, verdict.opinion.clone())).collect()
    }

    pub(super) fn classification(&self, name: &Name, opinion: Opinion) -> Classification {
        let Opinion { probabilities, received, given } = opinion;
        Classification::new(
            &self.method,
            name.clone(),
            probabilities,
            received as usize,
            given as usize,
        )
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> =
            self.served().voice.learner.warnings().iter().map(ToString::to_string).collect();
        let misfits = self.ledger.misfits();
        if misfits > 0 {
            warnings.push(format!(
                "{misfits} stored scores do not fit this model; they are kept but not counted"
            ));
        }
        let cut_off = self
            .deliveries
            .owed
            .keys()
            .filter(|name| self.membership.is_active(name) && !self.awaits(name));
        warnings.extend(
            cut_off.take(3).map(|name| {
                format!("{name} is running but out of reach, and has not got its score")
            }),
        );
        warnings
    }

    /// Every member that has not been forgotten, by name.
    pub fn members(&self) -> Vec<Member> {
        let listed = self.membership.all().filter(|record| record.standing != Standing::Forgotten);
        let mut members: Vec<_> = listed
            .map(|record| Member {
                name: record.name().clone(),
                address: record.identity.address,
                status: record.standing,
            })
            .collect();
        members.sort_by(|a, b| a.name.cmp(&b.name));
        members
    }

    /// The scores that the node gave, then those that it received.
    pub fn scores(&self) -> Vec<HeldScore> {
        let held = |from: &Name, to: &Name, entry: &Entry| HeldScore {
            from: from.clone(),
            to: to.clone(),
            value: Some(entry.value),
            level: entry.level,
            source: entry.source,
            pending: entry.source != Source::Probe && self.deliveries.owed.contains_key(to),
        };
        let probes = self.prober.iter().flat_map(|prober| prober.scores());
        let probes =
            probes.map(|(peer, value, level)| Entry { peer, value, level, source: Source::Probe });
        let given = self
            .ledger
            .given()
            .chain(probes.filter(|entry| self.ledger.statement(entry.peer).is_none()));
        let mut scores: Vec<_> = given.map(|entry| held(&self.name, entry.peer, &entry)).collect();
        scores.extend(self.ledger.received().map(|entry| held(entry.peer, &self.name, &entry)));
        if self.probing {
            let stated: Vec<&Name> = self.ledger.received().map(|entry| entry.peer).collect();
            let probed =
                self.served().voice.received().filter(|(scorer, _)| !stated.contains(scorer));
            scores.extend(probed.map(|(peer, level)| {
                let entry = Entry { peer, value: 0.0, level, source: Source::Probe };
                HeldScore { value: None, ..held(peer, &self.name, &entry) }
            }));
        }
        scores.sort_by_cached_key(|score| {
            (score.from != self.name, score.from.clone(), score.to.clone())
        });
        scores
    }
}

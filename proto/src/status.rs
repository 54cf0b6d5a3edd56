//! What a node says of itself.

use infer::{Method, Name};

use crate::Time;
use crate::control::{Epochs, HeldScore, Member, Phase, Process, Snapshot, Source};
use crate::discovery::Discovery;
use crate::inference::Inference;
use crate::membership::Membership;
use crate::probe::Prober;
use crate::push_sum::{Obstacle, PushSum};
use crate::scores::{Entry, Ledger, is_score};
use crate::stewards::Stewards;
use crate::transport::{Delivery, Topic, Transport};
use crate::verdicts::Verdicts;
use crate::wire::Standing;

/// A view of a node's parts, through which nothing can change.
pub(crate) struct Status<'a> {
    pub(crate) now: Time,
    pub(crate) method: &'a Method,
    pub(crate) transport: &'a Transport,
    pub(crate) members: &'a Membership,
    pub(crate) discovery: &'a Discovery,
    pub(crate) ledger: &'a Ledger,
    pub(crate) push_sum: &'a PushSum,
    pub(crate) inference: &'a Inference,
    pub(crate) prober: Option<&'a Prober>,
    pub(crate) stewards: &'a Stewards,
}

impl<'a> Status<'a> {
    pub(crate) fn verdicts(&self) -> Verdicts<'a> {
        let Self { now, method, members, inference, stewards, .. } = *self;
        let targets = self.prober.map_or(&[][..], Prober::targets);
        Verdicts { now, phase: self.phase(), method, members, inference, stewards, targets }
    }

    pub(crate) fn phase(&self) -> Phase {
        match self.obstacle() {
            _ if self.discovery.is_joining() => Phase::Joining,
            Some(_) => Phase::Converging,
            None => Phase::Converged,
        }
    }

    fn obstacle(&self) -> Option<Obstacle> {
        if self.push_sum.is_restarting() {
            return Some(Obstacle::Restart);
        }
        // Probe scores never stop changing, so counting them again leaves the last result standing.
        let epoch = self.push_sum.epoch();
        let stands = self.inference.outcome().is_some_and(|last| {
            last.epoch == epoch || (last.epoch.number == epoch.number && epoch.refresh > 0)
        });
        self.push_sum.obstacle().filter(|_| !(self.stewards.is_probing() && stands))
    }

    fn waiting_for(&self) -> Option<String> {
        if !self.discovery.is_joining() {
            return self.obstacle().map(|obstacle| obstacle.to_string());
        }
        let seeds = self.discovery.seeds().map(|(seed, error)| match error {
            Some(error) => format!("{seed} ({error})"),
            None => seed.into(),
        });
        let seeds = seeds.collect::<Vec<_>>().join(", ");
        Some(infer::printable(&format!("a seed to answer: {seeds}")))
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let (phase, verdicts) = (self.phase(), self.verdicts());
        let outcome = self.inference.outcome();
        let (census, parameters) =
            match outcome.filter(|last| phase == Phase::Converged || last.is_recent(self.now)) {
                Some(last) => (last.census.clone(), last.parameters.clone()),
                None => (
                    self.push_sum.best_census(self.members.active()),
                    self.inference.served().learner().parameters(),
                ),
            };
        let (count, cause) = self.push_sum.history();
        let identity = &self.members.myself().identity;
        Snapshot {
            node: identity.name.clone(),
            address: identity.address,
            phase,
            waiting_for: self.waiting_for(),
            contributors: census.nodes as usize,
            model: self.method.model_name().to_string(),
            estimator: self.method.estimator().to_string(),
            classifier: self.method.classifier().to_string(),
            phi: census.phi(),
            parameters,
            classification: verdicts.own(),
            probing: self.stewards.is_probing(),
            suspects: verdicts.suspects(),
            members: self.members.counts(),
            epochs: Some(Epochs { count, cause: cause.trigger, detail: cause.to_string() }),
            links: self.transport.open_links(),
            refusals: self.transport.refusals().shown(self.now).cloned().collect(),
            refusals_total: self.transport.refusals().total(),
            warnings: self.warnings(),
            process: Process::default(),
        }
    }

    fn warnings(&self) -> Vec<String> {
        let doubts = self.inference.served().learner().warnings();
        let mut warnings: Vec<_> = doubts.iter().map(ToString::to_string).collect();
        let misfits = self.ledger.misfits();
        if misfits > 0 {
            warnings.push(format!(
                "{misfits} stored scores do not fit this model; they are kept but not counted"
            ));
        }
        let cut_off = self.transport.outbox().recipients(is_score).filter(|name| {
            self.members.is_active(name) && self.transport.dialler().has_given_up(name)
        });
        let warning =
            |name| format!("{name} is running but out of reach, and has not got its score");
        warnings.extend(cut_off.take(3).map(warning));
        warnings
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        let listed = self.members.all().filter(|record| record.standing != Standing::Forgotten);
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

    pub(crate) fn scores(&self) -> Vec<HeldScore> {
        let myself = self.members.myself().name();
        let held = |from: &Name, to: &Name, entry: &Entry| HeldScore {
            from: from.clone(),
            to: to.clone(),
            value: Some(entry.value),
            level: entry.level,
            source: entry.source,
            pending: entry.source != Source::Probe
                && self.transport.outbox().delivery(Topic::Score, to.clone())
                    != Delivery::Confirmed,
        };
        let probes = self.prober.iter().flat_map(|prober| prober.scores());
        let probes = probes
            .filter(|(peer, ..)| self.ledger.statement(peer).is_none())
            .map(|(peer, value, level)| Entry { peer, value, level, source: Source::Probe });
        let given = self.ledger.given().chain(probes);
        let mut scores: Vec<_> = given.map(|entry| held(myself, entry.peer, &entry)).collect();
        scores.extend(self.ledger.received().map(|entry| held(entry.peer, myself, &entry)));
        if self.stewards.is_probing() {
            let stated: Vec<&Name> = self.ledger.received().map(|entry| entry.peer).collect();
            let probed = self.inference.served().received().filter(|it| !stated.contains(&it.0));
            scores.extend(probed.map(|(peer, level)| {
                let entry = Entry { peer, value: 0.0, level, source: Source::Probe };
                HeldScore { value: None, ..held(peer, myself, &entry) }
            }));
        }
        scores.sort_by_cached_key(|it| (it.from != *myself, it.from.clone(), it.to.clone()));
        scores
    }
}

//! What a node says of itself.

pub(crate) mod announcer;
pub(crate) mod overview;
mod verdicts;

use std::net::SocketAddr;

use infer::{Method, Name, Parameters};

use crate::Time;
use crate::cluster::discovery::Discovery;
use crate::cluster::membership::Membership;
use crate::cluster::overlay::Overlay;
use crate::cluster::transport::{CLONED, Delivery, Topic, Transport};
use crate::control::{
    Epochs, HeldScore, Isolation, IsolationCause, Member, Phase, Process, Snapshot, Source,
};
use crate::probing::{Judge, Mesh};
use crate::scoring::feed::ProbeScores;
use crate::scoring::inference::Inference;
use crate::scoring::ledger::{Entry, Ledger};
use crate::scoring::push_sum::{Census, Obstacle, PushSum};
use crate::status::verdicts::Verdicts;
use crate::wire::Standing;

/// A view of a node's parts, through which nothing can change.
pub(crate) struct Status<'a> {
    pub(crate) now: Time,
    pub(crate) method: &'a Method,
    pub(crate) transport: &'a Transport,
    pub(crate) members: &'a Membership,
    pub(crate) discovery: &'a Discovery,
    pub(crate) overlay: &'a Overlay,
    pub(crate) ledger: &'a Ledger,
    pub(crate) push_sum: &'a PushSum,
    pub(crate) inference: &'a Inference,
    pub(crate) mesh: &'a Mesh,
}

impl<'a> Status<'a> {
    pub(crate) fn verdicts(&self) -> Verdicts<'a> {
        let Self { method, members, inference, mesh, .. } = *self;
        let (now, phase, judge) = (mesh.outer(self.now), self.phase(), mesh.judge());
        let assessment = judge.and_then(Judge::assessment);
        Verdicts { now, phase, method, members, inference, judge, assessment }
    }

    pub(crate) fn phase(&self) -> Phase {
        match self.obstacle() {
            _ if self.discovery.is_joining() => Phase::Joining,
            Some(_) => Phase::Converging,
            None => Phase::Converged,
        }
    }

    fn obstacle(&self) -> Option<Obstacle> {
        if self.mesh.replaces_push_sum() {
            let is_arriving = self.overlay.expects_arrivals(self.now).then_some(Obstacle::Others);
            let seeks_contacts = self.discovery.has_untried() || self.overlay.has_strangers();
            return seeks_contacts.then_some(Obstacle::Contacts).or(is_arriving);
        }
        if self.push_sum.is_restarting() {
            return Some(Obstacle::Restart);
        }
        // Probe scores never stop changing, so counting them again leaves the last result standing.
        let epoch = self.push_sum.epoch();
        let stands = self.inference.outcome().is_some_and(|last| {
            last.epoch == epoch || (last.epoch.number == epoch.number && epoch.refresh > 0)
        });
        self.push_sum.obstacle().filter(|_| !(self.mesh.judge().is_some() && stands))
    }

    fn waiting_for(&self) -> Option<String> {
        if !self.discovery.is_joining() {
            return self.obstacle().map(|obstacle| obstacle.to_string());
        }
        Some(format!("a seed to answer: {}", self.seeds()))
    }

    fn seeds(&self) -> String {
        let seeds = self.discovery.seeds().map(|(seed, error)| match error {
            Some(error) => format!("{seed} ({error})"),
            None => seed.into(),
        });
        infer::printable(&seeds.collect::<Vec<_>>().join(", "))
    }

    fn isolation(&self) -> Option<Isolation> {
        if let Some(namesake) = self.transport.displaced_by() {
            let rival = match namesake == self.members.myself().identity.address {
                true => CLONED.into(),
                false => format!("another node of that name connects from {namesake}"),
            };
            let summary = format!("this node is shut out for a duplicate name: {rival}");
            return Some(Isolation { cause: IsolationCause::DuplicateName, summary });
        }
        self.discovery.is_stranded(self.now).then(|| {
            let mut summary = String::from(
                "this node has reached none of its seeds or stored members since it started, and \
                 counts only itself",
            );
            summary
                .extend(Some(self.seeds()).filter(|it| !it.is_empty()).map(|it| format!(": {it}")));
            Isolation { cause: IsolationCause::Unreached, summary }
        })
    }

    /// The totals and parameters: the table's, or else push-sum's last result or running estimate.
    fn estimate(&self, verdicts: &Verdicts) -> (Census, Parameters) {
        let table = verdicts.assessment.as_deref().filter(|_| self.mesh.replaces_push_sum());
        let outcome = self
            .inference
            .outcome()
            .filter(|last| verdicts.phase == Phase::Converged || last.is_recent(self.now));
        let running = self.members.active();
        match (table, outcome) {
            (Some(all), _) => {
                let counts = all.level_counts(self.method);
                (Census { nodes: running as f64, counts }, all.parameters().clone())
            }
            (None, Some(last)) => (last.census.clone(), last.parameters.clone()),
            (None, None) => {
                (self.push_sum.best_census(running), self.inference.served().learner().parameters())
            }
        }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let verdicts = self.verdicts();
        let (census, parameters) = self.estimate(&verdicts);
        let outcome = verdicts.judge.map(|judge| judge.diagnosis().outcome());
        let caveats = outcome.map(|it| it.warnings.clone()).unwrap_or_default();
        let warnings = caveats.iter().map(|it| it.summary.clone()).chain(self.warnings()).collect();
        let (count, cause) = self.push_sum.history();
        let identity = &self.members.myself().identity;
        Snapshot {
            node: identity.name.clone(),
            address: identity.address,
            phase: verdicts.phase,
            waiting_for: self.waiting_for(),
            contributors: census.nodes as usize,
            model: self.method.model_name().to_string(),
            estimator: self.method.estimator().to_string(),
            classifier: self.method.classifier().to_string(),
            phi: census.phi(),
            parameters,
            classification: verdicts.own(),
            probing: verdicts.judge.is_some(),
            suspects: verdicts.suspects(),
            findings: Vec::new(),
            minority: outcome.is_some_and(|it| it.minority),
            isolation: self.isolation(),
            caveats,
            members: self.members.counts(),
            epochs: Some(Epochs { count, cause: cause.trigger, detail: cause.to_string() }),
            links: self.transport.open_links(),
            refusals: self.transport.refusals().shown(self.now).cloned().collect(),
            refusals_total: self.transport.refusals().total(),
            warnings,
            process: Process::default(),
        }
    }

    fn warnings(&self) -> Vec<String> {
        let learner =
            Some(self.inference.served().learner()).filter(|_| !self.mesh.replaces_push_sum());
        let doubts = learner.into_iter().flat_map(|learner| learner.warnings());
        let mut warnings: Vec<_> = doubts.map(|doubt| doubt.to_string()).collect();
        warnings.extend(self.isolation().map(|it| it.summary));
        let misfits = self.ledger.misfits();
        if misfits > 0 {
            warnings.push(format!(
                "{misfits} stored scores do not fit this model; they are kept but not counted"
            ));
        }
        let cut_off = self.transport.outbox().recipients(Topic::Score).filter(|name| {
            self.members.is_active(name) && self.transport.dialler().has_given_up(name)
        });
        let warning =
            |name| format!("{name} is running but out of reach, and has not got its score");
        warnings.extend(cut_off.take(3).map(warning));
        let released = self.members.unsigned().filter(|name| !self.transport.may_sign(name));
        warnings.extend(listed(released).map(|names| {
            format!("protection against lying members is not complete: release 0.1 cannot sign, and runs on {names}")
        }));
        warnings.extend(listed(self.members.unproven(self.now)).map(|names| {
            format!("peers list members that have shown this node no certificate, and that it does not test: {names}")
        }));
        warnings
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        let listed = self.members.all().filter(|record| record.standing != Standing::Forgotten);
        let mut members: Vec<_> = listed
            .map(|record| Member {
                name: record.name().clone(),
                address: record.identity.address,
                connects_from: (self.transport.source(&record.identity)).filter(|source| {
                    SocketAddr::new(source.ip(), source.port()) != record.identity.address
                }),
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
        let probes =
            self.mesh.prober().scores().filter(|(peer, _)| self.ledger.statement(peer).is_none());
        let probes = probes.map(|(peer, it)| Entry {
            peer,
            value: it.mean,
            level: it.level,
            source: Source::Probe,
        });
        let given = self.ledger.given().chain(probes);
        let mut scores: Vec<_> = given.map(|entry| held(myself, entry.peer, &entry)).collect();
        scores.extend(self.ledger.received().map(|entry| held(entry.peer, myself, &entry)));
        if let Some(judge) = self.mesh.judge() {
            let mut probed =
                ProbeScores::of_observer(judge.diagnosis().table(), self.method).received;
            self.ledger.received().for_each(|entry| _ = probed.remove(entry.peer));
            scores.extend(probed.iter().map(|(peer, &level)| {
                let entry = Entry { peer, value: 0.0, level, source: Source::Probe };
                HeldScore { value: None, ..held(peer, myself, &entry) }
            }));
        }
        scores.sort_by_cached_key(|it| (it.from != *myself, it.from.clone(), it.to.clone()));
        scores
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a Name>) -> Option<String> {
    let names: Vec<_> = names.collect();
    (!names.is_empty()).then(|| infer::diagnosis::list(&names))
}

//! The test mesh: this node's probes, everyone's reports, and what follows from them.
//!
//! It routes between its parts as the node does. The prober's report is gossiped; every report goes
//! into the table; the table asks the prober for second opinions. It lies idle until this node or a
//! member probes.
//!
//! The prober runs on the node's clock, which stands still while the process does. The rest runs on
//! the driver's, because evidence goes on ageing meanwhile.

mod body;
mod findings;
mod gossip;
mod prober;
mod roster;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Presence, Report, State};
use infer::{Method, Name, Parameters};

pub use self::body::{LABEL_BYTES, LABELS, NAMED_CHECKS, decode_report, encode_report};
pub use self::findings::Diagnoser;
pub(crate) use self::findings::{Basis, Judge};
use self::gossip::{Author, Opened, Reports};
pub use self::prober::{
    CheckId, Pace, Prober, ProberEvent, ProbingPlan, Trial, TrialResult, UsualTimes,
};
use self::roster::Roster;
use crate::cluster::membership::{Change, Membership};
use crate::cluster::overlay::{Overlay, Quality};
use crate::cluster::transport::{Confirm, LinkId, Topic, Transport};
use crate::time::Clock;
use crate::wire::Keys;
use crate::wire::{Content, Envelope, Parting, ReportId, ReportRequest, Standing};
use crate::{Time, Timers};

#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    /// The driver is to run a check.
    Check(Trial, Option<std::net::SocketAddr>),
    /// Findings or verdicts may have changed.
    Judged,
    /// The reports point to this member.
    Suspected(Name),
    /// The cluster has begun or ceased to probe.
    Switched,
    /// The cluster has been told that this node stops.
    Parted,
}

#[derive(Debug)]
pub(crate) struct Mesh {
    plan: ProbingPlan,
    /// Whether this node or a member that has not left runs any test.
    is_probing: bool,
    /// The driver's time, less the node's.
    lag: Duration,
    prober: Prober,
    author: Author,
    reports: Reports,
    roster: Roster,
    judge: Judge,
    /// How many running members' reports have expired, as they do when gossip does not reach them.
    unheard: usize,
    events: VecDeque<Event>,
}

fn has_tests(report: &Report) -> bool {
    !report.checks.is_empty() || !report.targets.is_empty()
}

impl Mesh {
    pub(crate) fn new(
        name: Name,
        keys: Arc<dyn Keys>,
        method: Arc<Method>,
        plan: ProbingPlan,
        missing_after: Option<Duration>,
        usual_times: UsualTimes,
        seed: u64,
    ) -> Self {
        let mut prober = Prober::new(Time::ZERO, name.clone(), plan.clone(), method.clone(), seed);
        prober.set_usual_times(usual_times);
        let (is_probing, judge) = (plan.main.is_some(), Judge::new(name, method, missing_after));
        let (author, (lag, reports, roster, unheard, events)) =
            (Author::new(keys), Default::default());
        Self { plan, is_probing, lag, prober, author, reports, roster, judge, unheard, events }
    }

    pub(crate) fn pings(&self) -> bool {
        self.plan.main.is_some() && self.plan.ping
    }

    /// The things without a daemon that this node tests.
    pub(crate) fn targets(&self) -> &[Name] {
        &self.plan.targets
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// What the table says, if the cluster probes.
    pub(crate) fn judge(&self) -> Option<&Judge> {
        self.is_probing.then_some(&self.judge)
    }

    /// Whether the table alone gives the verdicts, so that push-sum has nothing to do.
    pub(crate) fn replaces_push_sum(&self) -> bool {
        self.is_probing && self.judge.basis() != Basis::PushSum
    }

    /// Whether its testers say that `name` answers them, whatever the member list says.
    pub(crate) fn is_answering(&self, name: &Name) -> bool {
        let verdict = self.judge().and_then(|judge| judge.diagnosis().outcome().verdict(name));
        verdict.is_some_and(|verdict| verdict.state == State::Healthy)
    }

    /// The driver's time, at the node's time `now`.
    pub(crate) fn outer(&self, now: Time) -> Time {
        now + self.lag
    }

    pub(crate) fn prober(&self) -> &Prober {
        &self.prober
    }

    pub(crate) fn prober_mut(&mut self) -> &mut Prober {
        &mut self.prober
    }

    pub(crate) fn overlay_quality(&self) -> Quality {
        if self.unheard == 0 { Quality::Good } else { Quality::Missing(self.unheard) }
    }

    /// The process did not run for `lost`, so late answers would be its own fault.
    pub(crate) fn handle_lag(&mut self, now: Time, lost: Duration) {
        self.lag += lost;
        self.prober.discard_pending(now);
    }

    /// Adapts to the load of the machine.
    pub(crate) fn set_load(&mut self, clock: &Clock) {
        self.prober.set_late(clock.is_late());
    }

    pub(crate) fn set_parameters(&mut self, now: Time, parameters: Parameters) {
        self.judge.set_parameters(self.outer(now), parameters);
        self.events.push_back(Event::Judged);
    }

    pub(crate) fn handle_member_change(&mut self, now: Time, change: &Change) {
        let (name, new) = (change.name(), &change.new);
        self.roster.handle_member_change(self.outer(now), change);
        if change.has_restarted() {
            self.prober.reset(now, name);
        }
        let has_moved = change
            .old
            .as_ref()
            .is_some_and(|old| old.identity.address.ip() != new.identity.address.ip());
        if has_moved || new.standing == Standing::Forgotten {
            self.prober.forget(name);
        }
        if new.standing == Standing::Forgotten {
            self.reports.remove(name);
            self.judge.diagnosis.remove(self.outer(now), name);
        }
    }

    pub(crate) fn handle_closed(&mut self, link: LinkId) {
        self.reports.handle_closed(link);
    }

    pub(crate) fn handle_announcement(
        &mut self,
        now: Time,
        link: LinkId,
        ids: Vec<ReportId>,
        transport: &mut Transport,
        members: &Membership,
    ) {
        ids.into_iter().for_each(|id| self.reports.handle_announcement(link, id, members));
        self.reports.fetch(self.outer(now), transport);
    }

    pub(crate) fn handle_request(
        &self,
        now: Time,
        link: LinkId,
        requests: &[ReportRequest],
        to: &mut Transport,
    ) {
        let answers = requests.iter().filter_map(|it| self.reports.answer(self.outer(now), it));
        answers.for_each(|message| to.send(link, &message, Confirm::Never));
    }

    /// Where hearsay is weighed, a report is also its author's own word on its member record.
    pub(crate) fn handle_report(
        &mut self,
        now: Time,
        link: LinkId,
        envelope: Envelope,
        members: &mut Membership,
    ) {
        let opened = self.reports.open(self.outer(now), link, envelope, &*self.author.keys);
        let Some((report, holders)) = opened else { return };
        let Content { identity, generation, parting, .. } = &report.content;
        if identity.name == *members.myself().name() {
            return self.author.handle_rival(*generation);
        }
        if self.judge.basis() != Basis::PushSum {
            let age = Duration::from_millis(report.envelope.age_ms.into());
            members.handle_signed(now, identity, parting.is_some(), age);
        }
        if members.standing(&identity.name).is_some_and(|it| it != Standing::Forgotten) {
            self.insert(now, report, holders);
        }
    }

    /// Measurements that do not decode count as none, which is their author's own loss.
    fn insert(&mut self, now: Time, opened: Opened, holders: Vec<LinkId>) {
        let (now, author) = (self.outer(now), opened.id.author.clone());
        let report = opened.report().unwrap_or_default();
        let gist = |content: &Content, report: &Report| {
            (content.identity.boot, content.parting, has_tests(report))
        };
        let old = self.reports.get(&author).zip(self.judge.diagnosis.table().reports.get(&author));
        if old.map(|(old, aged)| gist(old, &aged.report)) != Some(gist(&opened.content, &report)) {
            self.roster.invalidate();
        }
        self.prober.set_peer_mtu(&author, report.mtu);
        let age = Duration::from_millis(opened.envelope.age_ms.into());
        self.judge.diagnosis.insert(now, author, age, report, opened.content.urgent);
        self.reports.insert(now, opened, holders);
    }

    /// Our own table holds what the others decode, or rounding could make findings differ.
    fn publish(&mut self, now: Time, urgent: bool, members: &Membership) {
        let body = encode_report(self.prober.report());
        if let Some(report) = self.author.sign(now, &members.myself().identity, urgent, body) {
            self.insert(now, report, Vec::new());
        }
    }

    /// Signs and verifies with `keys` from now on.
    pub(crate) fn set_keys(&mut self, keys: Arc<dyn Keys>) {
        self.author.keys = keys;
    }

    /// Tells the cluster that this node stops. Nobody else's word on that would count.
    pub(crate) fn part(
        &mut self,
        now: Time,
        parting: Parting,
        overlay: &Overlay,
        transport: &mut Transport,
        members: &Membership,
    ) {
        self.author.part(now, parting);
        if self.is_probing {
            self.publish(now, true, members);
        }
        let ours = ReportRequest { author: members.myself().name().clone(), certificate: None };
        if let Some(last) = self.reports.answer(self.outer(now), &ours) {
            let peers: Vec<_> =
                overlay.links().filter_map(|link| transport.peer(link).cloned()).collect();
            for peer in peers {
                transport.outbox_mut().insert(Topic::Report, peer.name, last.clone());
            }
            transport.flush_outbox(now, members);
        }
        self.await_goodbye(now, transport, members);
    }

    fn await_goodbye(&mut self, now: Time, transport: &Transport, members: &Membership) {
        let is_over =
            |until: &mut Time| now >= *until || !transport.is_delivering(Topic::Report, members);
        self.events.extend(self.author.waits_until.take_if(is_over).map(|_| Event::Parted));
    }

    pub(crate) fn is_parting(&self) -> bool {
        self.author.waits_until.is_some()
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        if !self.is_probing && self.reports.is_empty() {
            return None;
        }
        let table = self.judge.diagnosis.poll_timeout().filter(|_| self.is_probing);
        let outer = [self.roster.poll_timeout(), self.reports.poll_timeout(), table];
        let inner = outer.into_iter().flatten().map(|due| due.saturating_sub(self.lag));
        let prober = self.is_probing.then(|| self.prober.poll_timeout());
        inner.chain(prober).chain(self.author.waits_until).min()
    }

    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        timers: &Timers,
        overlay: &Overlay,
        transport: &mut Transport,
        members: &Membership,
    ) {
        if self.author.is_misrepresented(now, &members.myself().identity) {
            self.publish(now, true, members);
        }
        self.await_goodbye(now, transport, members);
        self.reports.fetch(self.outer(now), transport);
        if !self.is_probing && self.reports.is_empty() {
            return;
        }
        self.follow_members(now, members);
        if self.is_probing {
            self.prober.handle_timeout(now);
            self.route_prober_events(now, transport, members);
            self.diagnose(now, timers);
        }
        self.reports.announce(self.outer(now), overlay, transport);
    }

    fn follow_members(&mut self, now: Time, members: &Membership) {
        let Some(list) = self.roster.read_if_due(self.outer(now), members, &self.reports) else {
            return;
        };
        self.prober.set_members(now, list.iter().cloned());
        let reports = &self.judge.diagnosis.table().reports;
        let is_probing = self.plan.main.is_some()
            || list.iter().any(|(name, member)| {
                member.can_report
                    && !matches!(member.presence, Presence::Stopped(_))
                    && reports.get(name).is_some_and(|aged| has_tests(&aged.report))
            });
        self.judge.diagnosis.set_members(self.outer(now), list.into_iter());
        if std::mem::replace(&mut self.is_probing, is_probing) != is_probing {
            self.events.push_back(Event::Switched);
        }
    }

    fn diagnose(&mut self, now: Time, timers: &Timers) {
        let Some(changes) = self.judge.handle_timeout(self.outer(now), timers) else { return };
        if changes.requests {
            self.prober.set_requests(now, self.judge.requests());
        }
        self.events.extend(self.judge.suspects().iter().cloned().map(Event::Suspected));
        self.events.extend(changes.verdicts.then_some(Event::Judged));
        let table = self.judge.diagnosis.table();
        let expired = table.reports.iter().filter(|(_, aged)| !aged.is_current());
        let members = expired.filter_map(|(name, _)| table.members.get(name));
        self.unheard =
            members.filter(|it| it.can_report && it.presence == Presence::Running).count();
    }

    fn route_prober_events(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        while let Some(event) = self.prober.poll_event() {
            match event {
                ProberEvent::Ping { to, sequence } => {
                    if !transport.ping(now, &to, sequence, members) {
                        self.prober.handle_no_link(now, &to, sequence);
                    }
                }
                ProberEvent::LargePing { to, sequence, size } => {
                    transport.ping_with_size(&to, sequence, size);
                }
                ProberEvent::Check(trial) => {
                    let address =
                        members.address(&trial.subject).filter(|_| trial.check != CheckId::Target);
                    self.events.push_back(Event::Check(trial, address));
                }
                ProberEvent::Publish { urgent } => self.publish(now, urgent, members),
            }
        }
    }
}

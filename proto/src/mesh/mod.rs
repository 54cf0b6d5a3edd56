//! The test mesh: this node's probes, everyone's reports, and what follows from them.
//!
//! It routes between its parts as the node does. The prober's report is gossiped; every report goes
//! into the table; the table asks the prober for second opinions. It lies idle until this node or a
//! member probes.
//!
//! The prober runs on the node's clock, which stands still while the process does. The rest runs on
//! the driver's, because evidence goes on ageing meanwhile.

mod fitted;
mod judge;
mod reports;
mod roster;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Presence, Report};
use infer::{Method, Name, Parameters};

pub(crate) use self::judge::{Basis, Judge};
use self::reports::{Reports, is_newer};
use self::roster::Roster;
use crate::Time;
use crate::membership::{Change, Membership};
use crate::overlay::{Overlay, Quality};
use crate::probing::{
    CheckId, Prober, ProberEvent, ProbingPlan, Trial, UsualTimes, decode_report, encode_report,
};
use crate::transport::{Confirm, LinkId, Topic, Transport};
use crate::wire::{Envelope, ReportId, Standing};

/// How long a retiring node waits for its neighbours to confirm its last report.
const RETIREMENT: Duration = Duration::from_secs(1);
/// The least time between two reports that replace one forged in our name.
const REFUTATION_GAP: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    /// The driver is to run a check.
    Check(Trial, Option<std::net::SocketAddr>),
    /// Findings or verdicts may have changed.
    Judged,
    /// The cluster has begun or ceased to probe.
    Switched,
    /// The cluster has been told that this node goes for good.
    Retired,
}

/// This node's side of its own report.
#[derive(Debug, Default)]
struct Authorship {
    /// A report in our name that is newer than ours, and when we may next replace such a one.
    rival: Option<ReportId>,
    refute_after: Time,
    /// Once the node retires: until when it waits for confirmations, if it still does.
    retiring: Option<Option<Time>>,
}

#[derive(Debug)]
pub(crate) struct Mesh {
    plan: ProbingPlan,
    /// Whether this node or a member that has not left runs any test.
    is_probing: bool,
    /// The driver's time, less the node's.
    lag: Duration,
    prober: Prober,
    authorship: Authorship,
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
        method: Arc<Method>,
        plan: ProbingPlan,
        missing_after: Option<Duration>,
        usual_times: UsualTimes,
        seed: u64,
    ) -> Self {
        let mut prober = Prober::new(Time::ZERO, name.clone(), plan.clone(), method.clone(), seed);
        prober.set_usual_times(usual_times);
        let (is_probing, judge) = (plan.main.is_some(), Judge::new(name, method, missing_after));
        let (lag, authorship, reports, roster, unheard, events) = Default::default();
        Self { plan, is_probing, lag, prober, authorship, reports, roster, judge, unheard, events }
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
        for id in ids {
            if id.author != *members.myself().name() {
                self.reports.handle_announcement(link, id);
            } else if self.reports.is_news(&id) {
                self.authorship.rival = Some(id);
            }
        }
        self.reports.fetch(self.outer(now), transport, members);
    }

    pub(crate) fn handle_request(
        &self,
        now: Time,
        link: LinkId,
        authors: &[Name],
        to: &mut Transport,
    ) {
        let messages =
            authors.iter().filter_map(|author| self.reports.message(self.outer(now), author));
        messages.for_each(|message| to.send(link, &message, Confirm::Never));
    }

    /// A body that does not decode is dropped. Its relay may be of a later release, and honest.
    pub(crate) fn handle_report(&mut self, now: Time, envelope: Envelope, members: &Membership) {
        let author = &envelope.id.author;
        let is_member = members.standing(author).is_some_and(|it| it != Standing::Forgotten);
        if !is_member || !self.reports.is_news(&envelope.id) {
            return;
        }
        if author == members.myself().name() {
            self.authorship.rival = Some(envelope.id);
        } else if let Ok(report) = decode_report(&envelope.body) {
            self.prober.set_peer_mtu(author, report.mtu);
            self.insert(now, envelope, report);
        }
    }

    fn insert(&mut self, now: Time, envelope: Envelope, report: Report) {
        let (now, author) = (self.outer(now), envelope.id.author.clone());
        let old = self.reports.get(&author).zip(self.judge.diagnosis.table().reports.get(&author));
        let old =
            old.map(|(envelope, aged)| (envelope.boot, envelope.retired, has_tests(&aged.report)));
        if old != Some((envelope.boot, envelope.retired, has_tests(&report))) {
            self.roster.invalidate();
        }
        let age = Duration::from_millis(envelope.age_ms.into());
        self.judge.diagnosis.insert(now, author, age, report, envelope.urgent);
        self.reports.insert(now, envelope);
    }

    /// Publishes the prober's report under an id that beats any other in our name.
    fn publish(&mut self, now: Time, urgent: bool, members: &Membership) {
        let identity = &members.myself().identity;
        let author = identity.name.clone();
        let mut id = match self.reports.get(&author) {
            Some(last) => ReportId { sequence: last.id.sequence + 1, ..last.id.clone() },
            None => ReportId { author, generation: identity.generation, sequence: 0 },
        };
        if let Some(rival) = self.authorship.rival.take().filter(|rival| !is_newer(&id, rival)) {
            id.generation = rival.generation.wrapping_add(1);
        }
        let body = encode_report(self.prober.report());
        // Our own table must hold what the others decode, or rounding could make findings differ.
        let Ok(report) = decode_report(&body) else { return };
        let (boot, retired) = (identity.boot, self.authorship.retiring.is_some());
        self.insert(now, Envelope { id, boot, urgent, retired, age_ms: 0, body }, report);
    }

    /// Tells the cluster that this node goes for good, so that it will not be missed.
    pub(crate) fn retire(
        &mut self,
        now: Time,
        overlay: &Overlay,
        transport: &mut Transport,
        members: &Membership,
    ) {
        self.authorship.retiring = Some(Some(now + RETIREMENT));
        if self.is_probing {
            self.publish(now, true, members);
        }
        let Some(last) = self.reports.message(self.outer(now), members.myself().name()) else {
            return;
        };
        let peers: Vec<_> =
            overlay.links().filter_map(|link| transport.peer(link).cloned()).collect();
        for peer in peers {
            transport.outbox_mut().insert(Topic::Report, peer.name, last.clone());
        }
    }

    pub(crate) fn is_retiring(&self) -> bool {
        self.authorship.retiring.flatten().is_some()
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        if !self.is_probing && self.reports.is_empty() {
            return None;
        }
        let table = self.judge.diagnosis.poll_timeout().filter(|_| self.is_probing);
        let outer = [self.roster.poll_timeout(), self.reports.poll_timeout(), table];
        let inner = outer.into_iter().flatten().map(|due| due.saturating_sub(self.lag));
        inner.chain(self.is_probing.then(|| self.prober.poll_timeout())).min()
    }

    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        overlay: &Overlay,
        transport: &mut Transport,
        members: &Membership,
    ) {
        self.tend_authorship(now, transport, members);
        self.reports.fetch(self.outer(now), transport, members);
        if !self.is_probing && self.reports.is_empty() {
            return;
        }
        self.follow_members(now, members);
        if self.is_probing {
            self.prober.handle_timeout(now);
            self.route_prober_events(now, transport, members);
            self.diagnose(now);
        }
        self.reports.announce(self.outer(now), overlay, transport);
    }

    fn tend_authorship(&mut self, now: Time, transport: &Transport, members: &Membership) {
        if self.authorship.rival.is_some() && now >= self.authorship.refute_after {
            self.authorship.refute_after = now + REFUTATION_GAP;
            self.publish(now, true, members);
        }
        if let Some(until) = self.authorship.retiring.flatten()
            && (now >= until || !transport.is_delivering(Topic::Report, members))
        {
            self.authorship.retiring = Some(None);
            self.events.push_back(Event::Retired);
        }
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

    fn diagnose(&mut self, now: Time) {
        let Some(changes) = self.judge.handle_timeout(self.outer(now)) else { return };
        if changes.requests {
            self.prober.set_requests(now, self.judge.requests());
        }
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

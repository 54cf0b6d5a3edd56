//! The engine that probes a machine room.
//!
//! The `prober` tests a few members, and sums up its results in a report, whose encoding is in
//! `body`. `gossip` signs that report and brings in everyone else's. `findings` diagnoses the table
//! of all reports, and asks the prober for second opinions on its suspects. The `roster` tells both
//! who the members are. The engine lies idle until this node or a member runs a test.
//!
//! The prober runs on the node's clock, which stands still while the process does. The rest runs on
//! the driver's, because evidence goes on ageing meanwhile.

mod body;
mod findings;
mod gossip;
mod prober;
mod roster;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Presence, Report};
use infer::{Method, Name};

pub use self::body::{LABEL_BYTES, LABELS, NAMED_CHECKS, decode_report, encode_report};
pub use self::findings::Diagnoser;
pub(crate) use self::findings::Judge;
use self::gossip::{Author, Opened, Reports};
pub use self::prober::{
    CheckId, Pace, Prober, ProberEvent, ProbingPlan, Trial, TrialResult, UsualTimes,
};
use self::roster::Roster;
use crate::Time;
use crate::cluster::{
    Change, Cluster, ClusterEvent, LinkId, Outbox, Peer, Quality, Sender, Transmit, Urgency,
};
use crate::engine::Engine;
use crate::wire::{CloseReason, Content, Envelope, Identity, Keys, Message, Parting, Standing};

#[derive(Debug, PartialEq)]
pub(crate) enum ProbingEvent {
    /// The driver is to run a check, on the member at this address or else on a target.
    Check(Trial, Option<SocketAddr>),
    /// Findings or verdicts may have changed.
    Judged,
    /// The reports point to this member.
    Suspected(Name),
    /// A report proves that its author stated this about itself, `age` ago.
    Signed { author: Identity, has_left: bool, age: Duration },
    /// The cluster has begun or ceased to probe.
    Switched,
    /// The cluster has been told that this node stops.
    Parted,
}

#[derive(Debug)]
pub(crate) struct Probing {
    /// Whether this node runs a main probe, and whether that is a ping.
    has_probe: bool,
    pub(crate) pings: bool,
    is_probing: bool,
    pub(crate) prober: Prober,
    author: Author,
    reports: Reports,
    /// A genuine report and the links that have it. It is kept only if its author is a member, which
    /// the core decides once it has been given the `Signed` event.
    arriving: Option<(Opened, Vec<LinkId>)>,
    roster: Roster,
    /// It gives the verdicts.
    pub(crate) judge: Judge,
    /// The last report of this node, for its neighbours, once it stops.
    goodbyes: Outbox,
    unsent_pings: VecDeque<Transmit>,
    events: VecDeque<ProbingEvent>,
}

fn has_tests(report: &Report) -> bool {
    !report.checks.is_empty() || !report.targets.is_empty()
}

impl Probing {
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
        Self {
            is_probing: plan.main.is_some(),
            has_probe: plan.main.is_some(),
            pings: plan.main.is_some() && plan.ping,
            prober,
            author: Author::new(keys),
            reports: Reports::default(),
            arriving: None,
            roster: Roster::default(),
            judge: Judge::new(name, method, plan.targets, missing_after),
            goodbyes: Outbox::new(Urgency::Soon),
            unsent_pings: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Whether this node, or a member that has not left, runs any test.
    pub(crate) fn is_probing(&self) -> bool {
        self.is_probing
    }

    pub(crate) fn poll_event(&mut self, cluster: &Cluster) -> Option<ProbingEvent> {
        if self.events.is_empty()
            && let Some((report, holders)) = self.arriving.take()
            && cluster
                .members
                .standing(&report.id.author)
                .is_some_and(|it| it != Standing::Forgotten)
        {
            self.insert(cluster, report, holders);
        }
        self.events.pop_front()
    }

    pub(crate) fn set_keys(&mut self, keys: Arc<dyn Keys>) {
        self.author.keys = keys;
    }

    pub(crate) fn handle_pong(&mut self, cluster: &Cluster, from: &Name, sequence: u16) {
        self.prober.set_late(cluster.clock.is_late());
        self.prober.handle_pong(cluster.now(), from, sequence);
    }

    /// Tells the cluster in a signed report that this node stops, since hearsay would not count.
    pub(crate) fn part(&mut self, cluster: &Cluster, parting: Parting) {
        self.author.part(cluster.now(), parting);
        if self.is_probing {
            self.publish(cluster, true);
        }
        if let Some(last) = self.reports.relay(cluster.clock.driver_time(), cluster.name(), true) {
            for peer in cluster.overlay.links().filter_map(|link| cluster.peer(link)) {
                self.goodbyes.insert(peer.name.clone(), last.clone());
            }
        }
        self.await_goodbyes(cluster);
    }

    fn await_goodbyes(&mut self, cluster: &Cluster) {
        let is_over =
            |until: &mut Time| cluster.now() >= *until || !cluster.is_delivering(&self.goodbyes);
        self.events.extend(self.author.waits_until.take_if(is_over).map(|_| ProbingEvent::Parted));
    }

    fn handle_member_change(&mut self, cluster: &Cluster, change: &Change) {
        let (name, new) = (change.name(), &change.new);
        self.roster.handle_member_change(cluster.clock.driver_time(), change);
        if change.has_restarted() {
            self.prober.reset(cluster.now(), name);
        }
        if change.has_moved() || new.standing == Standing::Forgotten {
            self.prober.forget(name);
        }
        if new.standing == Standing::Forgotten {
            self.prober.set_peer_mtu(name, None);
            self.reports.remove(name);
            self.judge.diagnoser.remove(cluster.clock.driver_time(), name);
        }
    }

    /// Returns what it cost to check the report.
    fn handle_report(&mut self, cluster: &Cluster, link: LinkId, envelope: Envelope) -> Duration {
        let (opened, cost) =
            self.reports.open(cluster.clock.driver_time(), link, envelope, &*self.author.keys);
        if let Some((report, holders)) = opened {
            let Content { identity, generation, parting, .. } = &report.content;
            if identity.name == *cluster.name() {
                self.author.handle_rival(*generation);
            } else {
                let (author, has_left, age) = (identity.clone(), parting.is_some(), report.age());
                self.events.push_back(ProbingEvent::Signed { author, has_left, age });
                self.arriving = Some((report, holders));
            }
        }
        cost
    }

    /// Measurements that do not decode count as none, which harms only their author.
    fn insert(&mut self, cluster: &Cluster, opened: Opened, holders: Vec<LinkId>) {
        let (now, author) = (cluster.clock.driver_time(), opened.id.author.clone());
        let report = opened.report().unwrap_or_default();
        let for_roster = |content: &Content, report: &Report| {
            (content.identity.boot, content.parting, has_tests(report))
        };
        let old = self.reports.get(&author).zip(self.judge.table().reports.get(&author));
        let old = old.map(|(content, aged)| for_roster(content, &aged.report));
        if old != Some(for_roster(&opened.content, &report)) {
            self.roster.invalidate();
        }
        self.prober.set_peer_mtu(&author, report.mtu);
        self.judge.diagnoser.insert(now, author, opened.age(), report, opened.content.urgent);
        self.reports.insert(now, opened, holders);
    }

    /// Our own report enters our table by way of its encoding, as it enters everyone else's.
    /// Otherwise rounding could make our findings differ from theirs.
    fn publish(&mut self, cluster: &Cluster, urgent: bool) {
        let (body, ours) =
            (encode_report(self.prober.report()), &cluster.members.myself().identity);
        if let Some(report) = self.author.sign(cluster.now(), ours, urgent, body) {
            self.insert(cluster, report, Vec::new());
        }
    }

    fn is_idle(&self) -> bool {
        !self.is_probing && self.reports.is_empty()
    }

    fn follow_members(&mut self, cluster: &Cluster) {
        let now = cluster.clock.driver_time();
        let Some(list) = self.roster.read_if_due(now, &cluster.members, &self.reports) else {
            return;
        };
        self.prober.set_members(cluster.now(), list.iter().cloned());
        let reports = &self.judge.table().reports;
        let is_probing = self.has_probe
            || list.iter().any(|(name, member)| {
                member.can_report
                    && !matches!(member.presence, Presence::Stopped(_))
                    && reports.get(name).is_some_and(|aged| has_tests(&aged.report))
            });
        self.judge.diagnoser.set_members(now, list.into_iter());
        if std::mem::replace(&mut self.is_probing, is_probing) != is_probing {
            self.events.push_back(ProbingEvent::Switched);
        }
    }

    fn diagnose(&mut self, cluster: &Cluster) {
        let changes = self.judge.handle_timeout(cluster.clock.driver_time(), cluster.timers());
        let (Some(changes), outcome) = (changes, self.judge.diagnoser.outcome()) else { return };
        if changes.requests {
            self.prober.set_requests(cluster.now(), &outcome.requests);
        }
        self.events.extend(outcome.suspects().iter().cloned().map(ProbingEvent::Suspected));
        self.events.extend(changes.verdicts.then_some(ProbingEvent::Judged));
    }

    fn route_prober_events(&mut self, cluster: &Cluster) {
        while let Some(event) = self.prober.poll_event() {
            match event {
                ProberEvent::Ping { to, sequence } => {
                    if !cluster.is_linked(&to) {
                        self.prober.handle_no_link(cluster.now(), &to, sequence);
                    }
                    self.unsent_pings.push_back(Transmit::Ping { to, sequence });
                }
                ProberEvent::LargePing { to, sequence, size } => {
                    self.unsent_pings.push_back(Transmit::LargePing { to, sequence, size });
                }
                ProberEvent::Check(trial) => {
                    let address = cluster.members.address(&trial.subject);
                    let address = address.filter(|_| trial.check != CheckId::Target);
                    self.events.push_back(ProbingEvent::Check(trial, address));
                }
                ProberEvent::Publish { urgent } => self.publish(cluster, urgent),
            }
        }
    }
}

impl Sender for Probing {
    fn poll_transmit(&mut self, cluster: &Cluster) -> Option<Transmit> {
        self.unsent_pings
            .pop_front()
            .or_else(|| self.reports.poll_transmit(cluster.clock.driver_time(), cluster))
    }

    fn outboxes(&mut self) -> Vec<&mut Outbox> {
        vec![&mut self.goodbyes]
    }
}

impl Engine for Probing {
    fn handle_message(
        &mut self,
        cluster: &Cluster,
        link: LinkId,
        _: &Peer,
        message: Message,
    ) -> Result<Duration, CloseReason> {
        match message {
            Message::Report(envelope) => return Ok(self.handle_report(cluster, link, envelope)),
            Message::ReportsWanted(requests) => self.reports.handle_requests(link, requests),
            Message::ReportsHeld(ids) => {
                self.reports.handle_announcement(
                    cluster.clock.driver_time(),
                    link,
                    ids,
                    &cluster.members,
                );
            }
            _ => {}
        }
        Ok(Duration::ZERO)
    }

    fn handle_event(&mut self, cluster: &Cluster, event: &ClusterEvent) {
        match event {
            // Late answers to the tests under way would be this node's own fault.
            ClusterEvent::Lagged(_) => self.prober.discard_pending(cluster.now()),
            ClusterEvent::Closed { link, .. } => self.reports.handle_closed(*link),
            ClusterEvent::Member(change) => self.handle_member_change(cluster, change),
            _ => {}
        }
    }

    fn poll_timeout(&self, cluster: &Cluster) -> Option<Time> {
        if self.is_idle() {
            return None;
        }
        let table = self.judge.diagnoser.poll_timeout().filter(|_| self.is_probing);
        let outer = [self.roster.poll_timeout(), self.reports.poll_timeout(), table];
        let inner = outer.into_iter().flatten().map(|due| cluster.clock.inner(due));
        let prober = self.is_probing.then(|| self.prober.poll_timeout());
        inner.chain(prober).chain(self.author.waits_until).min()
    }

    fn handle_timeout(&mut self, cluster: &Cluster) {
        if self.author.is_misrepresented(cluster.now(), &cluster.members.myself().identity) {
            self.publish(cluster, true);
        }
        self.await_goodbyes(cluster);
        self.reports.fetch(cluster.clock.driver_time());
        if self.is_idle() {
            return;
        }
        self.follow_members(cluster);
        if self.is_probing {
            self.prober.handle_timeout(cluster.now());
            self.route_prober_events(cluster);
            self.diagnose(cluster);
        }
        self.reports.announce(cluster.clock.driver_time(), &cluster.overlay);
    }

    fn is_busy(&self) -> bool {
        self.author.waits_until.is_some()
    }

    /// The reports of running members expire only if gossip does not bring their successors.
    fn overlay_quality(&self, _: &Cluster) -> Quality {
        let table = self.judge.table();
        let expired = table.reports.iter().filter(|(_, aged)| !aged.is_current());
        let members = expired.filter_map(|(name, _)| table.members.get(name));
        match members.filter(|it| it.can_report && it.presence == Presence::Running).count() {
            0 => Quality::Good,
            unheard => Quality::Missing(unheard),
        }
    }
}

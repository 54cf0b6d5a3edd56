//! A room of real probers, with one real diagnosis for each side of a partition.
//!
//! Membership and gossip are not run but modelled, as delays, so that an hour of a small room takes
//! a few seconds.

mod view;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{Member, Presence, Report, Requests, State};
use infer::{Method, Name};
use proto::Time;
use proto::probing::Diagnoser;
use proto::probing::{
    CheckId, Prober, ProberEvent, Trial, TrialResult, decode_report, encode_report,
};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use self::view::View;
use super::layout::name;
use super::record::line;
use super::{Fault, Layout, Network, Place, Record, Room};

const STEP: Duration = Duration::from_millis(50);
const MISSING_AFTER: Duration = Duration::from_secs(600);
/// A link that has carried nothing for this long is closed.
const IDLE: Duration = Duration::from_secs(15);

enum Delivery {
    Pong { to: usize, from: usize, sequence: u16 },
    Result { to: usize, trial: Trial, result: TrialResult, error: Option<&'static str> },
    Report { view: usize, from: usize, published_at: Time, urgent: bool, body: Vec<u8> },
}

struct Host {
    prober: Prober,
    requests: Requests,
    view: usize,
    stopped_at: Option<Time>,
}

/// Alters the report of a host before it is published.
pub type Forger = Box<dyn Fn(usize, &mut Report)>;

pub struct Model {
    pub forger: Option<Forger>,
    now: Time,
    layout: Layout,
    network: Network,
    record: Record,
    names: Vec<Name>,
    hosts: Vec<Host>,
    views: Vec<View>,
    /// For each pair, from when until when it has a link.
    links: Vec<(Time, Time)>,
    deliveries: BTreeMap<(Time, u64), Delivery>,
    method: Arc<Method>,
    rng: SmallRng,
}

impl Room for Model {
    fn start(layout: Layout, seed: u64) -> Self {
        let size = layout.hosts;
        let presence = Presence::Running;
        let member = |host| Member { presence, can_report: !layout.released.contains(&host) };
        let diagnosis = Diagnoser::new(name(0), Some(MISSING_AFTER));
        let mut room = Self {
            forger: None,
            now: Time::ZERO,
            network: layout.network(),
            record: Record::default(),
            names: (0..size).map(name).collect(),
            hosts: Vec::new(),
            views: vec![View::new(diagnosis, (0..size).map(member).collect())],
            links: vec![Default::default(); size * size],
            deliveries: BTreeMap::new(),
            method: Arc::new(layout.settings.clone().resolve().unwrap()),
            rng: SmallRng::seed_from_u64(seed),
            layout,
        };
        for host in 0..size {
            let (prober, requests) = (room.prober(host), Requests::default());
            room.hosts.push(Host { prober, requests, view: 0, stopped_at: None });
        }
        room.share_members(0);
        room
    }

    fn network(&mut self) -> &mut Network {
        &mut self.network
    }

    fn inject(&mut self, fault: Fault) {
        self.network.faults.push(fault);
        self.record.culprits.extend(self.layout.culprits(fault));
        if let Fault::Loss(Place::Uplink(rack), 1.0) = fault {
            self.layout.rack(rack).for_each(|host| self.hosts[host].view = self.views.len());
            self.views.push(self.views[0].split(self.now, rack, &self.names));
        }
    }

    fn repair(&mut self) {
        for fault in std::mem::take(&mut self.network.faults) {
            if let Fault::Dead(host) = fault {
                self.restart(host);
            }
        }
        (0..self.hosts.len()).for_each(|host| self.publish(host, true));
    }

    fn stop(&mut self, host: usize) {
        self.hosts[host].stopped_at = Some(self.now);
    }

    fn restart(&mut self, host: usize) {
        let mut prober = self.prober(host);
        prober.set_usual_times(self.hosts[host].prober.usual_times().clone());
        self.hosts[host] =
            Host { prober, requests: Requests::default(), stopped_at: None, ..self.hosts[host] };
        for other in 0..self.hosts.len() {
            self.hosts[other].prober.reset(self.now, &self.names[host]);
            let mtu = self.hosts[other].prober.report().mtu;
            self.hosts[host].prober.set_peer_mtu(&self.names[other], mtu);
            *self.link(host, other) = Default::default();
        }
        self.share_members(self.hosts[host].view);
    }

    fn run_quarter_second(&mut self) {
        (0..5).for_each(|_| self.step());
    }

    fn findings(&self) -> Vec<String> {
        let findings = &self.views[0].diagnosis.outcome().findings;
        let mut lines: Vec<String> = findings.iter().map(line).collect();
        lines.sort();
        lines
    }

    fn is_well(&self) -> bool {
        let outcome = self.views[0].diagnosis.outcome();
        let is_healthy = outcome.verdicts().all(|(_, verdict)| verdict.state == State::Healthy);
        is_healthy && !outcome.minority && outcome.warnings.is_empty()
    }

    fn record(&self) -> &Record {
        &self.record
    }

    fn distrust(&mut self, host: usize) {
        self.record.culprits.insert(name(host));
    }
}

impl Model {
    fn prober(&mut self, host: usize) -> Prober {
        let (plan, method) = (self.layout.plan(host), self.method.clone());
        Prober::new(self.now, name(host), plan, method, self.rng.random())
    }

    /// The chance that a round trip succeeds.
    fn survival(&self, a: usize, b: usize) -> f64 {
        let both_run = f64::from(self.runs(a) && self.runs(b));
        both_run * self.network.survival(self.now, a, b) * self.network.survival(self.now, b, a)
    }

    fn runs(&self, host: usize) -> bool {
        self.hosts[host].stopped_at.is_none() && !self.network.faults.contains(&Fault::Dead(host))
    }

    fn is_cut_off(&self, view: usize, host: usize) -> bool {
        let is_cut = |view: usize| {
            let cut = self.views[view].rack.map(|rack| Fault::Loss(Place::Uplink(rack), 1.0));
            cut.is_some_and(|cut| self.network.faults.contains(&cut))
        };
        self.hosts[host].view != view && (is_cut(view) || is_cut(self.hosts[host].view))
    }

    /// The share of its round trips that `host` loses to hosts in other racks.
    fn loss(&self, host: usize) -> f64 {
        let others = (1..4).map(|step| (host + step) % self.hosts.len());
        let survivals = others.map(|other| self.survival(host, other));
        1.0 - survivals.filter(|survival| *survival > 0.0).reduce(f64::max).unwrap_or(1.0)
    }

    fn step(&mut self) {
        self.now += STEP;
        while let Some(entry) = self.deliveries.first_entry().filter(|it| it.key().0 <= self.now) {
            let ((at, _), delivery) = entry.remove_entry();
            self.deliver(at, delivery);
        }
        for host in 0..self.hosts.len() {
            if self.hosts[host].prober.poll_timeout() <= self.now {
                self.probe(host);
            }
        }
        if self.now.subsec_millis().is_multiple_of(250) {
            (0..self.views.len()).for_each(|view| self.detect_failures(view));
        }
        (0..self.views.len()).for_each(|view| self.diagnose(view));
    }

    fn detect_failures(&mut self, view: usize) {
        let size = self.hosts.len();
        let truth: Vec<Presence> = (0..size)
            .map(|host| match self.hosts[host].stopped_at {
                _ if self.is_cut_off(view, host) => Presence::Down,
                Some(_) => Presence::Stopped(Duration::ZERO),
                None if self.runs(host) => Presence::Running,
                None => Presence::Down,
            })
            .collect();
        let watchers = truth.iter().filter(|it| **it == Presence::Running).count();
        let mut changed =
            self.views[view].follow(self.now, |it| truth[it], watchers, &mut self.rng);
        // A host that loses much is sometimes declared down, and one that it suspects may be too.
        let host = self.rng.random_range(0..size);
        let chance = self.loss(host).powi(3) * 0.1 * size as f64;
        if truth[host] == Presence::Running && self.rng.random::<f64>() < chance {
            let victim = if self.rng.random_bool(0.8) { host } else { (host + 1) % size };
            self.views[view].members[victim].presence = Presence::Down;
            changed = true;
        }
        if changed {
            self.share_members(view);
        }
    }

    fn share_members(&mut self, view: usize) {
        let list = self.views[view].list(self.now, &self.names, |it| self.hosts[it].stopped_at);
        self.views[view].diagnosis.set_members(self.now, list.iter().cloned());
        for host in self.hosts.iter_mut().filter(|host| host.view == view) {
            host.prober.set_members(self.now, list.iter().cloned());
        }
    }

    fn diagnose(&mut self, view: usize) {
        if self.views[view].diagnosis.poll_timeout().is_none_or(|due| self.now < due) {
            return;
        }
        let before = self.views[view].diagnosis.outcome().findings.clone();
        self.views[view]
            .diagnosis
            .handle_timeout(self.now, &proto::Timers::new(crate::sim::ROUND).unwrap());
        let (diagnosis, record) = (&self.views[view].diagnosis, &mut self.record);
        let outcome = diagnosis.outcome();
        for finding in &outcome.findings {
            if view == 0 && before.iter().all(|old| old.key() != finding.key()) {
                record.begun.push(line(finding));
            }
            if !outcome.minority {
                record.check_blame(self.now, &diagnosis.table().observer, finding);
            }
        }
        for (host, name) in self.hosts.iter_mut().zip(&self.names).filter(|it| it.0.view == view) {
            let requests = outcome.requests_of(name);
            if requests != host.requests {
                host.prober.set_requests(self.now, &requests);
                host.requests = requests;
            }
        }
    }

    fn probe(&mut self, host: usize) {
        if !self.runs(host) || self.layout.released.contains(&host) {
            return;
        }
        self.hosts[host].prober.handle_timeout(self.now);
        while let Some(event) = self.hosts[host].prober.poll_event() {
            match event {
                ProberEvent::Ping { to, sequence } => self.ping(host, &to, sequence, 0),
                ProberEvent::LargePing { to, sequence, size } => {
                    self.ping(host, &to, sequence, size)
                }
                ProberEvent::Check(trial) => self.check(host, trial),
                ProberEvent::Publish { urgent } => self.publish(host, urgent),
            }
        }
    }

    fn link(&mut self, a: usize, b: usize) -> &mut (Time, Time) {
        &mut self.links[a.min(b) * self.hosts.len() + a.max(b)]
    }

    /// The time that `flights` take when each is resent, after twice as long each time, until it
    /// gets through.
    fn resending(&mut self, flights: u32, survival: f64, first_wait: f64) -> Duration {
        let mut resends = || (0..4).take_while(|_| !self.rng.random_bool(survival)).count() as i32;
        seconds((0..flights).map(|_| first_wait * (2.0_f64.powi(resends()) - 1.0)).sum())
    }

    fn ping(&mut self, from: usize, name: &Name, sequence: u16, size: u16) {
        let (now, to) = (self.now, number(name));
        let survival = self.survival(from, to);
        let round_trip = self.network.delay(&mut self.rng, from, to)
            + self.network.delay(&mut self.rng, to, from);
        if now >= self.link(from, to).1 && survival > 0.0 {
            let up = now + 2 * round_trip + self.resending(2, survival, 1.0);
            *self.link(from, to) = (up, up + IDLE);
        }
        let (up, down) = *self.link(from, to);
        if !(up..down).contains(&now) {
            return self.hosts[from].prober.handle_no_link(now, name, sequence);
        }
        self.hosts[from].prober.set_mtu(name, Some(self.layout.mtus[from]));
        let fits = size <= self.layout.mtus[to] && self.network.fits(size, from, to);
        let is_understood = size == 0 || !self.layout.released.contains(&to);
        if fits && is_understood && self.rng.random_bool(survival) {
            self.link(from, to).1 = now + IDLE;
            if !self.network.faults.contains(&Fault::Lies(from, to)) {
                self.send(now + round_trip, Delivery::Pong { to: from, from: to, sequence });
            }
        }
    }

    fn check(&mut self, from: usize, trial: Trial) {
        let subject = (trial.check != CheckId::Target).then(|| number(&trial.subject));
        let survival = subject.map_or(1.0, |to| self.survival(from, to));
        let (after, result, error) =
            self.network.check(from, subject, self.rng.random_bool(survival));
        self.send(self.now + after, Delivery::Result { to: from, trial, result, error });
    }

    pub fn publish(&mut self, from: usize, urgent: bool) {
        let mut report = self.hosts[from].prober.report().clone();
        self.forger.iter().for_each(|forger| forger(from, &mut report));
        let body = encode_report(&report);
        for view in 0..self.views.len() {
            if self.runs(from) && !self.is_cut_off(view, from) {
                let gossip = seconds(self.rng.random_range(0.05..if urgent { 0.6 } else { 4.0 }));
                let at = self.now + gossip + self.resending(1, 1.0 - self.loss(from), 0.2);
                let (published_at, body) = (self.now, body.clone());
                self.send(at, Delivery::Report { view, from, published_at, urgent, body });
            }
        }
    }

    fn send(&mut self, at: Time, delivery: Delivery) {
        self.deliveries.insert((at, self.rng.random()), delivery);
    }

    fn deliver(&mut self, at: Time, delivery: Delivery) {
        match delivery {
            Delivery::Pong { to, from, sequence } => {
                self.hosts[to].prober.handle_pong(at, &self.names[from], sequence);
            }
            Delivery::Result { to, trial, result, error } => {
                self.hosts[to].prober.handle_result(at, &trial, result, error);
            }
            Delivery::Report { view, from, published_at, urgent, body } => {
                if self.views[view].published_at[from] > Some(published_at) {
                    return;
                }
                self.views[view].published_at[from] = Some(published_at);
                let (name, report) = (&self.names[from], decode_report(&body).unwrap());
                let old = self.views[view].diagnosis.table().reports.get(name);
                if old.is_none_or(|old| old.report.mtu != report.mtu) {
                    let hosts = self.hosts.iter_mut().filter(|host| host.view == view);
                    hosts.for_each(|host| host.prober.set_peer_mtu(name, report.mtu));
                }
                self.views[view].diagnosis.insert(
                    at,
                    name.clone(),
                    at - published_at,
                    report,
                    urgent,
                );
            }
        }
    }
}

fn number(name: &Name) -> usize {
    name.as_str()[1..].parse().unwrap()
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

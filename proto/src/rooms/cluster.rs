//! Drives a prober for each host, and a diagnosis for each side of a partition.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{About, Dated, Finding, Member, Outcome, Presence, Problem, Requests};
use infer::{Method, ModelName, Name, Settings};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::network::{Fault, Layout, Network, Place};
use super::seconds;
use super::view::View;
use crate::Time;
use crate::diagnosis::{Diagnosis, DiagnosisEvent, FindingChange};
use crate::probing::{
    CheckId, Pace, Prober, ProberEvent, ProbingPlan, Trial, TrialResult, decode_report,
    encode_report,
};

const STEP: Duration = Duration::from_millis(50);
const MISSING_AFTER: Duration = Duration::from_secs(600);
/// A link that has carried nothing for this long is closed.
const IDLE: Duration = Duration::from_secs(15);

enum Delivery {
    Pong { to: usize, from: usize, sequence: u16 },
    Result { to: usize, trial: Trial, result: TrialResult, error: &'static str },
    Report { view: usize, from: usize, published_at: Time, body: Vec<u8> },
}

struct Host {
    prober: Prober,
    requests: Requests,
    view: usize,
    stopped_at: Option<Time>,
}

pub(super) struct Cluster {
    pub(super) now: Time,
    pub(super) network: Network,
    /// Every finding that the main side has begun.
    pub(super) begun: Vec<String>,
    /// Every change of its findings, to read when a test fails.
    pub(super) log: Vec<String>,
    /// Every blame of a host that never had a fault, by a side that did not say `minority`.
    pub(super) wrongs: BTreeSet<String>,
    /// What the reports so far have cost each node.
    pub(super) report_bytes: usize,
    names: Vec<Name>,
    hosts: Vec<Host>,
    views: Vec<View>,
    culprits: BTreeSet<Name>,
    /// For each pair, from when until when it has a link.
    links: Vec<(Time, Time)>,
    deliveries: BTreeMap<(Time, u64), Delivery>,
    method: Arc<Method>,
    rng: SmallRng,
}

impl Cluster {
    /// A room that has run for a minute.
    pub(super) fn new(layout: Layout, seed: u64) -> Self {
        let mut cluster = Self::start(layout, seed);
        cluster.run(60.0);
        cluster
    }

    pub(super) fn start(layout: Layout, seed: u64) -> Self {
        let size = layout.hosts;
        let names: Vec<Name> =
            (0..size).map(|host| crate::testing::name(&format!("h{host}"))).collect();
        let presence = Presence::Running;
        let member = |host| Member { presence, can_report: !layout.released.contains(&host) };
        let diagnosis = Diagnosis::new(names[0].clone(), Some(MISSING_AFTER));
        let mut cluster = Self {
            now: Time::ZERO,
            begun: Vec::new(),
            log: Vec::new(),
            wrongs: BTreeSet::new(),
            report_bytes: 0,
            names,
            hosts: Vec::new(),
            views: vec![View::new(diagnosis, (0..size).map(member).collect())],
            network: Network { layout, faults: Vec::new() },
            culprits: BTreeSet::new(),
            links: vec![Default::default(); size * size],
            deliveries: BTreeMap::new(),
            method: Arc::new(
                Settings { model: Some(ModelName::Diagnosis), ..Settings::default() }
                    .resolve()
                    .unwrap(),
            ),
            rng: SmallRng::seed_from_u64(seed),
        };
        for host in 0..size {
            let prober = cluster.prober(host);
            cluster.hosts.push(Host {
                prober,
                requests: Requests::default(),
                view: 0,
                stopped_at: None,
            });
        }
        cluster.share_members(0);
        cluster
    }

    fn prober(&mut self, host: usize) -> Prober {
        let layout = &self.network.layout;
        let pace = |interval, window| Pace {
            peers: 8,
            interval: seconds(interval),
            timeout: seconds(1.0),
            window,
        };
        let mut plan = ProbingPlan { ping: layout.ping, ..ProbingPlan::default() };
        if layout.labelled {
            plan.labels.insert("rack".into(), format!("r{}", host % layout.racks));
        }
        if !layout.passive.contains(&host) {
            plan.main = Some(if layout.ping { pace(0.5, 20) } else { pace(1.0, 10) });
            plan.checks.extend(layout.ssh.then(|| ("ssh".into(), pace(1.0, 10))));
            plan.targets
                .extend((host < layout.switch_testers).then(|| crate::testing::name("switch")));
        }
        let (name, method) = (self.names[host].clone(), self.method.clone());
        Prober::new(self.now, name, plan, method, self.rng.random())
    }

    pub(super) fn inject(&mut self, fault: Fault) {
        self.network.faults.push(fault);
        let culprits = self.network.culprits(fault);
        self.culprits.extend(culprits.iter().map(|host| self.names[*host].clone()));
        self.culprits.extend((fault == Fault::SwitchDown).then(|| crate::testing::name("switch")));
        if let Fault::Loss(Place::Uplink(rack), 1.0) = fault {
            culprits.iter().for_each(|host| self.hosts[*host].view = self.views.len());
            self.views.push(self.views[0].split(self.now, rack, &self.names));
        }
    }

    pub(super) fn repair(&mut self) {
        for fault in std::mem::take(&mut self.network.faults) {
            if let Fault::Dead(host) = fault {
                self.restart(host);
            }
        }
        (0..self.hosts.len()).for_each(|host| self.publish(host));
    }

    /// Stops `host` by a signal.
    pub(super) fn stop(&mut self, host: usize) {
        self.hosts[host].stopped_at = Some(self.now);
    }

    pub(super) fn restart(&mut self, host: usize) {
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

    pub(super) fn run(&mut self, duration: f64) {
        self.run_until(duration, |_| false);
    }

    /// The seconds until `done` holds, if it does within `limit`.
    pub(super) fn run_until(&mut self, limit: f64, done: impl Fn(&Self) -> bool) -> Option<f64> {
        let start = self.now;
        while self.now < start + seconds(limit) {
            self.step();
            if self.now.subsec_millis().is_multiple_of(250) && done(self) {
                return Some((self.now - start).as_secs_f64());
            }
        }
        None
    }

    /// The conclusions of the main side.
    pub(super) fn outcome(&self) -> &Outcome {
        self.views[0].diagnosis.outcome()
    }

    /// Its findings, each as a line such as `h3 Loss`, in order.
    pub(super) fn findings(&self) -> Vec<String> {
        let mut lines: Vec<String> = self.outcome().findings.iter().map(line).collect();
        lines.sort();
        lines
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
        let survivals = others.map(|other| self.network.route(self.now, host, other).survival);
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
        let diagnosis = &mut self.views[view].diagnosis;
        if diagnosis.poll_timeout().is_none_or(|due| self.now < due) {
            return;
        }
        diagnosis.handle_timeout(self.now);
        while let Some(event) = diagnosis.poll_event() {
            let (0, DiagnosisEvent::Finding(change)) = (view, event) else { continue };
            let (verb, Dated { finding, .. }) = match change {
                FindingChange::Began(dated) => ("began", dated),
                FindingChange::Changed(dated) => ("changed", dated),
                FindingChange::Ended(dated) => ("ended", dated),
            };
            self.log.push(format!("{:.1?} {verb}: {}", self.now, finding.summary));
            self.begun.extend((verb == "began").then(|| line(&finding)));
        }
        let outcome = diagnosis.outcome();
        for (host, name) in self.hosts.iter_mut().zip(&self.names).filter(|it| it.0.view == view) {
            let requests = outcome.requests_of(name);
            if requests != host.requests {
                host.prober.set_requests(self.now, &requests);
                host.requests = requests;
            }
        }
        for (name, finding) in outcome.blame() {
            if !outcome.minority && !self.culprits.contains(name) {
                self.wrongs.insert(format!("{name}, in {} on side {view}", line(finding)));
            }
        }
    }

    fn probe(&mut self, host: usize) {
        let slice = self.network.next_slice(self.now - STEP, host);
        if !self.runs(host) || self.network.layout.released.contains(&host) || slice > self.now {
            return;
        }
        let prober = &mut self.hosts[host].prober;
        if self.now > prober.poll_timeout() + seconds(0.25) {
            prober.discard_pending(self.now);
        }
        prober.handle_timeout(self.now);
        while let Some(event) = self.hosts[host].prober.poll_event() {
            match event {
                ProberEvent::Ping { to, sequence } => self.ping(host, &to, sequence, 0),
                ProberEvent::LargePing { to, sequence, size } => {
                    self.ping(host, &to, sequence, size)
                }
                ProberEvent::Check(trial) => self.check(host, trial),
                ProberEvent::Publish => self.publish(host),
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
        let route = self.network.route(now, from, to);
        let is_open = route.survival > 0.0 && self.runs(to);
        if now >= self.link(from, to).1 && is_open {
            let up =
                now + seconds(route.milliseconds / 500.0) + self.resending(2, route.survival, 1.0);
            *self.link(from, to) = (up, up + IDLE);
        }
        let (up, down) = *self.link(from, to);
        if !(up..down).contains(&now) {
            return self.hosts[from].prober.handle_no_link(now, name, sequence);
        }
        self.hosts[from].prober.set_mtu(name, Some(self.network.layout.mtus[from]));
        let is_understood = size == 0 || !self.network.layout.released.contains(&to);
        if is_open && is_understood && size <= route.mtu && self.rng.random_bool(route.survival) {
            self.link(from, to).1 = now + IDLE;
            let jitter = -self.network.layout.jitter_ms * (1.0 - self.rng.random::<f64>()).ln();
            // Steps are coarse, so the moment within this one is drawn.
            let sent = now + STEP.mul_f64(2.0 * self.rng.random::<f64>());
            let waited = self.network.next_slice(sent, to) - sent;
            let at = now + waited + seconds((route.milliseconds + jitter) / 1e3);
            if !self.network.faults.contains(&Fault::Lies(from, to)) {
                self.send(at, Delivery::Pong { to: from, from: to, sequence });
            }
        }
    }

    fn check(&mut self, from: usize, trial: Trial) {
        let faults = &self.network.faults;
        let (share, error) = if trial.check == CheckId::Target {
            (f64::from(faults.contains(&Fault::SwitchDown)), "connection refused")
        } else {
            let to = number(&trial.subject);
            let service = faults.iter().find_map(|fault| match *fault {
                Fault::Service(host, share) if host == to => Some(share),
                _ => (*fault == Fault::Lies(from, to)).then_some(1.0),
            });
            match self.rng.random_bool(self.network.route(self.now, from, to).survival) {
                true => (service.unwrap_or(0.0), "connection refused"),
                false => (1.0, "timed out"),
            }
        };
        let (result, error) = match faults.contains(&Fault::PluginGone(from)) {
            true => (TrialResult::Nothing, "check_ssh: not found"),
            false => (TrialResult::Failure(share), error),
        };
        let at = self.now + seconds(if error == "timed out" { 1.0 } else { 0.01 });
        self.send(at, Delivery::Result { to: from, trial, result, error });
    }

    fn publish(&mut self, from: usize) {
        let body = encode_report(self.hosts[from].prober.report());
        self.report_bytes += body.len() + 150;
        for view in 0..self.views.len() {
            if self.runs(from) && !self.is_cut_off(view, from) {
                let gossip = seconds(self.rng.random_range(0.05..0.6));
                let at = self.now + gossip + self.resending(1, 1.0 - self.loss(from), 0.2);
                let (published_at, body) = (self.now, body.clone());
                self.send(at, Delivery::Report { view, from, published_at, body });
            }
        }
    }

    fn send(&mut self, at: Time, delivery: Delivery) {
        self.deliveries.insert((at, self.rng.random()), delivery);
    }

    fn deliver(&mut self, at: Time, delivery: Delivery) {
        match delivery {
            Delivery::Pong { to, from, sequence } => {
                let at = self.network.next_slice(at, to);
                self.hosts[to].prober.handle_pong(at, &self.names[from], sequence);
            }
            Delivery::Result { to, trial, result, error } => {
                self.hosts[to].prober.handle_result(at, &trial, result, Some(error));
            }
            Delivery::Report { view, from, published_at, body } => {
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
                self.views[view].diagnosis.insert(at, name.clone(), at - published_at, report);
            }
        }
    }
}

fn number(name: &Name) -> usize {
    name.as_str()[1..].parse().unwrap()
}

fn line(finding: &Finding) -> String {
    match (finding.about, finding.problem) {
        (About::Group, problem) => {
            format!("{} {problem:?} of {}", finding.name, finding.nodes.len())
        }
        (_, Problem::Check) => format!("{} {}", finding.name, finding.check.as_ref().unwrap()),
        (_, problem) => format!("{} {problem:?}", finding.name),
    }
}

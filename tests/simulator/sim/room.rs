//! A world of hosts in racks that probe each other, and a record of every wrong blame in it.

use std::collections::BTreeSet;
use std::time::Duration;

use infer::diagnosis::{About, Finding, Problem};
use infer::{Graph, Name, Settings};
use proto::control::Snapshot;
use proto::event::{Event, FindingChange};
use proto::probing::{Pace, ProbingPlan};
use proto::wire::Version;

use super::{Fault, Place, World};

/// Host `h` is called `h{h}`, and stands in rack `h % racks`.
#[derive(Clone, Debug)]
pub struct Layout {
    pub hosts: usize,
    pub racks: usize,
    pub labelled: bool,
    /// The share of packets that every path loses, in each direction.
    pub background: f64,
    /// The interface MTU of each host.
    pub mtus: Vec<u16>,
    /// See [`Network::distances`](super::Network::distances).
    pub distances: Vec<Vec<f64>>,
    /// Hosts that speak only `agentd/1`, so that they answer small pings and report nothing.
    pub released: Vec<usize>,
    /// Hosts that publish their labels, and test nobody.
    pub passive: Vec<usize>,
    /// Whether the main probe is a ping, and whether there is an `ssh` check beside it.
    pub ping: bool,
    pub ssh: bool,
    /// How many hosts test the target `switch`.
    pub switch_testers: usize,
    pub settings: Settings,
}

impl Layout {
    pub fn new(hosts: usize, racks: usize) -> Self {
        Self {
            hosts,
            racks,
            labelled: true,
            background: 0.0,
            mtus: vec![1500; hosts],
            distances: Vec::new(),
            released: Vec::new(),
            passive: Vec::new(),
            ping: true,
            ssh: false,
            switch_testers: 0,
            settings: Settings { model: Some(infer::ModelName::Diagnosis), ..Settings::default() },
        }
    }

    pub fn rack(&self, rack: usize) -> impl Iterator<Item = usize> + use<> {
        (rack..self.hosts).step_by(self.racks)
    }

    /// With the daemon's defaults.
    fn plan(&self, host: usize) -> ProbingPlan {
        let pace = |interval_ms, window| {
            let (interval, timeout) = (Duration::from_millis(interval_ms), Duration::from_secs(1));
            Pace { peers: 8, interval, timeout, window }
        };
        let mut plan = ProbingPlan { ping: self.ping, ..ProbingPlan::default() };
        plan.labels
            .extend(self.labelled.then(|| ("rack".into(), format!("r{}", host % self.racks))));
        if !self.passive.contains(&host) && !self.released.contains(&host) {
            plan.main = Some(if self.ping { pace(500, 20) } else { pace(1000, 10) });
            plan.checks.extend(self.ssh.then(|| ("ssh".into(), pace(1000, 10))));
            plan.targets.extend((host < self.switch_testers).then(|| "switch".parse().unwrap()));
        }
        plan
    }

    /// The hosts that `fault` makes it right to blame.
    fn culprits(&self, fault: Fault) -> Vec<usize> {
        use Fault::*;
        match fault {
            Loss(at, _) | Delay(at, _) | Mtu(at, _) => match at {
                Place::Host(host) => vec![host],
                Place::Uplink(rack) => self.rack(rack).collect(),
                Place::Link(..) => Vec::new(),
            },
            Dead(host) | Deaf(host) | Starved(host, _) | Flapping(host) => vec![host],
            Service(host, _) | Lies(host, _) => vec![host],
            PluginGone(_) | SwitchDown => Vec::new(),
        }
    }
}

pub struct Room {
    pub world: World,
    pub layout: Layout,
    /// Every finding that the first healthy host has begun.
    pub begun: Vec<String>,
    /// Every blame of a host that never had a fault, by any host that did not say `minority`.
    pub wrongs: BTreeSet<String>,
    culprits: BTreeSet<Name>,
    minorities: BTreeSet<usize>,
}

/// A finding in a few words, such as `h3 Loss`, `h3 ssh` or `rack=r1 Delay of 4`.
fn line(finding: &Finding) -> String {
    let Finding { name, problem, nodes, .. } = finding;
    match (finding.about, &finding.check) {
        (_, Some(check)) if *problem == Problem::Check => format!("{name} {check}"),
        (About::Group, _) => format!("{name} {problem:?} of {}", nodes.len()),
        _ => format!("{name} {problem:?}"),
    }
}

impl Room {
    /// A room that has run for a minute.
    pub fn new(layout: Layout, seed: u64) -> Self {
        let mut room = Self::start(layout, seed);
        room.run(60.0);
        room
    }

    pub fn start(layout: Layout, seed: u64) -> Self {
        let names = (0..layout.hosts).map(|host| format!("h{host}").parse().unwrap()).collect();
        let method = layout.settings.clone().resolve().unwrap();
        let mut world = World::new(seed, method, &Graph::new(names, Vec::new()));
        // Probe scores count as of a snapshot, which no observer outside can reconstruct.
        (world.promise, world.events) = (None, Some(Vec::new()));
        (world.network.racks, world.network.loss) = (layout.racks, layout.background);
        world.network.latency = Duration::from_micros(150);
        world.network.distances.clone_from(&layout.distances);
        for (index, host) in world.hosts.iter_mut().enumerate() {
            (host.probing, host.mtu) = (layout.plan(index), layout.mtus[index]);
            host.version = if layout.released.contains(&index) { Version::V1 } else { Version::V2 };
        }
        world.start_all();
        let (begun, wrongs, culprits, minorities) = Default::default();
        Self { world, layout, begun, wrongs, culprits, minorities }
    }

    pub fn inject(&mut self, fault: Fault) {
        self.world.network.faults.push(fault);
        self.culprits.extend(self.layout.culprits(fault).iter().map(|host| self.world.name(*host)));
        match fault {
            Fault::Dead(host) => self.world.kill(host),
            Fault::SwitchDown => _ = self.culprits.insert("switch".parse().unwrap()),
            _ => {}
        }
    }

    pub fn repair(&mut self) {
        for fault in std::mem::take(&mut self.world.network.faults) {
            match fault {
                Fault::Dead(host) => self.restart(host),
                Fault::Starved(host, _) => self.world.resume(host),
                _ => {}
            }
        }
    }

    /// Stops `host` by a signal.
    pub fn stop(&mut self, host: usize) {
        self.world.stop(host);
    }

    pub fn restart(&mut self, host: usize) {
        self.minorities.remove(&host);
        self.world.start(host);
    }

    pub fn run(&mut self, seconds: f64) {
        self.run_until(seconds, |_| false);
    }

    /// The seconds until `done` holds, if it does within `limit`.
    pub fn run_until(&mut self, limit: f64, done: impl Fn(&Self) -> bool) -> Option<f64> {
        let start = self.world.now;
        loop {
            (0..25).for_each(|_| self.step());
            let elapsed = (self.world.now - start).as_secs_f64();
            if done(self) || elapsed >= limit {
                return done(self).then_some(elapsed);
            }
        }
    }

    fn step(&mut self) {
        let now = self.world.now.as_millis() as u32;
        for index in 0..self.world.network.faults.len() {
            match self.world.network.faults[index] {
                Fault::Starved(host, period) if now % period < period / 10 => {
                    self.world.resume(host)
                }
                Fault::Starved(host, _) => self.world.pause(host),
                _ => {}
            }
        }
        self.world.run_for(Duration::from_millis(10));
        for (host, event) in self.world.events.replace(Vec::new()).unwrap_or_default() {
            self.observe(host, event);
        }
    }

    fn observe(&mut self, host: usize, event: Event) {
        match event {
            Event::Minority(true) => _ = self.minorities.insert(host),
            Event::Minority(false) => {
                self.minorities.remove(&host);
                self.findings_at(host).iter().for_each(|finding| self.check_blame(host, finding));
            }
            Event::Finding(change, finding) if change != FindingChange::Ended => {
                if change == FindingChange::Began && self.observers().next() == Some(host) {
                    self.begun.push(line(&finding));
                }
                self.check_blame(host, &finding);
            }
            _ => {}
        }
    }

    fn check_blame(&mut self, host: usize, finding: &Finding) {
        let is_wrong =
            finding.blames() && finding.nodes.iter().any(|it| !self.culprits.contains(it));
        if is_wrong && !self.minorities.contains(&host) && self.wrongs.len() < 5 {
            let seconds = self.world.now.as_secs();
            self.wrongs.insert(format!("at {seconds} s h{host} said: {}", finding.summary));
        }
    }

    /// The hosts that run this release, and have never had a fault.
    pub fn observers(&self) -> impl Iterator<Item = usize> {
        self.world.everyone().filter(|index| {
            let host = &self.world.hosts[*index];
            host.is_running() && host.version == Version::V2 && !self.culprits.contains(&host.name)
        })
    }

    pub fn findings_at(&self, host: usize) -> Vec<Finding> {
        let findings = self.world.hosts[host].node().into_iter().flat_map(|node| node.findings());
        findings.map(|dated| dated.finding.clone()).collect()
    }

    /// The findings on which every healthy host agrees, each as a [`line`], in order. Those of only
    /// some are marked as such, and so equal nothing that is expected.
    pub fn findings(&self) -> Vec<String> {
        let lines = |host: usize| -> BTreeSet<_> {
            let findings = self.world.hosts[host].node().into_iter().flat_map(|it| it.findings());
            findings.map(|dated| line(&dated.finding)).collect()
        };
        let views: Vec<_> = self.observers().map(lines).collect();
        let all: BTreeSet<_> = views.iter().flatten().collect();
        let mark = |line: &String| match views.iter().filter(|view| view.contains(line)).count() {
            count if count == views.len() => line.clone(),
            count => format!("{line} (at {count} of {})", views.len()),
        };
        all.into_iter().map(mark).collect()
    }

    /// The first finding of the first healthy host.
    pub fn finding(&self) -> Finding {
        self.findings_at(self.observers().next().unwrap()).remove(0)
    }

    /// The status of the first healthy host.
    pub fn status(&self) -> Snapshot {
        self.world.snapshot(self.observers().next().unwrap_or(0))
    }

    /// The state of `name`, if every healthy host agrees on it.
    pub fn state(&self, name: &str) -> String {
        let state =
            |host: usize| Some(self.world.hosts[host].node()?.verdict(&name.parse().ok()?)?.state);
        let states: BTreeSet<_> =
            self.observers().map(|host| state(host).unwrap_or_default()).collect();
        Vec::from_iter(states).join(" or ")
    }

    /// The hosts that `host` tests steadily, and that so test it.
    pub fn testers(&self, host: usize) -> Vec<usize> {
        let scores = self.world.hosts[host].node().unwrap().scores();
        let is_tested = |other: &usize| {
            *other != host && scores.iter().any(|it| it.to == self.world.name(*other))
        };
        self.world.everyone().filter(is_tested).collect()
    }
}

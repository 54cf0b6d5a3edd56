//! A room of whole nodes, with their membership and gossip.

use std::collections::BTreeSet;
use std::time::Duration;

use daemon::config::TlsConfig;
use daemon::identity::{Authority, Credentials, Key, in_days};
use infer::Graph;
use infer::diagnosis::Finding;
use proto::control::Snapshot;
use proto::event::{Event, FindingChange};
use proto::wire::Version;

use super::layout::name;
use super::record::line;
use super::{Fault, Layout, Network, Record, Room};
use crate::sim::World;

pub struct Nodes {
    pub world: World,
    layout: Layout,
    record: Record,
    minorities: BTreeSet<usize>,
}

impl Room for Nodes {
    fn start(layout: Layout, seed: u64) -> Self {
        let names = (0..layout.hosts).map(name).collect();
        let method = layout.settings.clone().resolve().unwrap();
        let mut world = World::new(seed, method, &Graph::new(names, Vec::new()));
        // Probe scores count as of a snapshot, which no observer outside can reconstruct.
        (world.promise, world.events) = (None, Some(Vec::new()));
        world.network = layout.network();
        for (index, host) in world.hosts.iter_mut().enumerate() {
            (host.probing, host.mtu) = (layout.plan(index), layout.mtus[index]);
            host.version = if layout.released.contains(&index) { Version::V1 } else { Version::V2 };
        }
        if layout.certified {
            certify(&mut world);
        }
        world.start_all();
        Self { world, layout, record: Record::default(), minorities: BTreeSet::new() }
    }

    fn network(&mut self) -> &mut Network {
        &mut self.world.network
    }

    fn inject(&mut self, fault: Fault) {
        self.world.network.faults.push(fault);
        self.record.culprits.extend(self.layout.culprits(fault));
        if let Fault::Dead(host) = fault {
            self.world.kill(host);
        }
    }

    fn repair(&mut self) {
        for fault in std::mem::take(&mut self.world.network.faults) {
            match fault {
                Fault::Dead(host) => self.restart(host),
                Fault::Starved(host, _) => self.world.resume(host),
                _ => {}
            }
        }
    }

    fn stop(&mut self, host: usize) {
        self.world.stop(host);
    }

    fn restart(&mut self, host: usize) {
        self.minorities.remove(&host);
        self.world.start(host);
    }

    fn run_quarter_second(&mut self) {
        (0..25).for_each(|_| self.step());
    }

    /// Those on which the healthy hosts disagree are marked, and so equal nothing that is expected.
    fn findings(&self) -> Vec<String> {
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

    fn is_well(&self) -> bool {
        let status = self.status();
        let is_healthy = |host| self.state(name(host).as_str()) == "healthy";
        let unsigned = usize::from(!self.layout.released.is_empty());
        let is_unsigned = |it: &String| it.starts_with("protection against lying members is not");
        status.warnings.len() == unsigned
            && status.warnings.iter().all(is_unsigned)
            && !status.minority
            && self.world.everyone().all(is_healthy)
    }

    fn record(&self) -> &Record {
        &self.record
    }

    fn distrust(&mut self, host: usize) {
        self.record.culprits.insert(name(host));
    }
}

impl Nodes {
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
                    self.record.begun.push(line(&finding));
                }
                self.check_blame(host, &finding);
            }
            _ => {}
        }
    }

    fn check_blame(&mut self, host: usize, finding: &Finding) {
        if !self.minorities.contains(&host) {
            self.record.check_blame(self.world.now, &self.world.hosts[host].name, finding);
        }
    }

    /// The hosts that run this release, and have never had a fault.
    pub fn observers(&self) -> impl Iterator<Item = usize> {
        self.world.everyone().filter(|index| {
            let host = &self.world.hosts[*index];
            host.is_running()
                && host.version == Version::V2
                && !self.record.culprits.contains(&host.name)
        })
    }

    pub fn findings_at(&self, host: usize) -> Vec<Finding> {
        let findings = self.world.hosts[host].node().into_iter().flat_map(|node| node.findings());
        findings.map(|dated| dated.finding.clone()).collect()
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

/// Gives each host the keys that a daemon would load.
fn certify(world: &mut World) {
    let folder = tempfile::tempdir().unwrap();
    let [ca, cert, key] = ["ca", "cert", "key"].map(|file| folder.path().join(file));
    let (authority, pem) = Authority::generate(in_days(1)).unwrap();
    std::fs::write(&ca, pem).unwrap();
    let files = TlsConfig { ca, cert, key, crl: None };
    for host in &mut world.hosts {
        let key = Key::generate().unwrap();
        let issued = authority.issue(&host.name, &key, in_days(1)).unwrap();
        std::fs::write(&files.cert, issued.pem).unwrap();
        std::fs::write(&files.key, key.pem()).unwrap();
        host.keys = Credentials::load(&files, &host.name).unwrap().keys();
    }
}

//! The hosts of a room, and what each is set to do.

use std::time::Duration;

use infer::{Name, Settings};
use proto::probing::{Pace, ProbingPlan};

use crate::sim::{Fault, Network, Place};

pub fn name(host: usize) -> Name {
    format!("h{host}").parse().unwrap()
}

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
    /// See [`Network::distances`](crate::sim::Network::distances).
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
    /// Whether whole nodes have certificates, in place of a cheap stand-in.
    pub certified: bool,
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
            certified: false,
            settings: Settings { model: Some(infer::ModelName::Diagnosis), ..Settings::default() },
        }
    }

    pub fn rack(&self, rack: usize) -> impl Iterator<Item = usize> + use<> {
        (rack..self.hosts).step_by(self.racks)
    }

    /// The room's cables, with no fault on them.
    pub fn network(&self) -> Network {
        let mut network = Network::new(self.hosts);
        (network.racks, network.loss) = (self.racks, self.background);
        network.latency = Duration::from_micros(150);
        network.distances.clone_from(&self.distances);
        network
    }

    /// With the daemon's defaults.
    pub fn plan(&self, host: usize) -> ProbingPlan {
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

    /// Those that `fault` makes it right to blame.
    pub fn culprits(&self, fault: Fault) -> Vec<Name> {
        use Fault::*;
        let hosts = match fault {
            Loss(at, _) | Delay(at, _) | Mtu(at, _) => match at {
                Place::Host(host) => vec![host],
                Place::Uplink(rack) => self.rack(rack).collect(),
                Place::Link(..) => Vec::new(),
            },
            Dead(host) | Deaf(host) | Starved(host, _) | Flapping(host) => vec![host],
            Service(host, _) | Lies(host, _) => vec![host],
            PluginGone(_) => Vec::new(),
            SwitchDown => return vec!["switch".parse().unwrap()],
        };
        hosts.into_iter().map(name).collect()
    }
}

//! Who talks to whom.

use std::time::Duration;

use rand::RngExt;

use super::{World, seconds};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topology {
    Line,
    Ring,
    /// Each host pushes to the next alone.
    DirectedRing,
    /// A ring whose even and odd links take turns of this length.
    SwitchingRing(Duration),
    /// A random tree, and a few more links.
    Sparse,
    Star,
}

impl World {
    /// Whether every host may dial every other.
    pub fn is_mesh(&self) -> bool {
        self.hosts.iter().all(|host| host.neighbours.is_empty())
    }

    /// Whether all hosts run, and no path is cut.
    pub fn is_whole(&self) -> bool {
        self.network.is_whole() && self.hosts.iter().all(|host| host.is_running())
    }

    /// Whether mass can get from each host to all that it is joined to. On a directed ring any fault
    /// ends that.
    pub fn is_strongly_connected(&self) -> bool {
        let is_mutual = |host: usize| {
            self.hosts[host].neighbours.iter().all(|it| self.hosts[*it].neighbours.contains(&host))
        };
        self.is_whole() || self.everyone().all(is_mutual)
    }

    /// How long the hosts may take to be exact.
    pub fn time_allowed(&self) -> Duration {
        seconds(if self.is_mesh() { 60 } else { 240 }) + 20 * self.network.slowness()
    }

    /// Gives every host its fixed neighbours.
    pub fn arrange(&mut self, topology: Topology) {
        let size = self.hosts.len();
        let mut links: Vec<_> = match topology {
            Topology::Line => (1..size).map(|host| (host - 1, host)).collect(),
            Topology::Star => (1..size).map(|host| (0, host)).collect(),
            Topology::Sparse => {
                let hosts = (1..size).chain((1..size).step_by(3));
                hosts.map(|host| (self.rng.random_range(0..host), host)).collect()
            }
            _ => (0..size).map(|host| (host, (host + 1) % size)).collect(),
        };
        if topology != Topology::DirectedRing {
            links.extend(links.clone().into_iter().map(|(from, to)| (to, from)));
        }
        links.into_iter().for_each(|(from, to)| self.hosts[from].neighbours.push(to));
        if let Topology::SwitchingRing(turn) = topology {
            self.network.switching = Some(turn);
        }
    }
}

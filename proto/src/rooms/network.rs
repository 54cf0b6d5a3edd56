//! The room: hosts in racks, and what each fault does to a packet.

use std::time::Duration;

use crate::Time;

/// Host `h` is called `h{h}`, and stands in rack `h % racks`.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) hosts: usize,
    pub(super) racks: usize,
    pub(super) labelled: bool,
    /// The share of packets that every path loses, in each direction.
    pub(super) background: f64,
    /// The interface MTU of each host.
    pub(super) mtus: Vec<u16>,
    /// Round trips in milliseconds, by pair. Without them every one takes 0.3.
    pub(super) distances: Vec<Vec<f64>>,
    /// The mean of a random time that is added to each, in milliseconds.
    pub(super) jitter_ms: f64,
    /// Hosts that answer small pings, and do nothing else.
    pub(super) released: Vec<usize>,
    /// Hosts that publish their labels, and test nobody.
    pub(super) passive: Vec<usize>,
    /// Whether the main probe is a ping, and whether there is an `ssh` check beside it.
    pub(super) ping: bool,
    pub(super) ssh: bool,
    /// How many hosts test the target `switch`.
    pub(super) switch_testers: usize,
}

impl Layout {
    pub(super) fn new(hosts: usize, racks: usize) -> Self {
        Self {
            hosts,
            racks,
            labelled: true,
            background: 0.0,
            mtus: vec![1500; hosts],
            distances: Vec::new(),
            jitter_ms: 0.1,
            released: Vec::new(),
            passive: Vec::new(),
            ping: true,
            ssh: false,
            switch_testers: 0,
        }
    }

    pub(super) fn rack(&self, rack: usize) -> impl Iterator<Item = usize> + use<> {
        (rack..self.hosts).step_by(self.racks)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Place {
    Host(usize),
    Uplink(usize),
    Link(usize, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    Dead(usize),
    /// The share of packets lost in each direction.
    Loss(Place, f64),
    /// Milliseconds added to a round trip.
    Delay(Place, f64),
    /// The largest packet that passes.
    Mtu(Place, u16),
    /// The process runs for the first tenth of each period of so many milliseconds.
    Starved(usize, u32),
    /// Its cable is out for 2 s in every 15.
    Flapping(usize),
    /// Each check of it is this share of a failure.
    Service(usize, f64),
    /// The first host says that every test of the second fails.
    Lies(usize, usize),
    /// Its checks give no results.
    PluginGone(usize),
    SwitchDown,
}

#[derive(Debug)]
pub(super) struct Network {
    pub(super) layout: Layout,
    pub(super) faults: Vec<Fault>,
}

/// What a round trip meets.
pub(super) struct Route {
    pub(super) survival: f64,
    pub(super) milliseconds: f64,
    pub(super) mtu: u16,
}

impl Network {
    pub(super) fn route(&self, now: Time, a: usize, b: usize) -> Route {
        let Layout { racks, background, distances, mtus, .. } = &self.layout;
        let crosses = |place| match place {
            Place::Host(host) => host == a || host == b,
            Place::Uplink(rack) => (a % racks == rack) != (b % racks == rack),
            Place::Link(x, y) => [(x, y), (y, x)].contains(&(a, b)),
        };
        let mut route = Route {
            survival: (1.0 - background).powi(2),
            milliseconds: distances.get(a).map_or(0.3, |row| row[b]),
            mtu: mtus[a].min(mtus[b]),
        };
        for fault in &self.faults {
            match *fault {
                Fault::Dead(host) if crosses(Place::Host(host)) => route.survival = 0.0,
                Fault::Flapping(host) if crosses(Place::Host(host)) && now.as_secs() % 15 < 2 => {
                    route.survival = 0.0;
                }
                Fault::Loss(at, loss) if crosses(at) => route.survival *= (1.0 - loss).powi(2),
                Fault::Delay(at, added) if crosses(at) => route.milliseconds += added,
                Fault::Mtu(at, mtu) if crosses(at) => route.mtu = route.mtu.min(mtu),
                _ => {}
            }
        }
        route
    }

    /// The first moment from `now` at which the process of `host` runs.
    pub(super) fn next_slice(&self, now: Time, host: usize) -> Time {
        let period = self.faults.iter().find_map(|fault| match *fault {
            Fault::Starved(starved, period) if starved == host => Some(u128::from(period)),
            _ => None,
        });
        let Some(period) = period else { return now };
        let phase = now.as_millis() % period;
        now + Duration::from_millis(if phase * 10 < period { 0 } else { (period - phase) as u64 })
    }

    /// The hosts that `fault` makes it right to blame.
    pub(super) fn culprits(&self, fault: Fault) -> Vec<usize> {
        match fault {
            Fault::Loss(at, _) | Fault::Delay(at, _) | Fault::Mtu(at, _) => match at {
                Place::Host(host) => vec![host],
                Place::Uplink(rack) => self.layout.rack(rack).collect(),
                Place::Link(..) => Vec::new(),
            },
            Fault::Dead(host)
            | Fault::Starved(host, _)
            | Fault::Flapping(host)
            | Fault::Service(host, _)
            | Fault::Lies(host, _) => vec![host],
            Fault::PluginGone(_) | Fault::SwitchDown => Vec::new(),
        }
    }
}

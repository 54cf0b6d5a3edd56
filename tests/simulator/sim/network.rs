//! Which packets get through, and when.

use std::collections::BTreeSet;
use std::time::Duration;

use proto::Time;
use proto::probing::TrialResult;
use rand::RngExt;
use rand::rngs::SmallRng;

use super::ROUND;

const CHECK_TIMEOUT: Duration = Duration::from_secs(1);

/// A part of the room that packets cross.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Host(usize),
    Uplink(usize),
    Link(usize, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Its process is killed.
    Dead(usize),
    /// It sends, and receives nothing.
    Deaf(usize),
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
    /// Every target fails.
    SwitchDown,
}

pub struct Network {
    hosts: usize,
    /// Host `h` stands in rack `h % racks`.
    pub racks: usize,
    /// Paths, from one host to another, that carry nothing.
    cut: BTreeSet<(usize, usize)>,
    /// The share of all packets that is lost.
    pub loss: f64,
    pub faults: Vec<Fault>,
    /// One way, give or take a half.
    pub latency: Duration,
    /// What each pair's distance adds to a round trip, in milliseconds, if there are distances.
    pub distances: Vec<Vec<f64>>,
    /// The mean of a further random time on each round trip, in milliseconds.
    pub jitter_ms: f64,
    /// Streams flow only along a directed graph that changes every round.
    pub takes_turns: bool,
    /// The links of a ring take turns of this length: first the even ones work, then the odd.
    pub switching: Option<Duration>,
}

impl Network {
    pub fn new(hosts: usize) -> Self {
        Self {
            hosts,
            racks: 1,
            cut: BTreeSet::new(),
            loss: 0.0,
            faults: Vec::new(),
            latency: Duration::from_millis(1),
            distances: Vec::new(),
            jitter_ms: 0.0,
            takes_turns: false,
            switching: None,
        }
    }

    /// Cuts every path for which `is_cut`, and mends the others.
    pub fn cut(&mut self, is_cut: impl Fn(usize, usize) -> bool) {
        let paths = (0..self.hosts).flat_map(|from| (0..self.hosts).map(move |to| (from, to)));
        self.cut = paths.filter(|(from, to)| is_cut(*from, *to)).collect();
    }

    pub fn works_both_ways(&self, a: usize, b: usize) -> bool {
        !self.cut.contains(&(a, b)) && !self.cut.contains(&(b, a))
    }

    pub fn is_whole(&self) -> bool {
        self.cut.is_empty()
    }

    fn crosses(&self, place: Place, from: usize, to: usize) -> bool {
        match place {
            Place::Host(host) => host == from || host == to,
            Place::Uplink(rack) => (from % self.racks == rack) != (to % self.racks == rack),
            Place::Link(a, b) => [(a, b), (b, a)].contains(&(from, to)),
        }
    }

    /// The chance that one small packet gets through.
    pub fn survival(&self, now: Time, from: usize, to: usize) -> f64 {
        let survival = |fault: &Fault| match *fault {
            Fault::Loss(place, loss) if self.crosses(place, from, to) => 1.0 - loss,
            Fault::Deaf(host) if host == to => 0.0,
            Fault::Flapping(host) if [from, to].contains(&host) && now.as_secs() % 15 < 2 => 0.0,
            _ => 1.0,
        };
        (1.0 - self.loss) * self.faults.iter().map(survival).product::<f64>()
    }

    /// Whether one small packet gets through.
    pub fn passes(&self, rng: &mut SmallRng, now: Time, from: usize, to: usize) -> bool {
        !self.cut.contains(&(from, to))
            && !self.is_switched_off(now, from, to)
            && rng.random::<f64>() < self.survival(now, from, to)
    }

    fn is_switched_off(&self, now: Time, from: usize, to: usize) -> bool {
        let link = if (from + 1) % self.hosts == to { from } else { to };
        self.switching
            .is_some_and(|turn| (now.as_nanos() / turn.as_nanos()) as usize % 2 != link % 2)
    }

    /// How much longer than on a mesh news may take to reach every host.
    pub fn slowness(&self) -> Duration {
        self.switching.map_or(Duration::ZERO, |turn| 2 * turn * self.hosts as u32)
    }

    /// Whether no black hole takes a packet of `size` bytes.
    pub fn fits(&self, size: u16, from: usize, to: usize) -> bool {
        !self.faults.iter().any(|fault| {
            matches!(*fault, Fault::Mtu(place, mtu) if size > mtu && self.crosses(place, from, to))
        })
    }

    /// How long one packet takes.
    pub fn delay(&self, rng: &mut SmallRng, from: usize, to: usize) -> Duration {
        let added = self.faults.iter().map(|fault| match *fault {
            Fault::Delay(place, added) if self.crosses(place, from, to) => added,
            _ => 0.0,
        });
        let distance = self.distances.get(from).map_or(0.0, |row| row[to]);
        let chance = rng.random::<f64>();
        let round_trip_ms = added.sum::<f64>() + distance - self.jitter_ms * (1.0 - chance).ln();
        self.latency.mul_f64(0.5 + chance) + Duration::from_secs_f64(round_trip_ms / 2000.0)
    }

    /// How long a check takes, its result and its error. `subject` is `None` for a target, and
    /// `connects` tells whether the first packets got through: TCP would resend them too late.
    pub fn check(
        &self,
        tester: usize,
        subject: Option<usize>,
        connects: bool,
    ) -> (Duration, TrialResult, Option<&'static str>) {
        let refused = |share| Some((TrialResult::Failure(share), "connection refused"));
        let fault = self.faults.iter().find_map(|fault| match (*fault, subject) {
            (Fault::PluginGone(host), _) if host == tester => {
                Some((TrialResult::Nothing, "check_ssh: not found"))
            }
            (Fault::SwitchDown, None) => refused(1.0),
            (Fault::Service(host, share), _) if subject == Some(host) => refused(share),
            (Fault::Lies(liar, victim), _) if (liar, Some(victim)) == (tester, subject) => {
                refused(1.0)
            }
            _ => None,
        });
        match fault {
            Some((result, error)) => (Duration::ZERO, result, Some(error)),
            None if connects => (Duration::ZERO, TrialResult::Failure(0.0), None),
            None => (CHECK_TIMEOUT, TrialResult::Failure(1.0), Some("timed out")),
        }
    }

    /// In each round half of the hosts may send, each to one other. So no round's graph is
    /// strongly connected, but any `2 (hosts - 1)` rounds together hold every edge.
    pub fn is_turn_of(&self, now: Time, from: usize, to: usize) -> bool {
        let round = (now.as_nanos() / ROUND.as_nanos()) as usize;
        !self.takes_turns
            || (from % 2 == round % 2
                && to == (from + 1 + round / 2 % (self.hosts - 1)) % self.hosts)
    }
}

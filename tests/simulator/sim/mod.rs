//! A cluster of real [`proto::Node`]s on a virtual clock, over a model of QUIC.
//!
//! Everything random comes from one seed, so a run can be replayed. The checkers live here, outside
//! the code that they check, and panic at the first broken promise.

#![allow(dead_code, unused_imports, reason = "the tests and the benchmark each use a part")]

mod books;
mod checks;
mod feed;
mod host;
mod machine;
mod network;
mod promise;
#[path = "../../../proto/tests/support/stand_in.rs"]
mod stand_in;
mod topology;
mod transport;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::time::Duration;

use infer::{Graph, Method, Name};
use proto::control::{Phase, Scope, Snapshot, Survey};
use proto::probing::{Trial, TrialResult};
use proto::{Audit, Edit, LinkId, Node, SignedScore, Time};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

pub use self::books::Bug;
pub use self::feed::Served;
pub use self::host::Host;
pub use self::machine::Machine;
pub use self::network::{Fault, Network, Place};
use self::promise::Promise;
pub use self::promise::{DETECTION, NEWS};
pub use self::topology::Topology;
use self::transport::{Connection, Packet};

pub const ROUND: Duration = Duration::from_millis(30);
/// Hosts that everyone else has as seeds.
pub const SEEDS: usize = 3;

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// What a host sends in place of a frame, or with `true` of a datagram.
pub type Tamper = Box<dyn FnMut(&mut SmallRng, Vec<u8>, bool) -> Vec<Vec<u8>>>;

enum Event {
    Timer(usize),
    /// A core of the machine has no host, or has served this one.
    CoreFree {
        from: Option<usize>,
    },
    Dial {
        host: usize,
        life: u32,
        link: LinkId,
        target: String,
        attempt: u32,
    },
    /// An attempt to get a stream's waiting frames across.
    Pump {
        connection: usize,
        side: usize,
        attempt: u32,
    },
    Checked {
        host: usize,
        life: u32,
        trial: Trial,
        result: TrialResult,
        error: Option<&'static str>,
    },
    Arrive {
        connection: usize,
        side: usize,
        packet: Packet,
    },
}

/// Payload bytes sent, by purpose, and the work of sending them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub membership: u64,
    pub inference: u64,
    /// Of every purpose, with an estimate of headers, acknowledgements and handshakes.
    pub wire: u64,
    /// Without acknowledgements and handshakes.
    pub packets: u64,
    pub handshakes: u64,
    /// What a [`Machine`] of slowness 1 would have spent.
    pub cpu: Duration,
}

pub struct World {
    pub now: Time,
    pub rng: SmallRng,
    pub method: Arc<Method>,
    pub hosts: Vec<Host>,
    pub network: Network,
    /// What all hosts run on, if their work is to take time.
    pub machine: Option<Machine>,
    /// What the nodes have announced, if that is being kept.
    pub events: Option<Vec<(usize, proto::event::Event)>>,
    pub tampers: BTreeMap<usize, Tamper>,
    pub bug: Option<Bug>,
    pub traffic: Traffic,
    /// Off while a rogue member may make the cluster say anything.
    pub promise: Option<Promise>,
    connections: Vec<Connection>,
    /// When each is due, its number, and its place in `slots`.
    queue: BinaryHeap<Reverse<(Time, u64, usize)>>,
    slots: Vec<Option<Event>>,
    free_slots: Vec<usize>,
    scheduled: u64,
}

impl World {
    /// One host for each node of `graph`, with its rows on disk. None is running yet.
    pub fn new(seed: u64, method: Method, graph: &Graph) -> Self {
        let mut hosts: Vec<_> = graph
            .names()
            .iter()
            .cloned()
            .enumerate()
            .map(|(index, name)| Host::new(index, name))
            .collect();
        for score in graph.scores() {
            let (scorer, scored) = (score.scorer as usize, score.scored as usize);
            let value = method.scale().value(score.level);
            hosts[scorer].file.given.insert(graph.names()[scored].clone(), value);
            hosts[scored].file.received.insert(graph.names()[scorer].clone(), value);
        }
        let stated = |host: &mut Host| host.intended = host.file.given.clone();
        hosts.iter_mut().for_each(stated);
        Self {
            now: Time::ZERO,
            rng: SmallRng::seed_from_u64(seed),
            method: Arc::new(method),
            network: Network::new(hosts.len()),
            machine: None,
            hosts,
            events: None,
            tampers: BTreeMap::new(),
            bug: None,
            traffic: Traffic::default(),
            promise: Some(Promise::default()),
            connections: Vec::new(),
            queue: BinaryHeap::new(),
            slots: Vec::new(),
            free_slots: Vec::new(),
            scheduled: 0,
        }
    }

    /// A world on `edges` scores that `method`'s model draws for `nodes`.
    pub fn generated(seed: u64, method: Method, nodes: usize, edges: usize) -> Self {
        let graph = draw(&method, nodes, edges, seed);
        Self::new(seed, method, &graph)
    }

    pub fn everyone(&self) -> std::ops::Range<usize> {
        0..self.hosts.len()
    }

    pub fn name(&self, host: usize) -> Name {
        self.hosts[host].name.clone()
    }

    /// Starts every host that is not running, within a round or as fast as the machine can.
    pub fn start_all(&mut self) {
        let gap = self.machine.as_ref().map_or(ROUND / self.hosts.len() as u32, Machine::start_gap);
        for host in self.everyone() {
            if self.hosts[host].process.is_none() {
                self.start(host);
                let pause = gap.mul_f32(2.0 * self.rng.random::<f32>());
                self.run_for(pause);
            }
        }
    }

    /// As `score set` or `score unset` would: on disk first.
    pub fn set_score(&mut self, host: usize, peer: usize, value: Option<f64>) {
        let peer = self.name(peer);
        let staged = self.call(host, |node, now| {
            let staged = node.ledger().stage(Edit::Set(vec![(peer.clone(), value)])).unwrap();
            node.commit(now, staged.clone());
            staged
        });
        let host = &mut self.hosts[host];
        host.statements = staged.statements().clone();
        match value {
            Some(value) => host.intended.insert(peer, value),
            None => host.intended.remove(&peer),
        };
        self.disturb(Duration::ZERO);
    }

    /// As `classify` or `explain` would.
    pub fn survey(&mut self, host: usize, scope: Scope, detail: bool) -> Survey {
        self.call(host, |node, now| node.survey(now, &scope, detail));
        self.run_until(seconds(25), "the survey to end", |world| {
            world.hosts[host].survey.is_some()
        });
        self.hosts[host].survey.take().unwrap()
    }

    /// As `audit` and `score list --all` would.
    pub fn audit(&mut self, host: usize) -> (Audit, Vec<SignedScore>) {
        let before = self.snapshot(host);
        self.call(host, |node, now| node.audit(now));
        self.run_until(seconds(25), "the audit to end", |it| it.hosts[host].accounts.is_some());
        let accounts = self.hosts[host].accounts.take().unwrap();
        (accounts.audit([&before, &self.snapshot(host)]).unwrap(), accounts.scores())
    }

    pub fn snapshot(&self, host: usize) -> Snapshot {
        self.hosts[host].node().expect("the host is not running").snapshot()
    }

    /// Whether every running host has converged, counting all that it is joined to.
    pub fn is_converged(&self) -> bool {
        let running = || self.everyone().filter(|host| self.hosts[*host].is_running());
        running().all(|host| {
            self.hosts[host].node().is_some_and(|node| node.phase() == Phase::Converged)
        }) && self
            .groups()
            .iter()
            .all(|group| group.iter().all(|host| self.snapshot(*host).contributors == group.len()))
    }

    pub fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(Reverse((time, _, slot))) =
            self.queue.peek().copied().filter(|next| next.0.0 <= end)
        {
            self.queue.pop();
            self.now = time;
            self.free_slots.push(slot);
            match self.slots[slot].take().unwrap() {
                Event::Timer(host) => self.fire_timer(host),
                Event::CoreFree { from } => self.pass_core(from),
                Event::Dial { host, life, link, target, attempt } => {
                    self.attempt_dial(host, life, link, target, attempt)
                }
                Event::Pump { connection, side, attempt } => self.pump(connection, side, attempt),
                Event::Checked { host, life, trial, result, error } => {
                    if self.hosts[host].life == life && self.hosts[host].is_running() {
                        self.call(host, |node, now| {
                            node.handle_check_result(now, &trial, result, error)
                        });
                    }
                }
                Event::Arrive { connection, side, packet } => self.arrive(connection, side, packet),
            }
        }
        self.now = end;
    }

    /// Runs until `done`, and returns how long that took.
    #[track_caller]
    pub fn run_until(
        &mut self,
        limit: Duration,
        what: &str,
        mut done: impl FnMut(&mut Self) -> bool,
    ) -> Duration {
        let started = self.now;
        while !done(self) {
            assert!(self.now < started + limit, "waited {limit:?} for {what}\n{}", self.describe());
            self.run_for(ROUND);
        }
        self.now - started
    }

    pub fn describe(&self) -> String {
        let line = |host: &Host| {
            let Snapshot {
                node,
                waiting_for,
                contributors,
                members,
                suspects,
                epochs,
                parameters,
                warnings,
                ..
            } = host.node()?.snapshot();
            let suspects: Vec<_> =
                suspects.iter().map(|suspect| (suspect.node.as_str(), &suspect.state)).collect();
            let (epoch, cause) = (host.node()?.holdings().epoch.number, epochs?.cause.label());
            Some(format!(
                "{node}: {contributors} counted, {members:?}, epoch {epoch} ({cause}), gamma {:?}, waits for {waiting_for:?}, blames {suspects:?}, {warnings:?}\n",
                parameters.gamma
            ))
        };
        format!(
            "at {:?}:\n{}",
            self.now,
            self.hosts.iter().take(30).filter_map(line).collect::<String>()
        )
    }

    fn schedule(&mut self, after: Duration, event: Event) {
        self.scheduled += 1;
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(event);
        self.queue.push(Reverse((self.now + after, self.scheduled, slot)));
    }

    /// Calls a running host's node, and carries out what it then asks for.
    pub fn call<T>(&mut self, host: usize, call: impl FnOnce(&mut Node, Time) -> T) -> T {
        let process = self.hosts[host].process.as_mut().expect("the host is not running");
        let result = call(&mut process.node, self.now - process.started);
        process.books.follow(&process.node);
        while let Some(output) =
            self.hosts[host].process.as_mut().and_then(|process| process.node.poll_output())
        {
            self.carry_out(host, output);
        }
        self.set_timer(host);
        result
    }
}

fn draw(method: &Method, nodes: usize, edges: usize, seed: u64) -> Graph {
    if nodes == 1 {
        return Graph::new(vec!["alone".parse().unwrap()], Vec::new());
    }
    infer::generate(method, nodes, edges, seed).unwrap().graph
}

//! A machine: its disk, and the process on it, which can be started, stopped and paused.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use infer::Name;
use proto::control::Survey;
use proto::probing::{ProbingPlan, UsualTimes};
use proto::wire::{Parting, Version};
use proto::{
    Accounts, Edit, FileScores, Keys, LinkId, Memory, Node, Setup, Statements, Time, Timers,
};
use rand::RngExt;

use super::books::Books;
use super::machine::Work;
use super::stand_in::StandIn;
use super::transport::Packet;
use super::{DETECTION, Event, ROUND, SEEDS, World};

/// As the daemon does, a process saves what it has learned a little late.
const SAVE_GAP: Duration = Duration::from_millis(500);

pub struct Host {
    pub name: Name,
    pub keys: Arc<dyn Keys>,
    pub address: SocketAddr,
    pub file: FileScores,
    /// The scores that its owner means it to give.
    pub intended: BTreeMap<Name, f64>,
    /// Where it looks for the cluster, unless that is among the first hosts.
    pub seeds: Option<Vec<usize>>,
    /// The only hosts that it dials and pushes to, if there are any.
    pub neighbours: Vec<usize>,
    pub patience: Option<Duration>,
    pub probing: ProbingPlan,
    /// Of its interface.
    pub mtu: u16,
    /// The newest that it speaks.
    pub version: Version,
    pub(super) statements: Statements,
    memory: Memory,
    level_counts: Vec<f64>,
    usual_times: UsualTimes,
    /// Counts its processes.
    pub(super) life: u32,
    pub(super) process: Option<Process>,
    pub(super) survey: Option<Survey>,
    pub(super) accounts: Option<Accounts>,
}

pub(super) struct Process {
    pub(super) node: Node,
    pub(super) started: Time,
    pub(super) books: Books,
    /// Each link's connection and side, once its dial has got through.
    pub(super) links: BTreeMap<LinkId, Option<(usize, usize)>>,
    /// While it is paused: what waits in its socket.
    pub(super) backlog: Option<Vec<(usize, usize, Packet)>>,
    timer: Time,
    saved_at: Time,
}

/// The address of a host tells which host it is; its port changes when it moves.
pub(super) fn host_at(address: SocketAddr) -> Option<usize> {
    let SocketAddr::V4(address) = address else { return None };
    address.ip().to_bits().checked_sub(Ipv4Addr::LOCALHOST.to_bits()).map(|index| index as usize)
}

impl Host {
    pub(super) fn new(index: usize, name: Name) -> Self {
        Self {
            keys: Arc::new(StandIn::new(&name)),
            name,
            address: (Ipv4Addr::from_bits(Ipv4Addr::LOCALHOST.to_bits() + index as u32), 1000)
                .into(),
            file: FileScores::default(),
            intended: BTreeMap::new(),
            seeds: None,
            neighbours: Vec::new(),
            patience: None,
            level_counts: Vec::new(),
            probing: ProbingPlan::default(),
            mtu: 1500,
            version: Version::V2,
            statements: Statements::default(),
            memory: Memory::default(),
            usual_times: UsualTimes::default(),
            life: 0,
            process: None,
            survey: None,
            accounts: None,
        }
    }

    pub fn node(&self) -> Option<&Node> {
        self.process.as_ref().map(|process| &process.node)
    }

    /// Started, and not paused.
    pub fn is_running(&self) -> bool {
        self.process.as_ref().is_some_and(|process| process.backlog.is_none())
    }
}

impl World {
    pub fn start(&mut self, index: usize) {
        let address = |host: usize| self.hosts[host].address.to_string();
        let seeds =
            self.hosts[index].seeds.clone().unwrap_or(self.everyone().take(SEEDS).collect());
        let seeds = seeds.into_iter().filter(|seed| *seed != index).map(address).collect();
        let neighbours = self.hosts[index].neighbours.iter().copied().map(address).collect();
        let host = &mut self.hosts[index];
        host.life += 1;
        let generation =
            (self.now.as_millis() as u64).max(host.memory.generation.wrapping_add(1024));
        let mut node = Node::new(Setup {
            name: host.name.clone(),
            keys: host.keys.clone(),
            method: self.method.clone(),
            address: host.address,
            seeds,
            neighbours,
            patience: host.patience,
            timers: Timers::new(ROUND).unwrap(),
            probing: host.probing.clone(),
            missing_after: Some(Duration::from_secs(600)),
            forget_after: None,
            usual_times: host.usual_times.clone(),
            level_counts: host.level_counts.clone(),
            statements: host.statements.clone(),
            memory: Memory { generation, ..host.memory.clone() },
            seed: self.rng.random(),
        });
        let staged = node.ledger().stage(Edit::File(host.file.clone())).unwrap();
        host.statements = staged.statements().clone();
        node.commit(Time::ZERO, staged);
        host.memory = node.memory();
        let (books, links) = (Books::open(&node), BTreeMap::new());
        host.process = Some(Process {
            node,
            started: self.now,
            books,
            links,
            backlog: None,
            timer: Time::MAX,
            saved_at: self.now,
        });
        self.set_timer(index);
        self.disturb_by_start();
    }

    /// SIGKILL.
    pub fn kill(&mut self, host: usize) {
        if let Some(process) = self.hosts[host].process.take() {
            self.hosts[host].usual_times = process.node.usual_times().clone();
        }
        self.disturb(DETECTION);
    }

    /// SIGTERM.
    pub fn stop(&mut self, host: usize) {
        self.call(host, |node, now| node.part(now, Parting::ForNow));
        self.run_until(2 * DETECTION, "the node to leave", |it| it.hosts[host].process.is_none());
    }

    /// The end of a process that has said goodbye.
    pub(super) fn exit(&mut self, host: usize) {
        self.hosts[host].memory = self.call(host, |node, _| {
            node.leave();
            node.memory()
        });
        self.kill(host);
    }

    /// Gives a stopped host another address.
    pub fn relocate(&mut self, host: usize) {
        let address = &mut self.hosts[host].address;
        address.set_port(address.port() + 1);
    }

    /// SIGSTOP.
    pub fn pause(&mut self, host: usize) {
        self.hosts[host].process.as_mut().unwrap().backlog.get_or_insert_default();
        self.disturb(DETECTION);
    }

    /// SIGCONT.
    pub fn resume(&mut self, host: usize) {
        let process = self.hosts[host].process.as_mut().unwrap();
        let Some(backlog) = process.backlog.take() else { return };
        process.timer = Time::MAX;
        self.disturb(DETECTION);
        for (connection, side, packet) in backlog {
            self.arrive(connection, side, packet);
        }
        self.set_timer(host);
    }

    pub(super) fn set_timer(&mut self, host: usize) {
        let Some(process) = &mut self.hosts[host].process else { return };
        let due = self.now.max(process.started + process.node.poll_timeout());
        if due < process.timer {
            process.timer = due;
            self.schedule(due - self.now, Event::Timer(host));
        }
    }

    pub(super) fn fire_timer(&mut self, index: usize) {
        if self.hosts[index].process.as_ref().is_some_and(|process| process.timer == self.now) {
            self.submit(index, Work::Timer);
        }
    }

    pub(super) fn run_timer(&mut self, index: usize) {
        let host = &mut self.hosts[index];
        let is_due =
            |process: &&mut Process| process.timer <= self.now && process.backlog.is_none();
        let Some(process) = host.process.as_mut().filter(is_due) else { return };
        process.timer = Time::MAX;
        if process.node.has_new_memory() && self.now >= process.saved_at + SAVE_GAP {
            (host.memory, process.saved_at) = (process.node.memory(), self.now);
            host.level_counts = process.node.level_counts();
        }
        if let Some(machine) = &self.machine {
            process.node.note_run_queue(self.now - process.started, machine.waiting_per_core());
        }
        self.call(index, |node, now| node.handle_timeout(now));
        if let Some(process) = &self.hosts[index].process {
            process.books.check(&process.node, &self.hosts[index].name);
        }
        self.check_promise(index);
    }
}

//! One machine under all the hosts: their work takes time, and they wait for its cores in turn.

use std::collections::VecDeque;
use std::time::Duration;

use proto::LinkId;

use super::transport::Packet;
use super::{Event, World};

/// How long a process keeps a core while others wait.
const SLICE: Duration = Duration::from_millis(3);
/// What work costs, rounded from a profile of 300 daemons on one machine.
const START: Duration = Duration::from_millis(10);
const WAKE: Duration = Duration::from_micros(40);
const HANDSHAKE_STEP: Duration = Duration::from_micros(600);
const PACKET: Duration = Duration::from_micros(60);
const BYTE: Duration = Duration::from_nanos(20);

/// What a process does when it gets to run.
pub(super) enum Work {
    Timer,
    /// The first packet of a handshake, whose sender may have given up by now.
    Answer {
        dialler: usize,
        life: u32,
        link: LinkId,
    },
    Receive {
        connection: usize,
        side: usize,
        packet: Packet,
    },
}

impl Work {
    fn cost(&self) -> Duration {
        match self {
            Self::Timer => Duration::ZERO,
            Self::Answer { .. } | Self::Receive { packet: Packet::Handshake, .. } => HANDSHAKE_STEP,
            Self::Receive { packet: Packet::Frame(bytes), .. } => BYTE * bytes.len() as u32,
            Self::Receive { .. } => Duration::ZERO,
        }
    }
}

pub struct Machine {
    /// Multiplies every cost.
    slowness: u32,
    cores: u32,
    idle_cores: u32,
    /// The hosts that wait for a core.
    ready: VecDeque<usize>,
    /// What each host has to do; `None` while it sleeps.
    work: Vec<Option<VecDeque<Work>>>,
}

impl Machine {
    pub fn new(hosts: usize, cores: u32, slowness: u32) -> Self {
        let work = (0..hosts).map(|_| None).collect();
        Self { slowness, cores, idle_cores: cores, ready: VecDeque::new(), work }
    }

    /// The time between two starts, when processes are started as fast as the machine can.
    pub(super) fn start_gap(&self) -> Duration {
        START * self.slowness / self.cores
    }
}

impl World {
    /// Has `host` do `work`: at once, unless there is a machine to wait for.
    pub(super) fn submit(&mut self, host: usize, work: Work) {
        let Some(machine) = &mut self.machine else { return self.perform(host, work) };
        if machine.work[host].is_none() {
            machine.ready.push_back(host);
        }
        let queue = machine.work[host].get_or_insert_default();
        match work {
            // As in the daemon, a timer that is due does not wait for the socket to be empty.
            Work::Timer => queue.push_front(work),
            _ => queue.push_back(work),
        }
        if machine.idle_cores > 0 {
            machine.idle_cores -= 1;
            self.schedule(Duration::ZERO, Event::CoreFree { from: None });
        }
    }

    fn perform(&mut self, host: usize, work: Work) {
        match work {
            Work::Timer => self.run_timer(host),
            Work::Answer { dialler, life, link } => self.answer(host, (dialler, life, link)),
            Work::Receive { connection, side, packet } => self.receive(connection, side, packet),
        }
    }

    /// Gives a core that a host has left to the one that has waited longest.
    pub(super) fn pass_core(&mut self, from: Option<usize>) {
        let machine = self.machine.as_mut().unwrap();
        if let Some(host) = from
            && machine.work[host].take_if(|queue| queue.is_empty()).is_none()
        {
            machine.ready.push_back(host);
        }
        let Some(host) = machine.ready.pop_front() else { return machine.idle_cores += 1 };
        let (slowness, mut spent) = (machine.slowness, WAKE);
        while spent * slowness < SLICE.max(2 * WAKE * slowness)
            && let Some(work) =
                self.machine.as_mut().and_then(|it| it.work[host].as_mut()?.pop_front())
        {
            let (cost, packets) = (work.cost(), self.traffic.packets);
            self.perform(host, work);
            spent += cost + PACKET * (self.traffic.packets - packets) as u32;
        }
        self.traffic.cpu += spent;
        self.schedule(spent * slowness, Event::CoreFree { from: Some(host) });
    }
}

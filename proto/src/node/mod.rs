//! The node: a state machine that its driver, the daemon or the simulator, feeds and drains.
//!
//! Most of it is level-triggered. An input only records what happened and wakes the node; each
//! [round](Node::round) then compares what is with what should be, and sends what is missing. So
//! there is one path for the first attempt and for every retry.

mod aggregate;
mod deliver;
mod dial;
mod greet;
mod members;
mod notes;
mod overlay;
mod probing;
mod receive;
mod report;
mod run;
mod steward;
mod survey;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use self::aggregate::{Convergence, Outcome};
use self::deliver::Deliveries;
pub use self::members::ForgetError;
use self::overlay::Overlay;
pub use self::run::Audit;
use self::run::Run;
pub use self::survey::SurveyId;
use self::survey::Surveys;
use crate::board::Board;
use crate::clock::{Clock, PAUSE};
use crate::contacts::Contacts;
use crate::control::{Refusal, Survey};
use crate::epoch::Epochs;
use crate::links::Links;
use crate::membership::{Identity, Membership};
use crate::probe::Prober;
use crate::refusals::Refusals;
use crate::wire::Farewell;
use crate::{Ledger, LinkId, ProbePlan, Statements, Subject, Time};

/// Between rounds when there is nothing to do.
const IDLE_ROUND: Duration = Duration::from_millis(500);
/// The least time between chores, which ride on rounds.
const CHORE_GAP: Duration = Duration::from_millis(250);

/// What a node starts from.
#[derive(Debug)]
pub struct Setup {
    /// The name in its certificate.
    pub name: Name,
    /// What it computes.
    pub method: Arc<Method>,
    /// The address to advertise. If its IP is unspecified, the node takes the one that peers see.
    pub address: SocketAddr,
    /// Where to look for the cluster, as `host[:port]`.
    pub seeds: Vec<String>,
    /// Between push-sum rounds.
    pub round: Duration,
    /// How to probe, if at all.
    pub probes: Option<ProbePlan>,
    /// What earlier runs stated.
    pub statements: Statements,
    /// What earlier runs learned, with a generation above theirs.
    pub memory: Memory,
    /// Determines every random choice.
    pub seed: u64,
}

/// What a node has learned that should outlive the process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Memory {
    /// See [`Identity::generation`].
    pub generation: u64,
    /// Whether it has ever met a member.
    pub joined: bool,
    /// A few members, to find the cluster again without its seeds.
    pub peers: BTreeMap<Name, SocketAddr>,
    /// What scorers have delivered: a raw value, or `None` for a withdrawal.
    pub delivered: BTreeMap<Name, Option<f64>>,
}

/// What a node asks of its driver.
#[derive(Clone, Debug)]
pub enum Output {
    /// Connect to `target`, a `host[:port]`, then call `handle_connected` or `handle_closed`.
    Dial {
        /// The name of the new link.
        link: LinkId,
        /// Resolved anew at every dial.
        target: String,
    },
    /// Send a frame on the link's ordered stream.
    Frame {
        /// Where.
        link: LinkId,
        /// An encoded [`Message`](crate::wire::Message).
        bytes: Vec<u8>,
    },
    /// Send a datagram, or drop it.
    Datagram {
        /// Where.
        link: LinkId,
        /// An encoded [`Datagram`](crate::wire::Datagram).
        bytes: Vec<u8>,
    },
    /// Close the link, or abandon its dial. The node has already forgotten it.
    Close {
        /// Which.
        link: LinkId,
        /// What to tell the peer.
        reason: Farewell,
    },
    /// Test this, then call `handle_probe_result` if there is a result.
    Probe(Subject),
    /// A [`Node::survey`] has ended.
    Surveyed(SurveyId, Survey),
    /// A [`Node::join`] has ended, with the member that answered or the reason why none did.
    Joined(LinkId, Result<Name, String>),
    /// A refusal worth logging.
    Refused(Refusal),
}

/// One member of a cluster, without I/O.
///
/// A driver makes one with [`new`](Self::new) and gives it its score file through
/// [`ledger`](Self::ledger) and [`commit`](Self::commit). Then, for ever, it
///
/// 1. carries out every [`poll_output`](Self::poll_output), in order;
/// 2. saves [`memory`](Self::memory) soon, if it [`has_new_memory`](Self::has_new_memory);
/// 3. waits for an input or for [`poll_timeout`](Self::poll_timeout), and calls the matching
///    `handle_*` method.
///
/// Time starts at zero and never runs backwards.
pub struct Node {
    name: Name,
    method: Arc<Method>,
    rng: SmallRng,

    clock: Clock,
    /// The time by `clock`, as of the last input.
    now: Time,
    round_period: Duration,
    last_round: Time,
    next_round: Time,
    next_chores: Time,

    links: Links,
    membership: Membership,
    contacts: Contacts,
    overlay: Overlay,
    refusals: Refusals,
    learns_address: bool,
    joined: bool,
    crowding_until: Time,
    memory_due: Option<Time>,

    ledger: Ledger,
    deliveries: Deliveries,

    epochs: Epochs,
    run: Run,
    /// An earlier run, whose verdicts are served until the present one has its own.
    last_run: Option<Run>,
    outcome: Option<Outcome>,
    convergence: Convergence,

    /// Whether the cluster probes, be it without us.
    probing: bool,
    prober: Option<Prober>,
    ring_changed: bool,
    /// Whether our probe scores lately moved far enough to start an epoch.
    made_news: bool,
    suspected_at: BTreeMap<Name, Time>,
    board: Board,
    surveys: Surveys,
}

impl Node {
    /// A node with no scores yet, at time zero.
    pub fn new(setup: Setup) -> Self {
        let Setup { name, method, address, memory, .. } = setup;
        let mut rng = SmallRng::seed_from_u64(setup.seed);
        let generation = memory.generation;
        let identity = Identity { name: name.clone(), generation, boot: rng.random(), address };
        let least_gap = if setup.probes.is_some() { probing::EPOCH_GAP } else { Duration::ZERO };
        let epochs = Epochs::new(least_gap, &mut rng);
        let prober = setup.probes.map(|plan| {
            let first = plan.interval.mul_f32(rng.random());
            Prober::new(plan, method.clone(), first)
        });
        let ledger = Ledger::new(name.clone(), method.clone(), setup.statements, memory.delivered);
        Self {
            now: Time::ZERO,
            clock: Clock::default(),
            round_period: setup.round,
            last_round: Time::ZERO,
            next_round: Time::ZERO,
            next_chores: Time::ZERO,
            links: Links::default(),
            membership: Membership::new(identity, SmallRng::from_rng(&mut rng)),
            contacts: Contacts::new(setup.seeds, memory.peers, &mut rng),
            overlay: Overlay::new(&mut rng),
            refusals: Refusals::default(),
            learns_address: address.ip().is_unspecified(),
            joined: memory.joined,
            crowding_until: Time::ZERO,
            memory_due: None,
            deliveries: Deliveries::owed_to(ledger.scored()),
            run: Run::new(&method, &name, &ledger, BTreeMap::new(), true),
            ledger,
            epochs,
            last_run: None,
            outcome: None,
            convergence: Convergence::default(),
            probing: prober.is_some(),
            prober,
            ring_changed: true,
            made_news: false,
            suspected_at: BTreeMap::new(),
            board: Board::default(),
            surveys: Surveys::default(),
            name,
            method,
            rng,
        }
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.links.outputs.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), if nothing happens before.
    pub fn poll_timeout(&self) -> Time {
        self.clock.outer(self.due())
    }

    fn due(&self) -> Time {
        let probes = self.prober.as_ref().map(|prober| prober.due);
        let timers = [self.membership.poll_timeout(), probes].into_iter().flatten();
        timers.fold(self.next_round, Time::min)
    }

    /// Does whatever is due. It is harmless to call this early.
    pub fn handle_timeout(&mut self, now: Time) {
        self.advance(now);
        self.membership.patience = self.clock.strain();
        self.membership.handle_timeout(self.now);
        self.follow_membership();
        self.probe_if_due();
        if self.now >= self.next_round {
            self.round();
        }
    }

    fn advance(&mut self, now: Time) {
        let lost = self.clock.note_call(now, self.now, self.due());
        self.now = self.now.max(self.clock.inner(now));
        if let Some(prober) = self.prober.as_mut().filter(|_| !lost.is_zero()) {
            prober.discard_pending(self.now);
        }
        if lost > PAUSE {
            self.doubt();
        }
    }

    /// Has the next round come as soon as the pace of rounds allows.
    fn wake(&mut self) {
        let earliest = self.last_round + self.clock.stretch(self.round_period);
        self.next_round = self.next_round.min(self.now.max(earliest));
    }

    /// Asks for a new epoch, because the present one's result may be wrong.
    fn doubt(&mut self) {
        self.epochs.doubt(self.now, &mut self.rng);
        self.wake();
    }

    fn round(&mut self) {
        self.last_round = self.now;
        if self.now >= self.next_chores {
            self.next_chores = self.now + CHORE_GAP;
            self.chores();
        }
        if self.epochs.start_if_due(self.now, &mut self.rng) {
            self.begin_run(true);
        }
        self.fill_overlay();
        let scores_underway = self.deliver_scores();
        self.learn();
        let notes_underway = self.send_notes();
        self.judge(scores_underway, notes_underway);
        self.push();
        self.tell_progress();
        self.post_verdicts();
        self.flood_news();
        self.advance_surveys();
        self.links.send_checks(self.now);
        self.next_round = self.now + self.pace();
    }

    fn chores(&mut self) {
        self.close_dead_links();
        self.dial_contacts();
        self.tend_overlay();
        self.follow_ring();
        self.refresh_if_drifted();
    }

    fn pace(&self) -> Duration {
        let busy = !self.convergence.is_reached()
            || self.has_news()
            || self.surveys.any_open()
            || self.run.has_unripe_ward();
        self.clock.stretch(if busy { self.round_period } else { IDLE_ROUND })
    }

    fn output(&mut self, output: Output) {
        self.links.outputs.push_back(output);
    }
}

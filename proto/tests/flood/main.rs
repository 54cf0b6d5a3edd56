//! A member sends a node every kind of frame and datagram, at the largest size and as fast as the
//! node will read. What the node queues, holds and does must stay within the bounds below, which
//! `docs/internals/threat-model.md` states. Work is measured in allocations, since time would make
//! the test depend on the machine. `FLOOD_SEED` chooses another seed.

mod frames;
#[path = "../support/stand_in.rs"]
mod stand_in;

use std::sync::Arc;
use std::time::Duration;

use infer::{ModelName, Settings};
use proto::limits::{FRAME_BYTES, FRAME_HEADER_BYTES, LINK_ROOM_BYTES};
use proto::probing::{Pace, ProbingPlan};
use proto::wire::{Capabilities, Datagram, Hello, ListNumber, Message, ReportRequest, Version};
use proto::{
    Command, Edit, FileScores, LinkId, Node, Output, Remote, RevocationList, Setup, Time, Timers,
};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use self::frames::{CA, FLOODER, Flooder, HONEST, REPORT, VICTIM, address, alive, honest, name};
use self::stand_in::StandIn;

const MIB: u64 = 1 << 20;
/// Bytes that wait on one link for a peer that does not read.
const MOST_QUEUED: u64 = 9 * MIB / 2;
/// Heap that one input needs while it is handled.
const MOST_TRANSIENT: u64 = 32 * MIB;
/// Heap that the whole flood leaves behind, most of it in a full member list.
const MOST_RETAINED: u64 = 64 * MIB;
/// In each second, once the peer has used its credit: frames read, bytes of frames in both
/// directions, datagrams answered, and allocations.
const MOST_EACH_SECOND: Work =
    Work { frames: 10_100, bytes: 20 * MIB, datagrams: 5000, allocations: 1_000_000 };

/// Frames of each kind that are sent at once, before the steady flood.
const BURST: usize = 1000;
const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
struct Work {
    frames: u64,
    bytes: u64,
    datagrams: u64,
    allocations: u64,
}

/// A node, and a driver for it whose only peer is the flooder.
struct Victim {
    node: Node,
    method: String,
    now: Time,
    link: Option<LinkId>,
    /// Whether the flooder reads what it is sent.
    is_read: bool,
    queued: u64,
    most_queued: u64,
    retained: i64,
    work: Work,
    /// When the driver may read the next frame.
    resumes_at: Time,
    confirmed_at: Time,
}

impl Victim {
    /// It has a score of and from each honest member, a long revocation list, and if it `probes`
    /// everyone's report.
    fn new(settings: &Settings, probes: bool, is_read: bool) -> Self {
        let method = Arc::new(settings.resolve().unwrap());
        let pace = Pace { peers: 8, interval: SECOND / 2, timeout: SECOND, window: 20 };
        let mut node = Node::new(Setup {
            neighbours: Vec::new(),
            patience: None,
            level_counts: Vec::new(),
            name: name(VICTIM),
            keys: Arc::new(StandIn::new(&name(VICTIM))),
            method: method.clone(),
            address: address(),
            seeds: Vec::new(),
            timers: Timers::new(Duration::from_millis(30)).unwrap(),
            probing: ProbingPlan { main: probes.then_some(pace), ping: true, ..Default::default() },
            missing_after: None,
            forget_after: None,
            usual_times: Default::default(),
            statements: Default::default(),
            memory: Default::default(),
            seed: 1,
        });
        let scores = || (0..HONEST).map(|it| (honest(it), method.scale().value(0))).collect();
        let file = Edit::File(FileScores { given: scores(), received: scores() });
        node.commit(Time::ZERO, node.ledger().stage(file).unwrap());
        let list = RevocationList { number: ListNumber([1; 20]), der: vec![0; FRAME_BYTES - 16] };
        node.set_revocations(Time::ZERO, [(CA, Some(list))].into());

        let (now, link, queued, most_queued, retained, work, resumes_at, confirmed_at) =
            Default::default();
        let mut victim = Self {
            node,
            method: method.describe(),
            now,
            link,
            is_read,
            queued,
            most_queued,
            confirmed_at,
            retained,
            work,
            resumes_at,
        };
        victim.send(&Message::Members((0..HONEST).map(honest).map(alive).collect()));
        for index in (0..HONEST).filter(|_| probes) {
            let tests = (1..=8).map(|step| frames::test(honest(index + step), 0)).collect();
            victim.send(&frames::report(honest(index), 0, tests, Vec::new()));
        }
        victim
    }

    /// Calls the node, measures what that takes, and carries out the node's commands.
    fn call<T>(&mut self, call: impl FnOnce(&mut Node, Time) -> T) -> T {
        let (mut result, mut written) = (None, 0);
        let heap = allocation_counter::measure(|| {
            result = Some(call(&mut self.node, self.now));
            while let Some(output) = self.node.poll_output() {
                match output {
                    Output::Link(_, Command::Frame(it)) => written += FRAME_HEADER_BYTES + it.len(),
                    Output::Link(_, Command::Datagram(_) | Command::PaddedDatagram { .. }) => {
                        self.work.datagrams += 1;
                    }
                    Output::Link(link, Command::Close(_)) => {
                        _ = self.link.take_if(|it| *it == link)
                    }
                    _ => {}
                }
            }
        });
        self.retained += heap.bytes_current;
        self.work.allocations += heap.count_total;
        self.work.bytes += written as u64;
        self.queued += written as u64;
        self.most_queued = self.most_queued.max(self.queued);
        assert!(self.queued <= MOST_QUEUED, "{} bytes are queued", self.queued);
        assert!(heap.bytes_max <= MOST_TRANSIENT, "one input took {} bytes", heap.bytes_max);
        assert!(self.retained <= MOST_RETAINED as i64, "{} bytes are held", self.retained);
        if let Some(link) = self.link.filter(|_| self.is_read && written > 0) {
            self.queued = 0;
            self.write(link, written);
        }
        result.unwrap()
    }

    fn write(&mut self, link: LinkId, bytes: usize) {
        self.call(|node, now| node.handle_written(now, link, bytes));
    }

    fn wait_until(&mut self, time: Time) {
        while self.node.poll_timeout() <= time {
            self.now = self.now.max(self.node.poll_timeout());
            self.call(|node, now| node.handle_timeout(now));
        }
        self.now = self.now.max(time);
    }

    /// The flooder's link. It dials again as soon as one is closed.
    fn connect(&mut self) -> LinkId {
        loop {
            if let Some(link) = self.link {
                return link;
            }
            let link = self.call(|node, now| node.accept(now)).unwrap();
            (self.link, self.queued) = (Some(link), 0);
            let remote = Remote { name: name(FLOODER), address: address(), version: Version::V2 };
            self.call(|node, now| node.handle_connected(now, link, remote));
            let hello =
                Hello { boot: 1, generation: 1, method: self.method.clone(), observed: address() };
            let introduction = Message::Members(vec![alive(name(FLOODER))]);
            for message in
                [Message::Hello(hello, Capabilities::OURS), introduction, Message::Choice(true)]
            {
                self.read(link, &message.encode(Version::V2).unwrap());
            }
        }
    }

    fn read(&mut self, link: LinkId, frame: &[u8]) {
        assert!(frame.len() <= FRAME_BYTES);
        self.wait_until(self.resumes_at);
        self.work.frames += 1;
        self.work.bytes += frame.len() as u64;
        self.resumes_at = self.now + self.call(|node, now| node.handle_frame(now, link, frame));
    }

    /// The flooder keeps its link alive by confirming checks, whether or not it has read them.
    fn send(&mut self, message: &Message) {
        if self.now >= self.confirmed_at + SECOND {
            self.confirmed_at = self.now;
            self.send(&Message::Checked);
        }
        let link = self.connect();
        self.read(link, &message.encode(Version::V2).unwrap());
    }

    fn send_datagram(&mut self, datagram: &Datagram) {
        let (link, bytes) = (self.connect(), datagram.encode());
        self.call(|node, now| node.handle_datagram(now, link, &bytes));
    }

    /// Repeats `attack` for at least a second, and checks the work that it has caused.
    fn withstand(&mut self, what: &str, mut attack: impl FnMut(&mut Self)) {
        let began = self.now;
        self.work = Work::default();
        while self.now < began + SECOND {
            attack(self);
            let (work, most) = (self.work, MOST_EACH_SECOND);
            let seconds = (self.resumes_at.max(self.now) - began).max(SECOND).as_secs_f64();
            let is_within = |done: u64, most: u64| done as f64 <= most as f64 * seconds;
            assert!(
                is_within(work.frames, most.frames)
                    && is_within(work.bytes, most.bytes)
                    && is_within(work.datagrams, most.datagrams)
                    && is_within(work.allocations, most.allocations),
                "{what}: {work:?} in {seconds} s"
            );
        }
        println!("{what}: {:?} in {:?}, {} bytes held", self.work, self.now - began, self.retained);
    }

    /// Uses up the work that a peer's frames may cause at once.
    fn spend_credit(&mut self) {
        let (link, unknown_kind) = (self.connect(), vec![200; FRAME_BYTES]);
        for _ in 0..24 {
            self.read(link, &unknown_kind);
            if self.resumes_at > self.now {
                return;
            }
        }
        panic!("100 MB at once are within a peer's credit");
    }
}

fn flood(settings: Settings, probes: bool) {
    let seed = std::env::var("FLOOD_SEED").map_or(1, |seed| seed.parse().unwrap());
    for is_read in [true, false] {
        let mut victim = Victim::new(&settings, probes, is_read);
        let (rng, method) = (SmallRng::seed_from_u64(seed), settings.resolve().unwrap());
        let mut flooder = Flooder { rng, method, count: 1 };

        // Whatever the decoder does not skip is a kind, so a new one has to be added to the flood.
        let mut kinds: Vec<_> =
            (0..250).filter(|it| Message::decode(Version::V2, &[*it]) != Ok(None)).collect();
        kinds.shuffle(&mut flooder.rng);
        // A report makes the cluster probe. A node that probes gets it first, so that it has a large
        // one to be asked for, and any other gets it last.
        kinds.sort_by_key(|kind| (*kind == REPORT) != probes);
        for kind in kinds {
            // A peer that is within its share gets replies, and can make them pile up.
            victim.wait_until(victim.resumes_at + 2 * SECOND);
            let began = victim.now;
            for _ in 0..BURST {
                if victim.resumes_at <= began {
                    victim.send(&flooder.message(kind).unwrap());
                }
            }
            // Bytes after the known fields are legal, so every kind can fill the largest frame.
            let mut padded = flooder.message(kind).unwrap().encode(Version::V2).unwrap();
            padded.resize(FRAME_BYTES, 0);
            let link = victim.connect();
            victim.read(link, &padded);

            victim.spend_credit();
            victim
                .withstand(&format!("frame {kind}"), |it| it.send(&flooder.message(kind).unwrap()));
        }
        assert!(victim.most_queued > LINK_ROOM_BYTES as u64, "the flood never filled its link");

        for kind in (0..250).filter(|it| Datagram::decode(Version::V2, &[*it]) != Ok(None)) {
            // These use up the credit for datagrams.
            (0..10_000).for_each(|_| victim.send_datagram(&Datagram::Pong(0)));
            // Datagrams arrive whether or not the node wants them, here 10,000 times a second.
            victim.withstand(&format!("datagram {kind}"), |victim| {
                victim.wait_until(victim.now + SECOND / 10_000);
                victim.send_datagram(&flooder.datagram(kind).unwrap());
            });
        }
    }
}

#[test]
#[ignore = "slow"]
fn a_node_that_counts_scores_withstands_every_frame() {
    flood(Settings { model: Some(ModelName::Diagnosis), ..Settings::default() }, false);
}

#[test]
fn a_node_that_probes_withstands_every_frame() {
    flood(Settings { model: Some(ModelName::Diagnosis), ..Settings::default() }, true);
}

#[test]
#[ignore = "slow"]
fn a_node_that_counts_its_probes_as_scores_withstands_every_frame() {
    flood(Settings::default(), true);
}

#[test]
fn a_frame_that_asks_for_one_large_report_half_a_million_times_ends_its_link() {
    let settings = Settings { model: Some(ModelName::Diagnosis), ..Settings::default() };
    let mut victim = Victim::new(&settings, true, false);
    let targets = (0..256).map(|index| frames::test(name(&format!("{index:0>300}")), 0)).collect();
    victim.send(&frames::report(honest(0), 1, Vec::new(), targets));
    let request = ReportRequest { author: honest(0), certificate: None };
    victim.send(&Message::ReportsWanted(vec![request; 500_000]));
    assert_eq!(victim.link, None);
}

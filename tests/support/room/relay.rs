//! Delay without netem: a thread that carries frames between two taps.
//!
//! The cable's port leaves its bridge for one that it shares with the first tap, and the second tap
//! takes its place.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use tappers::{Interface, Tap};

use super::worker::{Orders, Worker};
use super::{Namespace, await_forwarding, bridge, plug};
use crate::support::{eventually, require};

/// How long an idle relay waits before it looks at its orders.
const IDLE: Duration = Duration::from_millis(50);

pub struct Relay {
    line: Arc<Mutex<Line>>,
    port: String,
    bridge: String,
    _worker: Worker,
}

#[derive(Default)]
struct Line {
    delay: Duration,
    /// When each is due, and at which tap.
    frames: VecDeque<(Instant, usize, Vec<u8>)>,
}

impl Relay {
    /// Puts a relay with no delay between `port` and `home`, which is its bridge.
    pub fn insert(switches: &Namespace, port: String, home: String, mtu: u16) -> Self {
        let [detour, near, far] = ["d", "a", "b"].map(|end| format!("{port}{end}"));
        let open = |name| Tap::new_named(Interface::new(name).unwrap()).unwrap();
        let taps = switches.enter(|| [&near, &far].map(open));
        let line = Arc::<Mutex<Line>>::default();
        let worker = Worker::spawn({
            let line = line.clone();
            move |orders| carry(&taps, &line, &orders)
        });
        let sizes = format!("link set {near} mtu {mtu}\nlink set {far} mtu {mtu}\n");
        switches.ip(&[sizes, bridge(&detour), plug(&near, &detour), plug(&far, &home)].concat());
        await_forwarding(switches);
        switches.ip(&format!("link set {port} master {detour}\n"));
        Self { line, port, bridge: home, _worker: worker }
    }

    /// In each direction.
    pub fn set_delay(&self, delay: Duration) {
        self.line.lock().unwrap().delay = delay;
    }

    /// Lets the frames under way arrive, and puts the port back.
    pub fn remove(self, switches: &Namespace) {
        self.set_delay(Duration::ZERO);
        eventually(|| require(self.line.lock().unwrap().frames.is_empty(), "the relay is full"));
        let Self { port, bridge, .. } = &self;
        switches.ip(&format!("link set {port} master {bridge}\nlink delete {port}d\n"));
    }
}

fn carry(taps: &[Tap; 2], line: &Mutex<Line>, orders: &Orders) {
    let (mut buffer, mut wait) = (vec![0; 1 << 16], IDLE);
    while orders.go_on() {
        let mut ends = taps.each_ref().map(|tap| PollFd::new(tap.as_fd(), PollFlags::POLLIN));
        let _ = ppoll(&mut ends, Some(wait.into()), None);
        let (line, now) = (&mut *line.lock().unwrap(), Instant::now());
        for from in (0..2).filter(|end| ends[*end].any() == Some(true)) {
            let length = taps[from].recv(&mut buffer).unwrap();
            line.frames.push_back((now + line.delay, 1 - from, buffer[..length].into()));
        }
        while line.frames.front().is_some_and(|(due, ..)| *due <= now) {
            let (_, to, frame) = line.frames.pop_front().unwrap();
            // A tap that is not yet up refuses it.
            let _ = taps[to].send(&frame);
        }
        wait = line.frames.front().map_or(IDLE, |(due, ..)| *due - now);
    }
}

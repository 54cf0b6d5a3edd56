//! What the tests of the parts share.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name, Settings};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::cluster::membership::Membership;
use crate::cluster::transport::{Closure, Command, LinkId, Peer, Remote, Transport};
use crate::scoring::ledger::Ledger;
use crate::wire::{Capabilities, CloseReason, Hello, Identity, Message, Record, Standing, Version};
use crate::{Time, Timers};

pub(crate) const NOW: Time = Time::ZERO;

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(crate) fn rng() -> SmallRng {
    SmallRng::seed_from_u64(1)
}

pub(crate) fn timers() -> Timers {
    Timers::new(Duration::from_millis(30)).unwrap()
}

pub(crate) fn method() -> Arc<Method> {
    Arc::new(Settings::default().resolve().unwrap())
}

pub(crate) fn ledger() -> Ledger {
    Ledger::new(name("me"), method(), Default::default(), Default::default())
}

pub(crate) fn address() -> SocketAddr {
    ([127, 0, 0, 1], 1).into()
}

pub(crate) fn record(text: &str, generation: u64, boot: u32, standing: Standing) -> Record {
    let identity = Identity { name: name(text), generation, boot, address: address() };
    Record { identity, incarnation: 0, standing }
}

pub(crate) fn peer(text: &str) -> Peer {
    Peer { name: name(text), boot: 1, generation: 1, capabilities: Capabilities::OURS }
}

pub(crate) fn hello() -> Hello {
    Hello { boot: 1, generation: 1, method: method().describe(), observed: address() }
}

/// The two parts on which the others stand, for a node named `me`.
pub(crate) struct Bench {
    pub(crate) members: Membership,
    pub(crate) transport: Transport,
}

impl Bench {
    /// Each of `peers` is a running member, with an open link.
    pub(crate) fn new(peers: &[&str]) -> Self {
        let identity = record("me", 1, 1, Standing::Alive).identity;
        let mut bench = Self {
            members: Membership::new(identity, &timers(), rng()),
            transport: Transport::new(method().describe(), address(), timers()),
        };
        for peer in peers {
            bench.members.merge(NOW, record(peer, 1, 1, Standing::Alive));
            bench.greet(peer, hello()).unwrap();
        }
        while bench.transport.poll_event().is_some() {}
        bench.sent();
        bench
    }

    /// Accepts a connection from `peer`, which sends `hello`.
    pub(crate) fn greet(&mut self, peer: &str, hello: Hello) -> Result<LinkId, CloseReason> {
        let link = self.transport.accept(NOW).unwrap();
        let remote = Remote { name: name(peer), address: address(), version: Version::V2 };
        self.transport.handle_connected(link, remote, &self.members.myself().identity);
        self.receive(link, &Message::Hello(hello, Capabilities::OURS)).map(|()| link)
    }

    pub(crate) fn receive(&mut self, link: LinkId, message: &Message) -> Result<(), CloseReason> {
        let bytes = message.encode(Version::V2).unwrap();
        self.transport.handle_frame(NOW, link, &bytes, &self.members).map(drop)
    }

    pub(crate) fn link(&self, peer: &str) -> LinkId {
        *self.transport.links_to(&name(peer)).last().unwrap()
    }

    pub(crate) fn lose(&mut self, link: LinkId) {
        self.transport.handle_closed(NOW, link, Closure::Lost("reset".into()), &self.members);
    }

    /// Takes the transport's commands, and keeps those that `pick` does.
    fn commands<T>(&mut self, pick: impl Fn(LinkId, Command) -> Option<T>) -> Vec<T> {
        let commands = std::iter::from_fn(|| self.transport.poll_command());
        commands.filter_map(|(link, command)| pick(link, command)).collect()
    }

    /// The messages sent since the commands were last taken.
    pub(crate) fn sent(&mut self) -> Vec<(LinkId, Message)> {
        self.commands(|link, command| match command {
            Command::Frame(bytes) => Some((link, Message::decode(Version::V2, &bytes).unwrap()?)),
            _ => None,
        })
    }

    /// The dials begun since the commands were last taken.
    pub(crate) fn dials(&mut self) -> Vec<LinkId> {
        self.commands(|link, command| matches!(command, Command::Dial(_)).then_some(link))
    }
}

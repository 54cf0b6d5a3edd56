//! A core with made-up peers, for the tests of its parts and of the engines.

use super::*;
use crate::testing::{NOW, StandIn, address, hello, method, name, record, rng, timers};
use crate::wire::{Capabilities, Hello, Version};

impl Cluster {
    /// The core of the node `me`. Each of `peers` is a running member, with an open link.
    pub(crate) fn linked(peers: &[&str]) -> Self {
        Self::named("me", peers)
    }

    pub(crate) fn named(own: &str, peers: &[&str]) -> Self {
        let setup = ClusterSetup {
            identity: record(own, 1, 1, Standing::Alive).identity,
            keys: Arc::new(StandIn::new(&name(own))),
            method: method().describe(),
            seeds: Vec::new(),
            neighbours: Vec::new(),
            patience: None,
            forget_after: None,
            timers: timers(),
        };
        let mut cluster = Self::new(setup, &Memory::default(), &mut rng());
        for peer in peers {
            cluster.members.merge(NOW, record(peer, 1, 1, Standing::Alive));
            cluster.greet(peer, hello()).unwrap();
        }
        while cluster.transport.poll_event().is_some() || cluster.members.poll_event().is_some() {}
        cluster.sent();
        cluster
    }

    /// The same, with as many of the links in the overlay as a node chooses.
    pub(crate) fn gossiping(own: &str, peers: &[&str]) -> Self {
        let mut cluster = Self::named(own, peers);
        cluster.begin_round();
        cluster.drain();
        cluster.sent();
        cluster
    }

    pub(crate) fn advance_to(&mut self, now: Time) {
        self.set_time(now, Time::MAX);
    }

    /// Accepts a connection from `peer`, which sends `hello`.
    pub(crate) fn greet(&mut self, peer: &str, hello: Hello) -> Result<LinkId, CloseReason> {
        let link = self.accept().unwrap();
        let remote = Remote { name: name(peer), address: address(), version: Version::V2 };
        self.handle_connected(link, remote);
        self.receive(link, &Message::Hello(hello, Capabilities::OURS)).map(|_| link)
    }

    pub(crate) fn receive(
        &mut self,
        link: LinkId,
        message: &Message,
    ) -> Result<Option<(Peer, Message)>, CloseReason> {
        self.handle_frame(link, &message.encode(Version::V2).unwrap())
    }

    pub(crate) fn link(&self, peer: &str) -> LinkId {
        *self.transport.links.all_to(&name(peer)).last().unwrap()
    }

    pub(crate) fn lose(&mut self, link: LinkId) {
        self.handle_closed(link, Closure::Lost("reset".into()));
    }

    pub(crate) fn drain(&mut self) -> Vec<ClusterEvent> {
        std::iter::from_fn(|| self.poll_event()).collect()
    }

    pub(crate) fn commands(&mut self) -> Vec<(LinkId, Command)> {
        std::iter::from_fn(|| self.poll_command()).collect()
    }

    /// Writes the frames among the commands, and returns their messages.
    pub(crate) fn sent(&mut self) -> Vec<(LinkId, Message)> {
        let frame = |(link, command)| match command {
            Command::Frame(bytes) => Some((link, bytes)),
            _ => None,
        };
        let frames: Vec<_> = self.commands().into_iter().filter_map(frame).collect();
        let write = |(link, bytes): (LinkId, Vec<u8>)| {
            self.handle_written(link, limits::FRAME_HEADER_BYTES + bytes.len());
            (link, Message::decode(Version::V2, &bytes).unwrap().unwrap())
        };
        frames.into_iter().map(write).collect()
    }

    /// Pulls from `sender` and flushes its outboxes, and returns all that has been sent.
    pub(crate) fn sent_by(&mut self, sender: &mut impl Sender) -> Vec<(LinkId, Message)> {
        self.pull(sender);
        self.flush(sender);
        self.sent()
    }
}

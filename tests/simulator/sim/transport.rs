//! QUIC, as far as a node can tell: handshakes and streams are retried with a doubling timeout,
//! datagrams and goodbyes are not, and a packet for a forgotten connection draws a reset.

use std::collections::VecDeque;
use std::time::Duration;

use proto::wire::{Datagram, Message, Share, Version};
use proto::{Closure, Command, LinkId, Output, Remote};

use super::host::host_at;
use super::machine::Work;
use super::{Bug, Event, Fault, ROUND, World};

const RESEND: Duration = Duration::from_millis(30);
const REDIAL: Duration = Duration::from_millis(180);
/// What a packet costs besides its payload, with its share of the acknowledgements, and what each
/// side sends in a handshake. Both are rounded from real daemons.
const PACKET_BYTES: u64 = 100;
const HANDSHAKE_BYTES: u64 = 4000;

pub(super) enum Packet {
    /// The last that its recipient needs to be connected.
    Handshake,
    Frame(Vec<u8>),
    Datagram(Vec<u8>),
    End(Closure),
}

/// The dialler's end, then the listener's.
pub(super) type Connection = [End; 2];

pub(super) struct End {
    host: usize,
    life: u32,
    address: std::net::SocketAddr,
    link: LinkId,
    version: Version,
    unsent: VecDeque<Vec<u8>>,
}

impl World {
    pub(super) fn carry_out(&mut self, host: usize, output: Output) {
        match output {
            Output::Link(link, command) => self.command_link(host, link, command),
            Output::Check { trial, address } => self.begin_check(host, trial, address),
            Output::Surveyed(_, survey) => self.hosts[host].survey = Some(survey),
            Output::Audited(_, accounts) => self.hosts[host].accounts = Some(accounts),
            Output::Event(event) => {
                self.events.iter_mut().for_each(|all| all.push((host, event.clone())))
            }
            Output::Parted => self.exit(host),
            Output::Joined(..) | Output::Resolve(_) | Output::Revocations(_) | Output::Round(_) => {
            }
        }
    }

    fn command_link(&mut self, host: usize, link: LinkId, command: Command) {
        let life = self.hosts[host].life;
        let process = self.hosts[host].process.as_mut().unwrap();
        let route = process.links.get(&link).copied().flatten();
        match command {
            Command::Dial(target) => {
                process.links.insert(link, None);
                let listener =
                    target.parse().ok().and_then(host_at).filter(|it| *it < self.hosts.len());
                let delay = self.network.delay(&mut self.rng, host, listener.unwrap_or(host)) * 3;
                self.schedule(delay, Event::Dial { host, life, link, target, attempt: 0 });
            }
            Command::Frame(bytes) => {
                let route = route.expect("a frame for a link that is not connected");
                let message = Message::decode(self.connections[route.0][0].version, &bytes);
                let (mut purpose, mut is_sent) = (&mut self.traffic.inference, true);
                match message.unwrap().unwrap() {
                    Message::Share(share) => process.books.enter(&share, -1.0),
                    Message::NumberedShare(share, number) => {
                        let End { host, life, .. } = self.connections[route.0][1 - route.1];
                        let is_resent = process.books.send((host, life), &share, number);
                        match self.bug {
                            Some(Bug::OversendsShares) => process.books.enter(&share, -1.0),
                            Some(Bug::ResendsNothing) => is_sent = !is_resent,
                            _ => {}
                        }
                    }
                    Message::Members(_) => purpose = &mut self.traffic.membership,
                    _ => {}
                }
                *purpose += bytes.len() as u64;
                let written = proto::limits::FRAME_HEADER_BYTES + bytes.len();
                process.node.handle_written(self.now - process.started, link, written);
                if is_sent {
                    self.send_frame(host, route, bytes);
                }
            }
            Command::Datagram(bytes) => {
                let route = route.expect("a datagram for a link that is not connected");
                assert!(bytes.len() <= proto::limits::DATAGRAM_BYTES);
                self.traffic.membership += bytes.len() as u64;
                self.traffic.wire += bytes.len() as u64 + PACKET_BYTES;
                self.traffic.packets += 1;
                self.send_datagram(host, route, bytes);
            }
            Command::PaddedDatagram { bytes, size } => {
                let route = route.expect("a datagram for a link that is not connected");
                let peer = self.connections[route.0][1 - route.1].host;
                self.traffic.wire += u64::from(size);
                let largest = self.hosts[host].mtu.min(self.hosts[peer].mtu);
                if size <= largest && self.network.fits(size, host, peer) {
                    self.send_datagram(host, route, bytes);
                }
            }
            Command::Close(reason) => {
                process.links.remove(&link);
                if let Some(route) = route {
                    self.send_packet(route, Packet::End(Closure::Closed(reason)));
                }
            }
        }
    }

    fn send_datagram(&mut self, host: usize, route: (usize, usize), bytes: Vec<u8>) {
        // A liar takes no notice of its victim's echoes.
        let peer = self.connections[route.0][1 - route.1].host;
        let is_ignored = self.network.faults.contains(&Fault::Lies(peer, host))
            && matches!(Datagram::decode(Version::V2, &bytes), Ok(Some(Datagram::Pong(_))));
        if !is_ignored {
            for bytes in self.tampered(host, bytes, true) {
                self.send_packet(route, Packet::Datagram(bytes));
            }
        }
    }

    fn tampered(&mut self, host: usize, bytes: Vec<u8>, is_datagram: bool) -> Vec<Vec<u8>> {
        match self.tampers.get_mut(&host) {
            Some(tamper) => tamper(&mut self.rng, bytes, is_datagram),
            None => vec![bytes],
        }
    }

    fn send_frame(&mut self, host: usize, (connection, side): (usize, usize), bytes: Vec<u8>) {
        let peer = self.connections[connection][1 - side].host;
        self.traffic.wire += bytes.len() as u64 + 4;
        let frames = self.tampered(host, bytes, false);
        let unsent = &mut self.connections[connection][side].unsent;
        let was_idle = unsent.is_empty();
        unsent.extend(frames);
        if was_idle {
            self.traffic.wire += PACKET_BYTES;
            self.traffic.packets += 1;
            let delay = self.network.delay(&mut self.rng, host, peer);
            self.schedule(delay, Event::Pump { connection, side, attempt: 0 });
        }
    }

    /// Sends something that is not retried.
    fn send_packet(&mut self, (connection, side): (usize, usize), packet: Packet) {
        let ends = &self.connections[connection];
        let (from, to) = (ends[side].host, ends[1 - side].host);
        if self.network.passes(&mut self.rng, self.now, from, to) {
            let delay = self.network.delay(&mut self.rng, from, to);
            self.schedule(delay, Event::Arrive { connection, side: 1 - side, packet });
        }
    }

    pub(super) fn attempt_dial(
        &mut self,
        host: usize,
        life: u32,
        link: LinkId,
        target: String,
        attempt: u32,
    ) {
        let dialler = &self.hosts[host];
        if dialler.life != life
            || !dialler.process.as_ref().is_some_and(|process| process.links.contains_key(&link))
        {
            return;
        }
        let address = target.parse().ok();
        let listener = address.and_then(host_at).filter(|other| {
            self.hosts
                .get(*other)
                .is_some_and(|other| Some(other.address) == address && other.is_running())
        });
        let (network, rng, now) = (&self.network, &mut self.rng, self.now);
        // QUIC sends two packets at each retry.
        let mut gets_through = |from, to| {
            network.passes(rng, now, from, to)
                || (attempt > 0 && network.passes(rng, now, from, to))
        };
        match listener.filter(|other| {
            dialler.is_running() && gets_through(host, *other) && gets_through(*other, host)
        }) {
            Some(listener) => self.submit(listener, Work::Answer { dialler: host, life, link }),
            None => self.schedule(
                REDIAL * (1 << attempt.min(6)),
                Event::Dial { host, life, link, target, attempt: attempt + 1 },
            ),
        }
    }

    pub(super) fn answer(&mut self, listener: usize, (dialler, life, link): (usize, u32, LinkId)) {
        if !self.hosts[listener].is_running() {
            return;
        }
        let Some(accepted) = self.call(listener, |node, now| node.accept(now)) else { return };
        self.hosts[listener].process.as_mut().unwrap().links.insert(accepted, None);
        let ends = [(dialler, life, link), (listener, self.hosts[listener].life, accepted)];
        let version = self.hosts[dialler].version.min(self.hosts[listener].version);
        self.connections.push(ends.map(|(host, life, link)| {
            let address = self.hosts[host].address;
            End { host, life, address, link, version, unsent: VecDeque::new() }
        }));
        self.traffic.handshakes += 1;
        self.traffic.wire += 2 * HANDSHAKE_BYTES;
        self.arrive(self.connections.len() - 1, 0, Packet::Handshake);
    }

    fn end_handshake(&mut self, connection: usize, side: usize) {
        let End { host, link, version, .. } = self.connections[connection][side];
        self.hosts[host].process.as_mut().unwrap().links.insert(link, Some((connection, side)));
        let peer = &self.connections[connection][1 - side];
        let remote = Remote { name: self.name(peer.host), address: peer.address, version };
        let mtu = Some(self.hosts[host].mtu);
        self.call(host, |node, now| {
            node.handle_connected(now, link, remote);
            if node.wants_mtu() {
                node.set_mtu(now, link, mtu);
            }
        });
        if side == 0 {
            self.arrive(connection, 1, Packet::Handshake);
        }
    }

    /// Whether the process at this end still has the connection.
    fn is_held(&self, end: &End) -> bool {
        let host = &self.hosts[end.host];
        host.life == end.life
            && host.process.as_ref().is_some_and(|process| process.links.contains_key(&end.link))
    }

    pub(super) fn pump(&mut self, connection: usize, side: usize, attempt: u32) {
        let ends = &self.connections[connection];
        let (from, to) = (ends[side].host, ends[1 - side].host);
        if !self.is_held(&ends[side]) {
            return;
        }
        if !self.network.is_turn_of(self.now, from, to) {
            return self.schedule(ROUND, Event::Pump { connection, side, attempt });
        }
        let is_open = self.is_held(&ends[1 - side]);
        let tries = if attempt > 0 { 2 } else { 1 };
        if (0..tries).any(|_| self.network.passes(&mut self.rng, self.now, from, to)) {
            if is_open {
                let frames = std::mem::take(&mut self.connections[connection][side].unsent);
                return frames
                    .into_iter()
                    .for_each(|frame| self.arrive(connection, 1 - side, Packet::Frame(frame)));
            }
            self.reset(connection, 1 - side);
        }
        self.schedule(
            RESEND * (1 << attempt.min(10)),
            Event::Pump { connection, side, attempt: attempt + 1 },
        );
    }

    /// Has whatever now runs at this end's address say that it knows of no such connection.
    fn reset(&mut self, connection: usize, side: usize) {
        let end = &self.connections[connection][side];
        if self.hosts[end.host].is_running() && self.hosts[end.host].address == end.address {
            self.send_packet((connection, side), Packet::End(Closure::Lost("reset".into())));
        }
    }

    pub(super) fn arrive(&mut self, connection: usize, side: usize, packet: Packet) {
        let host = self.connections[connection][side].host;
        self.submit(host, Work::Receive { connection, side, packet });
    }

    pub(super) fn receive(&mut self, connection: usize, side: usize, packet: Packet) {
        let end = &self.connections[connection][side];
        let (host, link) = (end.host, end.link);
        if !self.is_held(end) {
            if !matches!(packet, Packet::End(_)) {
                self.reset(connection, side);
            }
            return;
        }
        let process = self.hosts[host].process.as_mut().unwrap();
        match (packet, &mut process.backlog) {
            (packet, Some(backlog)) => backlog.push((connection, side, packet)),
            (Packet::Handshake, None) => self.end_handshake(connection, side),
            (Packet::Frame(bytes), None) => self.receive_frame(connection, side, &bytes),
            (Packet::Datagram(bytes), None) => {
                self.call(host, |node, now| node.handle_datagram(now, link, &bytes))
            }
            (Packet::End(closure), None) => {
                process.links.remove(&link);
                self.call(host, |node, now| node.handle_closed(now, link, closure));
            }
        }
    }

    fn receive_frame(&mut self, connection: usize, side: usize, bytes: &[u8]) {
        let End { host, link, version, .. } = self.connections[connection][side];
        let End { host: sender, life, .. } = self.connections[connection][1 - side];
        let message = Message::decode(version, bytes).ok().flatten();
        let may_deliver = matches!(message, Some(Message::Score(_) | Message::Relayed(_)));
        let received = |world: &Self| {
            let held = world.held(host).into_iter();
            Vec::from_iter(held.filter(|score| score.to == world.hosts[host].name))
        };
        let before = may_deliver.then(|| received(self));
        let relabelled = match &message {
            Some(Message::NumberedShare(share, _)) if self.bug == Some(Bug::AcceptsStaleShares) => {
                let epoch = self.hosts[host].node().unwrap().holdings().epoch;
                let stale = Some(Share { epoch, ..share.clone() }).filter(|it| it != share);
                stale.and_then(|share| Message::Share(share).encode(version))
            }
            _ => None,
        };
        let bytes = relabelled.as_deref().unwrap_or(bytes);
        let pause = self.call(host, |node, now| node.handle_frame(now, link, bytes));
        assert!(
            pause.is_zero() || !self.tampers.is_empty(),
            "an honest peer has to wait {pause:?}"
        );
        if before.is_some_and(|before| before != received(self)) {
            self.disturb_by_delivery();
        }
        // A share that the node would not admit has cost the link.
        let process = self.hosts[host].process.as_mut().unwrap();
        let is_counted = process.links.contains_key(&link) && process.node.holdings().is_counting;
        match message.filter(|_| is_counted) {
            Some(Message::Share(share)) => process.books.enter(&share, 1.0),
            Some(Message::NumberedShare(share, number)) => {
                let is_honest = self.tampers.is_empty();
                process.books.take((sender, life), &share, number, is_honest);
            }
            _ => {}
        }
    }
}

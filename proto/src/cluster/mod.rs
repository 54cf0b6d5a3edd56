//! The core of a node: who the members are, and how to reach them. It knows nothing of scores,
//! probes or models.
//!
//! `transport` keeps the links, and `membership` the member list. `discovery` dials until the node
//! has found the cluster, `overlay` chooses the few links that carry gossip, and `relay` sends frames
//! over those to members that are out of reach. `suspects` looks further into members that have fallen
//! silent, `expiry` forgets those that stay away, and `revocations` spreads the lists of revoked certificates.
//! [`Cluster`] routes between them.
//!
//! An engine gets only `&Cluster`, so it can read but not send. The core pulls its output instead,
//! within the bounds that `transmit` describes.

pub(crate) mod condition;
mod discovery;
mod expiry;
mod membership;
mod overlay;
mod relay;
pub(crate) mod revocations;
pub(crate) mod ring;
mod suspects;
#[cfg(test)]
mod testing;
mod transmit;
mod transport;
mod view;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use infer::Name;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use self::discovery::Discovery;
use self::expiry::Expiry;
use self::membership::MembershipEvent;
pub(crate) use self::membership::{Change, Membership};
pub(crate) use self::overlay::{Overlay, Quality};
pub(crate) use self::relay::Arrival;
use self::relay::{Network, Relay};
use self::revocations::{RevocationLists, Revocations};
use self::suspects::Suspects;
pub(crate) use self::transmit::{Owed, Sender, Transmit};
pub use self::transport::{Closure, Command, LinkId, Remote};
pub(crate) use self::transport::{Confirm, Delivery, Outbox, Peer, Urgency};
use self::transport::{Origin, Transport, TransportEvent};
use crate::api::control::Refusal;
use crate::api::memory::Memory;
use crate::time::{
    Clock, ENTRY_COST, SIGNATURE_COST, SUSPICION, SUSPICION_WITH_NEIGHBOURS, Timers,
};
use crate::wire::{CloseReason, Datagram, Digest, Identity, Keys, Message, Standing};
use crate::{Time, limits};

/// What the rest of the node has to know.
#[derive(Debug)]
pub(crate) enum ClusterEvent {
    /// The machine did not run the node for this long. The clock has left that time out.
    Lagged(Duration),
    /// This is the first link that the node has opened in any of its processes.
    FirstContact,
    /// A link has opened to a process that the member list does not show as running.
    Arrived(Name),
    /// An open link has ended. It was `orderly` if nothing sent on it can have been lost.
    Closed { link: LinkId, peer: Name, orderly: bool, was_in_overlay: bool },
    /// A frame has come through relays. Unless it is a reply, its author waits for one.
    Relayed(Box<Arrival>),
    /// The record of a member other than this node was replaced.
    Member(Change),
    /// A `join` has ended, with the member that answered or the reason why none did.
    Joined(LinkId, Result<Name, String>),
    /// A connection was refused, for a reason that has not been seen lately.
    Refused(Refusal),
    /// A peer has sent a revocation list, which only the driver can verify.
    Revocations(Vec<u8>),
}

/// The large frames that the core itself can owe to a peer.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum OwedList {
    /// The member records that follow this name, or with `None` all of them.
    Members(Option<Name>),
    /// The revocation list of this CA.
    Revocations(u64),
}

/// What the core starts from. [`Setup`](crate::Setup) describes the fields.
pub(crate) struct ClusterSetup {
    pub(crate) identity: Identity,
    pub(crate) keys: Arc<dyn Keys>,
    /// Every peer must run the same, which is only compared here.
    pub(crate) method: String,
    pub(crate) seeds: Vec<String>,
    pub(crate) neighbours: Vec<String>,
    pub(crate) patience: Option<Duration>,
    pub(crate) forget_after: Option<Duration>,
    pub(crate) timers: Timers,
}

pub(crate) struct Cluster {
    pub(crate) clock: Clock,
    pub(crate) members: Membership,
    pub(crate) overlay: Overlay,
    transport: Transport,
    discovery: Discovery,
    relay: Relay,
    suspects: Suspects,
    patience: Duration,
    expiry: Expiry,
    revocations: Revocations,
    owed: Owed<OwedList, { limits::BATCH }>,
    /// Whether a link has opened or ended since the last round.
    links_changed: bool,
    events: VecDeque<ClusterEvent>,
}

/// What the node calls. `view` has what engines may read.
impl Cluster {
    pub(crate) fn new(setup: ClusterSetup, memory: &Memory, rng: &mut SmallRng) -> Self {
        let ClusterSetup { identity, keys, method, seeds, neighbours, timers, .. } = setup;
        let has_neighbours = !neighbours.is_empty();
        let usual = if has_neighbours { SUSPICION_WITH_NEIGHBOURS } else { SUSPICION };
        let patience = setup.patience.unwrap_or(usual);
        let mut transport = Transport::new(method, identity.address, timers);
        transport.dialler.is_off = has_neighbours;
        let mut rng = || SmallRng::from_rng(rng);
        Self {
            clock: Clock::new(timers),
            relay: Relay::new(keys, identity.boot),
            members: Membership::new(identity, patience, &timers, rng()),
            transport,
            discovery: match has_neighbours {
                true => Discovery::with_neighbours(neighbours, memory.joined, rng()),
                false => Discovery::new(seeds, memory.peers.clone(), memory.joined, rng()),
            },
            suspects: Suspects::default(),
            patience,
            expiry: Expiry::new(setup.forget_after),
            overlay: Overlay::new(rng()),
            revocations: Revocations::default(),
            owed: Owed::default(),
            links_changed: false,
            events: VecDeque::new(),
        }
    }

    pub(crate) fn set_keys(&mut self, keys: Arc<dyn Keys>) {
        self.relay.keys = keys;
    }

    /// Moves the clock to the driver's time `called`. The node had asked to be called when `due`.
    pub(crate) fn set_time(&mut self, called: Time, due: Time) -> Option<ClusterEvent> {
        let lost = self.clock.note_call(called, due);
        self.transport.links.timers = *self.clock.timers();
        (!lost.is_zero()).then_some(ClusterEvent::Lagged(lost))
    }

    pub(crate) fn memory(&self) -> Memory {
        Memory {
            generation: self.members.myself().identity.generation,
            joined: self.discovery.has_joined(),
            peers: self.discovery.to_remember(&self.members),
            ..Memory::default()
        }
    }

    pub(crate) fn poll_command(&mut self) -> Option<(LinkId, Command)> {
        self.transport.links.poll_command()
    }

    pub(crate) fn poll_lookup(&mut self) -> Option<String> {
        self.discovery.poll_lookup()
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.links_changed || self.members.has_news() || self.suspects.is_busy()
    }

    pub(crate) fn accept(&mut self) -> Option<LinkId> {
        self.transport.links.add(self.now(), Origin::Accepted)
    }

    pub(crate) fn join(&mut self, target: String) -> Option<LinkId> {
        self.transport.dial(self.now(), Origin::Join, target)
    }

    pub(crate) fn remote(&self, link: LinkId) -> Option<&Remote> {
        self.transport.links.remote(link)
    }

    pub(crate) fn handle_connected(&mut self, link: LinkId, remote: Remote) {
        self.transport.handle_connected(link, remote, &self.members.myself().identity);
    }

    pub(crate) fn handle_refusal(&mut self, peer: SocketAddr, reason: &str) {
        self.transport.note_refusal(self.now(), peer.to_string(), reason);
    }

    /// Returns whether the link was full until now.
    pub(crate) fn handle_written(&mut self, link: LinkId, bytes: usize) -> bool {
        self.transport.links.handle_written(link, bytes)
    }

    pub(crate) fn handle_closed(&mut self, link: LinkId, closure: Closure) {
        self.transport.handle_closed(self.now(), link, closure, &self.members);
    }

    pub(crate) fn close(&mut self, link: LinkId, reason: CloseReason) {
        self.transport.close(self.now(), link, reason, &self.members);
    }

    pub(crate) fn leave(&mut self) {
        self.transport.links.shut(&CloseReason::Leaving);
    }

    pub(crate) fn has_left(&self) -> bool {
        self.transport.links.is_shut()
    }

    pub(crate) fn handle_resolved(&mut self, seed: &str, found: Result<Vec<SocketAddr>, String>) {
        self.discovery.handle_resolved(self.now(), seed, found);
        self.seek_members();
    }

    pub(crate) fn advertise(&mut self, ip: IpAddr) {
        self.transport.learns_address = false;
        if self.members.myself().identity.address.ip() != ip {
            self.members.move_to(self.now(), ip);
        }
    }

    pub(crate) fn set_revocations(&mut self, lists: RevocationLists) {
        self.revocations.set(lists, self.overlay.links(), &mut self.transport.links);
    }

    /// Counts `cost` against the share of the thread that the peer on `link` may use.
    pub(crate) fn charge(&mut self, link: LinkId, cost: Duration) {
        self.transport.charge(self.now(), link, cost);
    }

    /// How long until the peer on `link` is within its share again.
    pub(crate) fn overdraft(&self, link: LinkId) -> Duration {
        self.transport.overdraft(self.now(), link)
    }

    /// Returns the message and its sender, unless it is the core's own.
    pub(crate) fn handle_frame(
        &mut self,
        link: LinkId,
        bytes: &[u8],
    ) -> Result<Option<(Peer, Message)>, CloseReason> {
        let now = self.now();
        let received = self.transport.handle_frame(now, link, bytes, &self.members)?;
        let Some((peer, message)) = received else { return Ok(None) };
        self.charge(link, ENTRY_COST * message.entries() as u32);
        match message {
            Message::Members(records) => {
                self.overlay.handle_members(link);
                self.members.handle_records(now, &peer.name, &records);
            }
            Message::Digest(theirs) if theirs.members == self.members.digest() => {}
            Message::Digest(_) => self.owed.insert(link, OwedList::Members(None)),
            Message::Choice(chosen) => self.overlay.handle_choice(link, chosen),
            // To save a frame, a peer that runs push-sum tells its choice along with its progress.
            Message::Progress(progress) | Message::DetailedProgress(progress, _) => {
                self.overlay.handle_choice(link, progress.chosen);
                return Ok(Some((peer, message)));
            }
            Message::Relayed(relayed) => {
                let (relay, network) = self.relay();
                match relay.handle(link, relayed, network)? {
                    Some(Arrival { author, message: Message::Members(records), .. }) => {
                        let ours = records.into_iter().take(1);
                        let ours = Vec::from_iter(ours.filter(|it| it.name() == self.name()));
                        self.members.handle_records(now, &author, &ours);
                    }
                    arrival => self.events.extend(arrival.map(Box::new).map(ClusterEvent::Relayed)),
                }
            }
            Message::RevocationsHeld(held) => {
                self.revocations.handle_announcement(link, held, &mut self.transport.links);
            }
            Message::RevocationsWanted(ca) => self.owed.insert(link, OwedList::Revocations(ca)),
            Message::Revocations(list) => {
                self.charge(link, SIGNATURE_COST);
                self.events.push_back(ClusterEvent::Revocations(list));
            }
            message => return Ok(Some((peer, message))),
        }
        Ok(None)
    }

    /// Returns the sender and number of an answer to a ping. Other datagrams are the core's own.
    pub(crate) fn handle_datagram(
        &mut self,
        link: LinkId,
        bytes: &[u8],
    ) -> Result<Option<(Name, u16)>, CloseReason> {
        let now = self.now();
        let received = self.transport.handle_datagram(now, link, bytes)?;
        let Some((Peer { name, boot, .. }, datagram)) = received else { return Ok(None) };
        let packet = match datagram {
            Datagram::Pong(sequence) => return Ok(Some((name, sequence))),
            Datagram::Swim(packet) => Some(packet),
            Datagram::ShortSwim(short) => self.members.expand(&name, boot, short),
            Datagram::Ping(_) | Datagram::LargePing(..) => None,
        };
        let handled = packet.map_or(Ok(()), |it| self.members.handle_packet(now, &name, &it));
        handled.map(|()| None).map_err(CloseReason::bad_message)
    }

    /// Sends all that `sender` has for links with room.
    pub(crate) fn pull(&mut self, sender: &mut impl Sender) {
        while let Some(transmit) = sender.poll_transmit(self) {
            self.transmit(transmit);
        }
    }

    pub(crate) fn transmit(&mut self, transmit: Transmit) {
        let (now, Self { transport, members, .. }) = (self.now(), self);
        match transmit {
            Transmit::Frame(link, message, confirm) => {
                transport.send_charged(now, link, &message, confirm);
            }
            Transmit::Ping { to, sequence } => transport.ping(now, &to, sequence, members),
            Transmit::LargePing { to, sequence, size } => transport.ping_large(&to, sequence, size),
        }
    }

    /// Sends what the outboxes of `sender` hold that is not on its way, dialling where needed.
    pub(crate) fn flush(&mut self, sender: &mut impl Sender) {
        for outbox in sender.outboxes() {
            if outbox.is_direct {
                self.transport.flush(self.now(), outbox, &self.members);
            }
            if outbox.is_relayed {
                let (relay, network) = self.relay();
                relay.flush(outbox, network);
            }
        }
    }

    /// Answers a frame that was relayed to this node.
    pub(crate) fn reply(&mut self, request: &Arrival, message: &Message) {
        let (relay, network) = self.relay();
        relay.reply(request, message, network);
    }

    fn relay(&mut self) -> (&mut Relay, Network<'_>) {
        let (now, Self { relay, transport, overlay, members, .. }) = (self.now(), self);
        (relay, Network { now, transport, overlay, members })
    }

    pub(crate) fn handle_timeout(&mut self) {
        let members_arrive = self.expects_arrivals();
        self.members.handle_timeout(self.now(), self.clock.timers(), members_arrive);
    }

    /// Closes the links that are dead or idle, and forgets the members that have stayed away.
    pub(crate) fn tidy(&mut self) {
        let now = self.now();
        self.transport.close_unused(now, |link| self.overlay.contains(link), &self.members);
        for name in self.expiry.take_expired(now) {
            self.members.declare(now, &name, Standing::Forgotten);
        }
    }

    /// Looks for more of the cluster, and for a better overlay if its `quality` calls for one.
    pub(crate) fn explore(&mut self, quality: Quality) {
        self.seek_members();
        let (now, patience) = (self.now(), self.patience());
        let (transport, members) = (&mut self.transport, &mut self.members);
        if self.discovery.neighbours().is_some() {
            let lacks_members = matches!(quality, Quality::Missing(_));
            self.suspects.call_roll(now, patience, lacks_members, &transport.links, members);
        } else {
            self.overlay.maintain(now, quality, transport, members);
        }
        self.overlay.send_heartbeat(now);
    }

    /// Chooses the links over which this round's gossip will go.
    pub(crate) fn begin_round(&mut self) {
        let Some(neighbours) = self.discovery.neighbours() else {
            return self.overlay.fill(self.clock.now(), &mut self.transport, &self.members);
        };
        let neighbours: Vec<_> = neighbours.cloned().collect();
        self.overlay.follow(&neighbours, &self.transport);
        self.suspects.listen(
            self.clock.now(),
            &neighbours,
            &self.transport.links,
            &mut self.members,
        );
        self.members.watch_only(neighbours);
    }

    /// Tells peers which links we have chosen, for when no engine does that.
    pub(crate) fn tell_choices(&mut self) {
        self.overlay.tell_choices(&mut self.transport.links);
    }

    /// Floods the news of members, and asks peers to confirm all that was sent.
    pub(crate) fn end_round(&mut self) {
        let (now, is_urgent) = (self.now(), self.members.has_urgent_news());
        let gap = if is_urgent { Duration::ZERO } else { self.timers().flood_gap() };
        self.overlay.flood(now, gap, &mut self.members, &mut self.transport);
        self.suspects.reprobe(now, &mut self.transport.links, &mut self.members);
        self.transport.links.send_checks(now);
        self.links_changed = false;
    }

    /// Routes the events of the parts to each other, until one concerns the rest of the node.
    pub(crate) fn poll_event(&mut self) -> Option<ClusterEvent> {
        while self.events.is_empty() {
            if let Some(link) = self.transport.links.poll_overflow() {
                self.close(link, CloseReason::OverLimit("frames waiting to be read".into()));
            } else if let Some(event) = self.transport.poll_event() {
                self.route_transport_event(event);
            } else if let Some(event) = self.members.poll_event() {
                self.route_membership_event(event);
            } else if let Some((link, list)) = self.poll_owed() {
                self.send_list(link, list);
            } else {
                let link = self.overlay.poll_digest_due()?;
                let digest = Digest { members: self.members.digest(), verdicts: 0 };
                self.revocations.announce(link, &mut self.transport.links);
                self.transport.links.send(link, &Message::Digest(digest), Confirm::Soon);
            }
        }
        self.events.pop_front()
    }

    fn poll_owed(&mut self) -> Option<(LinkId, OwedList)> {
        let mut owed = std::mem::take(&mut self.owed);
        let next = owed.pop(self);
        self.owed = owed;
        next
    }

    fn send_list(&mut self, link: LinkId, list: OwedList) {
        match list {
            OwedList::Members(after) => {
                let (records, rest) = self.members.batch(after.as_ref());
                if rest.is_some() {
                    self.owed.insert(link, OwedList::Members(rest));
                }
                self.transmit(Transmit::Frame(link, Message::Members(records), Confirm::Soon));
            }
            OwedList::Revocations(ca) => {
                if let Some(der) = self.revocations.get(ca) {
                    self.transmit(Transmit::Frame(link, Message::Revocations(der), Confirm::Never));
                }
            }
        }
    }

    fn seek_members(&mut self) {
        if (self.has_fixed_neighbours() || !self.expects_arrivals())
            && let Some(link) = self.discovery.dial(self.now(), &mut self.transport, &self.members)
        {
            self.owed.insert(link, OwedList::Members(None));
        }
    }

    fn route_transport_event(&mut self, event: TransportEvent) {
        let now = self.now();
        self.links_changed = true;
        match event {
            TransportEvent::Opened { link, origin, peer } => {
                let Self { transport, members, discovery, overlay, events, .. } = self;
                events.extend((!discovery.has_joined()).then_some(ClusterEvent::FirstContact));
                discovery.handle_opened(now, &origin, &peer.name);
                if let Some(ip) = transport.better_address(&members.myself().identity) {
                    members.move_to(now, ip);
                }
                if overlay.handle_opened(link, &origin, &peer, transport, members) {
                    self.owed.insert(link, OwedList::Members(None));
                }
                if !members.is_running_as(&peer.name, peer.boot) {
                    events.push_back(ClusterEvent::Arrived(peer.name.clone()));
                }
                if origin == Origin::Join {
                    events.push_back(ClusterEvent::Joined(link, Ok(peer.name)));
                }
            }
            TransportEvent::Closed { link, peer, orderly } => {
                let was_in_overlay = self.overlay.contains(link);
                self.events.push_back(ClusterEvent::Closed { link, peer, orderly, was_in_overlay });
                self.overlay.handle_closed(link);
                if let Some(ip) = self.transport.better_address(&self.members.myself().identity) {
                    self.members.move_to(now, ip);
                }
            }
            TransportEvent::Failed { link, origin, error, reached_ourselves } => {
                self.discovery.handle_failed(now, &origin, &error, reached_ourselves);
                if origin == Origin::Join {
                    self.events.push_back(ClusterEvent::Joined(link, Err(error)));
                }
            }
            TransportEvent::Left(name) => self.members.declare(now, &name, Standing::Left),
            TransportEvent::Refused(refusal) => {
                self.events.push_back(ClusterEvent::Refused(refusal))
            }
        }
    }

    fn route_membership_event(&mut self, event: MembershipEvent) {
        let now = self.now();
        match event {
            MembershipEvent::Send { to, packet, short, urgent } => {
                if urgent {
                    self.transport.reach(now, &to, Urgency::Now, &self.members);
                }
                let ours = &self.members.myself().identity;
                let short = short.filter(|_| self.transport.links.takes_short_swim(&to, ours));
                let datagram = short.map_or(Datagram::Swim(packet), Datagram::ShortSwim);
                self.transport.links.send_datagram_to(&to, &datagram);
            }
            MembershipEvent::Verify(address) => {
                self.transport.dial(now, Origin::Claim, address.to_string());
            }
            MembershipEvent::Disputed(record) => {
                let (name, (relay, network)) = (record.name().clone(), self.relay());
                if network.transport.is_troubled(now, &name) {
                    relay.send(&name, &Message::Members(vec![record]), network);
                }
            }
            MembershipEvent::Changed(change) => {
                let neighbours = self.discovery.neighbours();
                let is_neighbour =
                    neighbours.is_some_and(|mut it| it.any(|it| it == change.name()));
                self.suspects.handle_member_change(now, &change, is_neighbour);
                if change.new.standing == Standing::Forgotten {
                    self.relay.forget(change.name());
                }
                self.transport.handle_member_change(&change);
                self.discovery.handle_member_change(&change);
                self.expiry.handle_member_change(now, &change);
                self.overlay.handle_member_change(now, &change, &self.members, self.clock.timers());
                self.events.push_back(ClusterEvent::Member(change));
            }
        }
    }
}

//! Links to other nodes: dialling, greeting and closing them, and getting messages across.

mod dialler;
mod ending;
mod greeting;
mod links;
mod meter;
mod outbox;
mod refusals;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use infer::Name;

use self::dialler::MemberDialler;
pub(crate) use self::dialler::{Backoff, Reach, Urgency};
pub(crate) use self::ending::CLONED;
pub use self::ending::Closure;
use self::ending::{Ending, label};
use self::links::Link;
pub use self::links::{Command, LinkId, Remote};
pub(crate) use self::links::{Confirm, Links, Origin, Peer};
use self::meter::Meter;
pub(crate) use self::outbox::{Delivery, Outbox};
use self::refusals::Refusals;
use crate::api::control::Refusal;
use crate::cluster::membership::{Change, Membership};
use crate::time::{BYTE_COST, DATAGRAM_COST, FRAME_COST, RELAY_DELAY};
use crate::wire::{Capabilities, CloseReason, Datagram, Hello, Identity, Message, Standing};
use crate::{Time, Timers, is_ahead, limits};

#[derive(Debug, PartialEq)]
pub(crate) enum TransportEvent {
    /// Both sides have greeted each other.
    Opened { link: LinkId, origin: Origin, peer: Peer },
    /// An open link has ended. It was `orderly` if nothing sent on it can have been lost.
    Closed { link: LinkId, peer: Name, orderly: bool },
    /// A link has ended without having opened.
    Failed { link: LinkId, origin: Origin, error: String, reached_ourselves: bool },
    /// The process that the member list knows under this name has said goodbye.
    Left(Name),
    /// A refusal that has not been seen lately.
    Refused(Refusal),
}

#[derive(Debug)]
pub(crate) struct Transport {
    /// [`infer::Method::describe`], which every peer must share.
    method: String,
    /// Whether the node is bound to a wildcard, and advertises the address that peers see.
    pub(super) learns_address: bool,
    pub(super) links: Links,
    pub(super) dialler: MemberDialler,
    /// Datagrams have their own account, so that a peer's frames never cost it a ping.
    frame_meter: Meter,
    datagram_meter: Meter,
    pub(super) refusals: Refusals,
    /// The address of another process with this node's name, which peers have preferred to it. It
    /// is cleared when a peer admits this node again.
    pub(super) displaced_by: Option<SocketAddr>,
    events: VecDeque<TransportEvent>,
}

impl Transport {
    pub(crate) fn new(method: String, address: SocketAddr, timers: Timers) -> Self {
        let (dialler, frame_meter, datagram_meter, refusals, displaced_by, events) =
            Default::default();
        let (learns_address, links) = (address.ip().is_unspecified(), Links::new(timers));
        Self {
            method,
            learns_address,
            links,
            dialler,
            frame_meter,
            datagram_meter,
            refusals,
            displaced_by,
            events,
        }
    }

    pub(crate) fn poll_event(&mut self) -> Option<TransportEvent> {
        self.events.pop_front()
    }

    pub(crate) fn has_room(&self, now: Time, link: LinkId) -> bool {
        self.links.has_room(link) && self.overdraft(now, link).is_zero()
    }

    pub(crate) fn charge(&mut self, now: Time, link: LinkId, cost: Duration) {
        if let Some(Link { remote: Some(remote), .. }) = self.links.get(link)
            && !cost.is_zero()
        {
            self.frame_meter.charge(now, &remote.name, cost);
        }
    }

    pub(crate) fn overdraft(&self, now: Time, link: LinkId) -> Duration {
        self.links
            .remote(link)
            .map_or(Duration::ZERO, |it| self.frame_meter.overdraft(now, &it.name))
    }

    /// The address to advertise from now on, if it is not `ours`.
    pub(crate) fn better_address(&mut self, ours: &Identity) -> Option<IpAddr> {
        let ours = Some(ours.address.ip()).filter(|_| self.learns_address)?;
        greeting::better_address(ours, &mut self.links)
    }

    /// Dials `target` whatever the backoff, unless there are too many links or it is being dialled.
    pub(crate) fn dial(&mut self, now: Time, origin: Origin, target: String) -> Option<LinkId> {
        match &origin {
            Origin::Member(name) if self.links.is_dialling(name) => None,
            _ => self.links.dial(now, origin, target),
        }
    }

    /// The link to `name`, which is dialled if there is none.
    pub(crate) fn reach(
        &mut self,
        now: Time,
        name: &Name,
        urgency: Urgency,
        members: &Membership,
    ) -> Reach {
        self.dialler.reach(now, name, urgency, &mut self.links, members)
    }

    /// Whether the direct way to `name` has failed, or seems about to.
    pub(crate) fn is_troubled(&self, now: Time, name: &Name) -> bool {
        let delay = self.links.timers.wait(RELAY_DELAY);
        match self.links.to(name) {
            Some(link) => self.links.is_stalled(now, link),
            None => self.dialler.has_failed(name) || self.links.has_dialled_for(now, name, delay),
        }
    }

    /// Sends a frame that the peer may have caused, and charges it to that peer.
    pub(crate) fn send_charged(
        &mut self,
        now: Time,
        id: LinkId,
        message: &Message,
        confirm: Confirm,
    ) {
        let size = self.links.send(id, message, confirm).size;
        self.charge(now, id, frame_cost(size));
    }

    /// Sends a ping, or dials `name` if there is no link to it.
    pub(crate) fn ping(&mut self, now: Time, name: &Name, sequence: u16, members: &Membership) {
        let Reach::Open(link) = self.reach(now, name, Urgency::Now, members) else { return };
        self.links.send_datagram(link, &Datagram::Ping(sequence));
        // QUIC backs off without limit on a dead path, and would hold pings back long after a repair.
        self.links.check_if_silent(now, link);
    }

    /// Sends a ping of `size` IP bytes, if there is a link to a peer that answers such.
    pub(crate) fn ping_large(&mut self, name: &Name, sequence: u16, size: u16) {
        let answers = |peer: &Peer| peer.capabilities.include(Capabilities::LARGE_PINGS);
        if let Some(link) =
            self.links.to(name).filter(|link| self.links.peer(*link).is_some_and(answers))
        {
            self.links.send_padded(link, &Datagram::LargePing(sequence, size), size);
        }
    }

    pub(crate) fn flush(&mut self, now: Time, outbox: &mut Outbox, members: &Membership) {
        outbox.flush(now, &mut self.links, &self.dialler, members);
    }

    pub(crate) fn handle_connected(&mut self, link: LinkId, remote: Remote, ours: &Identity) {
        let (boot, generation) = (ours.boot, ours.generation);
        let hello =
            Hello { boot, generation, method: self.method.clone(), observed: remote.address };
        self.links.connect(link, remote, generation);
        self.links.send(link, &Message::Hello(hello, Capabilities::OURS), Confirm::Never);
    }

    /// Returns the message and its sender, if it is for another part.
    pub(crate) fn handle_frame(
        &mut self,
        now: Time,
        id: LinkId,
        bytes: &[u8],
        members: &Membership,
    ) -> Result<Option<(Peer, Message)>, CloseReason> {
        self.charge(now, id, frame_cost(bytes.len()));
        let Some(Link { remote: Some(remote), peer, .. }) = self.links.touch(now, id) else {
            return Ok(None);
        };
        let message = Message::decode(remote.version, bytes).map_err(CloseReason::bad_message)?;
        let Some(message) = message else { return Ok(None) };
        match (message, peer.clone()) {
            (Message::Hello(hello, capabilities), None) => {
                let remote = remote.clone();
                self.handle_hello(now, id, remote, (&hello, capabilities), members)?;
            }
            (Message::Visit, None) => {
                let namesake = members.get(&remote.name).cloned();
                self.links.send(
                    id,
                    &Message::Members(namesake.into_iter().collect()),
                    Confirm::Never,
                );
            }
            (_, None) => return Err(CloseReason::bad_message("no greeting")),
            (Message::Hello(..) | Message::Visit, _) => {
                return Err(CloseReason::bad_message("a second greeting"));
            }
            (Message::Check, _) => _ = self.links.send(id, &Message::Checked, Confirm::Never),
            (Message::Checked, _) => {
                self.displaced_by = None;
                self.links.handle_checked(id);
            }
            (Message::Namesake(address), _) => {
                let reason = CloseReason::DuplicateName(address).to_string();
                self.note_refusal(now, address.to_string(), &reason);
            }
            (message, Some(peer)) => return Ok(Some((peer, message))),
        }
        Ok(None)
    }

    /// Returns the datagram and its sender, if it is for another part. A ping is echoed here.
    pub(crate) fn handle_datagram(
        &mut self,
        now: Time,
        id: LinkId,
        bytes: &[u8],
    ) -> Result<Option<(Peer, Datagram)>, CloseReason> {
        // A datagram can overtake the greeting; it is then as good as lost.
        let Some(Link { remote: Some(remote), peer: Some(peer), .. }) = self.links.touch(now, id)
        else {
            return Ok(None);
        };
        // QUIC has no flow control for datagrams, so those beyond the peer's share are dropped.
        if !self.datagram_meter.overdraft(now, &peer.name).is_zero() {
            return Ok(None);
        }
        self.datagram_meter.charge(now, &peer.name, DATAGRAM_COST);
        match Datagram::decode(remote.version, bytes).map_err(CloseReason::bad_message)? {
            Some(Datagram::Ping(sequence)) => {
                self.links.send_datagram(id, &Datagram::Pong(sequence));
                Ok(None)
            }
            Some(Datagram::LargePing(sequence, size)) => {
                self.links.send_padded(id, &Datagram::Pong(sequence), size);
                Ok(None)
            }
            datagram => Ok(datagram.map(|datagram| (peer.clone(), datagram))),
        }
    }

    fn handle_hello(
        &mut self,
        now: Time,
        id: LinkId,
        Remote { name, address, .. }: Remote,
        (hello, capabilities): (&Hello, Capabilities),
        members: &Membership,
    ) -> Result<(), CloseReason> {
        let admission = greeting::admit(&name, hello, &self.method, &self.links, members);
        if let (Err(CloseReason::DuplicateName(_)), Some(rival)) =
            (&admission, self.links.to(&name))
        {
            self.links.send(rival, &Message::Namesake(address), Confirm::Never);
        }
        admission?;
        let (boot, generation) = (hello.boot, hello.generation);
        self.close_predecessors(&Identity { name: name.clone(), generation, boot, address });
        if let [oldest, ..] = self.links.all_to(&name)
            && self.links.all_to(&name).len() >= limits::LINKS_PER_PEER
        {
            // The newest is the one most likely to work.
            self.close(now, *oldest, CloseReason::Idle, members);
        }
        let Some(origin) = self.links.get(id).map(|link| link.origin.clone()) else {
            return Ok(());
        };
        self.dialler.clear_failures(&name);
        if let Origin::Member(expected) = &origin
            && *expected != name
        {
            // The address has passed to another member.
            self.dialler.note_failure(now, expected);
        }
        self.refusals.clear(&address.to_string());
        let peer = Peer { name, boot, generation, capabilities };
        self.links.open(id, peer.clone(), hello);
        self.events.push_back(TransportEvent::Opened { link: id, origin, peer });
        Ok(())
    }

    pub(crate) fn handle_member_change(&mut self, change: &Change) {
        if change.has_new_identity() || change.new.standing == Standing::Forgotten {
            self.dialler.clear_failures(change.name());
        }
        if change.has_restarted() {
            self.close_predecessors(&change.new.identity);
        }
        if change.has_stopped() {
            for id in self.links.all_to(change.name()).to_vec() {
                self.links.expect_check(id, Confirm::Soon);
            }
        }
    }

    /// Closes the links to earlier processes of the same name, and tells why to one that still runs.
    /// That is most often a restart, so it is not shown as a refusal here.
    fn close_predecessors(&mut self, successor: &Identity) {
        let is_earlier = |peer: &Peer| {
            peer.boot != successor.boot && !is_ahead(peer.generation, successor.generation)
        };
        let address = greeting::whereabouts(successor, &self.links);
        for id in self.links.all_to(&successor.name).to_vec() {
            if self.links.get(id).is_some_and(|link| link.peer.iter().any(is_earlier)) {
                self.links.close(id, CloseReason::DuplicateName(address));
                let peer = successor.name.clone();
                self.events.push_back(TransportEvent::Closed { link: id, peer, orderly: false });
            }
        }
    }

    /// Closes the links that do not answer. If there are many idle links, it also closes those that
    /// are not `wanted`.
    pub(crate) fn close_unused(
        &mut self,
        now: Time,
        wanted: impl Fn(LinkId) -> bool,
        members: &Membership,
    ) {
        self.frame_meter.prune(now);
        self.datagram_meter.prune(now);
        for id in self.links.overdue(now) {
            self.close(now, id, CloseReason::Unanswered, members);
        }
        while let Some(id) = self.links.surplus(now, &wanted) {
            self.close(now, id, CloseReason::Idle, members);
        }
    }

    pub(crate) fn close(&mut self, now: Time, id: LinkId, why: CloseReason, members: &Membership) {
        // `why` holds the peer's method. The peer is told ours instead.
        let told = match &why {
            CloseReason::OtherModel(_) => CloseReason::OtherModel(self.method.clone()),
            other => other.clone(),
        };
        if let Some(link) = self.links.close(id, told) {
            self.handle_end(now, id, link, Ending::ours(why, &self.method), members);
        }
    }

    pub(crate) fn handle_closed(
        &mut self,
        now: Time,
        id: LinkId,
        closure: Closure,
        members: &Membership,
    ) {
        let Some(link) = self.links.remove(id) else { return };
        if let (Closure::Closed(CloseReason::Leaving), Some(peer)) = (&closure, &link.peer)
            && members.get(&peer.name).is_some_and(|record| record.identity.boot == peer.boot)
        {
            self.events.push_back(TransportEvent::Left(peer.name.clone()));
        }
        let (end, ours) = (Ending::theirs(closure, &self.method), &members.myself().identity);
        // Only a third node's refusal shows that we have lost the name. The other process with our
        // name refuses us in any case.
        if let Some(namesake) = end.namesake()
            && link.remote.as_ref().is_some_and(|remote| remote.name != ours.name)
            && (namesake != ours.address || self.displaced_by.is_none())
        {
            self.displaced_by = Some(namesake);
        }
        self.handle_end(now, id, link, end, members);
    }

    fn handle_end(&mut self, now: Time, id: LinkId, link: Link, end: Ending, members: &Membership) {
        if end.is_refusal() {
            let peer = label(&link, members);
            let is_losers_own = |address: SocketAddr| {
                address == members.myself().identity.address || peer == address.to_string()
            };
            let is_ours = link.remote.iter().any(|it| it.name == *members.myself().name());
            let text = match end.namesake() {
                Some(address) if !is_ours && is_losers_own(address) => {
                    &format!("duplicate name: {CLONED}")
                }
                _ => &end.text,
            };
            self.note_refusal(now, peer, text);
        }
        let is_confirmed = link.is_confirmed();
        let event = match (link.peer, link.origin) {
            (Some(Peer { name, .. }), _) => {
                let orderly = end.is(CloseReason::Idle) && is_confirmed && members.is_active(&name);
                if !orderly && self.links.to(&name).is_none() {
                    self.dialler.note_failure(now, &name);
                }
                TransportEvent::Closed { link: id, peer: name, orderly }
            }
            (None, origin) => {
                if let Origin::Member(name) = &origin {
                    self.dialler.note_failure(now, name);
                }
                let reached_ourselves = end.is(CloseReason::Myself);
                TransportEvent::Failed { link: id, origin, error: end.text, reached_ourselves }
            }
        };
        self.events.push_back(event);
    }

    pub(crate) fn note_refusal(&mut self, now: Time, peer: String, reason: &str) {
        self.events.extend(self.refusals.add(now, peer, reason).map(TransportEvent::Refused));
    }
}

pub(super) fn frame_cost(bytes: usize) -> Duration {
    FRAME_COST + BYTE_COST * bytes as u32
}

#[cfg(test)]
mod tests;

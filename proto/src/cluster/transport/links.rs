//! The table of connections: which are open, and what has been confirmed on each.
//!
//! A transport ACK shows only that the peer's kernel or QUIC stack is alive. So frames are
//! confirmed by the peer's node, in batches, with `Check` and `Checked`; a check that stays
//! unanswered is how a link is found broken.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use infer::Name;

use crate::time::{
    CHECK_GAP, CHECK_TIMEOUT, GREETING_TIMEOUT, IDLE_LINK, STALL, STALL_REMEMBERED,
    UNHURRIED_CHECK_GAP,
};
use crate::wire::{Capabilities, CloseReason, Datagram, Hello, Identity, Message, Version};
use crate::{Time, Timers, limits};

/// Idle links kept, since the failure detector and the next epoch will want them again.
const IDLE_LINKS: usize = 64;
/// Datagrams that may wait for a dial.
const QUEUED_DATAGRAMS: usize = 4;

/// Names one connection between a node and its driver. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(u64);

/// What the driver is to do with a link.
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    /// Connect to this `host[:port]`, resolved anew, then call `handle_connected` or `handle_closed`.
    Dial(String),
    /// Send an encoded [`Message`] on the link's ordered stream, then call `handle_written`.
    Frame(Vec<u8>),
    /// Send an encoded [`Datagram`], or drop it.
    Datagram(Vec<u8>),
    /// The same as one UDP packet of exactly `size` IP bytes, which may not be fragmented.
    PaddedDatagram {
        /// For the peer's `handle_datagram`.
        bytes: Vec<u8>,
        /// With all headers.
        size: u16,
    },
    /// Close the link, or abandon its dial. The node has already forgotten it.
    Close(CloseReason),
}

/// What the driver learned in a handshake.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remote {
    /// The name in the peer's certificate.
    pub name: Name,
    /// Where its packets come from.
    pub address: SocketAddr,
    /// The newest that both sides have.
    pub version: Version,
}

/// The process at the other end of an open link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    pub(crate) name: Name,
    pub(crate) boot: u32,
    pub(crate) generation: u64,
    pub(crate) capabilities: Capabilities,
}

/// Why a link exists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    #[default]
    Accepted,
    /// We dialled a seed or a remembered address, whoever may be there now.
    Contact(SocketAddr),
    /// We dialled a member's advertised address.
    Member(Name),
    /// We dialled an address on an operator's order.
    Join,
    /// We dialled an address at which a peer says that a member is.
    Claim,
}

/// How soon a frame should be confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Confirm {
    Never,
    /// Only to show that the link is alive.
    Eventually,
    Soon,
}

/// A position in a link's stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Receipt {
    link: LinkId,
    frames: u64,
    /// The bytes of the frame that ends there.
    pub(super) size: usize,
}

#[derive(Debug, Default)]
pub(super) struct Link {
    pub(super) origin: Origin,
    pub(super) remote: Option<Remote>,
    /// Until the peer has greeted us the link is not open: a dial succeeds even when the other side
    /// is about to refuse our certificate.
    pub(super) peer: Option<Peer>,
    /// The address that the peer sees us at.
    pub(super) sees: Option<IpAddr>,
    /// The generation with which we greeted it.
    greeted_as: Option<u64>,
    sent: u64,
    confirmed: u64,
    /// The frames that the outstanding check covers.
    checking: Option<u64>,
    /// How long after the last check the next is due.
    check_gap: Duration,
    /// When the link was made, or the last check sent.
    asked_at: Time,
    used_at: Time,
    falters_until: Time,
    /// The bytes of frames that the driver has not written yet.
    unwritten: usize,
    queued: Vec<Vec<u8>>,
}

impl Link {
    pub(super) fn is_confirmed(&self) -> bool {
        self.confirmed == self.sent
    }

    fn has_waited(&self, now: Time, span: Duration) -> bool {
        self.checking.is_some() && now >= self.asked_at + span
    }
}

#[derive(Debug)]
pub(crate) struct Links {
    pub(crate) timers: Timers,
    links: BTreeMap<LinkId, Link>,
    /// Open links by peer, oldest first.
    open: BTreeMap<Name, Vec<LinkId>>,
    dialling: BTreeMap<Name, LinkId>,
    /// Links with unconfirmed frames.
    unconfirmed: BTreeSet<LinkId>,
    /// Links on which a frame did not fit, and which must therefore be closed.
    overflowing: BTreeSet<LinkId>,
    issued: u64,
    /// Once the node has said goodbye, a new link would make it a member again.
    is_shut: bool,
    commands: VecDeque<(LinkId, Command)>,
}

impl Links {
    pub(super) fn new(timers: Timers) -> Self {
        let (links, open, dialling, unconfirmed, overflowing, issued, is_shut, commands) =
            Default::default();
        Self { timers, links, open, dialling, unconfirmed, overflowing, issued, is_shut, commands }
    }

    pub(crate) fn poll_overflow(&mut self) -> Option<LinkId> {
        self.overflowing.pop_first()
    }

    pub(crate) fn poll_command(&mut self) -> Option<(LinkId, Command)> {
        self.commands.pop_front()
    }

    pub(super) fn get(&self, id: LinkId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (LinkId, &Link)> + Clone {
        self.links.iter().map(|(id, link)| (*id, link))
    }

    pub(super) fn select(&self, keep: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        self.iter().filter(|(_, link)| keep(link)).map(|(id, _)| id).collect()
    }

    pub(crate) fn remote(&self, id: LinkId) -> Option<&Remote> {
        self.get(id)?.remote.as_ref()
    }

    /// The process on an open link.
    pub(crate) fn peer(&self, id: LinkId) -> Option<&Peer> {
        self.get(id)?.peer.as_ref()
    }

    /// The members to which a link is open.
    pub(crate) fn peers(&self) -> impl Iterator<Item = &Name> {
        self.open.keys()
    }

    pub(crate) fn count_open(&self) -> usize {
        self.open.values().map(Vec::len).sum()
    }

    /// Where the packets of our newest link with a process come from.
    pub(crate) fn source(&self, process: &Identity) -> Option<SocketAddr> {
        let is_its = |id: &&LinkId| self.peer(**id).is_some_and(|peer| peer.boot == process.boot);
        Some(self.remote(*self.all_to(&process.name).iter().rfind(is_its)?)?.address)
    }

    /// Whether a link shows `name` to be of a release that signs.
    pub(crate) fn may_sign(&self, name: &Name) -> bool {
        self.all_to(name)
            .iter()
            .filter_map(|id| self.remote(*id))
            .any(|it| it.version != Version::V1)
    }

    /// Whether the link to `name` carries [`Datagram::ShortSwim`] from a node that is now `ours`.
    pub(crate) fn takes_short_swim(&self, name: &Name, ours: &Identity) -> bool {
        self.to(name).and_then(|id| self.get(id)).is_some_and(|link| {
            link.greeted_as == Some(ours.generation)
                && link.peer.iter().any(|peer| peer.capabilities.include(Capabilities::SHORT_SWIM))
        })
    }

    /// The open links to `peer`, oldest first.
    pub(crate) fn all_to(&self, peer: &Name) -> &[LinkId] {
        self.open.get(peer).map_or(&[], Vec::as_slice)
    }

    /// The newest open link to `peer`.
    pub(crate) fn to(&self, peer: &Name) -> Option<LinkId> {
        self.all_to(peer).last().copied()
    }

    pub(super) fn is_dialling(&self, peer: &Name) -> bool {
        self.dialling.contains_key(peer)
    }

    /// Whether a dial of `peer` is under way, and has been for `span`.
    pub(super) fn has_dialled_for(&self, now: Time, peer: &Name, span: Duration) -> bool {
        let dial = self.dialling.get(peer).and_then(|id| self.get(*id));
        dial.is_some_and(|link| now >= link.asked_at + span)
    }

    /// How many members are being dialled.
    pub(super) fn dials(&self) -> usize {
        self.dialling.len()
    }

    /// Makes an entry for a new link, unless there are too many or the table is shut.
    pub(crate) fn add(&mut self, now: Time, origin: Origin) -> Option<LinkId> {
        if self.is_shut || self.links.len() >= limits::LINKS {
            return None;
        }
        self.issued += 1;
        let id = LinkId(self.issued);
        if let Origin::Member(name) = &origin {
            self.dialling.insert(name.clone(), id);
        }
        self.links.insert(id, Link { origin, asked_at: now, used_at: now, ..Link::default() });
        Some(id)
    }

    pub(super) fn dial(&mut self, now: Time, origin: Origin, target: String) -> Option<LinkId> {
        let id = self.add(now, origin)?;
        self.commands.push_back((id, Command::Dial(target)));
        Some(id)
    }

    pub(super) fn connect(&mut self, id: LinkId, remote: Remote, generation: u64) {
        if let Some(link) = self.links.get_mut(&id) {
            (link.remote, link.greeted_as) = (Some(remote), Some(generation));
        }
    }

    /// Opens a link whose peer has greeted us.
    pub(super) fn open(&mut self, id: LinkId, peer: Peer, hello: &Hello) {
        let Some(link) = self.links.get_mut(&id) else { return };
        self.open.entry(peer.name.clone()).or_default().push(id);
        link.peer = Some(peer);
        link.sees = Some(hello.observed.ip().to_canonical()).filter(|ip| !ip.is_unspecified());
        self.dialling.retain(|_, dial| *dial != id);
        let queued = std::mem::take(&mut link.queued).into_iter();
        self.commands.extend(queued.map(|bytes| (id, Command::Datagram(bytes))));
    }

    /// Forgets a link, and has the driver close it.
    pub(super) fn close(&mut self, id: LinkId, reason: CloseReason) -> Option<Link> {
        self.remove(id).inspect(|_| self.commands.push_back((id, Command::Close(reason))))
    }

    /// Closes every link, and makes none ever again.
    pub(crate) fn shut(&mut self, reason: &CloseReason) {
        self.is_shut = true;
        for id in self.select(|_| true) {
            self.close(id, reason.clone());
        }
    }

    pub(crate) fn is_shut(&self) -> bool {
        self.is_shut
    }

    pub(super) fn remove(&mut self, id: LinkId) -> Option<Link> {
        let link = self.links.remove(&id)?;
        self.dialling.retain(|_, dial| *dial != id);
        self.unconfirmed.remove(&id);
        if let Some(peer) = &link.peer
            && let Some(ids) = self.open.get_mut(&peer.name)
        {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.open.remove(&peer.name);
            }
        }
        Some(link)
    }

    pub(super) fn has_room(&self, id: LinkId) -> bool {
        self.get(id).is_some_and(|link| link.unwritten < limits::LINK_ROOM_BYTES)
    }

    /// Returns whether the link had no room until now.
    pub(crate) fn handle_written(&mut self, id: LinkId, bytes: usize) -> bool {
        self.links.get_mut(&id).is_some_and(|link| {
            let was_full = link.unwritten >= limits::LINK_ROOM_BYTES;
            link.unwritten = link.unwritten.saturating_sub(bytes);
            was_full
        })
    }

    /// Sends a frame, unless the link's version has no such kind. Every frame passes through here.
    pub(crate) fn send(&mut self, id: LinkId, message: &Message, confirm: Confirm) -> Receipt {
        let mut size = 0;
        if let Some(link) = self.links.get_mut(&id)
            && let Some(bytes) = link.remote.as_ref().and_then(|it| message.encode(it.version))
        {
            size = limits::FRAME_HEADER_BYTES + bytes.len();
            link.unwritten += size;
            if link.unwritten > limits::LINK_BACKLOG_BYTES {
                self.overflowing.insert(id);
            } else {
                self.commands.push_back((id, Command::Frame(bytes)));
            }
        }
        Receipt { size, ..self.expect_check(id, confirm) }
    }

    /// Has the link checked, which confirms all that has been sent on it so far.
    pub(super) fn expect_check(&mut self, id: LinkId, confirm: Confirm) -> Receipt {
        let gap = match confirm {
            Confirm::Never => None,
            Confirm::Eventually => Some(UNHURRIED_CHECK_GAP),
            Confirm::Soon => Some(CHECK_GAP),
        };
        let frames = self.links.get_mut(&id).zip(gap).map_or(0, |(link, gap)| {
            self.unconfirmed.insert(id);
            link.check_gap = link.check_gap.min(gap);
            link.sent += 1;
            link.sent
        });
        Receipt { link: id, frames, size: 0 }
    }

    /// Whether a frame has been confirmed; `None` if its link is gone, and it may be too.
    pub(super) fn is_confirmed(&self, receipt: Receipt) -> Option<bool> {
        self.get(receipt.link).map(|link| link.confirmed >= receipt.frames)
    }

    pub(crate) fn is_stalled(&self, now: Time, id: LinkId) -> bool {
        self.get(id).is_none_or(|link| link.has_waited(now, self.timers.wait(STALL)))
    }

    /// Whether anything has come from `peer` within `span`, over a link that is still open.
    pub(crate) fn has_heard(&self, now: Time, peer: &Name, span: Duration) -> bool {
        self.all_to(peer).iter().filter_map(|id| self.get(*id)).any(|it| now < it.used_at + span)
    }

    /// The peers on the links that have frames to confirm, and are stalled or lately were.
    pub(crate) fn faltering(&mut self, now: Time) -> Vec<Name> {
        let (stall, mut peers) = (self.timers.wait(STALL), Vec::new());
        for id in &self.unconfirmed {
            let Some(link) = self.links.get_mut(id) else { continue };
            if link.has_waited(now, stall) {
                link.falters_until = now + STALL_REMEMBERED;
            }
            peers.extend(
                link.peer.iter().filter(|_| now < link.falters_until).map(|it| it.name.clone()),
            );
        }
        peers
    }

    pub(super) fn send_datagram(&mut self, id: LinkId, datagram: &Datagram) {
        self.commands.push_back((id, Command::Datagram(datagram.encode())));
    }

    pub(super) fn send_padded(&mut self, id: LinkId, datagram: &Datagram, size: u16) {
        self.commands.push_back((id, Command::PaddedDatagram { bytes: datagram.encode(), size }));
    }

    /// Has a link checked if nothing has come over it for as long as a check may take.
    pub(super) fn check_if_silent(&mut self, now: Time, id: LinkId) {
        if self.get(id).is_some_and(|link| now >= link.used_at + CHECK_TIMEOUT) {
            self.expect_check(id, Confirm::Eventually);
        }
    }

    /// Sends a datagram on the link to `peer`, or once the dial under way has made one.
    pub(crate) fn send_datagram_to(&mut self, peer: &Name, datagram: &Datagram) {
        if let Some(id) = self.to(peer) {
            self.send_datagram(id, datagram);
        } else if let Some(link) = self.dialling.get(peer).and_then(|id| self.links.get_mut(id))
            && link.queued.len() < QUEUED_DATAGRAMS
        {
            link.queued.push(datagram.encode());
        }
    }

    /// Notes that something has arrived on a link, and returns the link.
    pub(super) fn touch(&mut self, now: Time, id: LinkId) -> Option<&Link> {
        let link = self.links.get_mut(&id)?;
        link.used_at = now;
        Some(link)
    }

    pub(super) fn handle_checked(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.confirmed = link.checking.take().unwrap_or(link.confirmed);
            if link.is_confirmed() {
                self.unconfirmed.remove(&id);
            }
        }
    }

    pub(crate) fn send_checks(&mut self, now: Time) {
        let mut due = Vec::new();
        for id in &self.unconfirmed {
            if let Some(link) = self.links.get_mut(id)
                && link.checking.is_none()
                && self.timers.discount(now.saturating_sub(link.asked_at)) >= link.check_gap
            {
                link.checking = Some(link.sent);
                (link.asked_at, link.check_gap) = (now, Duration::MAX);
                due.push(*id);
            }
        }
        for id in due {
            self.send(id, &Message::Check, Confirm::Never);
        }
    }

    /// The links whose greeting or check has gone unanswered for too long.
    pub(super) fn overdue(&self, now: Time) -> Vec<LinkId> {
        let [check, greeting] =
            [CHECK_TIMEOUT, GREETING_TIMEOUT].map(|span| self.timers.wait(span));
        self.select(|link| match link.peer {
            Some(_) => link.has_waited(now, check),
            None => now >= link.asked_at + greeting,
        })
    }

    /// The longest-idle link that is not `wanted`, if there are more such than are worth keeping.
    pub(super) fn surplus(&self, now: Time, wanted: impl Fn(LinkId) -> bool) -> Option<LinkId> {
        if self.links.len() <= IDLE_LINKS {
            return None;
        }
        let spare = || self.iter().filter(|(id, link)| link.peer.is_some() && !wanted(*id));
        let (id, oldest) = spare().min_by_key(|(_, link)| link.used_at)?;
        let idle = oldest.is_confirmed() && now >= oldest.used_at + IDLE_LINK;
        (idle && spare().count() > IDLE_LINKS).then_some(id)
    }
}

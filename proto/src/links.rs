//! The node's view of its connections: which are open, and what has been confirmed on each.
//!
//! A transport ACK shows only that the peer's kernel or QUIC stack is alive. So frames are
//! confirmed by the peer's node, in batches, with `Check` and `Checked`; a check that stays
//! unanswered is how a link is found broken.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use infer::Name;

use crate::wire::{Datagram, Farewell, Hello, Message, Progress};
use crate::{Output, Time, limits};

/// For a dial and the greeting together.
const GREETING_TIMEOUT: Duration = Duration::from_secs(4);
/// Long enough for seven resends on a lossy local link.
const CHECK_TIMEOUT: Duration = Duration::from_secs(4);
/// Checks are this far apart at least, so that they add few packets.
const CHECK_GAP: Duration = Duration::from_millis(200);
/// And this far if nothing waits for the confirmation.
const UNHURRIED_CHECK_GAP: Duration = Duration::from_secs(1);
/// A link whose check has waited this long is given no more mass.
const STALLED: Duration = Duration::from_millis(500);
/// Idle links kept, since the failure detector and the next epoch will want them again.
const IDLE_LINKS: usize = 64;
/// A link unused this long counts as idle.
const IDLE: Duration = Duration::from_secs(10);
/// Datagrams that may wait for a dial.
const QUEUED_DATAGRAMS: usize = 4;

/// Names one connection between a node and its driver. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(u64);

/// How a link ended, when this node did not end it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Closure {
    /// The peer closed it.
    Farewell(Farewell),
    /// One side would not take the other's certificate or protocol; the text says which and why.
    Refused(String),
    /// It broke, or never came up.
    Lost(String),
}

/// Why a link exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Accepted,
    /// We dialled a seed or a remembered address, whoever may be there now.
    Contact(String),
    /// We dialled a member's advertised address.
    Member(Name),
    /// We dialled an address on an operator's order.
    Join,
}

/// A position in a link's stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Receipt {
    link: LinkId,
    frames: u64,
}

/// What has become of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Confirmed,
    Underway,
    /// The link is gone, and the frame may be too.
    Unknown,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) origin: Origin,
    /// From the certificate, once connected.
    pub(crate) peer: Option<(Name, SocketAddr)>,
    /// The peer's boot and generation. Until it has sent them the link is not open: a dial succeeds
    /// even when the other side is about to refuse our certificate.
    pub(crate) greeting: Option<(u32, u64)>,
    /// The address that the peer sees us at.
    pub(crate) sees: Option<IpAddr>,
    /// Whether we chose the link for gossip.
    pub(crate) chosen: bool,
    pub(crate) told: Option<Progress>,
    pub(crate) heard: Option<Progress>,
    /// Whether mass or beliefs have crossed it in this epoch.
    pub(crate) carried: bool,
    sent: u64,
    confirmed: u64,
    /// The frames that the outstanding check covers.
    checking: Option<u64>,
    /// How long after the last check the next is due.
    check_gap: Duration,
    /// When the link was made, or the last check sent.
    asked_at: Time,
    used_at: Time,
    queued: Vec<Vec<u8>>,
}

impl Link {
    pub(crate) fn name(&self) -> Option<&Name> {
        self.peer.as_ref().map(|(name, _)| name)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.greeting.is_some()
    }

    /// Whether either side wants the link for gossip.
    pub(crate) fn is_wanted(&self) -> bool {
        self.chosen || self.heard.is_some_and(|progress| progress.chosen)
    }

    /// The peer's progress, if the link is part of the overlay: wanted, and answered.
    pub(crate) fn neighbour(&self) -> Option<Progress> {
        self.heard.filter(|_| self.is_wanted())
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.confirmed == self.sent
    }

    pub(crate) fn is_stalled(&self, now: Time) -> bool {
        self.checking.is_some() && now >= self.asked_at + STALLED
    }

    fn is_overdue(&self, now: Time) -> bool {
        if self.is_open() {
            self.checking.is_some() && now >= self.asked_at + CHECK_TIMEOUT
        } else {
            now >= self.asked_at + GREETING_TIMEOUT
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Links {
    links: BTreeMap<LinkId, Link>,
    /// Open links by peer, oldest first.
    open: BTreeMap<Name, Vec<LinkId>>,
    dialling: BTreeMap<Name, LinkId>,
    /// Links with unconfirmed frames.
    unconfirmed: BTreeSet<LinkId>,
    issued: u64,
    pub(crate) outputs: VecDeque<Output>,
}

impl Links {
    pub(crate) fn get(&self, id: LinkId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter().map(|(id, link)| (*id, link))
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.links.values_mut()
    }

    pub(crate) fn select(&self, keep: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        self.iter().filter(|(_, link)| keep(link)).map(|(id, _)| id).collect()
    }

    /// The peers with which a link is open.
    pub(crate) fn peers(&self) -> impl Iterator<Item = &Name> {
        self.open.keys()
    }

    pub(crate) fn all_to(&self, peer: &Name) -> &[LinkId] {
        self.open.get(peer).map_or(&[], Vec::as_slice)
    }

    /// The newest open link to `peer`.
    pub(crate) fn to(&self, peer: &Name) -> Option<LinkId> {
        self.all_to(peer).last().copied()
    }

    pub(crate) fn is_dialling(&self, peer: &Name) -> bool {
        self.dialling.contains_key(peer)
    }

    pub(crate) fn dials(&self) -> usize {
        self.dialling.len()
    }

    /// Makes an entry for a new link, unless there are too many.
    pub(crate) fn add(&mut self, now: Time, origin: Origin) -> Option<LinkId> {
        if self.links.len() >= limits::LINKS {
            return None;
        }
        self.issued += 1;
        let id = LinkId(self.issued);
        if let Origin::Member(name) = &origin {
            self.dialling.insert(name.clone(), id);
        }
        let link = Link {
            origin,
            peer: None,
            greeting: None,
            sees: None,
            chosen: false,
            told: None,
            heard: None,
            carried: false,
            sent: 0,
            confirmed: 0,
            checking: None,
            check_gap: Duration::ZERO,
            asked_at: now,
            used_at: now,
            queued: Vec::new(),
        };
        self.links.insert(id, link);
        Some(id)
    }

    pub(crate) fn dial(&mut self, now: Time, origin: Origin, target: String) -> Option<LinkId> {
        let link = self.add(now, origin)?;
        self.outputs.push_back(Output::Dial { link, target });
        Some(link)
    }

    /// Opens a link whose peer has greeted us.
    pub(crate) fn open(&mut self, id: LinkId, peer: &Name, hello: &Hello) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.greeting = Some((hello.boot, hello.generation));
        link.sees = Some(hello.observed.ip().to_canonical()).filter(|ip| !ip.is_unspecified());
        self.open.entry(peer.clone()).or_default().push(id);
        self.dialling.retain(|_, dial| *dial != id);
        let queued = link.queued.drain(..).map(|bytes| Output::Datagram { link: id, bytes });
        self.outputs.extend(queued);
    }

    pub(crate) fn remove(&mut self, id: LinkId) -> Option<Link> {
        let link = self.links.remove(&id)?;
        self.dialling.retain(|_, dial| *dial != id);
        self.unconfirmed.remove(&id);
        if let Some(name) = link.name()
            && let Some(ids) = self.open.get_mut(name)
        {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.open.remove(name);
            }
        }
        Some(link)
    }

    /// Sends a frame that needs no confirmation.
    pub(crate) fn post(&mut self, link: LinkId, message: &Message) {
        self.outputs.push_back(Output::Frame { link, bytes: message.encode() });
    }

    /// Sends a frame, which the next check will cover.
    pub(crate) fn send(&mut self, link: LinkId, message: &Message) -> Receipt {
        self.post(link, message);
        self.challenge(link)
    }

    /// The same, for a frame whose confirmation only shows that the link is alive.
    pub(crate) fn send_unhurried(&mut self, link: LinkId, message: &Message) {
        self.post(link, message);
        self.expect_check(link, UNHURRIED_CHECK_GAP);
    }

    /// Has the link checked even though nothing was sent.
    pub(crate) fn challenge(&mut self, link: LinkId) -> Receipt {
        self.expect_check(link, CHECK_GAP)
    }

    fn expect_check(&mut self, id: LinkId, gap: Duration) -> Receipt {
        let frames = self.links.get_mut(&id).map_or(0, |link| {
            self.unconfirmed.insert(id);
            link.check_gap = link.check_gap.min(gap);
            link.sent += 1;
            link.sent
        });
        Receipt { link: id, frames }
    }

    pub(crate) fn fate(&self, receipt: Receipt) -> Fate {
        match self.links.get(&receipt.link) {
            Some(link) if link.confirmed >= receipt.frames => Fate::Confirmed,
            Some(_) => Fate::Underway,
            None => Fate::Unknown,
        }
    }

    /// Sends a datagram on the link to `peer`, or once the dial under way has made one.
    pub(crate) fn send_datagram(&mut self, peer: &Name, datagram: &Datagram) {
        if let Some(link) = self.to(peer) {
            self.outputs.push_back(Output::Datagram { link, bytes: datagram.encode() });
        } else if let Some(link) = self.dialling.get(peer).and_then(|id| self.links.get_mut(id))
            && link.queued.len() < QUEUED_DATAGRAMS
        {
            link.queued.push(datagram.encode());
        }
    }

    /// Notes that the peer was heard from.
    pub(crate) fn touch(&mut self, now: Time, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.used_at = now;
        }
    }

    pub(crate) fn handle_checked(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.confirmed = link.checking.take().unwrap_or(link.confirmed);
            if link.is_confirmed() {
                self.unconfirmed.remove(&id);
            }
        }
    }

    pub(crate) fn send_checks(&mut self, now: Time) {
        for id in &self.unconfirmed {
            if let Some(link) = self.links.get_mut(id)
                && link.checking.is_none()
                && now.saturating_sub(link.asked_at) >= link.check_gap
            {
                link.checking = Some(link.sent);
                (link.asked_at, link.check_gap) = (now, Duration::MAX);
                self.outputs.push_back(Output::Frame { link: *id, bytes: Message::Check.encode() });
            }
        }
    }

    pub(crate) fn overdue(&self, now: Time) -> Vec<LinkId> {
        self.select(|link| link.is_overdue(now))
    }

    /// The longest-idle link, if there are more idle ones than are worth keeping.
    pub(crate) fn surplus(&self, now: Time) -> Option<LinkId> {
        if self.links.len() <= IDLE_LINKS {
            return None;
        }
        let spare = || self.iter().filter(|(_, link)| link.is_open() && !link.is_wanted());
        let (id, oldest) = spare().min_by_key(|(_, link)| link.used_at)?;
        let idle = oldest.is_confirmed() && now >= oldest.used_at + IDLE;
        (idle && spare().count() > IDLE_LINKS).then_some(id)
    }
}

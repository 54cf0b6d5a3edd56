//! Greeting a peer, and following the member list.

use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;

use super::dial::Urgency;
use super::{Memory, Node, Output};
use crate::links::Origin;
use crate::membership::{Event, Record, SUSPICION, Standing};
use crate::ring;
use crate::wire::{Datagram, Farewell, Hello, Message};
use crate::{LinkId, Time, is_ahead, limits};

/// Members whose addresses outlive the process. They are our neighbours on a ring, so together the
/// nodes' memories join up the whole cluster.
const REMEMBERED_PEERS: usize = 24;

/// Members tend to start together, so for this long after one arrives we expect more.
const CROWDING: Duration = Duration::from_millis(300);
/// What is not urgent is saved at the next convergence, or after this long.
pub(super) const UNHURRIED_SAVE: Duration = Duration::from_secs(10);

/// Why a name cannot be forgotten.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ForgetError {
    /// There is nothing of that name.
    #[error("no member is named {0}")]
    Unknown(Name),
    /// It would only come back.
    #[error("{0} is running; stop it first, or wait until it is shown as down")]
    Running(Name),
}

impl Node {
    /// A handshake has ended, with the holder of a certificate for `peer`, at `address`.
    pub fn handle_connected(&mut self, now: Time, id: LinkId, peer: Name, address: SocketAddr) {
        self.advance(now);
        let Some(link) = self.links.get_mut(id) else { return };
        link.peer = Some((peer, address));
        let identity = &self.membership.myself().identity;
        let (boot, generation) = (identity.boot, identity.generation);
        let hello = Hello { boot, generation, method: self.method.describe(), observed: address };
        self.links.post(id, &Message::Hello(hello));
    }

    /// Removes a stopped member, or a target that is no longer probed, from every node's view.
    pub fn forget(&mut self, now: Time, name: &Name) -> Result<(), ForgetError> {
        self.advance(now);
        match self.membership.standing(name) {
            Some(standing) if standing.is_active() => {
                return Err(ForgetError::Running(name.clone()));
            }
            Some(_) => self.membership.declare(self.now, name, Standing::Forgotten),
            None if self.board.get(name).is_some() => self.post_untested(name),
            None => return Err(ForgetError::Unknown(name.clone())),
        }
        self.follow_membership();
        self.wake();
        Ok(())
    }

    /// Whether there may be something new to keep since [`memory`](Self::memory) was last called.
    pub fn has_new_memory(&self) -> bool {
        self.memory_due.is_some_and(|due| due <= self.now)
    }

    pub(super) fn remember_within(&mut self, delay: Duration) {
        self.memory_due = Some(self.memory_due.unwrap_or(Time::MAX).min(self.now + delay));
    }

    /// Whether members are still arriving, so that work which depends on who they are can wait.
    pub(super) fn is_crowding(&self) -> bool {
        self.now < self.crowding_until
    }

    /// What to keep for the next start.
    pub fn memory(&mut self) -> Memory {
        self.memory_due = None;
        let near = self.ring_neighbours(REMEMBERED_PEERS);
        let peers = near.into_iter().chain(self.contacts.remembered()).take(2 * REMEMBERED_PEERS);
        Memory {
            generation: self.membership.myself().identity.generation,
            joined: self.joined,
            peers: peers.collect(),
            delivered: self.ledger.delivered().clone(),
        }
    }

    /// Our nearest on the ring of members. One that crashed keeps its place; one that left does not.
    pub(super) fn ring_neighbours(&self, count: usize) -> Vec<(Name, SocketAddr)> {
        let present = self.membership.others().filter(|record| record.standing <= Standing::Down);
        let near = ring::neighbours(&self.name, present.map(Record::name), count);
        let address = |name: &Name| self.membership.get(name).map(|record| record.identity.address);
        near.into_iter().filter_map(|name| Some((name.clone(), address(&name)?))).collect()
    }

    pub(super) fn handle_hello(
        &mut self,
        id: LinkId,
        peer: &Name,
        address: SocketAddr,
        hello: Hello,
    ) -> Result<(), Farewell> {
        self.admit(peer, address, &hello)?;
        self.close_links_to_predecessors(peer, hello.boot, hello.generation, address);
        if self.links.all_to(peer).len() >= limits::LINKS_PER_PEER {
            // The newest is the one most likely to work.
            self.hang_up(self.links.all_to(peer)[0], Farewell::Idle);
        }
        self.links.open(id, peer, &hello);
        self.learn_address();
        self.settle_dial(id, peer);
        self.refusals.clear(&address.to_string());
        if !std::mem::replace(&mut self.joined, true) {
            self.remember_within(Duration::ZERO);
        }

        self.introduce_ourselves(id, peer, hello.boot);
        self.wake();
        Ok(())
    }

    /// Sends our record, or the whole list to a peer that may have missed much of it.
    fn introduce_ourselves(&mut self, id: LinkId, peer: &Name, boot: u32) {
        let is_current =
            |record: &Record| record.standing.is_active() && record.identity.boot == boot;
        let known = self.membership.get(peer).map(is_current);
        let was_sought = self
            .links
            .get(id)
            .is_some_and(|link| matches!(link.origin, Origin::Contact(_) | Origin::Join));
        if known == Some(false) || (known.is_none() && was_sought) {
            self.send_member_list(id);
            self.send_digest(id);
        } else {
            self.links.post(id, &Message::Members(vec![self.membership.myself().clone()]));
        }
        if known != Some(true) {
            // Its last life may have put mass into this epoch, and it may bring others along.
            self.doubt();
        }
    }

    fn admit(&mut self, peer: &Name, address: SocketAddr, hello: &Hello) -> Result<(), Farewell> {
        if hello.method != self.method.describe() {
            return Err(Farewell::OtherModel(hello.method.clone()));
        }
        let Some(known) = self.membership.get(peer) else { return Ok(()) };
        let same_process = known.identity.boot == hello.boot;
        if *peer == self.name {
            return Err(if same_process {
                Farewell::Myself
            } else {
                Farewell::DuplicateName(known.identity.address)
            });
        }
        // Of two processes with one name the later stays, since that is how a restart looks.
        if !same_process
            && known.standing.is_active()
            && is_ahead(known.identity.generation, hello.generation)
        {
            let farewell = Farewell::DuplicateName(known.identity.address);
            if let Some(rival) = self.links.to(peer) {
                self.links.post(rival, &Message::Namesake(address));
            }
            return Err(farewell);
        }
        Ok(())
    }

    /// Closes the links to earlier processes named `peer`. One that still runs learns why.
    fn close_links_to_predecessors(
        &mut self,
        peer: &Name,
        boot: u32,
        generation: u64,
        address: SocketAddr,
    ) {
        for id in self.links.all_to(peer).to_vec() {
            let greeting = self.links.get(id).and_then(|link| link.greeting);
            if greeting.is_some_and(|old| old.0 != boot && !is_ahead(old.1, generation)) {
                self.evict_predecessor(id, address);
            }
        }
    }

    /// Credits a link that has opened to whatever it was dialled for.
    fn settle_dial(&mut self, id: LinkId, peer: &Name) {
        self.contacts.member_answered(peer);
        match self.links.get(id).map(|link| link.origin.clone()) {
            // The address has passed to another member.
            Some(Origin::Member(expected)) if expected != *peer => {
                self.contacts.member_failed(self.now, &expected)
            }
            Some(Origin::Contact(target)) => {
                self.contacts.settle(self.now, &target, Ok(peer.clone()))
            }
            Some(Origin::Join) => self.output(Output::Joined(id, Ok(peer.clone()))),
            _ => {}
        }
    }

    /// A node bound to a wildcard advertises an address that peers see, loopback only for want of
    /// another. It keeps that address for as long as any link bears it out.
    pub(super) fn learn_address(&mut self) {
        if !self.learns_address {
            return;
        }
        let ours = self.membership.myself().identity.address.ip();
        let seen = self.links.iter().filter_map(|(_, link)| link.sees);
        let Some(latest) = seen.max_by_key(|ip| !ip.is_loopback()) else { return };
        if latest == ours || (latest.is_loopback() && !ours.is_unspecified()) {
            return;
        }
        let witnesses = self.links.select(|link| link.sees == Some(ours) && !ours.is_loopback());
        if witnesses.is_empty() {
            self.membership.move_to(self.now, latest);
            self.follow_membership();
        }
        // If our address has changed, these links are dead, and we look again as each one ends.
        for id in witnesses {
            self.links.challenge(id);
        }
    }

    /// Acts on whatever the member list has to say.
    pub(super) fn follow_membership(&mut self) {
        while let Some(event) = self.membership.poll_event() {
            match event {
                Event::Send { to, packet, urgent } => {
                    if urgent {
                        self.reach(&to, Urgency::Now);
                    }
                    self.links.send_datagram(&to, &Datagram::Swim(packet));
                }
                Event::Changed { old, new } => self.follow_change(old.as_ref(), &new),
                Event::Suspected => self.note_suspicion(self.name.clone()),
            }
        }
        if self.membership.has_news() {
            self.remember_within(UNHURRIED_SAVE);
            self.wake();
        }
    }

    fn follow_change(&mut self, old: Option<&Record>, new: &Record) {
        let (name, identity) = (new.name(), &new.identity);
        self.ring_changed = true;
        if old.is_none_or(|old| old.identity != *identity) {
            self.contacts.supersede(name);
        }
        if old.is_some_and(|old| old.identity.boot != identity.boot) && new.standing.is_active() {
            self.close_links_to_predecessors(
                name,
                identity.boot,
                identity.generation,
                identity.address,
            );
            self.redeliver_to(name);
            self.prober.iter_mut().for_each(|prober| prober.reset(self.now, name));
        }
        if old.is_none() {
            self.crowding_until = self.now
                + CROWDING.max(2 * self.clock.stretch(self.round_period) + self.flood_gap());
        }
        if old.is_some_and(|old| !old.standing.is_active()) && new.standing.is_active() {
            self.welcome_back(name);
        }
        if new.standing == Standing::Suspect {
            self.note_suspicion(name.clone());
        }
        if old.is_some_and(|old| old.standing.is_active()) && !new.standing.is_active() {
            for id in self.links.all_to(name).to_vec() {
                self.links.challenge(id);
            }
            // A younger epoch began after the member fell silent. If it only left, its neighbours know.
            if self.epochs.age(self.now) > SUSPICION {
                self.doubt();
            }
        }
    }
}

//! Greeting a peer, and admitting it or not.

use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;

use super::{Node, Output};
use crate::links::Origin;
use crate::membership::Record;
use crate::wire::{Farewell, Hello, Message};
use crate::{LinkId, Time, is_ahead, limits};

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
    pub(super) fn close_links_to_predecessors(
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
}

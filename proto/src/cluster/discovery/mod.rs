//! Finding the cluster, and finding it again: a node dials, for ever, its seeds, the addresses that
//! it remembers and the members that are down, since any may lead to another part of the cluster.
//! So may each address of a seed's name, which is therefore looked up again and again.
//!
//! A node with fixed neighbours has those as its only seeds, and keeps a link open to each.

mod seed;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::{IteratorRandom, SliceRandom};

use self::seed::Seed;
use crate::cluster::membership::{Change, Membership};
use crate::cluster::transport::{Backoff, LinkId, Origin, Transport};
use crate::time::{LAST_RETRY, LAST_RETRY_ALONE, LOOKUP_GAP, LOOKUP_GAP_ALONE, SEED_PATIENCE};
use crate::wire::{Record, Standing};
use crate::{Time, limits};

/// One answer usually makes the other contacts needless, so they are dialled one at a time, or this
/// many once the first has not answered.
const AT_ONCE: usize = 3;
/// Every node has much the same seeds. So that one which returns is not overrun, only about this
/// many nodes of a cluster try it at a time.
const CALLERS: f64 = 4.0;
/// The chance, each time that the chores run, that some node dials a given member that is down.
const REDIAL_CHANCE: f64 = 0.4;
/// Members whose addresses outlive the process. They are our neighbours on a ring, so together the
/// nodes' memories join up the whole cluster.
const REMEMBERED_PEERS: usize = 24;

/// An address worth trying whenever no running member is known to be there.
#[derive(Debug)]
struct Contact {
    address: SocketAddr,
    /// Who was there last time.
    name: Option<Name>,
    /// Whether an earlier process stored it. Any other is a seed's.
    is_stored: bool,
    /// Whether the last dial reached this very process.
    is_us: bool,
    dialling: bool,
    tried: bool,
    backoff: Backoff,
    /// Why the last dial failed.
    error: Option<String>,
}

impl Contact {
    fn new(address: SocketAddr, stored_as: Option<Name>) -> Self {
        let (is_us, dialling, tried, backoff, error) = Default::default();
        let (is_stored, name) = (stored_as.is_some(), stored_as);
        Self { address, name, is_stored, is_us, dialling, tried, backoff, error }
    }

    /// The standing of the member that is known to be at this address.
    fn identify(&mut self, members: &Membership) -> Option<Standing> {
        if self.name.is_none() {
            let there = members.others().find(|record| record.identity.address == self.address)?;
            self.name = Some(there.name().clone());
        }
        members.standing(self.name.as_ref()?)
    }

    fn is_due(&self, now: Time, longest_backoff: Duration) -> bool {
        match self.is_us {
            _ if self.dialling => false,
            true => now >= self.backoff.failed_at() + LOOKUP_GAP,
            false => self.backoff.is_over(now, longest_backoff),
        }
    }

    fn dial(&mut self, now: Time, transport: &mut Transport) {
        self.dialling = true;
        if transport.dial(now, Origin::Contact(self.address), self.address.to_string()).is_none() {
            self.settle(now, Err(format!("over {} connections", limits::LINKS)));
        }
    }

    /// Records how a dial ended: with the name of who was there, or an error.
    fn settle(&mut self, now: Time, outcome: Result<Name, String>) {
        (self.dialling, self.tried, self.is_us) = (false, true, false);
        self.error = outcome.as_ref().err().cloned();
        if let Ok(name) = outcome {
            (self.name, self.backoff) = (Some(name), Backoff::default());
        }
        // A success is followed by a backoff too, or a peer that greets and hangs up would be
        // dialled in a loop.
        self.backoff.fail(now);
    }
}

#[derive(Debug)]
pub(crate) struct Discovery {
    seeds: Vec<Seed>,
    /// Whether the seeds are the node's fixed neighbours.
    has_neighbours: bool,
    contacts: Vec<Contact>,
    /// The names for the driver to look up.
    lookups: VecDeque<String>,
    /// Whether the node has ever met a member, in any of its processes.
    joined: bool,
    /// Whether this process has.
    has_met: bool,
    rng: SmallRng,
}

impl Discovery {
    pub(crate) fn new(
        mut seeds: Vec<String>,
        remembered: BTreeMap<Name, SocketAddr>,
        joined: bool,
        rng: SmallRng,
    ) -> Self {
        seeds.sort();
        seeds.dedup();
        let seeds = seeds.into_iter().map(Seed::new).collect();
        let (contacts, lookups) = Default::default();
        let mut discovery =
            Self { seeds, has_neighbours: false, contacts, lookups, joined, has_met: false, rng };
        discovery.follow_seeds(false);
        for (name, address) in remembered {
            discovery.add(Contact::new(address, Some(name)));
        }
        discovery.contacts.shuffle(&mut discovery.rng);
        discovery
    }

    pub(crate) fn with_neighbours(neighbours: Vec<String>, joined: bool, rng: SmallRng) -> Self {
        Self { has_neighbours: true, ..Self::new(neighbours, BTreeMap::new(), joined, rng) }
    }

    /// If the node has fixed neighbours, the names of those that it has identified.
    pub(crate) fn neighbours(&self) -> Option<impl Iterator<Item = &Name>> {
        let others = self.contacts.iter().filter(|contact| !contact.is_us);
        self.has_neighbours.then(|| others.filter_map(|contact| contact.name.as_ref()))
    }

    /// A name to look up, for [`handle_resolved`](Self::handle_resolved).
    pub(crate) fn poll_lookup(&mut self) -> Option<String> {
        self.lookups.pop_front()
    }

    pub(crate) fn has_joined(&self) -> bool {
        self.joined
    }

    /// Whether the node has seeds besides itself, and has never met a member.
    pub(crate) fn is_joining(&self) -> bool {
        !self.joined && self.has_somewhere_to_look()
    }

    /// Whether the node was in a cluster before it started, and has looked for it in vain since.
    pub(crate) fn is_stranded(&self, now: Time) -> bool {
        let has_looked = !self.has_untried() || now >= SEED_PATIENCE;
        self.joined && !self.has_met && has_looked && self.has_somewhere_to_look()
    }

    fn has_somewhere_to_look(&self) -> bool {
        self.contacts.iter().any(|contact| !contact.is_us)
            || self.seeds.iter().any(|seed| seed.addresses.is_empty())
    }

    /// Each seed that is not just this node, and why its last lookup or dial failed.
    pub(crate) fn seeds(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.seeds.iter().filter_map(|seed| {
            let others = || {
                self.contacts.iter().filter(|it| !it.is_us && seed.addresses.contains(&it.address))
            };
            let error =
                seed.error.as_deref().or_else(|| others().find_map(|it| it.error.as_deref()));
            (seed.addresses.is_empty() || others().next().is_some())
                .then_some((&*seed.target, error))
        })
    }

    /// Whether a first attempt is still to come, behind which there may be more of the cluster.
    pub(crate) fn has_untried(&self) -> bool {
        self.seeds.iter().any(|seed| seed.is_awaited) || self.contacts.iter().any(|it| !it.tried)
    }

    /// The addresses to store: of our neighbours, and of those stored before and not heard of since.
    pub(crate) fn to_remember(&self, members: &Membership) -> BTreeMap<Name, SocketAddr> {
        let stored = self.contacts.iter().filter(|contact| contact.is_stored);
        let stored = stored.filter_map(|it| Some((it.name.clone()?, it.address)));
        let near = members.ring_neighbours(REMEMBERED_PEERS);
        near.into_iter().chain(stored).take(2 * REMEMBERED_PEERS).collect()
    }

    pub(crate) fn handle_resolved(
        &mut self,
        now: Time,
        target: &str,
        found: Result<Vec<SocketAddr>, String>,
    ) {
        if let Some(seed) = self.seeds.iter_mut().find(|seed| seed.target == target) {
            // A node does not converge before it has tried the addresses of the first lookup. Those
            // of later lookups count as tried, so that they do not end a convergence.
            let is_late = !seed.is_awaited;
            seed.handle_resolved(now, found, &mut self.rng);
            self.follow_seeds(is_late);
        }
    }

    /// Gives each address of a seed a contact, and drops those of addresses that no seed has now.
    fn follow_seeds(&mut self, tried: bool) {
        let listed: Vec<_> = self.seeds.iter().flat_map(|seed| seed.addresses.clone()).collect();
        self.contacts.retain(|it| it.is_stored || listed.contains(&it.address));
        for address in listed {
            self.add(Contact { tried, ..Contact::new(address, None) });
        }
    }

    fn add(&mut self, contact: Contact) {
        if self.contacts.iter().all(|other| other.address != contact.address) {
            self.contacts.push(contact);
        }
    }

    pub(crate) fn handle_opened(&mut self, now: Time, origin: &Origin, peer: &Name) {
        (self.joined, self.has_met) = (true, true);
        let Some(contact) = self.contact(origin) else { return };
        contact.settle(now, Ok(peer.clone()));
        // One address of the seed has answered. Its others are still dialled, but convergence no
        // longer waits for them, as they may well be dead.
        let address = contact.address;
        for seed in self.seeds.iter().filter(|seed| seed.addresses.contains(&address)) {
            self.contacts
                .iter_mut()
                .for_each(|it| it.tried |= seed.addresses.contains(&it.address));
        }
    }

    pub(crate) fn handle_failed(&mut self, now: Time, origin: &Origin, error: &str, is_us: bool) {
        if let Some(contact) = self.contact(origin) {
            contact.settle(now, Err(error.into()));
            contact.is_us = is_us;
        }
    }

    fn contact(&mut self, origin: &Origin) -> Option<&mut Contact> {
        self.contacts.iter_mut().find(|it| *origin == Origin::Contact(it.address))
    }

    /// The member list replaces what was remembered of a member.
    pub(crate) fn handle_member_change(&mut self, change: &Change) {
        let is_its = |contact: &Contact| contact.name.as_ref() == Some(change.name());
        if !change.has_new_identity() || !self.contacts.iter().any(is_its) {
            return;
        }
        let address = change.new.identity.address;
        let has_moved = change.old.as_ref().is_some_and(|old| old.identity.address != address);
        for contact in self.contacts.iter_mut().filter(|it| is_its(it)) {
            contact.is_stored = false;
            // If the member has moved, its old address may pass to another node.
            contact.name.take_if(|_| has_moved);
        }
        self.follow_seeds(true);
    }

    /// Returns a link on which to send the member list, if there is one: its peer is running, and
    /// has not heard that it is taken to be down.
    pub(crate) fn dial(
        &mut self,
        now: Time,
        transport: &mut Transport,
        members: &Membership,
    ) -> Option<LinkId> {
        let is_our_turn =
            self.has_neighbours || self.rng.random::<f64>() * (members.active() as f64) < CALLERS;
        let gap = if members.active() == 1 { LOOKUP_GAP_ALONE } else { LOOKUP_GAP };
        for seed in &mut self.seeds {
            if seed.look_up(now, is_our_turn.then_some(gap)) {
                self.lookups.push_back(seed.target.clone());
            }
        }
        if self.has_neighbours {
            self.dial_neighbours(now, transport, members);
            return None;
        }
        self.dial_contacts(now, is_our_turn, transport, members);
        self.dial_a_member_that_is_down(now, transport, members)
    }

    fn dial_neighbours(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        for contact in &mut self.contacts {
            contact.identify(members);
            let is_linked = contact.name.iter().any(|name| transport.links.to(name).is_some());
            contact.tried |= is_linked;
            if !is_linked && contact.is_due(now, LAST_RETRY_ALONE) {
                contact.dial(now, transport);
            }
        }
    }

    /// Dials those that are due, longest-waiting first.
    fn dial_contacts(
        &mut self,
        now: Time,
        is_our_turn: bool,
        transport: &mut Transport,
        members: &Membership,
    ) {
        let is_alone = members.active() == 1;
        let longest = if is_alone { LAST_RETRY_ALONE } else { LAST_RETRY };
        let is_unanswered = is_alone && self.contacts.iter().any(|contact| contact.dialling);
        let mut allowed = if is_unanswered { AT_ONCE } else { 1 };
        self.contacts.sort_by_key(|contact| contact.backoff.failed_at());
        for contact in &mut self.contacts {
            let standing = contact.identify(members);
            contact.tried |= standing.is_some();
            if !standing.is_some_and(Standing::is_active)
                && (is_our_turn || !contact.tried)
                && allowed > 0
                && contact.is_due(now, longest)
            {
                allowed -= 1;
                contact.dial(now, transport);
            }
        }
    }

    fn dial_a_member_that_is_down(
        &mut self,
        now: Time,
        transport: &mut Transport,
        members: &Membership,
    ) -> Option<LinkId> {
        let down = members.others().filter(|record| record.standing == Standing::Down);
        let share = down.clone().count() as f64 / members.active() as f64;
        if self.rng.random::<f64>() >= REDIAL_CHANCE * share.min(1.0) {
            return None;
        }
        let record = down.choose(&mut self.rng)?;
        let link = transport.links.all_to(record.name()).last().copied();
        // If its address has passed to a running member, each dial would open one more link to that
        // member, and so push out a link that carries gossip.
        let is_there =
            |it: &Record| it.standing.is_active() && it.identity.address == record.identity.address;
        if link.is_none() && !members.all().any(is_there) {
            let origin = Origin::Member(record.name().clone());
            transport.dial(now, origin, record.identity.address.to_string());
        }
        link
    }
}

//! Finding the cluster, and finding it again: a node dials, for ever, its seeds, the addresses that
//! it remembers and the members that are down, since any may lead to another part of the cluster.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::{IteratorRandom, SliceRandom};

use crate::membership::{Change, Membership};
use crate::replica::Replica;
use crate::transport::{Backoff, Confirm, LAST_RETRY, Origin, Transport};
use crate::wire::Standing;
use crate::{Time, limits};

/// One answer usually makes the other contacts needless, so they are dialled one at a time, or this
/// many once the first has not answered.
const AT_ONCE: usize = 3;
/// Every node has much the same seeds. So that one which returns is not overrun, only about this
/// many nodes of a cluster try it at a time.
const CALLERS: f64 = 4.0;
/// The longest backoff of a node that has no peer.
const LAST_RETRY_ALONE: Duration = Duration::from_secs(1);
/// The chance, at each chore, that somebody in the cluster dials a given member that is down.
const REDIAL_CHANCE: f64 = 0.4;
/// Members whose addresses outlive the process. They are our neighbours on a ring, so together the
/// nodes' memories join up the whole cluster.
const REMEMBERED_PEERS: usize = 24;

/// An address worth trying whenever no running member is known to be there.
#[derive(Debug, Default)]
struct Contact {
    target: String,
    /// Who was there last time.
    name: Option<Name>,
    is_seed: bool,
    dialling: bool,
    tried: bool,
    backoff: Backoff,
    /// Why the last dial failed.
    error: Option<String>,
}

impl Contact {
    /// The standing of the member that is known to be at this address.
    fn identify(&mut self, members: &Membership) -> Option<Standing> {
        if self.name.is_none() {
            let address: SocketAddr = self.target.parse().ok()?;
            let there = members.others().find(|record| record.identity.address == address)?;
            self.name = Some(there.name().clone());
        }
        members.standing(self.name.as_ref()?)
    }

    /// Records how a dial ended: with the name of who was there, or an error.
    fn settle(&mut self, now: Time, outcome: Result<Name, String>) {
        (self.dialling, self.tried) = (false, true);
        self.error = outcome.as_ref().err().cloned();
        if let Ok(name) = outcome {
            (self.name, self.backoff) = (Some(name), Backoff::default());
        }
        // Even a success counts, or a peer that greets and hangs up would be dialled in a loop.
        self.backoff.fail(now);
    }
}

#[derive(Debug)]
pub(crate) struct Discovery {
    contacts: Vec<Contact>,
    /// Whether the node has ever met a member, in any of its processes.
    joined: bool,
    rng: SmallRng,
}

impl Discovery {
    pub(crate) fn new(
        seeds: Vec<String>,
        remembered: BTreeMap<Name, SocketAddr>,
        joined: bool,
        mut rng: SmallRng,
    ) -> Self {
        let seeds =
            seeds.into_iter().map(|target| Contact { target, is_seed: true, ..Contact::default() });
        let remembered = remembered.into_iter().map(|(name, address)| Contact {
            target: address.to_string(),
            name: Some(name),
            ..Contact::default()
        });
        let mut contacts: Vec<Contact> = Vec::new();
        for contact in seeds.chain(remembered) {
            if contacts.iter().all(|other| other.target != contact.target) {
                contacts.push(contact);
            }
        }
        contacts.shuffle(&mut rng);
        Self { contacts, joined, rng }
    }

    pub(crate) fn has_joined(&self) -> bool {
        self.joined
    }

    /// Whether the node has seeds, and has never met a member.
    pub(crate) fn is_joining(&self) -> bool {
        !self.joined && self.seeds().next().is_some()
    }

    /// Each seed, and why its last dial failed.
    pub(crate) fn seeds(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        let seeds = self.contacts.iter().filter(|contact| contact.is_seed);
        seeds.map(|seed| (seed.target.as_str(), seed.error.as_deref()))
    }

    /// Whether a first attempt is still to come, behind which there may be more of the cluster.
    pub(crate) fn has_untried(&self) -> bool {
        self.contacts.iter().any(|contact| !contact.tried)
    }

    /// The addresses to store: of our neighbours, and of those stored before and not heard of since.
    pub(crate) fn to_remember(&self, members: &Membership) -> BTreeMap<Name, SocketAddr> {
        let stored = self.contacts.iter().filter(|contact| !contact.is_seed);
        let stored = stored.filter_map(|it| Some((it.name.clone()?, it.target.parse().ok()?)));
        let near = members.ring_neighbours(REMEMBERED_PEERS);
        near.into_iter().chain(stored).take(2 * REMEMBERED_PEERS).collect()
    }

    pub(crate) fn handle_opened(&mut self, now: Time, origin: &Origin, peer: &Name) {
        self.joined = true;
        self.settle(now, origin, Ok(peer.clone()));
    }

    pub(crate) fn handle_failed(&mut self, now: Time, origin: &Origin, error: &str, is_us: bool) {
        match origin {
            Origin::Contact(target) if is_us => self.contacts.retain(|it| it.target != *target),
            _ => self.settle(now, origin, Err(error.into())),
        }
    }

    fn settle(&mut self, now: Time, origin: &Origin, outcome: Result<Name, String>) {
        if let Origin::Contact(target) = origin
            && let Some(contact) = self.contacts.iter_mut().find(|it| it.target == *target)
        {
            contact.settle(now, outcome);
        }
    }

    /// The member list replaces what was remembered of a member. Seeds stay.
    pub(crate) fn handle_member_change(&mut self, change: &Change) {
        if change.has_new_identity() {
            self.contacts.retain(|it| it.is_seed || it.name.as_ref() != Some(change.name()));
        }
    }

    pub(crate) fn dial(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        self.dial_contacts(now, transport, members);
        self.dial_a_member_that_is_down(now, transport, members);
    }

    /// Dials those that are due, longest-waiting first.
    fn dial_contacts(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        let is_alone = members.active() == 1;
        let longest = if is_alone { LAST_RETRY_ALONE } else { LAST_RETRY };
        let is_unanswered = is_alone && self.contacts.iter().any(|contact| contact.dialling);
        let mut allowed = if is_unanswered { AT_ONCE } else { 1 };
        let is_our_turn = self.rng.random::<f64>() * (members.active() as f64) < CALLERS;
        self.contacts.sort_by_key(|contact| contact.backoff.failed_at());
        for contact in &mut self.contacts {
            let standing = contact.identify(members);
            contact.tried |= standing.is_some();
            let wanted = !contact.dialling && !standing.is_some_and(Standing::is_active);
            if wanted
                && (is_our_turn || !contact.tried)
                && allowed > 0
                && contact.backoff.is_over(now, longest)
            {
                (contact.dialling, allowed) = (true, allowed - 1);
                let origin = Origin::Contact(contact.target.clone());
                if transport.dial(now, origin, contact.target.clone()).is_none() {
                    contact.settle(now, Err(format!("over {} connections", limits::LINKS)));
                }
            }
        }
    }

    fn dial_a_member_that_is_down(
        &mut self,
        now: Time,
        transport: &mut Transport,
        members: &Membership,
    ) {
        let down = members.others().filter(|record| record.standing == Standing::Down);
        let share = down.clone().count() as f64 / members.active() as f64;
        if self.rng.random::<f64>() >= REDIAL_CHANCE * share.min(1.0) {
            return;
        }
        let Some(record) = down.choose(&mut self.rng) else { return };
        if let Some(&link) = transport.links_to(record.name()).last() {
            // It is running, and has not heard that it is taken to be down.
            members.whole().iter().for_each(|list| transport.send(link, list, Confirm::Soon));
        } else {
            let origin = Origin::Member(record.name().clone());
            transport.dial(now, origin, record.identity.address.to_string());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Bench, NOW, name, rng, seconds};

    const SEED: &str = "seed.example:1";

    fn with_a_seed() -> (Discovery, Bench, Origin) {
        let discovery = Discovery::new(vec![SEED.into()], BTreeMap::new(), false, rng());
        (discovery, Bench::new(&[]), Origin::Contact(SEED.into()))
    }

    #[test]
    fn a_seed_is_dialled_again_after_a_backoff_until_it_answers() {
        let (mut discovery, mut bench, origin) = with_a_seed();
        let mut dials_at = |discovery: &mut Discovery, now| {
            discovery.dial(now, &mut bench.transport, &bench.members);
            bench.dials().len()
        };
        assert_eq!([dials_at(&mut discovery, NOW), dials_at(&mut discovery, NOW)], [1, 0]);
        discovery.handle_failed(NOW, &origin, "no answer", false);
        assert_eq!(discovery.seeds().collect::<Vec<_>>(), [(SEED, Some("no answer"))]);
        assert_eq!([dials_at(&mut discovery, NOW), dials_at(&mut discovery, seconds(1))], [0, 1]);
        assert!(discovery.is_joining());
        discovery.handle_opened(seconds(1), &origin, &name("a"));
        assert!(!discovery.is_joining());
    }

    #[test]
    fn a_node_that_is_its_only_seed_is_not_joining() {
        let (mut discovery, _, origin) = with_a_seed();
        discovery.handle_failed(NOW, &origin, "a link to itself", true);
        assert!(!discovery.is_joining() && !discovery.has_untried());
    }
}

//! When to dial: the seeds and remembered addresses through which a node finds its cluster, and
//! the members that have lately failed to answer.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::Time;
use crate::membership::{Membership, Standing};

/// One answer usually makes the other contacts needless, so they are dialled one at a time, or this
/// many once the first has not answered.
const AT_ONCE: usize = 3;
/// Every node has much the same seeds. So that one which returns is not overrun, only about this
/// many nodes of a cluster try it at a time.
const CALLERS: f64 = 4.0;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(8);
/// A node with no peer has nothing better to do than to keep trying.
const LAST_RETRY_ALONE: Duration = Duration::from_secs(1);
/// One failure can be a busy moment; after this many we stop waiting for the member.
const GIVE_UP_AFTER: u32 = 2;

#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    failures: u32,
    failed_at: Time,
}

impl Backoff {
    fn fail(&mut self, now: Time) {
        *self = Self { failures: self.failures.saturating_add(1), failed_at: now };
    }

    fn is_over(self, now: Time, longest: Duration) -> bool {
        let wait = longest.min(FIRST_RETRY * (1 << self.failures.min(8)));
        self.failures == 0 || now >= self.failed_at + wait
    }
}

/// An address worth trying whenever no running member is known to be there.
#[derive(Debug, Default)]
pub(crate) struct Contact {
    pub(crate) target: String,
    /// Who was there last time.
    name: Option<Name>,
    is_seed: bool,
    dialling: bool,
    tried: bool,
    backoff: Backoff,
    /// Why the last dial failed.
    pub(crate) error: Option<String>,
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
}

#[derive(Debug, Default)]
pub(crate) struct Contacts {
    contacts: Vec<Contact>,
    members: BTreeMap<Name, Backoff>,
}

impl Contacts {
    pub(crate) fn new(
        seeds: Vec<String>,
        remembered: BTreeMap<Name, SocketAddr>,
        rng: &mut SmallRng,
    ) -> Self {
        let seeds =
            seeds.into_iter().map(|target| Contact { target, is_seed: true, ..Contact::default() });
        let remembered = remembered.into_iter().map(|(name, address)| Contact {
            target: address.to_string(),
            name: Some(name),
            ..Contact::default()
        });
        let mut all = Self::default();
        for contact in seeds.chain(remembered) {
            if all.find(&contact.target).is_none() {
                all.contacts.push(contact);
            }
        }
        all.contacts.shuffle(rng);
        all
    }

    fn find(&mut self, target: &str) -> Option<&mut Contact> {
        self.contacts.iter_mut().find(|contact| contact.target == target)
    }

    pub(crate) fn remove(&mut self, target: &str) {
        self.contacts.retain(|contact| contact.target != target);
    }

    /// Drops what is remembered of `name`: the member list now speaks for it. Seeds stay.
    pub(crate) fn supersede(&mut self, name: &Name) {
        self.contacts.retain(|contact| contact.is_seed || contact.name.as_ref() != Some(name));
        self.members.remove(name);
    }

    pub(crate) fn seeds(&self) -> impl Iterator<Item = &Contact> {
        self.contacts.iter().filter(|contact| contact.is_seed)
    }

    /// The remembered members that have not been heard of since the start.
    pub(crate) fn remembered(&self) -> impl Iterator<Item = (Name, SocketAddr)> {
        let remembered = self.contacts.iter().filter(|contact| !contact.is_seed);
        remembered.filter_map(|contact| Some((contact.name.clone()?, contact.target.parse().ok()?)))
    }

    /// Whether a first attempt is still to come, behind which there may be more of the cluster.
    pub(crate) fn any_untried(&self) -> bool {
        self.contacts.iter().any(|contact| !contact.tried)
    }

    /// Takes the contacts to dial now, longest-waiting first.
    pub(crate) fn take_due(
        &mut self,
        now: Time,
        members: &Membership,
        rng: &mut SmallRng,
    ) -> Vec<String> {
        let longest = if members.active() == 1 { LAST_RETRY_ALONE } else { LAST_RETRY };
        let is_unanswered =
            members.active() == 1 && self.contacts.iter().any(|contact| contact.dialling);
        let most = if is_unanswered { AT_ONCE } else { 1 };
        let is_our_turn = rng.random::<f64>() * (members.active() as f64) < CALLERS;
        let mut due = Vec::new();
        self.contacts.sort_by_key(|contact| contact.backoff.failed_at);
        for contact in &mut self.contacts {
            let standing = contact.identify(members);
            contact.tried |= standing.is_some();
            let wanted = !contact.dialling && !standing.is_some_and(Standing::is_active);
            if wanted
                && (is_our_turn || !contact.tried)
                && due.len() < most
                && contact.backoff.is_over(now, longest)
            {
                contact.dialling = true;
                due.push(contact.target.clone());
            }
        }
        due
    }

    /// Records how a dial to `target` ended: with the name of who was there, or an error.
    pub(crate) fn settle(&mut self, now: Time, target: &str, outcome: Result<Name, String>) {
        let Some(contact) = self.find(target) else { return };
        contact.dialling = false;
        contact.tried = true;
        contact.error = outcome.as_ref().err().cloned();
        if let Ok(name) = outcome {
            contact.name = Some(name);
            contact.backoff = Backoff::default();
        }
        // Even a success counts, or a peer that greets and hangs up would be dialled in a loop.
        contact.backoff.fail(now);
    }

    pub(crate) fn member_failed(&mut self, now: Time, name: &Name) {
        self.members.entry(name.clone()).or_default().fail(now);
    }

    pub(crate) fn member_answered(&mut self, name: &Name) {
        self.members.remove(name);
    }

    pub(crate) fn may_dial(&self, now: Time, name: &Name) -> bool {
        self.members.get(name).is_none_or(|backoff| backoff.is_over(now, LAST_RETRY))
    }

    pub(crate) fn has_failed(&self, name: &Name) -> bool {
        self.members.contains_key(name)
    }

    pub(crate) fn is_unreachable(&self, name: &Name) -> bool {
        self.members.get(name).is_some_and(|backoff| backoff.failures >= GIVE_UP_AFTER)
    }
}

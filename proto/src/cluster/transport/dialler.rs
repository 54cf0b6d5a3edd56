//! Dialling members: how many at once, and how soon again after a failure.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use super::links::{LinkId, Links, Origin};
use crate::Time;
use crate::cluster::membership::Membership;
use crate::time::{FIRST_RETRY, LAST_RETRY};

/// One failure can be a busy moment; after this many we stop waiting for the member.
const GIVE_UP_AFTER: u32 = 2;

/// How many dials may be under way before one more has to wait. Handshakes cost a node more than
/// anything else, and a burst of them would time each other out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Urgency {
    Background = 8,
    Soon = 32,
    Now = 256,
}

/// Whether a member can be spoken to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Open(LinkId),
    Dialling,
    /// Too many other dials are under way.
    Queued,
    /// The last dial failed, and it is too early for another.
    Failed,
}

/// Exponential backoff.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff {
    failures: u32,
    failed_at: Time,
}

impl Backoff {
    pub(crate) fn fail(&mut self, now: Time) {
        *self = Self { failures: self.failures.saturating_add(1), failed_at: now };
    }

    pub(crate) fn failed_at(self) -> Time {
        self.failed_at
    }

    pub(crate) fn is_over(self, now: Time, longest: Duration) -> bool {
        let wait = longest.min(FIRST_RETRY * (1 << self.failures.min(8)));
        self.failures == 0 || now >= self.failed_at + wait
    }
}

/// The members that have lately failed to answer.
#[derive(Debug, Default)]
pub(crate) struct MemberDialler {
    failed: BTreeMap<Name, Backoff>,
    /// A node with fixed neighbours dials no member. It finds those by their addresses, as seeds.
    pub(crate) is_off: bool,
}

impl MemberDialler {
    /// The link to `name`, which is dialled if there is none.
    pub(super) fn reach(
        &self,
        now: Time,
        name: &Name,
        urgency: Urgency,
        links: &mut Links,
        members: &Membership,
    ) -> Reach {
        if let Some(id) = links.to(name) {
            return Reach::Open(id);
        }
        if links.is_dialling(name) {
            return Reach::Dialling;
        }
        if name == members.myself().name() || !self.may_dial(now, name) {
            return Reach::Failed;
        }
        if links.dials() >= urgency as usize {
            return Reach::Queued;
        }
        let dial = members
            .address(name)
            .and_then(|address| links.dial(now, Origin::Member(name.clone()), address.to_string()));
        dial.map_or(Reach::Failed, |_| Reach::Dialling)
    }

    pub(super) fn note_failure(&mut self, now: Time, name: &Name) {
        self.failed.entry(name.clone()).or_default().fail(now);
    }

    pub(super) fn clear_failures(&mut self, name: &Name) {
        self.failed.remove(name);
    }

    pub(crate) fn may_dial(&self, now: Time, name: &Name) -> bool {
        !self.is_off && self.failed.get(name).is_none_or(|it| it.is_over(now, LAST_RETRY))
    }

    pub(crate) fn has_failed(&self, name: &Name) -> bool {
        self.is_off || self.failed.contains_key(name)
    }

    pub(crate) fn has_given_up(&self, name: &Name) -> bool {
        self.is_off || self.failed.get(name).is_some_and(|it| it.failures >= GIVE_UP_AFTER)
    }
}

//! Messages that must arrive: each is sent again, on a new link, until its recipient confirms it.
//! Some outboxes also have a message relayed while the direct way fails.

use std::collections::BTreeMap;

use infer::Name;

use super::dialler::{Backoff, MemberDialler, Reach, Urgency};
use super::links::{Confirm, Links, Receipt};
use crate::Time;
use crate::cluster::membership::Membership;
use crate::time::LAST_RETRY;
use crate::wire::{Message, limits};

/// How far a message has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// It waits for other dials to end.
    Queued,
    /// Its recipient is being dialled, or has yet to confirm it, directly or through relays.
    Underway,
    /// Its recipient is not running, or the last dial failed. It will be tried again.
    Blocked,
    Confirmed,
}

/// The attempts to have one message relayed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Relaying {
    /// The reply repeats it.
    pub(crate) ticket: u64,
    pub(crate) since: Time,
    backoff: Backoff,
}

#[derive(Debug)]
struct Pending {
    message: Message,
    /// The receipt of the last attempt to send it.
    receipt: Option<Receipt>,
    delivery: Delivery,
    relaying: Option<Relaying>,
}

impl Pending {
    /// `None` unless the message was sent on a link that is still open.
    fn is_confirmed(&self, links: &Links) -> Option<bool> {
        links.is_confirmed(self.receipt?)
    }
}

/// At most one message for each member: a newer one replaces it. An engine fills an outbox, and the
/// core empties it.
#[derive(Debug)]
pub(crate) struct Outbox {
    urgency: Urgency,
    pub(crate) is_relayed: bool,
    /// Without this, its messages are only relayed, and so cause no dial.
    pub(crate) is_direct: bool,
    pending: BTreeMap<Name, Pending>,
}

impl Outbox {
    pub(crate) fn new(urgency: Urgency) -> Self {
        Self { urgency, is_relayed: false, is_direct: true, pending: BTreeMap::new() }
    }

    /// An outbox whose messages are relayed where they cannot be sent directly.
    pub(crate) fn relayed(urgency: Urgency) -> Self {
        Self { is_relayed: true, ..Self::new(urgency) }
    }

    pub(crate) fn insert(&mut self, recipient: Name, message: Message) {
        let pending =
            Pending { message, receipt: None, delivery: Delivery::Queued, relaying: None };
        self.pending.insert(recipient, pending);
    }

    pub(crate) fn withdraw(&mut self, recipient: &Name) {
        self.pending.remove(recipient);
    }

    pub(crate) fn relaying(&self, recipient: &Name) -> Option<Relaying> {
        self.pending.get(recipient)?.relaying
    }

    /// Whether a relayed reply with this `ticket` answers the message that waits for `recipient`.
    pub(crate) fn awaits(&self, recipient: &Name, ticket: u64) -> bool {
        self.relaying(recipient).is_some_and(|it| it.ticket == ticket)
    }

    /// The messages to relay now, each with its recipient and the attempts so far. If the way to one
    /// recipient `is_troubled`, those that wait for a dial go along, since that costs no more frames.
    pub(crate) fn take_for_relay(
        &mut self,
        now: Time,
        is_troubled: impl Fn(&Name) -> bool,
        mut new_ticket: impl FnMut() -> u64,
    ) -> Vec<(&Name, &Message, Relaying)> {
        let is_due =
            |it: &Pending| it.relaying.is_none_or(|it| it.backoff.is_over(now, LAST_RETRY));
        let is_needed = self.pending.iter().any(|(name, it)| is_due(it) && is_troubled(name));
        let mut due = Vec::new();
        for (name, pending) in &mut self.pending {
            let is_troubled = is_troubled(name);
            let goes = is_troubled || (is_needed && pending.delivery == Delivery::Queued);
            if goes && is_due(pending) && due.len() < limits::BATCH {
                let begin =
                    || Relaying { ticket: new_ticket(), since: now, backoff: Backoff::default() };
                let relaying = pending.relaying.get_or_insert_with(begin);
                relaying.backoff.fail(now);
                due.push((name, &pending.message, *relaying));
            }
            if is_troubled {
                pending.delivery = Delivery::Underway;
            }
        }
        due
    }

    pub(crate) fn clear(&mut self) {
        self.pending.clear();
    }

    /// How far the message for `recipient` had come at the last flush.
    pub(crate) fn delivery(&self, recipient: &Name) -> Delivery {
        self.pending.get(recipient).map_or(Delivery::Confirmed, |it| it.delivery)
    }

    /// Who had not confirmed their message at the last flush.
    pub(crate) fn recipients(&self) -> impl Iterator<Item = &Name> {
        self.pending.keys()
    }

    /// Who has not confirmed their message by now.
    pub(crate) fn unconfirmed(&self, links: &Links) -> impl Iterator<Item = &Name> {
        let open = self.pending.iter().filter(|(_, it)| it.is_confirmed(links) != Some(true));
        open.map(|(name, _)| name)
    }

    /// Drops what has been confirmed, and sends what is not on its way.
    pub(super) fn flush(
        &mut self,
        now: Time,
        links: &mut Links,
        dialler: &MemberDialler,
        members: &Membership,
    ) {
        self.pending.retain(|recipient, pending| {
            if let Some(confirmed) = pending.is_confirmed(links) {
                return !confirmed;
            }
            let reach = match members.is_active(recipient) {
                true => dialler.reach(now, recipient, self.urgency, links, members),
                false => Reach::Failed,
            };
            // On a stalled link it would only queue up behind the messages that it replaces.
            if let Reach::Open(id) = reach
                && links.has_room(id)
                && !links.is_stalled(now, id)
            {
                pending.receipt = Some(links.send(id, &pending.message, Confirm::Soon));
            }
            pending.delivery = match reach {
                Reach::Open(_) | Reach::Dialling => Delivery::Underway,
                Reach::Queued => Delivery::Queued,
                Reach::Failed => Delivery::Blocked,
            };
            true
        });
    }
}

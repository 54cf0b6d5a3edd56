//! Messages that must arrive: each is sent again, on a new link, until its recipient confirms it.

use std::collections::BTreeMap;

use infer::Name;

use super::dialler::{MemberDialler, Reach, Urgency};
use super::links::{Confirm, Links, Receipt};
use crate::Time;
use crate::cluster::membership::Membership;
use crate::wire::Message;

/// How far a message has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// It waits for other dials to end.
    Queued,
    /// Its recipient is being dialled, or has yet to confirm it.
    Underway,
    /// Its recipient is not running, or the last dial failed. It will be tried again.
    Blocked,
    Confirmed,
}

#[derive(Debug)]
struct Pending {
    message: Message,
    /// The receipt of the last attempt to send it.
    receipt: Option<Receipt>,
    delivery: Delivery,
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
    pending: BTreeMap<Name, Pending>,
}

impl Outbox {
    pub(crate) fn new(urgency: Urgency) -> Self {
        Self { urgency, pending: BTreeMap::new() }
    }

    pub(crate) fn insert(&mut self, recipient: Name, message: Message) {
        let pending = Pending { message, receipt: None, delivery: Delivery::Queued };
        self.pending.insert(recipient, pending);
    }

    pub(crate) fn withdraw(&mut self, recipient: &Name) {
        self.pending.remove(recipient);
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

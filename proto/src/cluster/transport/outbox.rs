//! Messages that must arrive: each is sent again, on a new link, until its recipient confirms it.

use std::collections::BTreeMap;

use infer::Name;

use super::dialler::{Dialler, Reach, Urgency};
use super::links::{Confirm, Links, Receipt};
use crate::Time;
use crate::cluster::membership::Membership;
use crate::wire::Message;

/// What a message is about. A newer one on the same topic, for the same member, replaces it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Score,
    Belief,
    /// With its survey's number.
    Question(u64),
    /// The last report of a node that retires.
    Report,
}

impl Topic {
    fn urgency(&self) -> Urgency {
        match self {
            Self::Score | Self::Belief => Urgency::Background,
            Self::Question(_) | Self::Report => Urgency::Soon,
        }
    }
}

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
    /// Of the last attempt.
    receipt: Option<Receipt>,
    delivery: Delivery,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    pending: BTreeMap<(Topic, Name), Pending>,
}

impl Outbox {
    pub(crate) fn insert(&mut self, topic: Topic, recipient: Name, message: Message) {
        let pending = Pending { message, receipt: None, delivery: Delivery::Queued };
        self.pending.insert((topic, recipient), pending);
    }

    pub(crate) fn withdraw(&mut self, topic: Topic, recipient: Name) {
        self.pending.remove(&(topic, recipient));
    }

    pub(crate) fn withdraw_all(&mut self, topic: Topic) {
        self.pending.retain(|(other, _), _| *other != topic);
    }

    /// As of the last flush.
    pub(crate) fn delivery(&self, topic: Topic, recipient: Name) -> Delivery {
        self.pending.get(&(topic, recipient)).map_or(Delivery::Confirmed, |it| it.delivery)
    }

    /// Who has yet to confirm a message on `topic`.
    pub(crate) fn recipients(&self, topic: Topic) -> impl Iterator<Item = &Name> {
        self.pending.keys().filter(move |(other, _)| *other == topic).map(|(_, name)| name)
    }

    /// Drops what has been confirmed, and sends what is not on its way.
    pub(super) fn flush(
        &mut self,
        now: Time,
        links: &mut Links,
        dialler: &Dialler,
        members: &Membership,
    ) {
        self.pending.retain(|(topic, recipient), pending| {
            if let Some(confirmed) = pending.receipt.and_then(|sent| links.is_confirmed(sent)) {
                return !confirmed;
            }
            let reach = match members.is_active(recipient) {
                true => dialler.reach(now, recipient, topic.urgency(), links, members),
                false => Reach::Failed,
            };
            // On a stalled link it would only queue up behind the messages that it replaces.
            if let Reach::Open(id) = reach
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

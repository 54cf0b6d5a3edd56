//! Making and ending links.

use std::net::SocketAddr;

use infer::Name;
use rand::RngExt;
use rand::seq::IteratorRandom;

use super::{Node, Output};
use crate::links::{Link, Origin};
use crate::membership::Standing;
use crate::wire::Farewell;
use crate::{Closure, LinkId, Time, limits};

/// The chance, at each chore, that somebody in the cluster dials a given member that is down.
const REDIAL_CHANCE: f64 = 0.4;

/// How many dials may be under way before one more has to wait. Handshakes are the dearest thing
/// that a node does, and a burst of them would time each other out.
#[derive(Clone, Copy, Debug)]
pub(super) enum Urgency {
    Background = 8,
    Soon = 32,
    Now = 256,
}

/// Whether a member can be spoken to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reach {
    Open(LinkId),
    /// A dial is under way, or waits for its turn.
    Pending,
    /// The last dial failed, and it is too early for another.
    Failed,
}

impl Node {
    /// Names an incoming connection. With `None` the node is full, and the driver refuses it.
    pub fn accept(&mut self, now: Time) -> Option<LinkId> {
        self.advance(now);
        self.links.add(self.now, Origin::Accepted)
    }

    /// Dials `target` once. [`Output::Joined`] tells how it went, unless the node is full.
    pub fn join(&mut self, now: Time, target: String) -> Option<LinkId> {
        self.advance(now);
        self.links.dial(self.now, Origin::Join, target)
    }

    /// Says goodbye on every link. The driver then stops the node.
    pub fn leave(&mut self) {
        for link in self.links.select(|_| true) {
            self.links.remove(link);
            self.output(Output::Close { link, reason: Farewell::Leaving });
        }
    }

    /// Closes a link on the driver's order.
    pub fn close(&mut self, now: Time, link: LinkId, reason: Farewell) {
        self.advance(now);
        self.hang_up(link, reason);
    }

    /// Records that a connection from `peer` failed in its handshake, for `reason`.
    pub fn handle_refusal(&mut self, now: Time, peer: SocketAddr, reason: &str) {
        self.advance(now);
        self.note_refusal(peer.to_string(), reason);
    }

    /// A link has ended, or its dial has failed.
    pub fn handle_closed(&mut self, now: Time, id: LinkId, closure: Closure) {
        self.advance(now);
        let Some(link) = self.links.remove(id) else { return };
        let (farewell, text) = match closure {
            Closure::Farewell(farewell) => {
                let text = format!("it hung up: {}", self.spell_out(&farewell));
                (Some(farewell), text)
            }
            Closure::Refused(text) => {
                self.note_refusal(self.label(&link), &text);
                (None, text)
            }
            Closure::Lost(text) => (None, text),
        };
        if let (Some(Farewell::Leaving), Some(name), Some((boot, _))) =
            (&farewell, link.name(), link.greeting)
            && self.membership.get(name).is_some_and(|record| record.identity.boot == boot)
        {
            self.membership.declare(self.now, name, Standing::Left);
            self.follow_membership();
        }
        self.bury(id, &link, farewell.as_ref(), text);
    }

    pub(super) fn hang_up(&mut self, id: LinkId, reason: Farewell) {
        let Some(link) = self.links.remove(id) else { return };
        self.bury(id, &link, Some(&reason), self.spell_out(&reason));
        // Each side is told the other's method.
        let reason = match reason {
            Farewell::OtherModel(_) => Farewell::OtherModel(self.method.describe()),
            other => other,
        };
        self.output(Output::Close { link: id, reason });
    }

    fn spell_out(&self, farewell: &Farewell) -> String {
        match farewell {
            Farewell::OtherModel(theirs) => {
                format!(
                    "another model: it runs {theirs}; this node runs {}",
                    self.method.describe()
                )
            }
            other => other.to_string(),
        }
    }

    /// Closes a link to a process that a later one, at `successor`, has replaced. That is most often
    /// a restart, so it is nothing to show here.
    pub(super) fn evict_predecessor(&mut self, id: LinkId, successor: SocketAddr) {
        let Some(link) = self.links.remove(id) else { return };
        if link.neighbour().is_some() || link.carried {
            self.doubt();
        }
        self.output(Output::Close { link: id, reason: Farewell::DuplicateName(successor) });
    }

    /// Draws the consequences of a link's end.
    fn bury(&mut self, id: LinkId, link: &Link, farewell: Option<&Farewell>, text: String) {
        use Farewell::{Idle, Leaving, Myself, Unanswered};
        if !matches!(farewell, None | Some(Idle | Leaving | Myself | Unanswered)) {
            self.note_refusal(self.label(link), &text);
        }
        let is_member = link.name().is_some_and(|name| self.membership.is_active(name));
        let orderly = farewell == Some(&Idle) && is_member && link.is_confirmed();
        if link.neighbour().is_some() || (link.carried && !orderly) {
            self.doubt();
        }
        match (&link.origin, link.name()) {
            (_, Some(name)) if link.is_open() => {
                if !orderly && self.links.to(name).is_none() {
                    self.contacts.member_failed(self.now, name);
                }
            }
            (Origin::Member(name), _) => self.contacts.member_failed(self.now, name),
            (Origin::Contact(target), _) if farewell == Some(&Myself) => {
                self.contacts.remove(target)
            }
            (Origin::Contact(target), _) => self.contacts.settle(self.now, target, Err(text)),
            (Origin::Join, _) => self.output(Output::Joined(id, Err(text))),
            (Origin::Accepted, _) => {}
        }
        self.learn_address();
        self.wake();
    }

    /// The address of a link's other end, as far as it is known.
    fn label(&self, link: &Link) -> String {
        match (&link.peer, &link.origin) {
            (Some((_, address)), _) => address.to_string(),
            (None, Origin::Contact(target)) => target.clone(),
            (None, Origin::Member(name)) => {
                self.address_of(name).unwrap_or_else(|| name.to_string())
            }
            (None, Origin::Accepted | Origin::Join) => "a peer".into(),
        }
    }

    fn address_of(&self, name: &Name) -> Option<String> {
        self.membership.get(name).map(|record| record.identity.address.to_string())
    }

    pub(super) fn note_refusal(&mut self, peer: String, reason: &str) {
        if let Some(refusal) = self.refusals.add(self.now, peer, reason) {
            self.output(Output::Refused(refusal));
        }
    }

    /// The link to `name`, which is dialled if there is none.
    pub(super) fn reach(&mut self, name: &Name, urgency: Urgency) -> Reach {
        if let Some(id) = self.links.to(name) {
            return Reach::Open(id);
        }
        if self.links.is_dialling(name) {
            return Reach::Pending;
        }
        if *name == self.name || !self.contacts.may_dial(self.now, name) {
            return Reach::Failed;
        }
        if self.links.dials() >= urgency as usize {
            return Reach::Pending;
        }
        if self.dial(name) { Reach::Pending } else { Reach::Failed }
    }

    fn dial(&mut self, name: &Name) -> bool {
        let Some(target) = self.address_of(name) else { return false };
        self.links.dial(self.now, Origin::Member(name.clone()), target).is_some()
    }

    /// Whether it is worth holding up convergence for something that `name` has yet to get.
    pub(super) fn awaits(&self, name: &Name) -> bool {
        self.membership.is_active(name) && !self.contacts.is_unreachable(name)
    }

    /// Looks, for ever, for the seeds and for the members that are down: either may be the way to
    /// another part of the cluster.
    pub(super) fn dial_contacts(&mut self) {
        if self.is_crowding() {
            return;
        }
        for target in self.contacts.take_due(self.now, &self.membership, &mut self.rng) {
            if self.links.dial(self.now, Origin::Contact(target.clone()), target.clone()).is_none()
            {
                self.contacts.settle(
                    self.now,
                    &target,
                    Err(format!("over {} connections", limits::LINKS)),
                );
            }
        }
        let down = self.membership.others().filter(|record| record.standing == Standing::Down);
        let share = down.clone().count() as f64 / self.membership.active() as f64;
        if self.rng.random::<f64>() < REDIAL_CHANCE * share.min(1.0)
            && let Some(name) = down.choose(&mut self.rng).map(|record| record.name().clone())
        {
            match self.links.to(&name) {
                // It is running, and has not heard what is said of it.
                Some(id) => self.send_member_list(id),
                None if !self.links.is_dialling(&name) => _ = self.dial(&name),
                None => {}
            }
        }
    }

    pub(super) fn close_dead_links(&mut self) {
        for id in self.links.overdue(self.now) {
            self.hang_up(id, Farewell::Unanswered);
        }
        while let Some(id) = self.links.surplus(self.now) {
            self.hang_up(id, Farewell::Idle);
        }
    }
}

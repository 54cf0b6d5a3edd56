//! What engines may read of the core.

use std::time::Duration;

use infer::Name;

use super::{Cluster, LinkId, Outbox, Peer};
use crate::{Time, Timers};

impl Cluster {
    /// The node's time, which stands still while the machine does not run the node.
    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    pub(crate) fn timers(&self) -> &Timers {
        self.clock.timers()
    }

    pub(crate) fn name(&self) -> &Name {
        self.members.myself().name()
    }

    /// The process on an open link.
    pub(crate) fn peer(&self, link: LinkId) -> Option<&Peer> {
        self.transport.links.peer(link)
    }

    /// How long a member may be out of everyone's touch, and still count.
    pub(crate) fn patience(&self) -> Duration {
        self.timers().wait(self.patience)
    }

    pub(crate) fn has_suspects(&self) -> bool {
        !self.suspects.is_empty()
    }

    /// The members that count, though nobody has heard them for a while.
    pub(crate) fn out_of_touch(&self) -> impl Iterator<Item = &Name> {
        self.suspects.out_of_touch(self.now())
    }

    /// The members that are out of touch, and have no link over which they might yet answer.
    pub(crate) fn lost(&self) -> impl Iterator<Item = &Name> {
        self.out_of_touch().filter(|name| !self.is_linked(name))
    }

    /// Whether the node was given its neighbours. The links that it has chosen are then to those.
    pub(crate) fn has_fixed_neighbours(&self) -> bool {
        self.discovery.neighbours().is_some()
    }

    /// Whether a peer pushes to this node that is none of its fixed neighbours.
    pub(crate) fn is_directed(&self) -> bool {
        let is_stranger = |peer: &Peer| {
            self.discovery.neighbours().is_some_and(|mut all| all.all(|it| *it != peer.name))
        };
        self.overlay.links().filter_map(|link| self.peer(link)).any(is_stranger)
    }

    /// The newest open link to the process of `name` that drew `boot`.
    pub(crate) fn link_to(&self, name: &Name, boot: u32) -> Option<LinkId> {
        let is_its = |link: &LinkId| self.peer(*link).is_some_and(|peer| peer.boot == boot);
        self.transport.links.all_to(name).iter().copied().rfind(is_its)
    }

    pub(crate) fn is_linked(&self, name: &Name) -> bool {
        !self.transport.links.all_to(name).is_empty()
    }

    /// Whether the core would take another frame for `link` now.
    pub(crate) fn has_room(&self, link: LinkId) -> bool {
        self.transport.has_room(self.now(), link)
    }

    /// Whether the peer on `link` is late in confirming what it was sent.
    pub(crate) fn is_stalled(&self, link: LinkId) -> bool {
        self.transport.links.is_stalled(self.now(), link)
    }

    /// Whether `outbox` has an unconfirmed message that is worth waiting for.
    pub(crate) fn is_delivering(&self, outbox: &Outbox) -> bool {
        let mut awaited = outbox.unconfirmed(&self.transport.links);
        awaited.any(|name| self.members.is_active(name) && !self.is_out_of_reach(outbox, name))
    }

    /// The running members that the messages of `outbox` do not get through to.
    pub(crate) fn unreached<'a>(&'a self, outbox: &'a Outbox) -> impl Iterator<Item = &'a Name> {
        let running = outbox.recipients().filter(|name| self.members.is_active(name));
        running.filter(|name| self.is_out_of_reach(outbox, name))
    }

    fn is_out_of_reach(&self, outbox: &Outbox, name: &Name) -> bool {
        let has_waited = |since| self.now() >= since + self.patience();
        !self.is_linked(name)
            && self.transport.dialler.has_given_up(name)
            && outbox.relaying(name).map_or(!outbox.is_relayed, |it| has_waited(it.since))
    }

    /// Whether the node has seeds, and has never met a member.
    pub(crate) fn is_joining(&self) -> bool {
        self.discovery.is_joining()
    }

    /// Whether a seed or a new peer may yet lead to members that the list lacks.
    pub(crate) fn seeks_contacts(&self) -> bool {
        self.discovery.has_untried() || self.overlay.has_strangers()
    }

    /// Whether members are still arriving, so that work which depends on who they are can wait.
    pub(crate) fn expects_arrivals(&self) -> bool {
        self.overlay.expects_arrivals(self.now())
    }
}

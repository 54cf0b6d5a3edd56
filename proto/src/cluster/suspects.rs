//! What a node does about suspects, besides what the failure detector does. A member counts as
//! running while anyone hears it, by any path.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::Name;

use super::membership::{Change, Membership};
use super::transport::Links;
use crate::Time;
use crate::time::{MEMBER_SEARCH, OUT_OF_TOUCH, REPROBE_GAP, SUSPICION, SWIM_PERIOD};
use crate::wire::{Record, Standing};

#[derive(Debug, Default)]
pub(super) struct Suspects {
    /// When each was suspected. A refuted suspicion does not count towards the next.
    since: BTreeMap<Name, Time>,
    /// When the last extra probes were sent, unless there was nobody to send them to.
    reprobed_at: Option<Time>,
    /// When this node suspected all the members that it has no link with, and who those were.
    roll_call: Option<(Time, Vec<Record>)>,
    /// The fixed neighbours that have been silent for a while, and whether each has been suspected
    /// for that.
    silent: BTreeMap<Name, bool>,
    /// Whether a neighbour has stopped since the last roll call.
    may_be_split: bool,
}

impl Suspects {
    pub(super) fn handle_member_change(&mut self, now: Time, change: &Change, is_neighbour: bool) {
        match change.new.standing {
            Standing::Suspect => self.since.insert(change.name().clone(), now),
            _ => self.since.remove(change.name()),
        };
        self.may_be_split |= is_neighbour && change.has_stopped();
    }

    /// The members that nobody has heard for so long that news from them may be missing.
    pub(super) fn out_of_touch(&self, now: Time) -> impl Iterator<Item = &Name> {
        self.since
            .iter()
            .filter(move |(_, since)| now >= **since + OUT_OF_TOUCH)
            .map(|(name, _)| name)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.since.is_empty()
    }

    pub(super) fn is_busy(&self) -> bool {
        self.reprobed_at.is_some()
    }

    /// Probes the suspects that we have a link with, and the peers on faltering links, many times a
    /// second. A suspect on a lossy path thus gets to object in time. On such a link the answers
    /// make QUIC resend at once, where it would otherwise wait twice as long after each loss.
    pub(super) fn reprobe(&mut self, now: Time, links: &mut Links, members: &mut Membership) {
        if self.reprobed_at.is_some_and(|at| now < at + links.timers.wait(REPROBE_GAP)) {
            return;
        }
        let faltering = links.faltering(now);
        let suspects = self.since.keys().chain(self.silent.keys());
        let suspects = suspects.filter(|name| links.to(name).is_some());
        // Where members sign reports, their pings already keep links busy and judge the suspects.
        let due: BTreeSet<_> = suspects.chain(&faltering).filter(|_| !members.is_guarded).collect();
        self.reprobed_at = (!due.is_empty()).then_some(now);
        due.into_iter().for_each(|name| members.probe(name));
    }

    /// Has the fixed `neighbours` that fall silent probed, and suspects those that stay so. The
    /// failure detector probes one a second, which is too slow for a member's only watcher if that
    /// has many neighbours.
    pub(super) fn listen(
        &mut self,
        now: Time,
        neighbours: &[Name],
        links: &Links,
        members: &mut Membership,
    ) {
        let before = std::mem::take(&mut self.silent);
        for name in neighbours {
            let is_silent_for = |span| !links.has_heard(now, name, links.timers.wait(span));
            if members.is_active(name) && is_silent_for(SUSPICION - SWIM_PERIOD) {
                let was_suspected = before.get(name) == Some(&true);
                if is_silent_for(SUSPICION) && !was_suspected {
                    members.declare(now, name, Standing::Suspect);
                }
                self.silent.insert(name.clone(), is_silent_for(SUSPICION));
            }
        }
    }

    /// Declares down, on a node with fixed neighbours, the members that have been cut off. Their own
    /// neighbours may be cut off too, and then nobody on this side watches them. So a suspect is down
    /// once the `patience` is over. And if the overlay `lacks_members` after a neighbour has stopped,
    /// all members are suspected, and those that do not object soon are down.
    pub(super) fn call_roll(
        &mut self,
        now: Time,
        patience: Duration,
        lacks_members: bool,
        links: &Links,
        members: &mut Membership,
    ) {
        for (name, _) in self.since.iter().filter(|(_, since)| now >= **since + patience) {
            members.declare(now, name, Standing::Down);
        }
        let is_over = |(began, _): &mut (Time, _)| now >= *began + links.timers.wait(MEMBER_SEARCH);
        for record in self.roll_call.take_if(is_over).into_iter().flat_map(|(_, called)| called) {
            if members.get(record.name()) == Some(&record) {
                members.declare(now, record.name(), Standing::Down);
            }
        }
        if lacks_members && self.roll_call.is_none() && std::mem::take(&mut self.may_be_split) {
            let unlinked = members.others().filter(|it| links.to(it.name()).is_none());
            let called = unlinked.filter(|it| it.standing == Standing::Alive);
            let called: Vec<_> =
                called.map(|it| Record { standing: Standing::Suspect, ..it.clone() }).collect();
            called.iter().for_each(|it| members.declare(now, it.name(), Standing::Suspect));
            self.roll_call = Some((now, called));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Command;
    use crate::cluster::Cluster;
    use crate::testing::{NOW, name, record, seconds};

    /// How many datagrams a round at `now` sends.
    fn probes_at(cluster: &mut Cluster, now: Time) -> usize {
        cluster.advance_to(now);
        cluster.end_round();
        cluster.drain();
        cluster.commands().iter().filter(|(_, it)| matches!(it, Command::Datagram(_))).count()
    }

    #[test]
    fn a_suspect_is_probed_again_and_again_and_is_out_of_touch_until_it_objects() {
        let mut cluster = Cluster::linked(&["a", "b"]);
        cluster.members.declare(NOW, &name("a"), Standing::Suspect);
        cluster.drain();
        let times = [NOW, REPROBE_GAP / 2, REPROBE_GAP];
        assert_eq!(times.map(|now| probes_at(&mut cluster, now)), [1, 0, 1]);
        assert_eq!(cluster.out_of_touch().count(), 0);
        cluster.advance_to(OUT_OF_TOUCH);
        assert_eq!(cluster.out_of_touch().count(), 1);
        cluster
            .members
            .merge(OUT_OF_TOUCH, Record { incarnation: 1, ..record("a", 1, 1, Standing::Alive) });
        cluster.drain();
        assert_eq!((probes_at(&mut cluster, OUT_OF_TOUCH), cluster.out_of_touch().count()), (0, 0));
    }

    #[test]
    fn a_silent_neighbour_is_probed_and_then_suspected_once() {
        let Cluster { transport, mut members, mut suspects, .. } = Cluster::linked(&["a"]);
        let mut listen = |second, members: &mut Membership| {
            suspects.listen(seconds(second), &[name("a")], &transport.links, members);
            (suspects.silent.len(), members.standing(&name("a")).unwrap())
        };
        let heard = [1, 2, 3].map(|second| listen(second, &mut members));
        assert_eq!(heard, [(0, Standing::Alive), (1, Standing::Alive), (1, Standing::Suspect)]);
        members.merge(seconds(3), Record { incarnation: 1, ..record("a", 1, 1, Standing::Alive) });
        assert_eq!(listen(4, &mut members), (1, Standing::Alive));
    }
}

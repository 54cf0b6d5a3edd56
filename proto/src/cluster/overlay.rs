//! The overlay: the few links of each node that carry push-sum mass and news of members.
//!
//! Each node chooses a few members at random, and also serves those that chose it. Push-sum cannot
//! see that the overlay has split into islands, so while it counts fewer nodes than there are
//! running members, nodes choose more. A node with fixed neighbours chooses those instead.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use infer::Name;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;

use crate::Time;
use crate::cluster::membership::{Change, Membership};
use crate::cluster::transport::{Confirm, LinkId, Links, Origin, Peer, Reach, Transport, Urgency};
use crate::time::{ARRIVALS, DIGEST_GAP, ROTATION, Timers};
use crate::wire::{Message, Record, Standing, limits};

/// Links that a node chooses; it has twice as many on average.
const CHOSEN: usize = 4;
const MOST_CHOSEN: usize = 24;

/// How well the overlay serves what runs over it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quality {
    /// It is known to join all that can be joined.
    Good,
    Unknown,
    /// It mixes slowly, as it does when two halves are joined by few links.
    Slow,
    /// It does not reach this many of the running members.
    Missing(usize),
}

#[derive(Debug)]
struct Choice {
    name: Name,
    /// How many members were running when it was made.
    among: usize,
}

#[derive(Debug)]
pub(crate) struct Overlay {
    /// The members that we have chosen, oldest first.
    choices: VecDeque<Choice>,
    /// The links that serve those choices.
    chosen: BTreeSet<LinkId>,
    /// Those whose peers have been told so by [`Self::tell_choices`].
    told: BTreeSet<LinkId>,
    /// The links that peers have chosen.
    serving: BTreeSet<LinkId>,
    /// The links to peers that we do not know, and that have yet to say whom they know.
    strangers: BTreeSet<LinkId>,
    arrivals_until: Time,
    flooded_at: Option<Time>,
    next_heartbeat: Time,
    next_rotation: Time,
    /// The links that should be sent the digest of our member list.
    digests_due: VecDeque<LinkId>,
    rng: SmallRng,
}

impl Overlay {
    pub(crate) fn new(mut rng: SmallRng) -> Self {
        Self {
            choices: VecDeque::new(),
            chosen: BTreeSet::new(),
            told: BTreeSet::new(),
            serving: BTreeSet::new(),
            strangers: BTreeSet::new(),
            arrivals_until: Time::ZERO,
            flooded_at: None,
            next_heartbeat: DIGEST_GAP.mul_f32(rng.random()),
            next_rotation: ROTATION.mul_f32(0.5 + rng.random::<f32>()),
            digests_due: VecDeque::new(),
            rng,
        }
    }

    pub(crate) fn poll_digest_due(&mut self) -> Option<LinkId> {
        self.digests_due.pop_front()
    }

    /// The links that either side has chosen.
    pub(crate) fn links(&self) -> impl Iterator<Item = LinkId> {
        self.chosen.union(&self.serving).copied()
    }

    pub(crate) fn contains(&self, link: LinkId) -> bool {
        self.chosen.contains(&link) || self.serving.contains(&link)
    }

    pub(crate) fn has_chosen(&self, link: LinkId) -> bool {
        self.chosen.contains(&link)
    }

    /// Whether members are still arriving, so that work which depends on who they are can wait.
    pub(crate) fn expects_arrivals(&self, now: Time) -> bool {
        now < self.arrivals_until
    }

    /// Whether a peer has greeted us that is not in the member list yet.
    pub(crate) fn has_strangers(&self) -> bool {
        !self.strangers.is_empty()
    }

    /// Notes that member records have come over a link.
    pub(crate) fn handle_members(&mut self, link: LinkId) {
        self.strangers.remove(&link);
    }

    /// Notes whether the peer has chosen a link.
    pub(crate) fn handle_choice(&mut self, link: LinkId, chosen: bool) {
        _ = if chosen { self.serving.insert(link) } else { self.serving.remove(&link) };
    }

    /// Tells peers which links we have chosen, for when push-sum does not.
    pub(crate) fn tell_choices(&mut self, links: &mut Links) {
        if self.told != self.chosen {
            for link in self.told.symmetric_difference(&self.chosen) {
                links.send(*link, &Message::Choice(self.has_chosen(*link)), Confirm::Eventually);
            }
            self.told.clone_from(&self.chosen);
        }
    }

    /// Sends our record, unless the peer may have missed much of the list. Returns whether it needs
    /// the whole list instead.
    pub(crate) fn handle_opened(
        &mut self,
        link: LinkId,
        origin: &Origin,
        peer: &Peer,
        transport: &mut Transport,
        members: &Membership,
    ) -> bool {
        let needs_list = match members.get(&peer.name) {
            Some(_) => !members.is_running_as(&peer.name, peer.boot),
            None => matches!(origin, Origin::Contact(_) | Origin::Join),
        };
        let is_stranger = members.get(&peer.name).is_none();
        self.strangers.extend(is_stranger.then_some(link));
        if needs_list {
            self.digests_due.push_back(link);
        } else {
            // A stranger holds up convergence until it has introduced itself. If it dies first,
            // this check closes its link.
            let confirm = if is_stranger { Confirm::Eventually } else { Confirm::Never };
            transport.links.send(link, &Message::Members(vec![members.myself().clone()]), confirm);
        }
        needs_list
    }

    pub(crate) fn handle_closed(&mut self, link: LinkId) {
        self.chosen.remove(&link);
        self.told.remove(&link);
        self.strangers.remove(&link);
        self.serving.remove(&link);
    }

    pub(crate) fn handle_member_change(
        &mut self,
        now: Time,
        change: &Change,
        members: &Membership,
        timers: &Timers,
    ) {
        if change.old.is_none() {
            // News of the next arrival can take this long to come from a neighbour.
            let news_delay = 2 * timers.round() + timers.flood_gap();
            self.arrivals_until = now + ARRIVALS.max(news_delay);
        }
        // A member that returns gets the chance of being chosen that it missed. Otherwise the two
        // sides of a healed partition would stay joined by a single link.
        if change.has_returned()
            && self.rng.random_range(0..members.active()) < CHOSEN / 2
            && self.choices.len() < 2 * CHOSEN
            && self.choices.iter().all(|it| it.name != *change.name())
        {
            self.choices.push_back(Choice { name: change.name().clone(), among: members.active() });
        }
    }

    fn has_chosen_link(&self, name: &Name, transport: &Transport) -> bool {
        transport.links.all_to(name).iter().any(|link| self.chosen.contains(link))
    }

    /// Chooses a link to each of the node's fixed `neighbours` that has one open.
    pub(crate) fn follow(&mut self, neighbours: &[Name], transport: &Transport) {
        let links = &transport.links;
        self.chosen
            .retain(|link| links.peer(*link).is_some_and(|it| neighbours.contains(&it.name)));
        for name in neighbours {
            if let Some(link) = links.to(name).filter(|_| !self.has_chosen_link(name, transport)) {
                self.chosen.insert(link);
                self.digests_due.push_back(link);
            }
        }
    }

    /// Replaces the choices that have failed, and dials those that have no link.
    pub(crate) fn fill(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        let mut choices = std::mem::take(&mut self.choices);
        choices.retain(|choice| self.connect(now, &choice.name, transport, members));
        self.choices = choices;
        // Choices made from the first few members known all fall on those few, and totals then mix
        // slowly. So few are made while members arrive, and the early ones are then made again.
        let (is_growing, running) = (self.expects_arrivals(now), members.active());
        let wanted = if is_growing { CHOSEN / 2 } else { CHOSEN }.min(running - 1);
        let is_early = |it: &Choice| !is_growing && running > 2 * it.among.max(CHOSEN);
        while self.choices.iter().filter(|it| !is_early(it)).count() < wanted
            && self.choose(now, false, transport, members)
        {}
        // An early choice may be the only member within reach, and stays until others have answered.
        let serves = |it: &&Choice| !is_early(it) && self.has_chosen_link(&it.name, transport);
        if self.choices.iter().any(is_early) && self.choices.iter().filter(serves).count() >= wanted
        {
            for choice in self.choices.iter().filter(|it| is_early(it)) {
                self.chosen.retain(|link| !transport.links.all_to(&choice.name).contains(link));
            }
            self.choices.retain(|it| !is_early(it));
        }
    }

    /// Works towards a chosen link to `name`. Returns false if there is no hope of one.
    fn connect(
        &mut self,
        now: Time,
        name: &Name,
        transport: &mut Transport,
        members: &Membership,
    ) -> bool {
        if self.has_chosen_link(name, transport) {
            return true;
        }
        if !members.is_active(name) {
            return false;
        }
        let reach = transport.reach(now, name, Urgency::Now, members);
        if let Reach::Open(link) = reach {
            self.chosen.insert(link);
            // News floods only the links that exist at the time, so a new one may have missed some.
            self.digests_due.push_back(link);
        }
        reach != Reach::Failed
    }

    /// Chooses one more member, if there is any; with `linked`, one to which a link is open.
    fn choose(
        &mut self,
        now: Time,
        linked: bool,
        transport: &mut Transport,
        members: &Membership,
    ) -> bool {
        let running = members.others().filter(|it| it.standing.is_active()).map(Record::name);
        let candidates = running.filter(|name| {
            let is_reachable = !transport.links.all_to(name).is_empty()
                || !linked && transport.dialler.may_dial(now, name);
            is_reachable && self.choices.iter().all(|it| it.name != **name)
        });
        let Some(name) = candidates.choose(&mut self.rng) else { return false };
        let is_chosen = self.connect(now, name, transport, members);
        self.choices
            .extend(is_chosen.then(|| Choice { name: name.clone(), among: members.active() }));
        is_chosen
    }

    fn keep_newest_choices(&mut self, count: usize, transport: &Transport) {
        for Choice { name, .. } in self.choices.drain(..self.choices.len().saturating_sub(count)) {
            self.chosen.retain(|link| !transport.links.all_to(&name).contains(link));
        }
    }

    /// Adds a choice if the overlay is poor, and rotates one if it is good.
    pub(crate) fn maintain(
        &mut self,
        now: Time,
        quality: Quality,
        transport: &mut Transport,
        members: &Membership,
    ) {
        match quality {
            // The more members the overlay fails to reach, the more often a node chooses another.
            Quality::Missing(count) if self.rng.random_range(0..members.active()) < count => {
                self.keep_newest_choices(MOST_CHOSEN - 1, transport);
                let linked = self.rng.random();
                self.choose(now, linked, transport, members);
            }
            Quality::Slow if self.choices.len() < 2 * CHOSEN && self.rng.random_bool(0.25) => {
                self.choose(now, false, transport, members);
            }
            Quality::Good if now >= self.next_rotation => {
                self.next_rotation = now + ROTATION;
                // Where some members are out of reach, the oldest link may be the only way to them.
                let is_out_of_reach = |record: &Record| {
                    record.standing.is_active() && transport.dialler.has_failed(record.name())
                };
                if !members.others().any(is_out_of_reach) && members.active() > 2 * CHOSEN {
                    self.keep_newest_choices(CHOSEN - 1, transport);
                }
            }
            _ => {}
        }
    }

    /// Has a digest sent to one neighbour, if it is time.
    pub(crate) fn send_heartbeat(&mut self, now: Time) {
        if now >= self.next_heartbeat {
            self.next_heartbeat = now + DIGEST_GAP;
            let link = self.chosen.union(&self.serving).copied().choose(&mut self.rng);
            self.digests_due.extend(link);
        }
    }

    /// While a choice has no link yet, the open links to peers outside the overlay. Behind a firewall
    /// most dials take seconds to fail, and the overlay may be in pieces for longer than a suspect has
    /// to object.
    fn stand_ins(&self, transport: &Transport) -> Vec<LinkId> {
        if self.choices.iter().all(|it| self.has_chosen_link(&it.name, transport)) {
            return Vec::new();
        }
        let links = &transport.links;
        let is_outside = |name: &&Name| !links.all_to(name).iter().any(|it| self.contains(*it));
        let outside = links.peers().filter(is_outside).filter_map(|name| links.to(name));
        outside.take(MOST_CHOSEN).collect()
    }

    /// Sends changed records to the neighbours that did not send them to us, at most once every
    /// `gap`. News of a suspicion has to be confirmed soon, so it also tests every link to the
    /// suspect.
    pub(crate) fn flood(
        &mut self,
        now: Time,
        gap: Duration,
        members: &mut Membership,
        transport: &mut Transport,
    ) {
        if self.flooded_at.is_none_or(|last| now >= last + gap) && members.has_news() {
            self.flooded_at = Some(now);
            let stand_ins = members.has_urgent_news().then(|| self.stand_ins(transport));
            let news = members.take_news();
            for link in self.links().chain(stand_ins.unwrap_or_default()) {
                let Some(peer) = transport.links.peer(link) else { continue };
                let unheard = news.iter().filter(|it| !it.told_by.contains(&peer.name));
                let records: Vec<_> = unheard.map(|it| &it.record).collect();
                let is_calm = records.iter().all(|it| it.standing == Standing::Alive);
                let confirm = if is_calm { Confirm::Eventually } else { Confirm::Soon };
                for batch in records.chunks(limits::BATCH) {
                    // A peer that is this far behind catches up by comparing digests.
                    if transport.has_room(now, link) {
                        let batch = batch.iter().copied().cloned().collect();
                        transport.links.send(link, &Message::Members(batch), confirm);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Cluster;
    use crate::testing::{NOW, hello, record, rng, seconds};

    const PEERS: [&str; 12] = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"];

    fn filled() -> (Overlay, Cluster) {
        let (mut overlay, mut cluster) = (Overlay::new(rng()), Cluster::linked(&PEERS));
        overlay.fill(NOW, &mut cluster.transport, &cluster.members);
        (overlay, cluster)
    }

    #[test]
    fn a_choice_whose_link_breaks_is_replaced() {
        let (mut overlay, mut cluster) = filled();
        let lost = overlay.links().next().unwrap();
        cluster.lose(lost);
        overlay.handle_closed(lost);
        overlay.fill(NOW, &mut cluster.transport, &cluster.members);
        assert_eq!((overlay.links().count(), overlay.contains(lost)), (CHOSEN, false));
    }

    #[test]
    fn choices_among_the_first_few_members_are_replaced_once_others_have_answered() {
        let (mut overlay, mut cluster) = (Overlay::new(rng()), Cluster::linked(&PEERS[..2]));
        overlay.fill(NOW, &mut cluster.transport, &cluster.members);
        let early: Vec<_> = overlay.links().collect();
        for peer in &PEERS[2..] {
            cluster.members.merge(NOW, record(peer, 1, 1, Standing::Alive));
        }
        overlay.fill(NOW, &mut cluster.transport, &cluster.members);
        assert_eq!(overlay.links().collect::<Vec<_>>(), early);
        PEERS[2..].iter().for_each(|peer| _ = cluster.greet(peer, hello()).unwrap());
        overlay.fill(NOW, &mut cluster.transport, &cluster.members);
        assert_eq!(overlay.links().filter(|link| !early.contains(link)).count(), CHOSEN);
        assert_eq!(overlay.links().count(), CHOSEN);
    }

    #[test]
    fn an_island_chooses_more_members() {
        let (mut overlay, mut cluster) = filled();
        for _ in 0..40 {
            overlay.maintain(NOW, Quality::Missing(8), &mut cluster.transport, &cluster.members);
        }
        assert_eq!(overlay.links().count(), PEERS.len());
    }

    #[test]
    fn news_is_not_sent_back_to_a_peer_that_has_told_it() {
        let (mut overlay, mut cluster) = filled();
        cluster.members.take_news();
        let teller = overlay.links().next().unwrap();
        let name = cluster.transport.links.peer(teller).unwrap().name.clone();
        cluster.members.handle_records(NOW, &name, &[record("new", 1, 1, Standing::Alive)]);
        overlay.flood(NOW, seconds(1), &mut cluster.members, &mut cluster.transport);
        let told: Vec<_> = cluster.sent().into_iter().map(|(link, _)| link).collect();
        assert_eq!(told, overlay.links().skip(1).collect::<Vec<_>>());
    }

    #[test]
    fn a_suspicion_goes_over_every_link_while_a_choice_is_still_being_dialled() {
        let (mut overlay, mut cluster) = filled();
        let told = |overlay: &mut Overlay, cluster: &mut Cluster, news| {
            cluster.members.merge(NOW, news);
            overlay.flood(NOW, Duration::ZERO, &mut cluster.members, &mut cluster.transport);
            cluster.sent().len()
        };
        assert_eq!(told(&mut overlay, &mut cluster, record("a", 1, 1, Standing::Suspect)), CHOSEN);
        overlay.choices.push_back(Choice { name: crate::testing::name("far"), among: 14 });
        let news = [record("far", 1, 1, Standing::Alive), record("b", 1, 1, Standing::Suspect)];
        assert_eq!(news.map(|it| told(&mut overlay, &mut cluster, it)), [CHOSEN, PEERS.len()]);
    }

    #[test]
    fn news_goes_once_to_the_links_that_either_side_chose() {
        let (mut overlay, mut cluster) = filled();
        let mut others = PEERS.iter().map(|peer| cluster.link(peer));
        let served = others.find(|link| !overlay.contains(*link)).unwrap();
        overlay.handle_choice(served, true);
        for now in [NOW, seconds(9)] {
            overlay.flood(now, seconds(1), &mut cluster.members, &mut cluster.transport);
        }
        let told: Vec<_> = cluster.sent().into_iter().map(|(link, _)| link).collect();
        assert_eq!((told.len(), told), (CHOSEN + 1, overlay.links().collect()));
    }
}

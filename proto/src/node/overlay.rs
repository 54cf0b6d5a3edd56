//! The overlay: the few links of each node that carry mass and news.
//!
//! Each node chooses a few members at random, and also serves those that chose it. The head count
//! cannot see an overlay that has split into islands, so while it is below the number of running
//! members, nodes choose more.

use std::collections::VecDeque;
use std::time::Duration;

use infer::Name;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;

use super::Node;
use super::dial::{Reach, Urgency};
use crate::links::Link;
use crate::membership::Record;
use crate::wire::{Message, Verdict};
use crate::{LinkId, Time, limits};

/// Links that a node chooses; it has twice as many on average.
const CHOSEN: usize = 4;
const MOST_CHOSEN: usize = 24;
/// Totals that take this many rounds are squeezing through too few links.
const SLOW_ROUNDS: u32 = 90;
/// A shortfall younger than this is most likely a member that is still dialling.
const SHORTFALL_GRACE: Duration = Duration::from_millis(500);
/// Between digests, which double as heartbeats. Each goes to one neighbour.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// News that comes sooner after other news waits, and travels with what follows it.
const FLOOD_GAP: Duration = Duration::from_millis(150);
const ROTATION: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(super) struct Overlay {
    /// Oldest first.
    chosen: VecDeque<Name>,
    next_flood: Time,
    next_heartbeat: Time,
    next_rotation: Time,
}

impl Overlay {
    pub(super) fn new(rng: &mut SmallRng) -> Self {
        Self {
            chosen: VecDeque::new(),
            next_flood: Time::ZERO,
            next_heartbeat: HEARTBEAT.mul_f32(rng.random()),
            next_rotation: ROTATION.mul_f32(0.5 + rng.random::<f32>()),
        }
    }
}

impl Node {
    /// Replaces the choices that have failed, and dials those that have no link.
    pub(super) fn fill_overlay(&mut self) {
        for name in std::mem::take(&mut self.overlay.chosen) {
            if self.take_up(&name) {
                self.overlay.chosen.push_back(name);
            }
        }
        // Choices made from the first few members known would all fall on those few.
        let wanted = if self.is_crowding() { CHOSEN / 2 } else { CHOSEN };
        while self.overlay.chosen.len() < wanted.min(self.membership.active() - 1)
            && self.choose(false)
        {}
    }

    /// Works towards a chosen link to `name`. Returns false if there is no hope of one.
    fn take_up(&mut self, name: &Name) -> bool {
        if self
            .links
            .all_to(name)
            .iter()
            .any(|id| self.links.get(*id).is_some_and(|link| link.chosen))
        {
            return true;
        }
        if !self.membership.is_active(name) {
            return false;
        }
        let reach = self.reach(name, Urgency::Now);
        if let Reach::Open(id) = reach {
            self.links.get_mut(id).into_iter().for_each(|link| link.chosen = true);
            // News floods only the links that exist at the time, so a new one may have missed some.
            self.send_digest(id);
        }
        reach != Reach::Failed
    }

    /// Chooses one more member, if there is any; with `linked`, one to which a link is open.
    fn choose(&mut self, linked: bool) -> bool {
        let candidates = self.membership.others().filter(|record| {
            let name = record.name();
            let reachable =
                self.links.to(name).is_some() || !linked && self.contacts.may_dial(self.now, name);
            record.standing.is_active() && !self.overlay.chosen.contains(name) && reachable
        });
        let Some(name) = candidates.choose(&mut self.rng).map(Record::name).cloned() else {
            return false;
        };
        let taken = self.take_up(&name);
        self.overlay.chosen.extend(taken.then_some(name));
        taken
    }

    /// Gives a member that has returned the chance of being chosen that it missed. Otherwise the two
    /// sides of a healed partition would stay joined by a single link.
    pub(super) fn welcome_back(&mut self, name: &Name) {
        let is_drawn = self.rng.random_range(0..self.membership.active()) < CHOSEN / 2;
        if is_drawn && self.overlay.chosen.len() < 2 * CHOSEN && !self.overlay.chosen.contains(name)
        {
            self.overlay.chosen.push_back(name.clone());
        }
    }

    fn keep_newest_choices(&mut self, count: usize) {
        let surplus = self.overlay.chosen.len().saturating_sub(count);
        let dropped: Vec<Name> = self.overlay.chosen.drain(..surplus).collect();
        for link in self.links.iter_mut() {
            link.chosen &= !link.name().is_some_and(|name| dropped.contains(name));
        }
    }

    pub(super) fn tend_overlay(&mut self) {
        if let Some((missing, since)) = self.convergence.shortfall
            && self.now >= since + SHORTFALL_GRACE
            && self.agreed().is_some()
        {
            // The smaller an island, the harder its members search; the mainland hardly does.
            let share = missing as f64 / self.membership.active() as f64;
            if self.rng.random::<f64>() < share {
                self.keep_newest_choices(MOST_CHOSEN - 1);
                let linked = self.rng.random();
                self.choose(linked);
            }
        }
        let is_slow =
            self.run.rounds_without_tally > SLOW_ROUNDS && self.overlay.chosen.len() < 2 * CHOSEN;
        if is_slow && self.rng.random_bool(0.25) {
            self.choose(false);
        }
        if self.now >= self.overlay.next_heartbeat {
            self.overlay.next_heartbeat = self.now + HEARTBEAT;
            if let Some(id) = self.links.select(Link::is_wanted).into_iter().choose(&mut self.rng) {
                self.send_digest(id);
            }
        }
        if self.now >= self.overlay.next_rotation && self.convergence.is_reached() {
            self.overlay.next_rotation = self.now + ROTATION;
            // Where some members are out of reach, the oldest link may be the only way to them.
            let mut running = self.membership.others().filter(|record| record.standing.is_active());
            let all_in_reach = !running.any(|record| self.contacts.has_failed(record.name()));
            drop(running);
            if all_in_reach && self.membership.active() > 2 * CHOSEN {
                self.keep_newest_choices(CHOSEN - 1);
            }
        }
    }

    pub(super) fn send_digest(&mut self, id: LinkId) {
        let digest =
            Message::Digest { members: self.membership.digest(), verdicts: self.board.digest() };
        self.links.send(id, &digest);
    }

    pub(super) fn handle_digest(&mut self, id: LinkId, members: u64, verdicts: u64) {
        if members != self.membership.digest() {
            self.send_member_list(id);
        }
        if verdicts != self.board.digest() {
            let all: Vec<Verdict> = self.board.all().cloned().collect();
            self.send_batches(&[id], &all, Message::Verdicts);
        }
    }

    pub(super) fn send_member_list(&mut self, id: LinkId) {
        let all: Vec<Record> = self.membership.all().cloned().collect();
        self.send_batches(&[id], &all, Message::Members);
    }

    pub(super) fn flood_gap(&self) -> Duration {
        FLOOD_GAP.max(self.clock.stretch(self.round_period))
    }

    pub(super) fn has_news(&self) -> bool {
        self.membership.has_news() || self.board.has_news()
    }

    /// Passes on what is new. As it has to be confirmed, news of a suspicion
    /// also tests every link to the suspect.
    pub(super) fn flood_news(&mut self) {
        if !self.has_news() || self.now < self.overlay.next_flood {
            return;
        }
        self.overlay.next_flood = self.now + self.flood_gap();
        let (members, verdicts) = (self.membership.take_news(), self.board.take_news());
        let overlay = self.links.select(Link::is_wanted);
        self.send_batches(&overlay, &members, Message::Members);
        self.send_batches(&overlay, &verdicts, Message::Verdicts);
    }

    fn send_batches<T: Clone>(
        &mut self,
        links: &[LinkId],
        items: &[T],
        wrap: fn(Vec<T>) -> Message,
    ) {
        for batch in items.chunks(limits::BATCH) {
            let message = wrap(batch.to_vec());
            for id in links {
                self.links.send(*id, &message);
            }
        }
    }
}

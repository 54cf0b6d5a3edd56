//! One check of all its subjects: which of them are tested in each round.

use std::collections::BTreeMap;

use infer::Name;
use infer::diagnosis::{Counts, Presence, Role};

use super::path::Path;
use super::plan::{CheckId, Pace};
use super::subjects::Ring;
use crate::Time;
use crate::time::LEAST_TEST_INTERVAL;

/// The most subjects of second opinions, and how many of them are tested in one round.
const OPINIONS: usize = 32;
const OPINIONS_PER_ROUND: usize = 12;
/// How many members that have lately gone down are tested in one round.
const DOWN_PER_ROUND: usize = 8;
/// Members that are down and have failed this many tests in a row take turns at one test every
/// [`SLOW_ROUNDS`] rounds.
const SETTLED_STREAK: u32 = 20;
const SLOW_ROUNDS: u64 = 4;
/// The roving test stays this many rounds and then rests as long, which makes 5 s for each pair.
const VISIT_ROUNDS: u64 = 10;
/// If its tests fail, it stays for up to this many rounds. By then a second opinion has taken over.
const LONGEST_VISIT_ROUNDS: u64 = 60;
/// The deviance from the steady tests' rate, in nats, at which a pair is worth a longer look.
const WORTH_A_LOOK: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Series {
    pub(super) id: CheckId,
    pub(super) name: String,
    pub(super) pace: Pace,
    pub(super) due: Time,
    pub(super) paths: BTreeMap<Name, Path>,
    round: u64,
    /// The member that the roving test came to last, and in which round.
    visit: (Option<Name>, u64),
}

impl Series {
    pub(super) fn new(id: CheckId, name: &str, mut pace: Pace, first: Time) -> Self {
        pace.interval = pace.interval.max(LEAST_TEST_INTERVAL);
        let paths = BTreeMap::new();
        Self { id, name: name.into(), pace, due: first, paths, round: 0, visit: (None, 0) }
    }

    pub(super) fn path(&mut self, now: Time, subject: &Name) -> &mut Path {
        self.paths.entry(subject.clone()).or_insert_with(|| Path::new(now, self.pace))
    }

    /// Takes its steady subjects from `ring`. Those that it had already keep their results.
    pub(super) fn follow_ring(&mut self, now: Time, ring: &Ring) {
        self.paths.retain(|name, path| {
            let Some(member) = ring.get(name) else { return false };
            let runs = member.presence == Presence::Running;
            path.assigned.take_if(|role| *role != Role::Roving || !runs);
            true
        });
        for (name, role) in ring.subjects(self.pace.peers) {
            self.path(now, &name).assigned = Some(role);
        }
        self.paths.retain(|_, path| path.role().is_some());
    }

    /// Gives opinions on `wanted`, each with whether large pings are in question, and on no others.
    pub(super) fn give_opinions(&mut self, now: Time, wanted: &[(&Name, bool)]) {
        self.paths.values_mut().for_each(|path| path.end_suspicion(now));
        let mut given = self.paths.values().filter(|path| path.assigned.is_none()).count();
        for &(subject, large) in wanted {
            let is_new = !self.paths.contains_key(subject);
            if !is_new || given < OPINIONS {
                given += usize::from(is_new);
                self.path(now, subject).suspect(large);
            }
        }
    }

    /// Begins a round, and returns whom to test in it.
    pub(super) fn begin_round(&mut self, now: Time, ring: &Ring) -> Vec<Name> {
        self.round += 1;
        self.paths.values_mut().for_each(|path| path.expire(now));
        if self.id != CheckId::Target {
            self.rove(now, ring);
        }
        self.paths.retain(|_, path| path.role().is_some());

        let mut queues: [Vec<(&Name, &mut Path)>; 4] = Default::default();
        for (name, path) in &mut self.paths {
            let queue = match path.assigned {
                // A member that loses much is often declared down for a moment. Its counts are kept.
                None if !path.is_suspected() && !ring.runs(name) => continue,
                None => 1,
                Some(Role::Down) if path.streak() < SETTLED_STREAK => 2,
                Some(Role::Down) => 3,
                Some(_) => 0,
            };
            queues[queue].push((name, path));
        }
        let slow = usize::from(self.round.is_multiple_of(SLOW_ROUNDS));
        let budgets = [usize::MAX, OPINIONS_PER_ROUND, DOWN_PER_ROUND, slow];
        let mut subjects = Vec::new();
        for (mut queue, budget) in queues.into_iter().zip(budgets) {
            queue.sort_by_key(|(_, path)| path.asked_at);
            for (name, path) in queue.into_iter().take(budget) {
                path.asked_at = Some(now);
                subjects.push(name.clone());
            }
        }
        subjects
    }

    fn rove(&mut self, now: Time, ring: &Ring) {
        let rounds = self.round - self.visit.1;
        if rounds < VISIT_ROUNDS || (rounds < LONGEST_VISIT_ROUNDS && self.visited_pair_fails()) {
            return;
        }
        for path in self.paths.values_mut() {
            path.assigned.take_if(|role| *role == Role::Roving);
        }
        if rounds >= 2 * VISIT_ROUNDS {
            let next = ring.tour(self.visit.0.as_ref()).find(|to| !self.paths.contains_key(*to));
            self.visit = (next.cloned(), self.round);
            if let Some(next) = next {
                self.path(now, next).assigned = Some(Role::Roving);
            }
        }
    }

    /// Whether the roving test has yet to get through, or has lost more than the steady ones.
    fn visited_pair_fails(&self) -> bool {
        let with = |role| self.paths.values().filter(move |path| path.role() == Some(role));
        with(Role::Roving).any(|path| {
            let steady: Counts = with(Role::Steady).map(Path::total).sum();
            let counts = path.total();
            path.streak() > 0
                || u64::from(counts.tries) < VISIT_ROUNDS * 2 / 3
                || counts.deviance(steady.rate()) >= WORTH_A_LOOK
        })
    }
}

//! Comparing the number of nodes that push-sum counts with the member list.

use std::time::Duration;

use crate::engine::Obstacle;
use crate::time::MEMBER_SEARCH;
use crate::{Time, Timers};

/// A count that is not the number of running members.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mismatch {
    /// Running members that the count lacks; 0 if it has too many.
    pub(super) missing: usize,
    running: usize,
    /// How long it has lasted. The time in which the count was mixing is left out.
    pub(super) lasted: Duration,
}

/// It is kept from one epoch to the next, so that the search for missing members ends even if epochs
/// keep restarting.
#[derive(Debug, Default)]
pub(super) struct Headcount {
    pub(super) mismatch: Option<Mismatch>,
    /// When the last update was, if it found one.
    seen_at: Option<Time>,
}

impl Headcount {
    /// Takes the number of nodes that this one and all its neighbours count, if they agree.
    pub(super) fn update(
        &mut self,
        now: Time,
        counted: Option<usize>,
        running: usize,
        timers: &Timers,
    ) {
        let seen_at = self.seen_at.take();
        let Some(counted) = counted else { return };
        let missing = running.saturating_sub(counted);
        // If another member is missing now, or the cluster has grown, the search begins again.
        let same = self.mismatch.filter(|it| {
            missing <= it.missing && running <= it.running && (missing == 0) == (it.missing == 0)
        });
        let passed = timers.discount(now.saturating_sub(seen_at.unwrap_or(now)));
        let lasted = same.map_or(Duration::ZERO, |it| it.lasted + passed);
        self.mismatch = (counted != running).then_some(Mismatch { missing, running, lasted });
        self.seen_at = self.mismatch.map(|_| now);
    }

    /// Leaves the time until the next update out of the search.
    pub(super) fn pause(&mut self) {
        self.seen_at = None;
    }

    pub(super) fn obstacle(&self) -> Option<Obstacle> {
        match self.mismatch? {
            Mismatch { missing: 0, .. } => Some(Obstacle::Surplus),
            it => (it.lasted < MEMBER_SEARCH).then_some(Obstacle::Members(it.missing)),
        }
    }

    /// Whether the count has had too many nodes for so long that one of them must be gone, though no
    /// neighbour of it has begun an epoch. It says so once.
    pub(super) fn take_surplus(&mut self) -> bool {
        self.mismatch.take_if(|it| it.missing == 0 && it.lasted >= MEMBER_SEARCH).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seconds, timers};

    /// The state after each of these `(second, counted, running)`.
    fn after(updates: &[(u64, Option<usize>, usize)]) -> Headcount {
        let mut headcount = Headcount::default();
        for &(second, counted, running) in updates {
            headcount.update(seconds(second), counted, running, &timers());
        }
        headcount
    }

    #[test]
    fn uncounted_members_are_waited_for_until_the_search_ends() {
        assert_eq!(after(&[(0, Some(3), 5)]).obstacle(), Some(Obstacle::Members(2)));
        assert_eq!(after(&[(0, Some(3), 5), (6, Some(3), 5)]).obstacle(), None);
    }

    #[test]
    fn time_spent_mixing_is_no_part_of_the_search() {
        let headcount = after(&[(0, Some(1), 300), (1, None, 300), (20, Some(1), 300)]);
        assert_eq!(headcount.obstacle(), Some(Obstacle::Members(299)));
    }

    #[test]
    fn a_new_member_is_searched_for_afresh() {
        let headcount = after(&[(0, Some(1), 5), (6, Some(5), 6)]);
        assert_eq!(headcount.obstacle(), Some(Obstacle::Members(1)));
    }

    #[test]
    fn more_nodes_than_members_is_never_a_result_and_in_time_asks_for_a_new_count() {
        let mut headcount = after(&[(0, Some(3), 5), (6, Some(3), 5), (7, Some(6), 5)]);
        assert_eq!(
            (headcount.obstacle(), headcount.take_surplus()),
            (Some(Obstacle::Surplus), false)
        );
        headcount.update(seconds(13), Some(6), 5, &timers());
        assert_eq!(
            (headcount.obstacle(), headcount.take_surplus()),
            (Some(Obstacle::Surplus), true)
        );
    }
}

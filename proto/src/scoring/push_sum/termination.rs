//! Knowing when push-sum is done.
//!
//! A node is *settled* when its totals are whole, its neighbours' are the same, its estimate has
//! stopped moving and it has nothing left to tell anyone. Its *settled radius* is 0 if it is not,
//! and otherwise one more than the least among its neighbours. A radius of `n` thus says that every
//! node within `n - 1` hops has settled (Szymanski, Shi and Prywes, 1985), and one beyond the
//! overlay's diameter is `converged`. Converged nodes fall silent; any disagreement lowers the
//! radius around it and so wakes them.

use std::time::Duration;

use crate::engine::Obstacle;
use crate::time::MEMBER_SEARCH;
use crate::{Time, Timers};

/// Our totals are whole, and every neighbour has the same.
#[derive(Clone, Copy, Debug)]
pub(super) struct Agreement {
    pub(super) nodes: f64,
    /// The least settled radius among the neighbours.
    pub(super) least_radius: u8,
}

/// Running members that the totals lack.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shortfall {
    pub(super) missing: usize,
    /// How many members were running.
    running: usize,
    /// How long they have been looked for. The time in which the totals were mixing does not count.
    pub(super) searched: Duration,
}

#[derive(Debug)]
pub(super) struct Termination {
    pub(super) radius: u8,
    pub(super) obstacle: Option<Obstacle>,
    /// It is kept from one epoch to the next, so that the search for missing members ends even if
    /// epochs keep restarting.
    pub(super) shortfall: Option<Shortfall>,
    /// When the last update was, if it found a shortfall.
    short_at: Option<Time>,
}

impl Termination {
    pub(super) fn new() -> Self {
        Self { radius: 0, obstacle: Some(Obstacle::Mixing), shortfall: None, short_at: None }
    }

    pub(super) fn restart(&mut self) {
        (self.radius, self.obstacle) = (0, Some(Obstacle::Mixing));
    }

    /// Works out our radius, and whether it is enough, given the first obstacle `elsewhere`.
    pub(super) fn update(
        &mut self,
        now: Time,
        agreement: Option<Agreement>,
        running: usize,
        elsewhere: Option<Obstacle>,
        timers: &Timers,
    ) {
        let short_at = self.short_at.take();
        let Some(Agreement { nodes, least_radius }) = agreement else {
            let first = elsewhere.map_or(Obstacle::Mixing, |other| other.min(Obstacle::Mixing));
            (self.radius, self.obstacle) = (0, Some(first));
            return;
        };
        let missing = running.saturating_sub(nodes as usize);
        // If another member is missing now, or the cluster has grown, the search begins again.
        let same = self.shortfall.filter(|it| missing <= it.missing && running <= it.running);
        let passed = timers.discount(now.saturating_sub(short_at.unwrap_or(now)));
        let searched = same.map_or(Duration::ZERO, |it| it.searched + passed);
        self.shortfall = (missing > 0).then_some(Shortfall { missing, running, searched });
        self.short_at = self.shortfall.map(|_| now);
        let search =
            (missing > 0 && searched < MEMBER_SEARCH).then_some(Obstacle::Members(missing));
        (self.radius, self.obstacle) = match elsewhere.into_iter().chain(search).min() {
            Some(obstacle) => (0, Some(obstacle)),
            None => {
                let radius = least_radius.saturating_add(1).min(radius_needed(nodes));
                (radius, (radius < radius_needed(nodes)).then_some(Obstacle::Others))
            }
        };
    }
}

/// A radius that exceeds the diameter of a random overlay of `nodes`. No overlay's diameter reaches
/// its number of nodes, which is the smaller figure for a few.
fn radius_needed(nodes: f64) -> u8 {
    nodes.min(4.0 + nodes.log2().ceil() / 2.0) as u8
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{NOW, seconds, timers};

    fn agreeing(nodes: f64, least_radius: u8) -> Option<Agreement> {
        Some(Agreement { nodes, least_radius })
    }

    #[test]
    fn a_node_converges_only_once_its_neighbours_have_settled_far_enough() {
        let mut termination = Termination::new();
        termination.update(NOW, agreeing(16.0, 4), 16, None, &timers());
        assert_eq!((termination.radius, termination.obstacle), (5, Some(Obstacle::Others)));
        termination.update(NOW, agreeing(16.0, 5), 16, None, &timers());
        assert_eq!(termination.obstacle, None);
        termination.update(NOW, agreeing(16.0, 5), 16, Some(Obstacle::Learning), &timers());
        assert_eq!((termination.radius, termination.obstacle), (0, Some(Obstacle::Learning)));
    }

    #[test]
    fn uncounted_members_are_waited_for_until_the_search_ends() {
        let mut termination = Termination::new();
        termination.update(NOW, agreeing(3.0, 9), 5, None, &timers());
        assert_eq!(termination.obstacle, Some(Obstacle::Members(2)));
        termination.update(seconds(6), agreeing(3.0, 9), 5, None, &timers());
        assert_eq!(termination.obstacle, None);
    }

    #[test]
    fn time_spent_mixing_is_no_part_of_the_search() {
        let mut termination = Termination::new();
        termination.update(NOW, agreeing(1.0, 9), 300, None, &timers());
        termination.update(seconds(1), None, 300, None, &timers());
        termination.update(seconds(20), agreeing(1.0, 9), 300, None, &timers());
        assert_eq!(termination.obstacle, Some(Obstacle::Members(299)));
    }

    #[test]
    fn a_new_member_is_searched_for_afresh() {
        let mut termination = Termination::new();
        termination.update(NOW, agreeing(1.0, 9), 5, None, &timers());
        termination.update(seconds(6), agreeing(5.0, 9), 6, None, &timers());
        assert_eq!(termination.obstacle, Some(Obstacle::Members(1)));
    }
}

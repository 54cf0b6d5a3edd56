//! Knowing when push-sum is done, on a graph of any shape.
//!
//! A node is *settled* when its totals are whole, its neighbours' are the same, its estimate has
//! stopped moving and it has nothing left to tell anyone. Its *settled radius* is 0 if it is not,
//! and otherwise one more than the least among its neighbours. A radius of `n` thus says that every
//! node within `n - 1` hops has settled (Szymanski, Shi and Prywes, 1985), and one beyond the
//! overlay's diameter is `converged`. Converged nodes fall silent; any disagreement lowers the
//! radius around it and so wakes them.
//!
//! The diameter is bounded by measurement. A node's *depth* is its distance from the epoch's
//! initiator, and the *height* is the largest depth. No two nodes are over twice the height apart.
//!
//! The *complete radius* is the settled radius among the nodes whose scores and beliefs all get
//! through. Where it falls short, the result is not that of all the scores, and every node knows.

use super::neighbours::Told;
use crate::engine::Obstacle;

#[derive(Debug)]
pub(super) struct Termination {
    is_initiator: bool,
    /// `u16::MAX` while no neighbour knows a way to the initiator.
    pub(super) depth: u16,
    pub(super) height: u16,
    pub(super) radius: u16,
    pub(super) complete_radius: u16,
    pub(super) obstacle: Option<Obstacle>,
}

impl Termination {
    pub(super) fn new(is_initiator: bool) -> Self {
        let depth = if is_initiator { 0 } else { u16::MAX };
        Self {
            is_initiator,
            depth,
            height: 0,
            radius: 0,
            complete_radius: 0,
            obstacle: Some(Obstacle::Mixing),
        }
    }

    /// Takes the distances that the `neighbours` in our epoch have told.
    pub(super) fn measure(&mut self, neighbours: impl Iterator<Item = Told>) {
        let mut depth = if self.is_initiator { 0 } else { u16::MAX };
        for (_, detail) in neighbours {
            // No distance passes through a peer of an earlier release, so they start from it.
            depth = depth.min(detail.map_or(0, |it| it.depth.saturating_add(1)));
            self.height = self.height.max(detail.map_or(0, |it| it.height));
        }
        // A converged node keeps its depth until it is woken, so that the overlay rotates in silence.
        if self.obstacle.is_some() {
            self.depth = depth;
        }
    }

    pub(super) fn unsettle(&mut self, obstacle: Obstacle) {
        (self.radius, self.complete_radius, self.obstacle) = (0, 0, Some(obstacle));
    }

    /// Works out the radius of a node that has settled on a count of `nodes`, and whether it is enough.
    pub(super) fn settle(
        &mut self,
        nodes: f64,
        is_complete: bool,
        neighbours: impl Iterator<Item = Told>,
    ) {
        // Depths are too large while they spread, and have come to rest by now.
        self.height = self.height.max(self.depth).min(nodes as u16);
        let fixed = released_radius(nodes);
        // The count is no bound on the diameter: where mass only flows out, it is whole but too low.
        let needed = self.height.saturating_mul(2).saturating_add(2).max(fixed);
        let (mut radius, mut complete) = (needed, if is_complete { needed } else { 0 });
        for (progress, detail) in neighbours {
            let released = Some(progress.settled_radius.into()).filter(|it| *it < fixed);
            let beyond =
                |it: Option<u16>| it.or(released).map_or(needed, |it| it.saturating_add(1));
            radius = radius.min(beyond(detail.map(|it| it.settled_radius)));
            complete = complete.min(beyond(detail.map(|it| it.complete_radius)));
        }
        (self.radius, self.complete_radius) = (radius, complete);
        self.obstacle = (radius < needed).then_some(Obstacle::Others);
    }
}

/// The radius at which the nodes of releases 0.1 and 0.2 are converged, and stop raising theirs. It
/// exceeds the diameter of a random overlay.
fn released_radius(nodes: f64) -> u16 {
    nodes.min(4.0 + nodes.log2().ceil() / 2.0) as u16
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Epoch, Progress, ProgressDetail};

    fn released(settled_radius: u8) -> Told {
        let epoch = Epoch { number: 1, refresh: 0, tie_break: 0 };
        (Progress { epoch, settled_radius, totals: 1, chosen: true }, None)
    }

    fn neighbour(settled_radius: u16, depth: u16, height: u16) -> Told {
        let detail = ProgressDetail {
            settled_radius,
            complete_radius: settled_radius,
            depth,
            height,
            counted: 0,
            is_amended: false,
        };
        (released(0).0, Some(detail))
    }

    /// The radius after a round among 400 nodes, and whether the node has converged.
    fn round(termination: &mut Termination, neighbours: &[Told]) -> (u16, bool) {
        termination.measure(neighbours.iter().copied());
        termination.settle(400.0, true, neighbours.iter().copied());
        (termination.radius, termination.obstacle.is_none())
    }

    #[test]
    fn a_node_converges_only_once_its_neighbours_have_settled_beyond_twice_the_height() {
        let mut termination = Termination::new(false);
        assert_eq!(round(&mut termination, &[neighbour(300, 9, 150)]), (301, false));
        assert_eq!(round(&mut termination, &[neighbour(301, 9, 150)]), (302, true));
        assert_eq!(round(&mut termination, &[neighbour(300, 9, 150)]), (301, false));
        termination.unsettle(Obstacle::Learning);
        assert_eq!((termination.radius, termination.obstacle), (0, Some(Obstacle::Learning)));
    }

    #[test]
    fn an_initiator_that_counts_only_itself_still_waits_for_its_neighbours() {
        let mut termination = Termination::new(true);
        termination.settle(1.0, true, [neighbour(0, 1, 0)].into_iter());
        assert_eq!(termination.obstacle, Some(Obstacle::Others));
    }

    #[test]
    fn a_longer_way_raises_the_height_only_once_the_node_is_woken() {
        let mut termination = Termination::new(false);
        assert_eq!(round(&mut termination, &[neighbour(10, 3, 4)]), (10, true));
        assert_eq!(round(&mut termination, &[neighbour(10, 4, 4)]), (10, true));
        termination.unsettle(Obstacle::Mixing);
        assert_eq!(round(&mut termination, &[neighbour(10, 4, 4)]), (11, false));
    }

    #[test]
    fn a_peer_of_an_earlier_release_has_settled_as_far_as_it_ever_will() {
        let mut termination = Termination::new(false);
        assert_eq!(round(&mut termination, &[released(7), neighbour(20, 3, 6)]), (8, false));
        assert_eq!(round(&mut termination, &[released(8), neighbour(20, 3, 6)]), (14, true));
    }
}

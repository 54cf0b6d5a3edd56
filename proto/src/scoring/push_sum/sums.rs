//! One epoch's mass on one node, and the cluster's totals as they look from it.

use super::mass::Census;
use crate::wire::Mass;

/// Fractional totals that stand still for this many rounds have mixed, and will never be whole.
const STUCK_ROUNDS: u32 = 100;
/// Totals that are still mixing move further than this in so many rounds, even on a ring of thousands.
const STILL: f64 = 1e-6;

/// A node's own terms of the cluster's sums.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    /// The scores that it has received, by level.
    pub(crate) counts: Vec<f64>,
    /// See [`infer::Learner::statistics`].
    pub(crate) statistics: Vec<f64>,
}

#[derive(Debug)]
pub(super) struct Sums {
    /// What this node holds now.
    pub(super) held: Mass,
    /// What it has put in.
    pub(super) contributed: Mass,
    /// The number of nodes, while it looks whole.
    pub(super) headcount: Option<f64>,
    /// All the totals, while they do.
    pub(super) census: Option<Census>,
    /// Where fractional totals stood when they last moved, and for how many rounds they have not.
    standstill: (Vec<f64>, u32),
}

impl Sums {
    /// The start of an epoch, before the node has put in its terms.
    pub(super) fn new(levels: usize, statistics: usize, is_initiator: bool) -> Self {
        let held = Mass {
            node_weight: 1.0,
            initiator_weight: f64::from(is_initiator),
            counts: vec![0.0; levels],
            statistics: vec![0.0; statistics],
        };
        let (headcount, census, standstill) = Default::default();
        Self { contributed: held.clone(), held, headcount, census, standstill }
    }

    /// Replaces the node's terms.
    pub(super) fn contribute(&mut self, Terms { counts, statistics }: Terms) {
        let new = Mass { counts, statistics, ..self.contributed };
        self.held.amend(&self.contributed, &new);
        self.contributed = new;
    }

    /// A hash of the totals, or 0 while they are not whole.
    pub(super) fn digest(&self) -> u64 {
        self.census.as_ref().map_or(0, Census::digest)
    }

    /// Looks at the totals again.
    pub(super) fn read(&mut self) {
        self.headcount = self.held.headcount(self.headcount);
        self.census = self.held.census(self.census.as_ref());
    }

    /// Counts a round in which mass could flow. Returns whether the totals have come to rest short of
    /// whole numbers, which shows that mass has been lost or gained.
    pub(super) fn is_stuck(&mut self) -> bool {
        // Changing scores keep the counts moving, so a fractional number of nodes is judged alone.
        let judged = if self.headcount.is_some() { usize::MAX } else { 1 };
        let totals = self.held.totals().take(judged);
        let (mark, rounds) = &mut self.standstill;
        let has_moved = mark.len() != totals.clone().count()
            || mark.iter().zip(totals.clone()).any(|(old, new)| (old - new).abs() > STILL);
        if has_moved || self.census.is_some() {
            (*mark, *rounds) = (totals.collect(), 0);
        }
        *rounds += 1;
        *rounds > STUCK_ROUNDS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the totals are found stuck while the count of nodes follows `nodes`.
    fn is_stuck(nodes: impl Fn(f64) -> f64) -> bool {
        let mut sums = Sums::new(1, 0, true);
        (0..5000).any(|round| {
            sums.held.node_weight = nodes(f64::from(round));
            sums.held.counts[0] += 0.3;
            sums.read();
            sums.is_stuck()
        })
    }

    #[test]
    fn totals_are_stuck_when_they_stand_still_but_not_when_they_mix_slowly() {
        assert!(is_stuck(|round| 29.5 + (-round / 5.0).exp()));
        assert!(!is_stuck(|round| 300.0 + 0.05 * (-round / 7000.0).exp()));
        assert!(!is_stuck(|_| 30.0));
    }
}

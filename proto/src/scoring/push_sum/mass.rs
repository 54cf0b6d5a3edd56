//! Push-sum mass (Kempe, Dobra and Gehrke, 2003).
//!
//! Every node starts an epoch with a node weight of 1 and its own sums; the initiator alone has an
//! initiator weight of 1. Nodes pass shares of what they hold to each other, and the ratios on every
//! node approach those of the cluster's totals. As the initiator weights add up to 1, dividing by
//! that weight gives the totals themselves.
//!
//! The number of nodes and the level counts are whole numbers, which makes them checksums: lost mass
//! leaves them fractional, and once they are nearly whole, rounding makes them exact.

use crate::wire::Mass;

/// A total within this distance of a whole number is rounded to it.
const WHOLE: f64 = 0.01;
/// Once rounded, it may move this far away before it counts as fractional again.
const STILL_WHOLE: f64 = 0.1;
/// Below this node weight a node stops giving mass away, long before anything underflows.
pub(super) const LEAST_WEIGHT: f64 = 1e-12;
/// No honest share comes near this, and no sum of such values overflows.
const LARGEST: f64 = 1e15;

/// The cluster's exact totals: its nodes, and its scores at each level.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Census {
    pub(crate) nodes: f64,
    pub(crate) counts: Vec<f64>,
}

impl Mass {
    /// All components, in a fixed order.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        let sums = self.counts.iter().chain(&self.statistics);
        [self.node_weight, self.initiator_weight].into_iter().chain(sums.copied())
    }

    fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let sums = self.counts.iter_mut().chain(&mut self.statistics);
        [&mut self.node_weight, &mut self.initiator_weight].into_iter().chain(sums)
    }

    /// Whether an honest peer, whose mass has the shape of ours, could have sent `share`.
    pub(crate) fn admits(&self, share: &Self) -> bool {
        share.counts.len() == self.counts.len()
            && share.statistics.len() == self.statistics.len()
            && share.values().all(|value| value.abs() <= LARGEST)
            && share.node_weight > 0.0
            && (0.0..=1.0 + WHOLE).contains(&share.initiator_weight)
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.values_mut().zip(other.values()).for_each(|(held, more)| *held += more);
    }

    /// Replaces this node's terms `old` by `new`. Only the sum over all nodes matters, so it is
    /// enough to add the difference here.
    pub(crate) fn amend(&mut self, old: &Self, new: &Self) {
        let changes = old.values().zip(new.values()).map(|(old, new)| new - old);
        self.values_mut().zip(changes).for_each(|(held, change)| *held += change);
    }

    /// Splits into equal shares for this node and `peers` others, and returns one of them.
    pub(crate) fn split(&mut self, peers: usize) -> Option<Self> {
        if peers == 0 || self.node_weight < LEAST_WEIGHT {
            return None;
        }
        let shares = (peers + 1) as f64;
        self.values_mut().for_each(|held| *held /= shares);
        Some(self.clone())
    }

    /// The cluster's nodes and then its scores at each level, if this mass has mixed.
    pub(crate) fn totals(&self) -> impl Iterator<Item = f64> + Clone {
        let held = [self.node_weight].into_iter().chain(self.counts.iter().copied());
        held.map(|held| held / self.initiator_weight)
    }

    /// The number of nodes, if it is near a whole one. Changes of scores do not disturb it.
    pub(crate) fn headcount(&self, before: Option<f64>) -> Option<f64> {
        round(self.totals().next()?, before).filter(|nodes| *nodes >= 1.0)
    }

    /// The totals, if they are all near whole numbers.
    pub(crate) fn census(&self, before: Option<&Census>) -> Option<Census> {
        let nodes = self.headcount(before.map(|it| it.nodes))?;
        let count = |(level, total)| round(total, before.map(|it: &Census| it.counts[level]));
        let counts = self.totals().skip(1).enumerate().map(count).collect::<Option<_>>()?;
        let census = Census { nodes, counts };
        // Unless all are as before, none has the wider margin.
        if before.is_none_or(|it| *it == census) { Some(census) } else { self.census(None) }
    }

    /// Estimates the cluster's sums of `values`, which are part of this mass.
    pub(crate) fn scale_up(&self, values: &[f64], nodes: f64) -> Vec<f64> {
        values
            .iter()
            .map(|held| (held / self.node_weight * nodes).clamp(-LARGEST, LARGEST))
            .collect()
    }
}

/// The whole number that `total` is near, if any. If that is the same as `before`, a wider margin
/// applies, so that the answer does not flicker.
fn round(total: f64, before: Option<f64>) -> Option<f64> {
    // Adding zero turns -0 into 0, which hashes differently.
    let whole = total.round() + 0.0;
    let margin = if before == Some(whole) { STILL_WHOLE } else { WHOLE };
    ((total - whole).abs() <= margin && (0.0..=LARGEST).contains(&whole)).then_some(whole)
}

impl Census {
    pub(crate) fn digest(&self) -> u64 {
        let fold = |hash, total: &f64| infer::stable_hash(hash, &total.to_le_bytes());
        self.counts.iter().fold(self.nodes.to_bits(), fold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mass(initiator_weight: f64, counts: [f64; 2]) -> Mass {
        Mass { node_weight: 1.0, initiator_weight, counts: counts.into(), statistics: vec![] }
    }

    /// Mixes two masses; the share of round `lose` never arrives.
    fn mixed(lose: Option<usize>) -> Mass {
        let mut nodes = [mass(1.0, [3.0, 0.0]), mass(0.0, [1.0, 2.0])];
        for round in 0..40 {
            let share = nodes[round % 2].split(1).unwrap();
            if lose != Some(round) {
                nodes[1 - round % 2].add(&share);
            }
        }
        nodes[0].clone()
    }

    #[test]
    fn conserved_mass_gives_exact_totals() {
        assert_eq!(mixed(None).census(None), Some(Census { nodes: 2.0, counts: vec![4.0, 2.0] }));
    }

    #[test]
    fn a_lost_share_leaves_the_totals_fractional() {
        assert_eq!(mixed(Some(1)).census(None), None);
    }

    #[test]
    fn there_are_no_totals_without_a_share_of_the_initiators_weight() {
        assert_eq!(mass(0.0, [0.0, 1.0]).census(None), None);
    }

    #[test]
    fn impossible_shares_are_not_admitted() {
        let ours = mass(0.5, [1.0, 1.0]);
        assert!(ours.admits(&ours));
        for share in [
            mass(0.5, [f64::NAN, 1.0]),
            mass(0.5, [1e300, 1.0]),
            mass(-0.5, [1.0, 1.0]),
            mass(2.0, [1.0, 1.0]),
            Mass { node_weight: -1.0, ..ours.clone() },
            Mass { counts: vec![1.0], ..ours.clone() },
        ] {
            assert!(!ours.admits(&share), "{share:?}");
        }
    }
}

//! Push-sum mass (Kempe, Dobra and Gehrke, 2003).
//!
//! Every node starts an epoch with one head and its own sums; the starter alone adds a token.
//! Nodes pass shares of what they hold to each other, and the ratios on every node approach those
//! of the cluster's totals. As the total of tokens is 1, dividing by the token gives the totals
//! themselves.
//!
//! Heads and level counts are whole numbers, which makes them checksums: lost mass leaves them
//! fractional, and once they are nearly whole, rounding makes them exact.

use serde::{Deserialize, Serialize};

/// How near to a whole number a total must come to be taken for it.
const WHOLE: f64 = 0.01;
/// How far it may then stray before we doubt it again.
const STILL_WHOLE: f64 = 0.1;
/// Below this many heads a node stops giving mass away, long before anything underflows.
const LEAST_HEADS: f64 = 1e-12;
/// No honest parcel comes near this, and no sum of such values overflows.
const LARGEST: f64 = 1e15;

/// What a node holds, or a share of it in transit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mass {
    /// One for each node; the push-sum weight.
    pub heads: f64,
    /// One for the whole cluster.
    pub token: f64,
    /// Received scores at each level.
    pub counts: Vec<f64>,
    /// The estimator's expected counts, which can be negative in transit.
    pub statistics: Vec<f64>,
}

/// The cluster's exact totals.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tally {
    pub(crate) nodes: f64,
    pub(crate) counts: Vec<f64>,
}

impl Mass {
    /// All components, in a fixed order.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        let sums = self.counts.iter().chain(&self.statistics);
        [self.heads, self.token].into_iter().chain(sums.copied())
    }

    fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let sums = self.counts.iter_mut().chain(&mut self.statistics);
        [&mut self.heads, &mut self.token].into_iter().chain(sums)
    }

    /// Whether an honest peer, whose mass has the shape of ours, could have sent `parcel`.
    pub(crate) fn admits(&self, parcel: &Self) -> bool {
        parcel.counts.len() == self.counts.len()
            && parcel.statistics.len() == self.statistics.len()
            && parcel.values().all(|value| value.abs() <= LARGEST)
            && parcel.heads > 0.0
            && (0.0..=1.0 + WHOLE).contains(&parcel.token)
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.values_mut().zip(other.values()).for_each(|(held, more)| *held += more);
    }

    /// Swaps what this node put in, `old`, for `new`, wherever shares of it have gone by now.
    pub(crate) fn amend(&mut self, old: &Self, new: &Self) {
        let changes = old.values().zip(new.values()).map(|(old, new)| new - old);
        self.values_mut().zip(changes).for_each(|(held, change)| *held += change);
    }

    /// Splits into equal shares for this node and `peers` others, and returns one of them.
    pub(crate) fn split(&mut self, peers: usize) -> Option<Self> {
        if peers == 0 || self.heads < LEAST_HEADS {
            return None;
        }
        let shares = (peers + 1) as f64;
        self.values_mut().for_each(|held| *held /= shares);
        Some(self.clone())
    }

    /// The totals, if they look whole. `before` is the last answer, which is slow to be dropped.
    pub(crate) fn tally(&self, before: Option<&Tally>) -> Option<Tally> {
        let totals = || [self.heads].into_iter().chain(self.counts.iter().copied());
        let totals = || totals().map(|held| held / self.token);
        let error = totals().map(|total| (total - total.round()).abs()).fold(0.0, f64::max);
        // Adding zero turns -0 into 0, which hashes differently.
        let mut rounded = totals().map(|total| total.round() + 0.0);
        let tally = Tally { nodes: rounded.next()?, counts: rounded.collect() };
        let in_range = |total: &f64| (0.0..=LARGEST).contains(total);
        let sane =
            tally.nodes >= 1.0 && in_range(&tally.nodes) && tally.counts.iter().all(in_range);
        let margin = if before == Some(&tally) { STILL_WHOLE } else { WHOLE };
        (sane && error <= margin).then_some(tally)
    }

    /// Estimates the cluster's sums of `values`, which are part of this mass.
    pub(crate) fn scale_up(&self, values: &[f64], nodes: f64) -> Vec<f64> {
        values.iter().map(|held| (held / self.heads * nodes).clamp(-LARGEST, LARGEST)).collect()
    }
}

impl Tally {
    pub(crate) fn digest(&self) -> u64 {
        let fold = |hash, total: &f64| infer::stable_hash(hash, &total.to_le_bytes());
        self.counts.iter().fold(self.nodes.to_bits(), fold)
    }

    /// The share of each level (the paper's phi), if there are any scores.
    pub(crate) fn shares(&self) -> Option<Vec<f64>> {
        let counts = || self.counts.iter().map(|count| count.max(0.0));
        let scores: f64 = counts().sum();
        (scores > 0.0).then(|| counts().map(|count| count / scores).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mass(token: f64, counts: [f64; 2]) -> Mass {
        Mass { heads: 1.0, token, counts: counts.into(), statistics: vec![] }
    }

    /// Mixes two masses; the parcel of round `lose` never arrives.
    fn mixed(lose: Option<usize>) -> Mass {
        let mut nodes = [mass(1.0, [3.0, 0.0]), mass(0.0, [1.0, 2.0])];
        for round in 0..40 {
            let parcel = nodes[round % 2].split(1).unwrap();
            if lose != Some(round) {
                nodes[1 - round % 2].add(&parcel);
            }
        }
        nodes[0].clone()
    }

    #[test]
    fn conserved_mass_gives_exact_totals() {
        assert_eq!(mixed(None).tally(None), Some(Tally { nodes: 2.0, counts: vec![4.0, 2.0] }));
    }

    #[test]
    fn a_lost_parcel_leaves_the_totals_fractional() {
        assert_eq!(mixed(Some(1)).tally(None), None);
    }

    #[test]
    fn there_are_no_totals_without_a_share_of_the_token() {
        assert_eq!(mass(0.0, [0.0, 1.0]).tally(None), None);
    }

    #[test]
    fn impossible_parcels_are_not_admitted() {
        let ours = mass(0.5, [1.0, 1.0]);
        assert!(ours.admits(&ours));
        for parcel in [
            mass(0.5, [f64::NAN, 1.0]),
            mass(0.5, [1e300, 1.0]),
            mass(-0.5, [1.0, 1.0]),
            mass(2.0, [1.0, 1.0]),
            Mass { heads: -1.0, ..ours.clone() },
            Mass { counts: vec![1.0], ..ours.clone() },
        ] {
            assert!(!ours.admits(&parcel), "{parcel:?}");
        }
    }
}

//! Who links to whom, as evidence of groups: the degree-corrected planted partition model.
//!
//! A pair is linked at the rate `degree × degree × affinity / total degree`, with one affinity
//! within groups and another between them. Each link multiplies its pair's factor by the affinity.
//! The terms of all a node's pairs, linked or not, add up to a *cost* per link, which grows with
//! its group's *volume* (its share of all link ends). So absent links need no messages, only one
//! more sum over the nodes.

use super::{add_scaled, dot, largest_gap, normalise, reorder};

/// For each start, the share of links that stay in a group beyond chance. Sparse graphs need a high
/// value for groups to form. Dense ones need a low value, or all nodes form a single group.
const INITIAL_MODULARITY: [f64; 8] = [0.5, 0.3, 0.13, 0.7, 0.4, 0.2, 0.6, 0.08];
/// Multiplies the cost of a large group while groups form, since groups that merge never separate.
const INITIAL_CROWDING: f64 = 2.0;
/// With less modularity than this, the groups explain nothing.
const LEAST_MODULARITY: f64 = 0.01;

/// The parameters of linking, for one start of EM.
#[derive(Clone, Debug)]
pub(crate) struct Linking {
    /// The share of links that stay within a group.
    inward: f64,
    volumes: Vec<f64>,
    /// The modularity that is assumed, until the parameters are learned.
    assumed: Option<f64>,
}

impl Linking {
    pub(crate) fn start(states: usize, index: usize) -> Self {
        let assumed = INITIAL_MODULARITY[index % INITIAL_MODULARITY.len()];
        let volumes = vec![1.0 / states as f64; states];
        let mut linking = Self { inward: 0.0, volumes, assumed: Some(assumed) };
        linking.inward = linking.inward_at(assumed);
        linking
    }

    /// The counts are the link ends in each state, then the ends whose link stays in a group.
    pub(crate) fn counts_len(states: usize) -> usize {
        states + 1
    }

    /// The share of links that chance alone would keep within a group.
    fn inward_by_chance(&self) -> f64 {
        dot(&self.volumes, &self.volumes).min(1.0 - 1e-12)
    }

    /// The inward share at the ratio of affinities that gives equal groups this `modularity`.
    fn inward_at(&self, modularity: f64) -> f64 {
        let ratio = 1.0 + self.volumes.len() as f64 * modularity / (1.0 - modularity);
        let chance = self.inward_by_chance();
        ratio * chance / (ratio * chance + 1.0 - chance)
    }

    /// The affinity within a group, and between groups.
    pub(crate) fn affinities(&self) -> (f64, f64) {
        let chance = self.inward_by_chance();
        (self.inward / chance, (1.0 - self.inward) / (1.0 - chance))
    }

    /// For each state, the cost that each of a node's links subtracts from its log-probability.
    pub(crate) fn costs(&self) -> Vec<f64> {
        let (within, between) = self.affinities();
        let crowding = if self.assumed.is_some() { INITIAL_CROWDING } else { 1.0 };
        self.volumes.iter().map(|volume| between + crowding * (within - between) * volume).collect()
    }

    /// The M-step, shortened by a `weight` below 1. The parameters move at `rate` unless they
    /// `are_held`. Returns the residual.
    ///
    /// The volumes follow the counts at once, even while parameters are held: they are all that
    /// keeps the nodes from joining one group.
    pub(crate) fn update(&mut self, counts: &[f64], weight: f64, rate: f64, are_held: bool) -> f64 {
        let Some((inward, ends)) = counts.split_last() else { return 0.0 };
        // Add one pseudo-count each. A count can be negative while gossip is spreading a change.
        let mut volumes: Vec<f64> = ends.iter().map(|ends| ends.max(0.0) + 1.0).collect();
        let total: f64 = ends.iter().map(|ends| ends.max(0.0)).sum();
        normalise(&mut volumes);
        let moved = largest_gap(&volumes, &self.volumes);
        self.volumes.iter_mut().for_each(|volume| *volume *= 1.0 - weight);
        add_scaled(&mut self.volumes, weight, &volumes);
        self.assumed = self.assumed.filter(|_| are_held);
        if let Some(assumed) = self.assumed {
            self.inward = self.inward_at(assumed);
            return moved;
        }
        // A pseudo-count of two link ends, shared out as chance would.
        let target = (inward.clamp(0.0, total) + 2.0 * self.inward_by_chance()) / (total + 2.0);
        let change = target - self.inward;
        self.inward += rate * weight * change;
        moved.max(change.abs())
    }

    /// Whether links stay within the groups about as often as by chance.
    pub(crate) fn is_flat(&self) -> bool {
        (self.inward - self.inward_by_chance()).abs() < LEAST_MODULARITY
    }

    /// The same with state `order[k]` renamed `k`.
    pub(crate) fn relabelled(&self, order: &[usize]) -> Self {
        let mut linking = self.clone();
        reorder(&mut linking.volumes, order);
        linking
    }
}

//! One epoch's mass on one node, and the cluster's totals as they look from it.

use infer::Totals;

use super::mass::Census;
use crate::wire::Mass;

/// A node's own terms of the cluster's sums.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    /// The scores that it has received, by level.
    pub(crate) counts: Vec<f64>,
    /// See [`infer::Learner::statistics`].
    pub(crate) statistics: Vec<f64>,
}

/// The cluster's sums, as far as they have mixed.
#[derive(Debug)]
pub(crate) struct Estimate {
    counts: Vec<f64>,
    statistics: Vec<f64>,
    weight: f64,
    exact: bool,
}

impl Estimate {
    pub(crate) fn totals(&self) -> Totals<'_> {
        let Self { counts, statistics, weight, exact } = self;
        Totals { level_counts: counts, statistics, weight: *weight, exact: *exact }
    }
}

#[derive(Debug)]
pub(super) struct Sums {
    /// What this node holds now.
    pub(super) held: Mass,
    /// What it has put in.
    pub(super) contributed: Mass,
    /// The cluster's totals, while they look whole.
    census: Option<Census>,
    /// For how many rounds in a row the totals have not been whole.
    pub(super) fractional_rounds: u32,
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
        Self { contributed: held.clone(), held, census: None, fractional_rounds: 0 }
    }

    pub(super) fn census(&self) -> Option<&Census> {
        self.census.as_ref()
    }

    /// Replaces the node's terms.
    pub(super) fn contribute(&mut self, Terms { counts, statistics }: Terms) {
        let new = Mass { counts, statistics, ..self.contributed };
        self.held.amend(&self.contributed, &new);
        self.contributed = new;
    }

    /// The exact totals, or an estimate for a cluster of `members`.
    pub(super) fn best_census(&self, members: usize) -> Census {
        let nodes = members as f64;
        let estimate = || Census { nodes, counts: self.held.scale_up(&self.held.counts, nodes) };
        self.census.clone().unwrap_or_else(estimate)
    }

    /// Reads the totals for this round, which does not count if the node `is_waiting` for mass.
    pub(super) fn read(
        &mut self,
        members: usize,
        has_neighbours: bool,
        is_waiting: bool,
    ) -> Estimate {
        self.census = self.held.census(self.census.as_ref());
        self.fractional_rounds = match self.census {
            Some(_) => 0,
            None => self.fractional_rounds + u32::from(!is_waiting),
        };
        let Census { nodes, counts } = self.best_census(members);
        Estimate {
            counts,
            statistics: self.held.scale_up(&self.held.statistics, nodes),
            weight: self.held.node_weight,
            // Before any mixing, the initiator's totals are whole numbers too. So a count of one
            // node is exact only if there are no neighbours.
            exact: self.census.is_some() && (nodes > 1.0 || !has_neighbours),
        }
    }
}

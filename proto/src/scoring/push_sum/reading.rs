//! The cluster's sums as the learner gets them, with how far they have mixed and how fast they do.

use infer::Totals;

use super::agreement::Agreement;
use super::sums::Sums;
use crate::cluster::Cluster;

/// A random overlay counts its nodes in under 60 rounds. One that takes this many has too few links
/// between its parts.
const SLOW_ROUNDS: u32 = 90;
/// Round a directed cycle, a learner's step comes back to it late and nearly whole. Unless it steps
/// this much less often than the rate of mixing alone would allow, the estimates oscillate.
const DIRECTED_PACE: u32 = 6;
/// The count of nodes starts from a single one, so it is the last of the sums to mix. The others are
/// worth serving once it is within this share of the running members.
const MIXED: f64 = 0.1;

/// The sums in one round.
#[derive(Debug)]
pub(crate) struct Reading {
    pub(crate) nodes: usize,
    pub(crate) counts: Vec<f64>,
    pub(crate) statistics: Vec<f64>,
    weight: f64,
    is_whole: bool,
    /// Whether every member's terms have had time to get here since the epoch began.
    pub(crate) is_mixed: bool,
    /// Whether, besides, the counts are whole numbers and the same as every neighbour's.
    pub(crate) is_agreed: bool,
    /// Whether any mass has come since the last reading.
    pub(crate) is_new: bool,
    /// About how many rounds this graph takes for what a random overlay mixes in one.
    pub(crate) pace: u32,
    /// Whether a learner whose steps feed back into the sums may take one in this round.
    pub(crate) may_learn: bool,
}

impl Reading {
    pub(crate) fn totals(&self) -> Totals<'_> {
        let Self { counts, statistics, weight, is_whole, .. } = self;
        Totals { level_counts: counts, statistics, weight: *weight, exact: *is_whole }
    }
}

/// Times the mixing of one epoch.
#[derive(Debug, Default)]
pub(super) struct Mixing {
    /// The rounds that the count of nodes has taken so far, or took.
    rounds: u32,
    is_counted: bool,
    /// The latest readings in a row on which the learner could not step.
    skipped: u32,
    /// Whether mass has come since the last reading.
    pub(super) has_new_mass: bool,
}

impl Mixing {
    pub(super) fn count_round(&mut self, cluster: &Cluster, sums: &Sums, agreement: Agreement) {
        self.is_counted =
            sums.headcount.is_some() && (self.is_counted || agreement.counted.is_some());
        // Nothing is pushed while members arrive.
        if !self.is_counted && !cluster.expects_arrivals() {
            self.rounds = self.rounds.saturating_add(1);
        }
    }

    pub(super) fn is_slow(&self) -> bool {
        !self.is_counted && self.rounds > SLOW_ROUNDS
    }

    /// If the node `has_searched` for the members that are not counted, the sums are mixed without them.
    /// The learner waits until the node `has_every_side`: news from each neighbour that pushes to it.
    pub(super) fn read(
        &mut self,
        cluster: &Cluster,
        Sums { held, census, .. }: &Sums,
        Agreement { counted, is_full, has_neighbours }: Agreement,
        has_searched: bool,
        has_every_side: bool,
    ) -> Reading {
        let running = cluster.members.active();
        let is_near = |nodes: f64| (nodes / running as f64 - 1.0).abs() <= MIXED;
        let is_mixed = (running > 1 || !cluster.seeks_contacts())
            && (held.totals().next().is_some_and(is_near) || (counted.is_some() && has_searched));
        let nodes = counted.unwrap_or(running);
        let scale = census.as_ref().map_or(nodes as f64, |it| it.nodes);

        let pace = |factor: u32| 1 + self.rounds.saturating_mul(factor) / SLOW_ROUNDS;
        let learning_pace = pace(if cluster.is_directed() { DIRECTED_PACE } else { 1 });
        let may_learn = has_every_side && self.skipped >= learning_pace - 1;
        self.skipped = if may_learn { 0 } else { self.skipped.saturating_add(1) };
        Reading {
            nodes,
            counts: match census {
                Some(census) => census.counts.clone(),
                None => held.scale_up(&held.counts, scale),
            },
            statistics: held.scale_up(&held.statistics, scale),
            weight: held.node_weight,
            // The totals of the initiator, or of its island, are whole numbers too.
            is_whole: census.is_some() && is_mixed,
            is_mixed,
            is_agreed: is_mixed && is_full,
            pace: pace(1),
            may_learn,
            is_new: std::mem::take(&mut self.has_new_mass) || !has_neighbours,
        }
    }
}

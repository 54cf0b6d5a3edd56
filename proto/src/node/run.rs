//! What a node computes in one epoch. Nothing carries over to the next, so the result depends on
//! the scores and the members alone, and not on what went wrong before.

use std::collections::BTreeMap;
use std::sync::Arc;

use infer::{Level, Method, Name, Totals};

use super::Node;
use crate::links::Receipt;
use crate::mass::Tally;
use crate::voice::Voice;
use crate::wire::{Note, Route};
use crate::{Epoch, Ledger, Mass, Time};

pub(super) struct Run {
    /// What this node holds now.
    pub(super) mass: Mass,
    /// What it has put in.
    contributed: Mass,
    /// The cluster's totals, while they look whole.
    pub(super) tally: Option<Tally>,
    pub(super) rounds_without_tally: u32,
    pub(super) voice: Voice,
    /// The nodes that we speak for as their steward.
    pub(super) wards: BTreeMap<Name, Voice>,
    /// Since when we are the steward of these, and nobody has told us anything about them.
    pub(super) untested_since: BTreeMap<Name, Time>,
    /// Our probe scores as they stood when the epoch began.
    pub(super) probe_scores: BTreeMap<Name, Level>,
    /// The last note sent to each recipient by each route, with its receipt until it is confirmed.
    pub(super) notes: BTreeMap<(Name, Route), (Note, Option<Receipt>)>,
    /// Whether anything has arrived since the last step.
    pub(super) stirred: bool,
    /// Whether its verdicts are good enough to serve.
    pub(super) presentable: bool,
}

/// A node's mass, for a checker of conservation.
#[derive(Debug)]
pub struct Audit<'a> {
    /// The epoch that it belongs to.
    pub epoch: Epoch,
    /// What the node holds.
    pub held: &'a Mass,
    /// What it has put in.
    pub contributed: &'a Mass,
}

impl Run {
    pub(super) fn new(
        method: &Arc<Method>,
        name: &Name,
        ledger: &Ledger,
        probe_scores: BTreeMap<Name, Level>,
        is_starter: bool,
    ) -> Self {
        let mut voice = Voice::new(method.clone(), name.clone());
        ledger.given().for_each(|entry| voice.add_scores(entry.peer, Some(entry.level), None));
        ledger.received().for_each(|entry| voice.add_scores(entry.peer, None, Some(entry.level)));
        probe_scores.iter().for_each(|(peer, level)| voice.add_scores(peer, Some(*level), None));
        let mass = contribution(&voice, method.levels(), if is_starter { 1.0 } else { 0.0 });
        Self {
            contributed: mass.clone(),
            mass,
            tally: None,
            rounds_without_tally: 0,
            voice,
            wards: BTreeMap::new(),
            untested_since: BTreeMap::new(),
            probe_scores,
            notes: BTreeMap::new(),
            stirred: true,
            presentable: false,
        }
    }

    /// The exact totals, or an estimate for a cluster of `members`.
    pub(super) fn totals(&self, members: usize) -> Tally {
        let nodes = members as f64;
        let estimate = || Tally { nodes, counts: self.mass.scale_up(&self.mass.counts, nodes) };
        self.tally.clone().unwrap_or_else(estimate)
    }

    /// Takes one step of descent on the totals as they look now.
    pub(super) fn step(&mut self, members: usize, has_neighbours: bool) {
        self.tally = self.mass.tally(self.tally.as_ref());
        self.rounds_without_tally =
            if self.tally.is_some() { 0 } else { self.rounds_without_tally + 1 };
        let Tally { nodes, counts } = self.totals(members);
        let totals = Totals {
            level_counts: &counts,
            statistics: &self.mass.scale_up(&self.mass.statistics, nodes),
            weight: self.mass.heads,
            // The starter's own mass looks whole until it has met any other.
            exact: self.tally.is_some() && (nodes > 1.0 || !has_neighbours),
        };
        self.voice.step(&totals);
        // Stewards add nothing to the aggregate: a ward that runs is counted already.
        self.wards.values_mut().for_each(|ward| ward.step(&totals));
        let contributed = contribution(&self.voice, counts.len(), self.contributed.token);
        self.mass.amend(&self.contributed, &contributed);
        self.contributed = contributed;
        self.stirred = false;
    }

    pub(super) fn has_unripe_ward(&self) -> bool {
        self.wards.values().any(|ward| !ward.is_ripe())
    }
}

fn contribution(voice: &Voice, levels: usize, token: f64) -> Mass {
    let mut counts = vec![0.0; levels];
    voice.received().for_each(|(_, level)| counts[usize::from(level)] += 1.0);
    Mass { heads: 1.0, token, counts, statistics: voice.learner.statistics().to_vec() }
}

impl Node {
    /// The node's mass, for a checker of conservation.
    pub fn audit(&self) -> Audit<'_> {
        Audit {
            epoch: self.epochs.current(),
            held: &self.run.mass,
            contributed: &self.run.contributed,
        }
    }

    /// Starts afresh, in the epoch just entered.
    pub(super) fn begin_run(&mut self, is_starter: bool) {
        let run = Run::new(&self.method, &self.name, &self.ledger, self.probe_scores(), is_starter);
        let old = std::mem::replace(&mut self.run, run);
        if old.presentable {
            self.last_run = Some(old);
        }
        self.convergence.restart();
        self.links.iter_mut().for_each(|link| link.carried = false);
        self.wake();
    }

    /// Follows a peer into its epoch if that is the later one. Returns whether we now share it.
    pub(super) fn share_epoch(&mut self, epoch: Epoch) -> bool {
        if self.epochs.consider(self.now, epoch, &mut self.rng) {
            self.begin_run(false);
        }
        self.wake();
        self.epochs.current() == epoch
    }

    /// The run whose verdicts are served.
    pub(super) fn served(&self) -> &Run {
        self.last_run.as_ref().unwrap_or(&self.run)
    }
}

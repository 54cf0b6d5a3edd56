//! One node's inference in one epoch, run by the node itself or by its steward.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use infer::{Learner, Level, Method, Name, Tie, Totals};

use crate::timers::PUBLISHABLE_ROUNDS;
use crate::wire::Opinion;

/// Rounds that the neighbours' first beliefs take to arrive, with room to spare.
const LISTENING_ROUNDS: u32 = 12;

pub(crate) struct LocalInference {
    learner: Learner,
    ties: BTreeMap<Name, Tie>,
    /// Neighbours whose stewards have spoken, and whose own word therefore no longer counts.
    stewarded: BTreeSet<Name>,
    rounds: u32,
}

impl LocalInference {
    pub(crate) fn new(method: Arc<Method>, name: Name) -> Self {
        let (ties, stewarded) = Default::default();
        Self { learner: Learner::new(method, name), ties, stewarded, rounds: 0 }
    }

    pub(crate) fn learner(&self) -> &Learner {
        &self.learner
    }

    pub(crate) fn ties(&self) -> &BTreeMap<Name, Tie> {
        &self.ties
    }

    /// Adds the scores that are given; `None` leaves one as it is.
    pub(crate) fn add_scores(
        &mut self,
        neighbour: &Name,
        given: Option<Level>,
        received: Option<Level>,
    ) {
        let old = self.ties.get(neighbour).map_or((None, None), |tie| (tie.given, tie.received));
        let (given, received) = (given.or(old.0), received.or(old.1));
        if (given, received) != old {
            self.ties.insert(neighbour.clone(), Tie { given, received });
            self.learner.set_tie(neighbour, Tie { given, received });
        }
    }

    pub(crate) fn hear(&mut self, neighbour: &Name, belief: Option<&[f64]>, from_steward: bool) {
        let Some(belief) = belief.filter(|_| self.ties.contains_key(neighbour)) else { return };
        if from_steward {
            self.stewarded.insert(neighbour.clone());
        }
        if from_steward || !self.stewarded.contains(neighbour) {
            self.learner.hear(neighbour, belief);
        }
    }

    pub(crate) fn step(&mut self, totals: &Totals) {
        self.rounds = self.rounds.saturating_add(1);
        self.learner.step(totals);
    }

    /// Whether the verdict is worth giving, though the cluster may not have converged.
    pub(crate) fn is_publishable(&self) -> bool {
        self.rounds >= PUBLISHABLE_ROUNDS
            || (self.rounds >= LISTENING_ROUNDS && self.learner.settled())
    }

    pub(crate) fn received(&self) -> impl Iterator<Item = (&Name, Level)> {
        self.ties.iter().filter_map(|(scorer, tie)| Some((scorer, tie.received?)))
    }

    pub(crate) fn opinion(&self) -> Opinion {
        let verdict = self.learner.classification();
        let (received, given) = (verdict.received as u32, verdict.given as u32);
        Opinion { probabilities: verdict.probabilities, received, given }
    }
}

//! One learner, and the beliefs that it has sent its score neighbours.

use std::collections::BTreeMap;
use std::sync::Arc;

use infer::{Learner, Level, Method, Name, Tie, Totals};

use crate::time::PUBLISHABLE_ROUNDS;

/// Rounds that the neighbours' first beliefs take to arrive, with room to spare.
const LISTENING_ROUNDS: u32 = 12;

pub(crate) struct LocalInference {
    pub(crate) learner: Learner,
    pub(crate) ties: BTreeMap<Name, Tie>,
    /// The last belief sent to each neighbour.
    sent: BTreeMap<Name, Vec<f64>>,
    steps: u32,
    /// Whether its verdict has been found good enough to serve.
    pub(super) is_published: bool,
}

impl LocalInference {
    pub(super) fn new(method: Arc<Method>, name: Name) -> Self {
        let (learner, (ties, sent, steps, is_published)) =
            (Learner::new(method, name), Default::default());
        Self { learner, ties, sent, steps, is_published }
    }

    /// Returns whether that changes anything.
    pub(super) fn set_tie(&mut self, neighbour: &Name, tie: Tie) -> bool {
        let has_changed = self.ties.get(neighbour).copied().unwrap_or_default() != tie;
        if has_changed {
            self.learner.set_tie(neighbour, tie);
            self.ties.insert(neighbour.clone(), tie);
            self.sent.remove(neighbour);
        }
        has_changed
    }

    /// Has every belief sent again.
    pub(super) fn forget_sent(&mut self) {
        self.sent.clear();
    }

    pub(crate) fn received(&self) -> impl Iterator<Item = (&Name, Level)> {
        self.ties.iter().filter_map(|(scorer, tie)| Some((scorer, tie.received?)))
    }

    pub(crate) fn hear(&mut self, neighbour: &Name, belief: &[f64]) {
        if self.ties.contains_key(neighbour) {
            self.learner.hear(neighbour, belief);
        }
    }

    pub(crate) fn step(&mut self, totals: &Totals) {
        self.steps = self.steps.saturating_add(1);
        self.learner.step(totals);
    }

    /// Whether the verdict is worth giving, though the cluster may not have converged.
    pub(super) fn is_publishable(&self) -> bool {
        self.steps >= PUBLISHABLE_ROUNDS
            || (self.steps >= LISTENING_ROUNDS && self.learner.settled())
    }

    /// The beliefs that have moved since they were last taken, by neighbour.
    pub(super) fn take_moved_beliefs(&mut self) -> Vec<(Name, Vec<f64>)> {
        let moved = self.ties.keys().filter_map(|neighbour| {
            let new = self.learner.message_for(neighbour)?;
            let has_moved =
                self.sent.get(neighbour).is_none_or(|old| self.learner.is_news(old, &new));
            has_moved.then(|| (neighbour.clone(), new))
        });
        let moved: Vec<_> = moved.collect();
        self.sent.extend(moved.iter().cloned());
        moved
    }
}

//! A live node's score neighbours, and the messages to and from each.

use std::collections::BTreeMap;

use crate::graph::Link;
use crate::star::{Factors, Star};
use crate::tables::{Expectation, largest_gap, normalise};
use crate::{Name, Tie};

#[derive(Clone, Debug, Default)]
pub(super) struct Neighbours {
    pub(super) names: Vec<Name>,
    pub(super) links: Vec<Link>,
    indices: BTreeMap<Name, usize>,
    /// Each neighbour's last message, of all lanes; empty while it is silent.
    heard: Vec<Vec<f64>>,
}

/// What the node believes, and tells its neighbours, in one lane.
#[derive(Clone, Debug, Default)]
pub(super) struct Voice {
    /// A message for each neighbour known at the last update.
    pub(super) outbox: Vec<f64>,
    pub(super) belief: Vec<f64>,
}

impl Neighbours {
    pub(super) fn find(&self, name: &Name) -> Option<usize> {
        self.indices.get(name).copied()
    }

    fn find_or_add(&mut self, name: &Name) -> usize {
        self.find(name).unwrap_or_else(|| {
            let index = self.names.len();
            self.indices.insert(name.clone(), index);
            self.names.push(name.clone());
            self.links.push(Link { neighbour: index as u32, tie: Tie::default() });
            self.heard.push(Vec::new());
            index
        })
    }

    /// Returns whether this is news.
    pub(super) fn set_tie(&mut self, name: &Name, tie: Tie) -> bool {
        let index = self.find_or_add(name);
        std::mem::replace(&mut self.links[index].tie, tie) != tie
    }

    /// Keeps a message, which may come before its sender's score does.
    pub(super) fn hear(&mut self, name: &Name, message: &[f64], states: usize) {
        let index = self.find_or_add(name);
        message.clone_into(&mut self.heard[index]);
        self.heard[index].chunks_mut(states).for_each(normalise);
    }

    /// A message from each neighbour in `lane`, with `prior` for the silent.
    pub(super) fn inbox(&self, lane: usize, prior: &[f64]) -> Vec<f64> {
        let part = lane * prior.len()..(lane + 1) * prior.len();
        self.heard
            .iter()
            .flat_map(|heard| heard.get(part.clone()).unwrap_or(prior))
            .copied()
            .collect()
    }
}

impl Voice {
    /// One step of propagation from `log_prior`. Returns how far from rest the node is.
    pub(super) fn update(
        &mut self,
        star: Star<'_>,
        log_prior: Vec<f64>,
        pace: f64,
        tally: Option<&mut Expectation>,
    ) -> f64 {
        let Factors { states, prior, .. } = star.factors;
        while self.outbox.len() < star.links.len() * states {
            self.outbox.extend(prior);
        }
        let (mut evidence, mut belief) = (Vec::new(), log_prior);
        let log_normaliser = star.weigh(&mut evidence, &mut belief);
        if let Some(tally) = tally {
            star.count(&evidence, &belief, log_normaliser, &self.outbox, tally);
        }
        let way = star.answer(&evidence, &belief, pace, &mut self.outbox);
        let moved = largest_gap(&self.belief, &belief);
        self.belief = belief;
        way.max(moved)
    }
}

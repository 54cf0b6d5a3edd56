//! A live node's score neighbours, and the messages to and from each.

use std::collections::BTreeMap;

use crate::classify::{Factors, Star, Sums};
use crate::graph::HalfEdge;
use crate::model::{largest_gap, normalise};
use crate::{Method, Name, Tie};

#[derive(Clone, Debug)]
pub(super) struct ScoreNeighbours {
    pub(super) names: Vec<Name>,
    pub(super) links: Vec<HalfEdge>,
    indices: BTreeMap<Name, usize>,
    states: usize,
    /// Each neighbour's last message, with a part for each set of beliefs; empty if none came.
    heard: Vec<Vec<f64>>,
    sets: Vec<BeliefSet>,
}

/// What the node believes and tells its neighbours. With `em` each start has its own.
#[derive(Clone, Debug, Default)]
struct BeliefSet {
    /// A message for each neighbour known at the last update.
    outbox: Vec<f64>,
    belief: Vec<f64>,
}

impl ScoreNeighbours {
    pub(super) fn new(method: &Method) -> Self {
        Self {
            names: Vec::new(),
            links: Vec::new(),
            indices: BTreeMap::new(),
            states: method.model.states(),
            heard: Vec::new(),
            sets: vec![BeliefSet::default(); method.belief_sets()],
        }
    }

    fn find_or_add(&mut self, name: &Name) -> usize {
        *self.indices.entry(name.clone()).or_insert_with(|| {
            self.links.push(HalfEdge { neighbour: self.names.len() as u32, tie: Tie::default() });
            self.heard.push(Vec::new());
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    /// Returns whether the tie changed.
    pub(super) fn set_tie(&mut self, name: &Name, tie: Tie) -> bool {
        let index = self.find_or_add(name);
        std::mem::replace(&mut self.links[index].tie, tie) != tie
    }

    /// Keeps a message, which may come before its sender's score does.
    pub(super) fn hear(&mut self, name: &Name, message: &[f64]) {
        let index = self.find_or_add(name);
        message.clone_into(&mut self.heard[index]);
        self.heard[index].chunks_mut(self.states).for_each(normalise);
    }

    pub(super) fn message_for(&self, name: &Name) -> Option<Vec<f64>> {
        let index = *self.indices.get(name)?;
        if self.sets.is_empty() || self.links[index].tie.is_empty() {
            return None;
        }
        let mut message = Vec::with_capacity(self.sets.len() * self.states);
        for own in &self.sets {
            message.extend(own.outbox.chunks(self.states).nth(index)?);
        }
        Some(message)
    }

    /// A message from each neighbour for belief set number `set`, or `prior` if it sent none. State
    /// `order[k]` of the set becomes state `k`.
    pub(super) fn inbox(&self, set: usize, prior: &[f64], order: &[usize]) -> Vec<f64> {
        let mut inbox = Vec::with_capacity(self.heard.len() * self.states);
        for heard in &self.heard {
            match heard.chunks(self.states).nth(set) {
                Some(message) => inbox.extend(order.iter().map(|&state| message[state])),
                None => inbox.extend(prior),
            }
        }
        inbox
    }

    /// One step of propagation in belief set number `set`, and for EM the `sums` of its E-step.
    /// Returns the residual.
    pub(super) fn update(
        &mut self,
        set: usize,
        factors: &Factors,
        rate: f64,
        bias: impl FnOnce(&mut [f64]),
        sums: Option<&mut Sums>,
    ) -> f64 {
        let inbox = self.inbox(set, &factors.prior, &Vec::from_iter(0..self.states));
        let star = Star { factors, links: &self.links, inbox: Some(&inbox) };
        let own = &mut self.sets[set];
        while own.outbox.len() < inbox.len() {
            own.outbox.extend(&factors.prior);
        }
        let (mut evidence, mut belief) = (Vec::new(), factors.log_prior.clone());
        bias(&mut belief);
        let messages_moved = star.step(&mut evidence, &mut belief, rate, &mut own.outbox, sums);
        let belief_moved = largest_gap(&own.belief, &belief);
        own.belief = belief;
        messages_moved.max(belief_moved)
    }
}

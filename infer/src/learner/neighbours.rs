//! A live node's score neighbours, and the messages to and from each.

use std::collections::BTreeMap;

use crate::graph::Link;
use crate::star::{Factors, Star, pace};
use crate::tables::{Expectation, largest_gap, normalise};
use crate::{Method, Name, Tie};

#[derive(Clone, Debug)]
pub(super) struct Neighbours {
    pub(super) names: Vec<Name>,
    pub(super) links: Vec<Link>,
    indices: BTreeMap<Name, usize>,
    states: usize,
    /// Each neighbour's last message, of all lanes; empty while it is silent.
    heard: Vec<Vec<f64>>,
    voices: Vec<Voice>,
}

/// What the node believes, and tells its neighbours, in one lane.
#[derive(Clone, Debug, Default)]
struct Voice {
    /// A message for each neighbour known at the last update.
    outbox: Vec<f64>,
    belief: Vec<f64>,
}

impl Neighbours {
    pub(super) fn new(method: &Method) -> Self {
        Self {
            names: Vec::new(),
            links: Vec::new(),
            indices: BTreeMap::new(),
            states: method.model.states(),
            heard: Vec::new(),
            voices: vec![Voice::default(); method.belief_lanes()],
        }
    }

    fn find_or_add(&mut self, name: &Name) -> usize {
        *self.indices.entry(name.clone()).or_insert_with(|| {
            self.links.push(Link { neighbour: self.names.len() as u32, tie: Tie::default() });
            self.heard.push(Vec::new());
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    /// Returns whether this is news.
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
        if self.voices.is_empty() || self.links[index].tie.is_empty() {
            return None;
        }
        let mut message = Vec::with_capacity(self.voices.len() * self.states);
        for voice in &self.voices {
            message.extend(voice.outbox.chunks(self.states).nth(index)?);
        }
        Some(message)
    }

    /// A message from each neighbour in `lane`, with `prior` for the silent. State `order[k]` of the
    /// lane becomes state `k`.
    pub(super) fn inbox(&self, lane: usize, prior: &[f64], order: &[usize]) -> Vec<f64> {
        let mut inbox = Vec::with_capacity(self.heard.len() * self.states);
        for heard in &self.heard {
            match heard.chunks(self.states).nth(lane) {
                Some(message) => inbox.extend(order.iter().map(|&state| message[state])),
                None => inbox.extend(prior),
            }
        }
        inbox
    }

    /// Step number `step` of propagation in `lane`. Returns how far from rest the node is.
    pub(super) fn update(
        &mut self,
        lane: usize,
        factors: &Factors,
        step: usize,
        bias: impl FnOnce(&mut [f64]),
        tally: Option<&mut Expectation>,
    ) -> f64 {
        let inbox = self.inbox(lane, &factors.prior, &Vec::from_iter(0..self.states));
        let star = Star { factors, links: &self.links, inbox: Some(&inbox) };
        let voice = &mut self.voices[lane];
        while voice.outbox.len() < inbox.len() {
            voice.outbox.extend(&factors.prior);
        }
        let (mut evidence, mut belief) = (Vec::new(), factors.log_prior.clone());
        bias(&mut belief);
        let log_normaliser = star.weigh(&mut evidence, &mut belief);
        if let Some(tally) = tally {
            star.count(&evidence, &belief, log_normaliser, &voice.outbox, tally);
        }
        let way = star.answer(&evidence, &belief, pace(step), &mut voice.outbox);
        let moved = largest_gap(&voice.belief, &belief);
        voice.belief = belief;
        way.max(moved)
    }
}

//! One node's step of sum-product belief propagation.
//!
//! A pair of neighbours shares one factor: the chance of the scores between them, given both
//! states. A *message* is the sender's belief about its own state, leaving out what it learned from
//! the recipient. Summing a message through the factor gives that neighbour's *evidence*, and a
//! node's belief is its prior times all its evidence. With the prior for every message, this is the
//! paper's Theorem III.1.

use crate::graph::HalfEdge;
use crate::model::{Linking, SoftCounts, TINY, Tables, add_scaled, dot, pairs, softmax};
use crate::{Classifier, Level, MAX_STATES, Method, Tie};

/// Stands for the log of zero evidence. No number of neighbours can outweigh it, yet it is finite,
/// so that when every state is ruled out, the one ruled out least often wins.
const RULED_OUT: f64 = -1e9;
/// A message that is below this and falling fast is damped geometrically. Where the model has
/// zeros, its order of magnitude matters, and linear damping would take dozens of steps to get
/// there.
const LOG_DAMPING_BELOW: f64 = 1e-4;

/// [`Tables`] laid out for propagation.
#[derive(Clone, Debug)]
pub(crate) struct Factors {
    pub(crate) states: usize,
    pub(crate) levels: usize,
    pub(crate) prior: Vec<f64>,
    pub(crate) log_prior: Vec<f64>,
    /// Indexed `[level][own state][neighbour's state]`. Two extra levels follow the real ones: "no
    /// score in this direction" and "no score in either direction".
    given: Vec<f64>,
    received: Vec<f64>,
    /// [`Linking::costs`]; empty unless absent pairs count.
    link_costs: Vec<f64>,
    /// The log of the number by which the affinities were divided, so that no factor exceeds 1.
    log_link_scale: f64,
}

/// What an E-step adds up over the nodes.
pub(crate) struct Sums {
    pub(crate) log_likelihood: f64,
    pub(crate) counts: SoftCounts,
    /// Empty unless absent pairs count.
    pub(crate) links: Vec<f64>,
}

impl Factors {
    pub(crate) fn zero_sums(&self) -> Sums {
        let links = if self.link_costs.is_empty() { 0 } else { Linking::counts_len(self.states) };
        let counts = SoftCounts::zeros(self.states, self.levels);
        Sums { log_likelihood: 0.0, counts, links: vec![0.0; links] }
    }

    /// The factors with which `method` classifies at `point`. `local` needs no `floor`.
    pub(crate) fn for_classifier(method: &Method, point: &[f64], floor: f64) -> Self {
        let floor = if method.classifier == Classifier::Local { 0.0 } else { floor };
        Self::new(&method.model.tables(point), floor)
    }

    /// The factors with no score less probable than `floor`.
    pub(crate) fn new(tables: &Tables, floor: f64) -> Self {
        let Tables { states, levels, .. } = *tables;
        let mut given = vec![1.0; (levels + 2) * states * states];
        let mut received = given.clone();
        for (scorer, scored) in pairs(states) {
            for (level, &chance) in tables.row(scorer, scored).iter().enumerate() {
                given[(level * states + scorer) * states + scored] = chance.max(floor);
                received[(level * states + scored) * states + scorer] = chance.max(floor);
            }
        }
        let prior = tables.prior().to_vec();
        // A state that the prior rules out stays so, whatever the evidence.
        let log_prior = prior.iter().map(|chance| chance.ln()).collect();
        let (link_costs, log_link_scale) = (Vec::new(), 0.0);
        Self { states, levels, prior, log_prior, given, received, link_costs, log_link_scale }
    }

    /// Multiplies in the probability that a pair is linked at all, if there is a `linking`.
    pub(crate) fn linked(mut self, linking: Option<&Linking>) -> Self {
        let Some(linking) = linking else { return self };
        let (within, between) = linking.affinities();
        let (scale, states) = (within.max(between), self.states);
        for level in self.given.chunks_mut(states * states).take(self.levels + 1) {
            for (factor, (own, other)) in level.iter_mut().zip(pairs(states)) {
                *factor *= if own == other { within } else { between } / scale;
            }
        }
        Self { link_costs: linking.costs(), log_link_scale: scale.ln(), ..self }
    }

    /// The chance of a tie's scores, as a function of the own state and the neighbour's.
    #[inline(always)]
    pub(crate) fn of(&self, states: usize, tie: Tie) -> impl Fn(usize, usize) -> f64 + '_ {
        let matrix = |slot: usize| slot * states * states..(slot + 1) * states * states;
        let given = &self.given[matrix(self.slot(tie.given) + usize::from(tie.is_empty()))];
        let received = &self.received[matrix(self.slot(tie.received))];
        move |own, other| given[own * states + other] * received[own * states + other]
    }

    #[inline(always)]
    fn slot(&self, level: Option<Level>) -> usize {
        usize::from(level.unwrap_or(Level::MAX)).min(self.levels)
    }
}

/// A product of very many probabilities, which takes a logarithm only when about to underflow.
#[derive(Clone, Copy, Debug)]
struct Product {
    pending: f64,
    log: f64,
}

impl Product {
    const ONE: Self = Self { pending: 1.0, log: 0.0 };

    #[inline(always)]
    fn times(&mut self, factor: f64) {
        self.pending *= factor;
        if self.pending < TINY {
            *self = Self { pending: 1.0, log: self.log() };
        }
    }

    #[inline(always)]
    fn log(self) -> f64 {
        self.log + self.pending.ln()
    }
}

/// A node with its links, and the message received over each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Star<'a> {
    pub(crate) factors: &'a Factors,
    pub(crate) links: &'a [HalfEdge],
    /// A message for each link; `None` uses the prior for all.
    pub(crate) inbox: Option<&'a [f64]>,
}

/// Calls a method whose first argument is the number of states. A small number is passed as a
/// constant, so that the compiler can unroll the method's loops.
macro_rules! unrolled {
    ($star:ident.$method:ident($($argument:expr),*)) => {
        match $star.factors.states {
            2 => $star.$method::<2>(2, $($argument),*),
            3 => $star.$method::<3>(3, $($argument),*),
            4 => $star.$method::<4>(4, $($argument),*),
            states => $star.$method::<MAX_STATES>(states, $($argument),*),
        }
    };
}

impl Star<'_> {
    #[inline(always)]
    pub(crate) fn heard(&self, states: usize, link: usize) -> &[f64] {
        &self.inbox.map_or(&self.factors.prior[..], |inbox| &inbox[link * states..])[..states]
    }

    /// Writes each link's `evidence`, and turns `belief` from the node's log-prior into its belief.
    /// Returns the log of the belief's normaliser.
    pub(crate) fn update_belief(&self, evidence: &mut Vec<f64>, belief: &mut [f64]) -> f64 {
        evidence.resize(self.links.len() * self.factors.states, 0.0);
        self.add_link_costs(belief);
        unrolled!(self.belief_kernel(evidence, belief))
    }

    /// Adds to `logs` what the node's absent links say of its state.
    pub(crate) fn add_link_costs(&self, logs: &mut [f64]) {
        if !self.factors.link_costs.is_empty() {
            let degree = self.links.iter().filter(|link| !link.tie.is_empty()).count();
            add_scaled(logs, -(degree as f64), &self.factors.link_costs);
        }
    }

    #[inline(always)]
    fn belief_kernel<const CAPACITY: usize>(
        &self,
        states: usize,
        evidence: &mut [f64],
        belief: &mut [f64],
    ) -> f64 {
        let mut products = [Product::ONE; CAPACITY];
        let links = self.links.iter().zip(evidence.chunks_exact_mut(states));
        for (index, (link, evidence)) in links.enumerate() {
            let (factor, heard) = (self.factors.of(states, link.tie), self.heard(states, index));
            for own in 0..states {
                let chance: f64 = (0..states).map(|other| factor(own, other) * heard[other]).sum();
                evidence[own] = chance.max(TINY);
                if chance > TINY {
                    products[own].times(chance);
                } else {
                    products[own].log += RULED_OUT;
                }
            }
        }
        for (belief, product) in belief[..states].iter_mut().zip(products) {
            *belief += product.log();
        }
        softmax(&mut belief[..states])
    }

    /// The node's belief.
    pub(crate) fn belief(&self) -> Vec<f64> {
        let mut belief = self.factors.log_prior.clone();
        self.update_belief(&mut Vec::new(), &mut belief);
        belief
    }

    /// Updates `belief` as [`update_belief`](Self::update_belief) does, and then moves each message
    /// in `outbox` a share `rate` of the way to its new value. Returns the largest undamped change.
    ///
    /// For EM, it also adds the node's terms to `sums`: its state, the scores that it received, its
    /// part of the Bethe log-likelihood (which is exact on a tree), and its counts of links.
    pub(crate) fn step(
        &self,
        evidence: &mut Vec<f64>,
        belief: &mut [f64],
        rate: f64,
        outbox: &mut [f64],
        mut sums: Option<&mut Sums>,
    ) -> f64 {
        let log_normaliser = self.update_belief(evidence, belief);
        if let Some(Sums { log_likelihood, counts, .. }) = &mut sums
            && self.links.iter().any(|link| !link.tie.is_empty())
        {
            let shared = unrolled!(self.counts_kernel(evidence, belief, outbox, counts));
            // Each link's factor is in the normalisers of both its ends, so each subtracts half.
            *log_likelihood += log_normaliser - shared / 2.0;
        }
        let moved = unrolled!(self.messages_kernel(evidence, belief, rate, outbox));
        if let Some(sums) = sums {
            sums.log_likelihood += self.add_link_counts(belief, outbox, &mut sums.links);
        }
        moved
    }

    #[inline(always)]
    fn messages_kernel<const CAPACITY: usize>(
        &self,
        states: usize,
        evidence: &[f64],
        belief: &[f64],
        rate: f64,
        outbox: &mut [f64],
    ) -> f64 {
        let mut largest = 0.0;
        let mut cavity = [0.0; CAPACITY];
        for (evidence, sent) in evidence.chunks_exact(states).zip(outbox.chunks_exact_mut(states)) {
            for own in 0..states {
                cavity[own] = belief[own] / evidence[own];
            }
            let scale = 1.0 / cavity[..states].iter().sum::<f64>();
            for own in 0..states {
                let (old, new) = (sent[own], cavity[own] * scale);
                let change = new - old;
                let is_vanishing = old < LOG_DAMPING_BELOW && new < old / 2.0;
                let geometric_mean = (old * new.max(TINY)).sqrt();
                sent[own] = if is_vanishing { geometric_mean } else { old + rate * change };
                if change.abs() > largest {
                    largest = change.abs();
                }
            }
        }
        largest
    }

    /// Adds the node's link ends to `counts`, which is empty unless absent pairs count. Returns
    /// what they add to the log-likelihood.
    ///
    /// Group volumes are counted from the messages, not the belief, so that they change in the same
    /// step as the neighbours' evidence, which they offset.
    fn add_link_counts(&self, belief: &[f64], outbox: &[f64], counts: &mut [f64]) -> f64 {
        let Some((inward, ends)) = counts.split_last_mut() else { return 0.0 };
        let (Factors { states, link_costs, log_link_scale, .. }, mut degree) = (self.factors, 0.0);
        let links = self.links.iter().zip(outbox.chunks_exact(*states)).enumerate();
        for (index, (link, sent)) in links.filter(|(_, (link, _))| !link.tie.is_empty()) {
            let (factor, heard) = (self.factors.of(*states, link.tie), self.heard(*states, index));
            let chance =
                |(own, other): (usize, usize)| sent[own] * factor(own, other) * heard[other];
            let within: f64 = (0..*states).map(|state| chance((state, state))).sum();
            *inward += within / pairs(*states).map(chance).sum::<f64>().max(TINY);
            add_scaled(ends, 1.0, sent);
            degree += 1.0;
        }
        // Halved, because an absent pair's cost is in the normalisers of both its ends.
        degree * (dot(belief, link_costs) + log_link_scale) / 2.0
    }

    #[inline(always)]
    fn counts_kernel<const CAPACITY: usize>(
        &self,
        states: usize,
        evidence: &[f64],
        belief: &[f64],
        outbox: &[f64],
        counts: &mut SoftCounts,
    ) -> f64 {
        let levels = counts.levels;
        let (state_counts, cells) = counts.values.split_at_mut(states);
        state_counts.iter_mut().zip(belief).for_each(|(count, belief)| *count += belief);
        let mut shared = Product::ONE;
        let messages = evidence.chunks_exact(states).zip(outbox.chunks_exact(states));
        for (index, (link, (evidence, sent))) in self.links.iter().zip(messages).enumerate() {
            shared.times(dot(evidence, sent).max(TINY));
            let level = self.factors.slot(link.tie.received);
            if level == levels {
                continue;
            }
            let (factor, heard) = (self.factors.of(states, link.tie), self.heard(states, index));
            for own in 0..states {
                let cavity = belief[own] / evidence[own];
                for other in 0..states {
                    cells[(other * states + own) * levels + level] +=
                        cavity * factor(own, other) * heard[other];
                }
            }
        }
        shared.log()
    }
}

/// The log of one entry of the evidence that [`Star::update_belief`] writes.
pub(crate) fn log_evidence(chance: f64) -> f64 {
    if chance > TINY { chance.ln() } else { RULED_OUT }
}

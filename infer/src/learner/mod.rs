//! One node's share of the distributed computation.

mod neighbours;
mod race;
mod shares;

use std::sync::Arc;

use self::neighbours::Neighbours;
use self::race::{Race, Round};
use self::shares::Shares;
use crate::graph::degrees;
use crate::parameters::Point;
use crate::relaxed::Estimate;
use crate::star::{Factors, Star};
use crate::tables::largest_gap;
use crate::zeros::Zeros;
use crate::{
    Classification, Classifier, Estimator, Explanation, Level, Method, Name, Parameters, Tie,
    Warning, em, warning,
};

/// Rounds of gossip before the counts of the levels are good enough to start from.
const LISTENING_ROUNDS: usize = 4;
/// The most rounds to wait for exact counts, which a sick member can keep from coming.
const MIXING_ROUNDS: usize = 150;
/// Steps after which the `fr` estimate is as good as final.
const SHARES_STEPS: usize = 20;
/// The rounds in a row that must be calm.
const CALM_ROUNDS: usize = 5;
/// After giving up, the rounds for which the last changes are left to spread.
const COOLING_ROUNDS: usize = 60;
/// No honest total comes near this.
const LARGEST_TOTAL: f64 = 1e15;

/// One node's current estimate of the sums over the whole cluster.
#[derive(Clone, Copy, Debug)]
pub struct Totals<'a> {
    /// The received scores at each level.
    pub level_counts: &'a [f64],
    /// The sum of every node's [`Learner::statistics`].
    pub statistics: &'a [f64],
    /// The node's push-sum weight, 1 on average. The smaller it is, the noisier the sums.
    pub weight: f64,
    /// Whether `level_counts` are known exactly.
    pub exact: bool,
}

/// Estimates the parameters and classifies one node, from its own scores, sums over the cluster and
/// its score neighbours' messages.
///
/// Its driver gives it the node's scores with [`set_tie`](Self::set_tie) and then, each round:
/// 1. passes on what neighbours said, with [`hear`](Self::hear);
/// 2. calls [`step`](Self::step);
/// 3. adds the change in [`statistics`](Self::statistics) to the node's push-sum mass;
/// 4. sends each neighbour its [`message_for`](Self::message_for), if that has moved.
///
/// Once every node is [`settled`](Self::settled), they are at the optimum that [`crate::fit`] finds,
/// unless the scores are too few to single one out.
#[derive(Clone, Debug)]
pub struct Learner {
    method: Arc<Method>,
    name: Name,
    neighbours: Neighbours,
    shares: Shares,
    race: Race,
    zeros: Zeros,
    /// The sums at the last step that did any work.
    seen: Vec<f64>,
    has_news: bool,
    rounds: usize,
    /// Calm rounds since the last one that was not.
    calm_rounds: usize,
    /// All the rounds in which the node was not at rest.
    restless_rounds: usize,
}

impl Learner {
    /// A learner for the node called `name`, which has no scores yet.
    pub fn new(method: Arc<Method>, name: Name) -> Self {
        Self {
            name,
            neighbours: Neighbours::new(&method),
            shares: Shares::new(&method.model),
            race: Race::new(&method),
            zeros: Zeros::default(),
            seen: Vec::new(),
            has_news: false,
            rounds: 0,
            calm_rounds: 0,
            restless_rounds: 0,
            method,
        }
    }

    /// Sets the scores between this node and `neighbour`. A level beyond the model's is no score.
    pub fn set_tie(&mut self, neighbour: &Name, tie: Tie) {
        let valid = |level: Option<Level>| level.filter(|&at| self.method.has_level(at));
        let tie = Tie { given: valid(tie.given), received: valid(tie.received) };
        if self.neighbours.set_tie(neighbour, tie) {
            self.calm_rounds = 0;
        }
    }

    /// Takes in a neighbour's message, unless it is malformed.
    pub fn hear(&mut self, neighbour: &Name, message: &[f64]) {
        let is_probability = |value: &f64| (0.0..=1.0 + 1e-6).contains(value);
        if message.len() == self.method.message_len() && message.iter().all(is_probability) {
            self.neighbours.hear(neighbour, message);
            self.has_news = true;
        }
    }

    /// What to tell `neighbour`, if anything.
    pub fn message_for(&self, neighbour: &Name) -> Option<Vec<f64>> {
        self.neighbours.message_for(neighbour)
    }

    /// This node's terms of the sums that the estimator needs besides the counts of the levels.
    pub fn statistics(&self) -> &[f64] {
        &self.race.statistics
    }

    /// Whether the parameters, the statistics and the beliefs have stopped moving.
    pub fn settled(&self) -> bool {
        if self.method.estimator == Estimator::Fr && !self.method.exchanges_beliefs() {
            return self.shares.is_solved();
        }
        self.calm_rounds >= CALM_ROUNDS
            || self.restless_rounds >= self.patience().1 + COOLING_ROUNDS
    }

    /// The movement in a round that counts as calm, and the rounds to wait for calm.
    fn patience(&self) -> (f64, usize) {
        match (self.method.model.properties.strong_prior, self.method.estimator) {
            // Its firm pseudo-counts leave no ridge to crawl along, and its users want news.
            (true, Estimator::Em) => (1e-4, 200),
            _ => (1e-5, 800),
        }
    }

    /// Whether the node has given up, and holds its statistics and messages still.
    fn is_frozen(&self) -> bool {
        self.restless_rounds >= self.patience().1
    }

    /// Does one round's work.
    pub fn step(&mut self, totals: &Totals<'_>) {
        let step = self.rounds.checked_sub(LISTENING_ROUNDS);
        if step == Some(0) && self.awaits_mixing(totals) {
            self.restless_rounds += 1;
            return;
        }
        self.rounds += 1;
        let mut unrest = self.follow_counts(totals, step);
        let Some(step) = step else { return };
        let tolerance = self.patience().0;
        let sums = sane(totals.statistics, self.method.statistics_len(), -LARGEST_TOTAL);
        let is_idle = self.calm_rounds >= CALM_ROUNDS && !self.has_news && unrest == 0.0;
        if is_idle && largest_gap(&self.seen, &sums) < 1e-3 * tolerance {
            return;
        }

        if self.method.lanes() > 0 {
            let trust = if totals.weight > 0.0 { totals.weight.min(1.0) } else { 0.0 };
            let (method, name, is_frozen) = (&*self.method, &self.name, self.is_frozen());
            let floor = self.zeros.floor_at(method, step);
            let round = Round { method, name, step, sums: &sums, trust, floor, is_frozen };
            unrest = unrest.max(self.race.advance(&round, &self.shares, &mut self.neighbours));
        }
        if self.method.estimator != Estimator::Em && self.method.exchanges_beliefs() {
            unrest = unrest.max(self.propagate(step));
        }
        if self.zeros.note(&self.method, unrest) {
            self.rounds = LISTENING_ROUNDS;
        }
        (self.seen, self.has_news) = (sums, false);
        self.calm_rounds = if unrest < tolerance { self.calm_rounds + 1 } else { 0 };
        self.restless_rounds += usize::from(self.calm_rounds < CALM_ROUNDS);
    }

    /// Whether `nr` should put off its start. Sums that have not mixed can send it to another optimum.
    fn awaits_mixing(&self, totals: &Totals<'_>) -> bool {
        self.method.estimator == Estimator::Nr
            && !totals.exact
            && self.restless_rounds < MIXING_ROUNDS
    }

    /// Updates the `fr` estimate if it is the answer or a start. Returns how far it moved.
    fn follow_counts(&mut self, totals: &Totals<'_>, step: Option<usize>) -> f64 {
        let Method { model, estimator, .. } = &*self.method;
        let level_counts = sane(totals.level_counts, model.levels, 0.0);
        let is_starting = step.is_none_or(|step| step < em::held_steps(&self.method));
        if *estimator == Estimator::Fr || (is_starting && model.formula().is_some()) {
            return self.shares.follow(model, level_counts, totals.exact);
        }
        self.shares.level_counts = level_counts;
        0.0
    }

    /// A step of the `network` classifier on parameters that are estimated without it.
    fn propagate(&mut self, step: usize) -> f64 {
        // Beliefs formed under early parameters could end at another fixed point than `fit`'s.
        let first_step = if self.method.lanes() == 0 { SHARES_STEPS } else { em::RACE_STEPS };
        let Some(step) = step.checked_sub(first_step) else { return 1.0 };
        if self.is_frozen() {
            return 0.0;
        }
        let tables = self.method.model.tables(&self.canonical().0);
        self.neighbours.update(0, &Factors::softened(&tables), step, |_| (), None)
    }

    /// The point to report and, for each of its states, the one that messages have in its place.
    fn canonical(&self) -> (Point, Vec<usize>) {
        let unchanged = (0..self.method.model.states()).collect();
        match self.race.canonical(&self.method.model) {
            Some(relabelled) if self.method.estimator == Estimator::Em => relabelled,
            Some((point, _)) => (point, unchanged),
            None => (self.shares.estimate.point.clone(), unchanged),
        }
    }

    /// Calls `read` on the node as its classifier sees it.
    fn with_star<T>(&self, read: impl FnOnce(Star<'_>) -> T) -> T {
        let (point, order) = self.canonical();
        let factors = &Factors::for_classifier(
            self.method.classifier,
            &self.method.model.tables(&point),
            self.zeros.floor(),
        );
        let lane = if self.method.estimator == Estimator::Em { self.race.leader } else { 0 };
        let listens = self.method.classifier != Classifier::Local;
        let inbox = listens.then(|| self.neighbours.inbox(lane, &factors.prior, &order));
        read(Star { factors, links: &self.neighbours.links, inbox: inbox.as_deref() })
    }

    /// The parameters, as now estimated.
    pub fn parameters(&self) -> Parameters {
        self.method.model.parameters(&self.canonical().0)
    }

    /// The verdict on this node.
    pub fn classification(&self) -> Classification {
        let (received, given) = degrees(&self.neighbours.links);
        let belief = self.with_star(|star| star.belief());
        Classification::new(&self.method, self.name.clone(), belief, received, given)
    }

    /// Why the node has its verdict.
    pub fn explain(&self) -> Explanation {
        let neighbour = |index: usize| (&self.neighbours.names[index], None);
        self.with_star(|star| {
            Explanation::new(&self.method, self.classification(), star, neighbour)
        })
    }

    /// Reasons to doubt the result, once it has settled.
    pub fn warnings(&self) -> Vec<Warning> {
        if !self.settled() {
            return Vec::new();
        }
        let optima = match self.method.estimator {
            Estimator::Fr => self.shares.estimate.optima.clone(),
            _ => self.race.optima(&self.method.model),
        };
        let estimate = Estimate { point: self.canonical().0, optima };
        let mut warnings = warning::review(&self.method, &estimate, &self.shares.level_counts);
        warnings
            .extend((self.is_frozen() || self.zeros.have_relented()).then_some(Warning::Unsettled));
        warnings
    }
}

/// Exactly `length` finite values, none below `lowest`.
fn sane(values: &[f64], length: usize, lowest: f64) -> Vec<f64> {
    let value = |index| values.get(index).copied().filter(|value: &f64| value.is_finite());
    (0..length).map(|index| value(index).unwrap_or(0.0).clamp(lowest, LARGEST_TOTAL)).collect()
}

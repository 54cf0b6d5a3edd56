//! One node's share of the distributed computation.
//!
//! A [`Learner`] estimates the parameters with `fr` or `multi_start`, and keeps the messages of
//! belief propagation in `neighbours`. `stopping` decides when it is done.

mod fr;
mod multi_start;
mod neighbours;
mod stopping;

use std::sync::Arc;

use self::fr::FrTracker;
use self::multi_start::{MultiStart, Round};
use self::neighbours::ScoreNeighbours;
use self::stopping::Stopping;
use crate::classify::{Factors, Star, message_rate};
use crate::estimate::{EmProgress, PointEstimate, Schedule, warning};
use crate::graph::degrees;
use crate::model::{Linking, Point, largest_gap};
use crate::{
    Classification, Classifier, Estimator, Explanation, Level, Method, Name, Parameters, Tie,
    Warning,
};

/// Rounds of gossip before the counts of the levels are good enough to start from.
const WARM_UP_ROUNDS: usize = 4;
/// The most rounds for which `nr` waits for exact counts, which a failing member can prevent.
const MIXING_ROUNDS: usize = 150;
/// Steps after which the `fr` estimate hardly changes.
const FR_STEPS: usize = 20;
/// With fewer scores per node, `em` on `social` has been seen to reach another optimum than `fit`.
const FEW_SCORES_A_NODE: f64 = 12.5;
/// While scores change, every message moves a little in every round. It is sent again only when the
/// square root of one of its probabilities has moved this far.
const TRACKING_TOLERANCE: f64 = 0.01;
/// Totals are clamped to this, which no correct total comes near.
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
/// Once every node is [`settled`](Self::settled), they are at the optimum that [`crate::fit()`]
/// finds, unless the scores are too few to single one out or a node has given up. Its
/// [`warnings`](Self::warnings) then hold [`Warning::OrderDependent`] or [`Warning::Unsettled`].
#[derive(Clone, Debug)]
pub struct Learner {
    method: Arc<Method>,
    name: Name,
    neighbours: ScoreNeighbours,
    fr: FrTracker,
    multi_start: MultiStart,
    /// The rounds left before the schedule begins.
    warm_up_rounds: usize,
    schedule: Schedule,
    progress: EmProgress,
    stopping: Stopping,
    /// The sums at the last step that did any work.
    last_sums: Vec<f64>,
    /// Whether a message has come since that step.
    has_new_message: bool,
}

impl Learner {
    /// A learner for the node called `name`, which has no scores yet.
    pub fn new(method: Arc<Method>, name: Name) -> Self {
        let schedule = Schedule::for_cluster(&method);
        Self {
            name,
            neighbours: ScoreNeighbours::new(&method),
            fr: FrTracker::new(&method),
            multi_start: MultiStart::new(&method),
            warm_up_rounds: WARM_UP_ROUNDS,
            progress: EmProgress::new(&schedule),
            stopping: Stopping::new(schedule.limit),
            schedule,
            last_sums: Vec::new(),
            has_new_message: false,
            method,
        }
    }

    /// Sets the scores between this node and `neighbour`. A level beyond the model's is no score.
    pub fn set_tie(&mut self, neighbour: &Name, tie: Tie) {
        let valid = |level: Option<Level>| level.filter(|&at| self.method.has_level(at));
        let tie = Tie { given: valid(tie.given), received: valid(tie.received) };
        if self.neighbours.set_tie(neighbour, tie) {
            self.stopping.invalidate();
        }
    }

    /// Takes in a neighbour's message, unless it is malformed.
    pub fn hear(&mut self, neighbour: &Name, message: &[f64]) {
        let is_probability = |value: &f64| (0.0..=1.0 + 1e-6).contains(value);
        if message.len() == self.method.message_len() && message.iter().all(is_probability) {
            self.neighbours.hear(neighbour, message);
            self.has_new_message = true;
        }
    }

    /// What to tell `neighbour`, if anything.
    pub fn message_for(&self, neighbour: &Name) -> Option<Vec<f64>> {
        self.neighbours.message_for(neighbour)
    }

    /// This node's terms of the sums that the estimator needs besides the counts of the levels.
    pub fn statistics(&self) -> &[f64] {
        &self.multi_start.statistics
    }

    /// Whether the parameters, the statistics and the beliefs have stopped moving, or the node has
    /// given up waiting for that.
    pub fn settled(&self) -> bool {
        if self.method.estimator == Estimator::Fr && !self.method.exchanges_beliefs() {
            return self.fr.is_solved();
        }
        self.stopping.is_settled() && !self.fr.is_descending()
    }

    /// Whether beliefs oscillated for so long that EM restarted with the fallback floor.
    pub fn has_fallen_back(&self) -> bool {
        self.progress.has_fallen_back()
    }

    /// Restarts with the fallback floor, because a peer [has](Self::has_fallen_back). Oscillation
    /// may not reach every node, and nodes with different floors would together fit neither model.
    pub fn fall_back(&mut self) {
        if self.progress.fall_back(&self.schedule) {
            self.stopping.invalidate();
        }
    }

    /// Has the learner follow scores that keep changing, from where it is now. It then never gives
    /// up, and treats no score as impossible. Where it settles depends on the way there, so a result
    /// that is to match [`crate::fit()`] takes a new learner.
    pub fn track(&mut self) {
        self.progress.track();
        self.stopping = Stopping::endless(self.schedule.limit);
    }

    /// Whether a neighbour that was last sent the message `old` should be sent `new`.
    pub fn is_news(&self, old: &[f64], new: &[f64]) -> bool {
        let is_far =
            |(old, new): (&f64, &f64)| (old.sqrt() - new.sqrt()).abs() > TRACKING_TOLERANCE;
        match self.progress.is_tracking {
            true => old.iter().zip(new).any(is_far),
            false => self.method.message_moved(old, new),
        }
    }

    /// Moves the parameters as far as the counts of the levels alone allow, in place of a step.
    pub fn follow_counts(&mut self, totals: &Totals<'_>) {
        self.track_counts(totals);
    }

    /// Does one round's work.
    pub fn step(&mut self, totals: &Totals<'_>) {
        if self.warm_up_rounds > 0 {
            self.warm_up_rounds -= 1;
            self.track_counts(totals);
        } else if self.awaits_mixing(totals) {
            self.stopping.record_wait();
        } else {
            let residual = self.take_scheduled_step(totals);
            self.progress.advance(&self.schedule, residual);
        }
    }

    /// Whether `nr` should put off its start. Sums that have not mixed can send it to another
    /// optimum.
    fn awaits_mixing(&self, totals: &Totals<'_>) -> bool {
        self.method.estimator == Estimator::Nr
            && self.progress.step == 0
            && !totals.exact
            && self.stopping.spent_rounds() < MIXING_ROUNDS
    }

    /// Returns the residual. A converged node whose inputs have not changed skips the work.
    fn take_scheduled_step(&mut self, totals: &Totals<'_>) -> f64 {
        let mut residual = self.track_counts(totals);
        let sums = sanitised(totals.statistics, self.method.statistics_len(), -LARGEST_TOTAL);
        let is_idle = self.stopping.has_converged() && !self.has_new_message && residual == 0.0;
        if is_idle && largest_gap(&self.last_sums, &sums) < 1e-3 * self.schedule.limit.tolerance {
            return 0.0;
        }
        if self.schedule.starts > 0 {
            let round = Round {
                method: &self.method,
                name: &self.name,
                step: self.schedule.step(self.progress),
                sums: &sums,
                weight: if totals.weight > 0.0 { totals.weight.min(1.0) } else { 0.0 },
                has_given_up: self.stopping.has_given_up(),
            };
            residual =
                residual.max(self.multi_start.advance(&round, &self.fr, &mut self.neighbours));
        }
        if self.method.estimator != Estimator::Em && self.method.exchanges_beliefs() {
            residual = residual.max(self.propagate());
        }
        (self.last_sums, self.has_new_message) = (sums, false);
        if self.fr.is_descending() {
            // The descent has a bound of its own, and may need many more rounds than beliefs get.
            self.stopping.invalidate();
        } else {
            self.stopping.record(residual);
        }
        residual
    }

    /// Updates the `fr` estimate if it is the answer or a starting point. Returns how far it moved.
    fn track_counts(&mut self, totals: &Totals<'_>) -> f64 {
        let Method { model, estimator, .. } = &*self.method;
        let level_counts = sanitised(totals.level_counts, model.levels, 0.0);
        let is_starting = self.schedule.phase(self.progress.step).holds_parameters();
        if *estimator == Estimator::Fr || (is_starting && model.formula().is_some()) {
            return self.fr.update(model, level_counts, totals.exact);
        }
        self.fr.level_counts = level_counts;
        0.0
    }

    /// A step of the `network` classifier under parameters from `fr` or `nr`. Returns the residual.
    fn propagate(&mut self) -> f64 {
        // Wait for the parameters: beliefs formed earlier could reach another fixed point than
        // `fit`.
        let is_fr = self.method.estimator == Estimator::Fr;
        let first_step = if is_fr { FR_STEPS } else { self.schedule.prune_from };
        let Some(step) = self.progress.step.checked_sub(first_step) else { return 1.0 };
        if self.stopping.has_given_up() {
            return 0.0;
        }
        let tables = self.method.model.tables(&self.canonical().0);
        let factors = Factors::new(&tables, self.progress.final_floor());
        self.neighbours.update(0, &factors, message_rate(step), |_| (), None)
    }

    /// The point in canonical labelling and, for each of its states, the index that messages use.
    fn canonical(&self) -> (Point, Vec<usize>) {
        let unchanged = (0..self.method.model.states()).collect();
        match self.multi_start.canonical(&self.method.model) {
            Some(relabelled) if self.method.estimator == Estimator::Em => relabelled,
            Some((point, _)) => (point, unchanged),
            None => (self.fr.estimate.point.clone(), unchanged),
        }
    }

    /// Calls `read` with the node's [`Star`], as its classifier uses it.
    fn with_star<T>(&self, read: impl FnOnce(Star<'_>) -> T) -> T {
        let (point, order) = self.canonical();
        let linking = self.multi_start.linking().map(|linking| linking.relabelled(&order));
        let factors = &Factors::for_classifier(&self.method, &point, self.progress.final_floor())
            .linked(linking.as_ref());
        let set = if self.method.estimator == Estimator::Em { self.multi_start.best } else { 0 };
        let uses_messages = self.method.classifier != Classifier::Local;
        let inbox = uses_messages.then(|| self.neighbours.inbox(set, &factors.prior, &order));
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
            Estimator::Fr => self.fr.estimate.optima.clone(),
            _ => self.multi_start.optima(&self.method.model),
        };
        let estimate = PointEstimate { point: self.canonical().0, optima };
        let mut warnings = warning::review(&self.method, &estimate, &self.fr.level_counts);
        warnings.extend(warning::most_unhealthy(&self.method, &self.state_shares(&estimate.point)));
        let is_flat = self.multi_start.linking().is_some_and(Linking::is_flat);
        warnings.extend(is_flat.then_some(Warning::NoGroups));
        let failure = self.fr.failure(&self.method.model);
        let is_unsettled =
            self.stopping.has_given_up() || self.progress.has_fallen_back() || failure.is_some();
        warnings.extend(is_unsettled.then_some(Warning::Unsettled).into_iter().chain(failure));
        if !is_unsettled && self.depends_on_order() && !warnings.contains(&Warning::OrderDependent)
        {
            warnings.push(Warning::OrderDependent);
        }
        warnings
    }

    /// Whether the order in which messages came may have picked among several fixed points.
    fn depends_on_order(&self) -> bool {
        let Method { model, estimator, classifier, .. } = &*self.method;
        let has_mirror = model.properties.mirror_image && *classifier == Classifier::Network;
        // `em` tries a start near each mirror image, so it is in doubt only when scores are few.
        let has_few_scores = || {
            let nodes: f64 = self.state_shares(&self.canonical().0).iter().sum();
            self.fr.level_counts.iter().sum::<f64>() < FEW_SCORES_A_NODE * nodes
        };
        self.progress.has_wavered()
            || has_mirror && (*estimator != Estimator::Em || has_few_scores())
    }

    /// How the nodes divide among the states: the summed beliefs with `em`, and otherwise the
    /// prior.
    fn state_shares(&self, point: &[f64]) -> Vec<f64> {
        let Method { model, estimator, .. } = &*self.method;
        let best = self.last_sums.chunks(self.method.start_len()).nth(self.multi_start.best);
        match best.filter(|_| *estimator == Estimator::Em) {
            Some(sums) => sums[1..=model.states()].to_vec(),
            None => model.tables(point).prior().to_vec(),
        }
    }
}

/// Exactly `length` finite values, none below `lowest`.
fn sanitised(values: &[f64], length: usize, lowest: f64) -> Vec<f64> {
    let value = |index| values.get(index).copied().filter(|value: &f64| value.is_finite());
    (0..length).map(|index| value(index).unwrap_or(0.0).clamp(lowest, LARGEST_TOTAL)).collect()
}

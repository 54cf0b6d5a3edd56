//! One node's share of the distributed computation.

mod neighbours;
mod shares;

use std::sync::Arc;

use self::neighbours::{Neighbours, Voice};
use self::shares::Shares;
use crate::em::{self, Course};
use crate::graph::{degrees, received_levels};
use crate::model::Point;
use crate::relaxed::{self, Estimate, Optimum};
use crate::star::{Factors, Star, pace};
use crate::tables::{Expectation, Tables, largest_gap, reorder};
use crate::{
    Classification, Classifier, Estimator, Explanation, Level, Method, ModelName, Name, Parameters,
    Tie, Warning, warning,
};

/// Rounds of gossip before the counts of the levels are good enough to start from.
const LISTENING_ROUNDS: usize = 4;
/// The rounds in a row that must be calm.
const CALM_ROUNDS: usize = 5;
/// No honest total comes near this.
const LARGEST_TOTAL: f64 = 1e15;

/// One node's current estimate of the sums over the whole cluster.
#[derive(Clone, Copy, Debug)]
pub struct Totals<'a> {
    /// The received scores at each level.
    pub level_counts: &'a [f64],
    /// The sum of every node's [`Learner::statistics`].
    pub statistics: &'a [f64],
    /// The number of nodes.
    pub nodes: f64,
    /// The node's push-sum weight, 1 on average. The smaller it is, the noisier the sums.
    pub weight: f64,
    /// Whether `level_counts` and `nodes` are known exactly.
    pub exact: bool,
}

/// One start of `nr` or `em`.
#[derive(Clone, Debug)]
struct Lane {
    course: Course,
    /// The cluster's log-likelihood, as last seen.
    log_likelihood: f64,
    /// The sizes of interchangeable groups, as last seen.
    sizes: Option<Vec<f64>>,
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
/// Once every node is [`settled`](Self::settled), they agree with [`crate::fit`].
#[derive(Clone, Debug)]
pub struct Learner {
    method: Arc<Method>,
    name: Name,
    neighbours: Neighbours,
    shares: Shares,
    /// Empty for `fr`, and until the node has listened.
    lanes: Vec<Lane>,
    leader: usize,
    voices: Vec<Voice>,
    statistics: Vec<f64>,
    /// The sums at the last step that did any work.
    seen: Vec<f64>,
    has_news: bool,
    rounds: usize,
    calm_rounds: usize,
    /// Rounds since the node was last settled.
    restless_rounds: usize,
}

impl Learner {
    /// A learner for the node called `name`, which has no scores yet.
    pub fn new(method: Arc<Method>, name: Name) -> Self {
        Self {
            name,
            neighbours: Neighbours::default(),
            shares: Shares::new(&method.model),
            lanes: Vec::new(),
            leader: 0,
            voices: vec![Voice::default(); method.belief_lanes()],
            statistics: vec![0.0; method.statistics_len()],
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
        let valid =
            |level: Option<Level>| level.filter(|&at| usize::from(at) < self.method.levels());
        let tie = Tie { given: valid(tie.given), received: valid(tie.received) };
        if self.neighbours.set_tie(neighbour, tie) {
            self.calm_rounds = 0;
        }
    }

    /// Takes in a neighbour's message, unless it is malformed.
    pub fn hear(&mut self, neighbour: &Name, message: &[f64]) {
        let is_probability = |value: &f64| (0.0..=1.0 + 1e-6).contains(value);
        if message.len() == self.method.message_len() && message.iter().all(is_probability) {
            self.neighbours.hear(neighbour, message, self.method.model.states());
            self.has_news = true;
        }
    }

    /// What to tell `neighbour`, if anything.
    pub fn message_for(&self, neighbour: &Name) -> Option<Vec<f64>> {
        let (index, states) = (self.neighbours.find(neighbour)?, self.method.model.states());
        if self.voices.is_empty() || self.neighbours.links[index].tie.is_empty() {
            return None;
        }
        let mut message = Vec::with_capacity(self.method.message_len());
        for voice in &self.voices {
            message.extend(voice.outbox.get(index * states..(index + 1) * states)?);
        }
        Some(message)
    }

    /// This node's terms of the sums that the estimator needs besides the counts of the levels.
    pub fn statistics(&self) -> &[f64] {
        &self.statistics
    }

    /// Whether the parameters, the statistics and the beliefs have stopped moving.
    pub fn settled(&self) -> bool {
        if self.method.estimator == Estimator::Fr && self.voices.is_empty() {
            return self.shares.is_solved();
        }
        self.calm_rounds >= CALM_ROUNDS
    }

    /// The movement in a round that counts as calm, and the rounds to wait for calm.
    fn patience(&self) -> (f64, usize) {
        match self.method.model.name {
            // Its firm pseudo-counts leave no ridge to crawl along, and its users want news.
            ModelName::Diagnosis if self.method.estimator == Estimator::Em => (1e-4, 200),
            _ => (1e-5, 800),
        }
    }

    /// Whether the node has given up, and holds its statistics and messages still.
    fn is_frozen(&self) -> bool {
        self.restless_rounds >= self.patience().1
    }

    /// Does one round's work.
    pub fn step(&mut self, totals: &Totals<'_>) {
        let method = Arc::clone(&self.method);
        let tolerance = self.patience().0;
        let level_counts = sane(totals.level_counts, method.levels(), 0.0);
        let sums = sane(totals.statistics, method.statistics_len(), -LARGEST_TOTAL);
        let step = self.rounds.checked_sub(LISTENING_ROUNDS);
        self.rounds += 1;

        let before = self.shares.estimate.point.clone();
        let is_starting = step.is_none_or(|step| step < em::held_steps(&method.model));
        if method.estimator == Estimator::Fr || (is_starting && method.model.formula().is_some()) {
            self.shares.follow(&method.model, level_counts, totals.exact);
        } else {
            self.shares.level_counts = level_counts;
        }
        let mut unrest = largest_gap(&before, &self.shares.estimate.point);
        let is_idle = self.settled() && !self.has_news && unrest == 0.0;
        if is_idle && largest_gap(&self.seen, &sums) < 1e-3 * tolerance {
            return;
        }
        let Some(step) = step else { return };

        if method.lanes() > 0 {
            let trust = if totals.weight > 0.0 { totals.weight.min(1.0) } else { 0.0 };
            unrest = unrest.max(self.advance_lanes(step, &sums, trust));
        }
        if method.estimator != Estimator::Em && !self.voices.is_empty() {
            unrest = unrest.max(self.propagate(step, unrest));
        }
        (self.seen, self.has_news) = (sums, false);
        self.calm_rounds = if unrest < tolerance { self.calm_rounds + 1 } else { 0 };
        if !self.is_frozen() {
            self.restless_rounds = if self.settled() { 0 } else { self.restless_rounds + 1 };
        }
    }

    /// An M-step and an E-step in each lane still running. Returns how far from rest they are.
    fn advance_lanes(&mut self, step: usize, sums: &[f64], trust: f64) -> f64 {
        let method = Arc::clone(&self.method);
        let is_held = step < em::held_steps(&method.model);
        if is_held {
            self.line_up();
        } else {
            self.rank_lanes(sums);
        }
        let mut unrest = if is_held { 1.0 } else { 0.0 };
        for (index, sums) in sums.chunks(method.lane_len()).enumerate() {
            if step >= em::RACE_STEPS && index != self.leader {
                continue;
            }
            if !is_held {
                unrest = self.maximise(index, &sums[1..], trust, step).max(unrest);
            }
            if !self.is_frozen() {
                unrest = self.expect(index, step).max(unrest);
            }
        }
        unrest
    }

    /// Puts each lane at its start, as the counts now suggest it.
    fn line_up(&mut self) {
        let Method { model, estimator, .. } = &*self.method;
        let Shares { level_counts, estimate, .. } = &self.shares;
        let lane = |index| Lane {
            course: Course::new(model.start(*estimator, index, level_counts, &estimate.point)),
            log_likelihood: f64::MIN,
            sizes: None,
        };
        self.lanes = (0..self.method.lanes()).map(lane).collect();
    }

    fn rank_lanes(&mut self, sums: &[f64]) {
        let Method { model, estimator, .. } = &*self.method;
        for (lane, sums) in self.lanes.iter_mut().zip(sums.chunks(self.method.lane_len())) {
            lane.log_likelihood = sums[0] + model.log_prior(&lane.course.point);
            if *estimator == Estimator::Em && model.is_exchangeable() {
                lane.sizes = Some(sums[1 + model.packed_len()..].to_vec());
            }
        }
        let heights: Vec<f64> = self.lanes.iter().map(|lane| lane.log_likelihood).collect();
        self.leader = em::leader(&heights);
    }

    fn maximise(&mut self, lane: usize, sums: &[f64], trust: f64, step: usize) -> f64 {
        let (model, course) = (&self.method.model, &mut self.lanes[lane].course);
        // Changes still on their way can make a sum negative.
        let sums: Vec<f64> = sums.iter().map(|sum| sum.max(0.0)).collect();
        let target = match self.method.estimator {
            Estimator::Em => {
                model.maximise(&model.unpack(&sums[..model.packed_len()]), &course.point)
            }
            _ => model.climb(&|tables| relaxed::given_statistics(&sums, tables), &course.point, 8),
        };
        course.steer(model, &target, 0.7 * trust, step)
    }

    fn expect(&mut self, lane: usize, step: usize) -> f64 {
        let model = &self.method.model;
        let tables = model.tables(&self.lanes[lane].course.point);
        let links = &self.neighbours.links;
        let mut unrest = 0.0;
        let (log_likelihood, statistics) = if self.method.estimator == Estimator::Em {
            let factors = &Factors::new(&tables);
            let inbox = self.neighbours.inbox(lane, &factors.prior);
            let mut log_prior = factors.log_prior.clone();
            em::bias(model, &self.name, lane, step, &mut log_prior);
            let mut tally = Expectation::zero(tables.states, tables.levels);
            let star = Star { factors, links, inbox: Some(&inbox) };
            unrest = self.voices[lane].update(star, log_prior, pace(step), Some(&mut tally));
            let weight = em::size_weight(&self.name);
            let sizes: Vec<f64> = tally.counts.prior().iter().map(|own| weight * own).collect();
            (tally.log_likelihood, em::statistics(model, &tally, &sizes))
        } else {
            let is_scored = f64::from(u8::from(degrees(links).0 > 0));
            relaxed::node_statistics(&[(received_levels(links, model.levels), is_scored)], &tables)
        };
        let own = &mut self.statistics[lane * (1 + statistics.len())..][..=statistics.len()];
        own[0] = log_likelihood;
        own[1..].copy_from_slice(&statistics);
        unrest
    }

    /// A step of the `network` classifier on parameters that are estimated without it.
    fn propagate(&mut self, step: usize, drift: f64) -> f64 {
        // Beliefs formed under early parameters could end at another fixed point than `fit`'s.
        let is_ready = match self.method.estimator {
            Estimator::Fr => self.shares.is_solved() || step >= em::RACE_STEPS / 2,
            _ => drift < 1e-3 || step >= em::RACE_STEPS,
        };
        if self.is_frozen() {
            return 0.0;
        }
        if !is_ready && self.voices[0].belief.is_empty() {
            return 1.0;
        }
        let factors = &Factors::new(&self.tables());
        let inbox = self.neighbours.inbox(0, &factors.prior);
        let star = Star { factors, links: &self.neighbours.links, inbox: Some(&inbox) };
        self.voices[0].update(star, factors.log_prior.clone(), pace(step), None)
    }

    /// The point to report and, for each of its states, the leading lane's own.
    fn canonical(&self) -> (Point, Vec<usize>) {
        let model = &self.method.model;
        match self.lanes.get(self.leader) {
            Some(lane) => model.canonical(&lane.course.point, lane.sizes.as_deref()),
            None => (self.shares.estimate.point.clone(), (0..model.states()).collect()),
        }
    }

    fn tables(&self) -> Tables {
        self.method.model.tables(&self.canonical().0)
    }

    /// Calls `read` on the node as its classifier sees it.
    fn with_star<T>(&self, read: impl FnOnce(Star<'_>) -> T) -> T {
        let (point, order) = self.canonical();
        let factors = &Factors::new(&self.method.model.tables(&point));
        let inbox =
            match (self.method.classifier, self.method.estimator, self.lanes.get(self.leader)) {
                (Classifier::Local, ..) => None,
                (_, Estimator::Em, Some(lane)) => {
                    let tables = self.method.model.tables(&lane.course.point);
                    let mut inbox = self.neighbours.inbox(self.leader, tables.prior());
                    reorder(&mut inbox, &order);
                    Some(inbox)
                }
                _ => Some(self.neighbours.inbox(0, &factors.prior)),
            };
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
        let mut estimate = Estimate { point: self.canonical().0, ..self.shares.estimate.clone() };
        if !self.lanes.is_empty() {
            // A lane that stopped short of its optimum is no rival, and only the leader goes on.
            let finished = self.lanes.iter().filter(|lane| lane.course.is_at_rest());
            let optimum = |lane: &Lane| Optimum {
                point: self.method.model.canonical(&lane.course.point, lane.sizes.as_deref()).0,
                log_likelihood: lane.log_likelihood,
            };
            estimate.optima = finished.map(optimum).collect();
        }
        let mut warnings = warning::review(&self.method, &estimate, &self.shares.level_counts);
        warnings.extend(self.is_frozen().then_some(Warning::Unsettled));
        warnings
    }
}

/// Exactly `length` finite values, none below `lowest`.
fn sane(values: &[f64], length: usize, lowest: f64) -> Vec<f64> {
    let value = |index| values.get(index).copied().filter(|value: &f64| value.is_finite());
    (0..length).map(|index| value(index).unwrap_or(0.0).clamp(lowest, LARGEST_TOTAL)).collect()
}

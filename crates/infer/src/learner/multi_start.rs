//! One node's part in `nr` or `em`, from all the starts at once.
//!
//! The statistics of each start are a log-likelihood followed by what its M-step needs.

use super::fr::FrTracker;
use super::neighbours::ScoreNeighbours;
use crate::classify::Factors;
use crate::estimate::{EmStep, Iterate, Optimum, add_bias, best_start, relaxed, size_weight};
use crate::graph::{degrees, received_levels};
use crate::model::{Expectation, Linking, Point, ScoreModel, Tables};
use crate::{Estimator, Method, Name};

/// Steps of the inner EM with which `nr` takes an M-step in a learned model.
const INNER_STEPS: usize = 8;

/// The state of EM from one starting point.
#[derive(Clone, Debug)]
struct NodeStart {
    iterate: Iterate,
    /// The cluster's log-likelihood, as last seen.
    log_likelihood: f64,
    /// The sizes of exchangeable groups, as last seen.
    sizes: Option<Vec<f64>>,
}

impl NodeStart {
    fn canonical(&self, model: &ScoreModel) -> (Point, Vec<usize>) {
        model.canonical(&self.iterate.point, self.sizes.as_deref())
    }
}

/// The inputs of one round.
pub(super) struct Round<'a> {
    pub(super) method: &'a Method,
    pub(super) name: &'a Name,
    pub(super) step: EmStep,
    /// The cluster's statistics.
    pub(super) sums: &'a [f64],
    /// How far to rely on them, from 0 to 1.
    pub(super) weight: f64,
    /// Whether to skip the E-step, which leaves the node's statistics and messages as they are.
    pub(super) has_given_up: bool,
}

#[derive(Clone, Debug)]
pub(super) struct MultiStart {
    /// Empty until the first step.
    starts: Vec<NodeStart>,
    /// One for each start, if absent pairs count.
    linkings: Vec<Linking>,
    /// The index of the start with the highest likelihood.
    pub(super) best: usize,
    pub(super) statistics: Vec<f64>,
}

impl MultiStart {
    pub(super) fn new(method: &Method) -> Self {
        Self {
            starts: Vec::new(),
            linkings: (0..method.starts()).map_while(|index| method.model.linking(index)).collect(),
            best: 0,
            statistics: vec![0.0; method.statistics_len()],
        }
    }

    /// The best start's linking parameters, in that start's order of the states.
    pub(super) fn linking(&self) -> Option<&Linking> {
        self.linkings.get(self.best)
    }

    /// The best start's point in canonical labelling and, for each state, the index that it uses.
    pub(super) fn canonical(&self, model: &ScoreModel) -> Option<(Point, Vec<usize>)> {
        Some(self.starts.get(self.best)?.canonical(model))
    }

    /// The optima of the starts that have stopped moving.
    pub(super) fn optima(&self, model: &ScoreModel) -> Vec<Optimum> {
        let optimum = |start: &NodeStart| Optimum {
            point: start.canonical(model).0,
            log_likelihood: start.log_likelihood,
        };
        self.starts.iter().filter(|start| start.iterate.is_stationary()).map(optimum).collect()
    }

    /// An M-step and an E-step from each start that the phase keeps. Returns the residual.
    pub(super) fn advance(
        &mut self,
        round: &Round<'_>,
        fr: &FrTracker,
        neighbours: &mut ScoreNeighbours,
    ) -> f64 {
        let (method, phase) = (round.method, round.step.phase);
        if phase.holds_parameters() {
            self.reset(method, fr);
        } else {
            self.rank(round);
        }
        let highest = self.starts[self.best].log_likelihood;
        // Held parameters have not converged, however little the beliefs move.
        let mut residual = if phase.holds_parameters() { 1.0 } else { 0.0 };
        let sums = round.sums.chunks(method.start_len());
        let own = self.statistics.chunks_mut(method.start_len());
        for (index, ((start, sums), own)) in self.starts.iter_mut().zip(sums).zip(own).enumerate() {
            if !phase.keeps(start.log_likelihood, highest) {
                continue;
            }
            if !phase.holds_parameters() {
                residual = m_step(round, &mut start.iterate, &sums[1..]).max(residual);
            }
            if let Some(linking) = self.linkings.get_mut(index) {
                let links = &sums[sums.len() - method.model.link_counts_len()..];
                let (rate, are_held) =
                    (round.step.parameter_rate, round.step.phase.holds_parameters());
                residual = linking.update(links, round.weight, rate, are_held).max(residual);
            }
            if round.has_given_up {
                continue;
            }
            let point = &start.iterate.point;
            let (log_likelihood, statistics, moved) = match method.estimator {
                Estimator::Em => {
                    e_step_em(round, index, point, self.linkings.get(index), neighbours)
                }
                _ => e_step_nr(&method.model, point, neighbours),
            };
            own[0] = log_likelihood;
            own[1..].copy_from_slice(&statistics);
            residual = moved.max(residual);
        }
        residual
    }

    /// Puts each start at its starting point, which depends on the latest counts of the levels.
    fn reset(&mut self, method: &Method, fr: &FrTracker) {
        let points = method.model.starts(method.estimator, &fr.level_counts, &fr.estimate.point);
        let start = |point| NodeStart {
            iterate: Iterate::new(point),
            log_likelihood: f64::MIN,
            sizes: None,
        };
        self.starts = points.into_iter().map(start).collect();
    }

    fn rank(&mut self, round: &Round<'_>) {
        let Method { model, estimator, .. } = round.method;
        for (start, sums) in self.starts.iter_mut().zip(round.sums.chunks(round.method.start_len()))
        {
            start.log_likelihood = sums[0] + model.log_prior(&start.iterate.point);
            if *estimator == Estimator::Em && model.properties.exchangeable {
                start.sizes = Some(sums[1 + model.packed_len()..][..model.states()].to_vec());
            }
        }
        self.best = best_start(self.starts.iter().map(|start| start.log_likelihood));
    }
}

/// Returns the residual of the parameters.
fn m_step(round: &Round<'_>, iterate: &mut Iterate, sums: &[f64]) -> f64 {
    let Method { model, estimator, .. } = round.method;
    // A count can be negative while gossip is still spreading a change.
    let counts: Vec<f64> = sums.iter().map(|sum| sum.max(0.0)).collect();
    let near = &iterate.point;
    let target = match (estimator, model.formula()) {
        (Estimator::Em, _) => model.maximise(&model.unpack(&counts[..model.packed_len()]), near),
        (_, Some(formula)) => formula.maximise_quadratic(sums, near),
        _ => {
            let likelihood = |tables: &Tables| relaxed::given_statistics(&counts, tables);
            model.climb(&likelihood, near, INNER_STEPS)
        }
    };
    iterate.update(model, &target, round.weight, &round.step)
}

/// Returns the node's log-likelihood, its statistics, and the residual of its beliefs.
fn e_step_em(
    round: &Round<'_>,
    start: usize,
    point: &[f64],
    linking: Option<&Linking>,
    neighbours: &mut ScoreNeighbours,
) -> (f64, Vec<f64>, f64) {
    let Round { method, name, step, .. } = *round;
    let model = &method.model;
    let factors = Factors::new(&model.tables(point), step.floor).linked(linking);
    let mut links = vec![0.0; model.link_counts_len()];
    let mut expectation = Expectation::zero(model.states(), model.levels);
    let bias = |log_prior: &mut [f64]| add_bias(name, start, step.bias, log_prior);
    let residual = neighbours.update(
        start,
        &factors,
        step.message_rate,
        bias,
        Some((&mut expectation, &mut links)),
    );
    let mut statistics = model.pack(&expectation.counts);
    if model.properties.exchangeable {
        let belief = expectation.counts.prior();
        statistics.extend(belief.iter().map(|share| size_weight(name) * share));
    }
    statistics.extend(links);
    (expectation.log_likelihood, statistics, residual)
}

/// The same for `nr`, which has no beliefs and needs only the scores that the node received.
fn e_step_nr(
    model: &ScoreModel,
    point: &[f64],
    neighbours: &ScoreNeighbours,
) -> (f64, Vec<f64>, f64) {
    let is_scored = degrees(&neighbours.links).0 > 0;
    let own = [(received_levels(&neighbours.links, model.levels), f64::from(u8::from(is_scored)))];
    let (log_likelihood, statistics) = match model.formula() {
        Some(formula) => formula.quadratic(&|tables| relaxed::node_relaxed(&own, tables), point),
        None => relaxed::node_statistics(&own, &model.tables(point)),
    };
    (log_likelihood, statistics, 0.0)
}

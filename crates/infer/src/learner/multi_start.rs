//! One node's part in `nr` or `em`, from all the starts at once.
//!
//! The statistics of each start are a log-likelihood followed by what its M-step needs.

use super::fr::FrTracker;
use super::neighbours::ScoreNeighbours;
use crate::classify::Factors;
use crate::estimate::{EmStep, Iterate, Optimum, add_bias, best_start, relaxed, size_weight};
use crate::graph::{HalfEdge, degrees, received_levels};
use crate::model::{Linking, Point, ScoreModel, Tables};
use crate::{Estimator, Method, Name};

/// Steps of the inner EM with which `nr` takes an M-step in a learned model.
const INNER_STEPS: usize = 8;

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
    starts: Vec<Iterate>,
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
        self.starts.iter().filter(|it| it.is_stationary()).map(|it| it.optimum(model)).collect()
    }

    /// An M-step and an E-step from each start that the phase keeps. Returns the residual.
    pub(super) fn advance(
        &mut self,
        round: &Round<'_>,
        fr: &FrTracker,
        neighbours: &mut ScoreNeighbours,
    ) -> f64 {
        let Round { method, step, weight, .. } = *round;
        let (model, are_held) = (&method.model, step.phase.holds_parameters());
        if are_held {
            // The starting points depend on the latest counts of the levels.
            let points = model.starts(method.estimator, &fr.level_counts, &fr.estimate.point);
            self.starts = points.into_iter().map(Iterate::new).collect();
        } else {
            self.rank(round);
        }
        let highest = self.starts[self.best].log_likelihood;
        // Held parameters have not converged, however little the beliefs move.
        let mut residual = if are_held { 1.0 } else { 0.0 };
        let sums = round.sums.chunks(method.start_len());
        let own = self.statistics.chunks_mut(method.start_len());
        for (index, ((start, sums), own)) in self.starts.iter_mut().zip(sums).zip(own).enumerate() {
            if !step.phase.keeps(start.log_likelihood, highest) {
                continue;
            }
            if !are_held {
                residual = m_step(round, start, &sums[1..]).max(residual);
            }
            if let Some(linking) = self.linkings.get_mut(index) {
                let links = &sums[sums.len() - model.link_counts_len()..];
                residual =
                    linking.update(links, weight, step.parameter_rate, are_held).max(residual);
            }
            if round.has_given_up {
                continue;
            }
            let (point, linking) = (&start.point, self.linkings.get(index));
            let (log_likelihood, statistics, moved) = match method.estimator {
                Estimator::Em => e_step_em(round, index, point, linking, neighbours),
                _ => e_step_nr(model, point, &neighbours.links),
            };
            own[0] = log_likelihood;
            own[1..].copy_from_slice(&statistics);
            residual = moved.max(residual);
        }
        residual
    }

    fn rank(&mut self, round: &Round<'_>) {
        let Method { model, estimator, .. } = round.method;
        let sums = round.sums.chunks(round.method.start_len());
        for (start, sums) in self.starts.iter_mut().zip(sums) {
            start.log_likelihood = sums[0] + model.log_prior(&start.point);
            if *estimator == Estimator::Em && model.properties.exchangeable {
                start.sizes = Some(sums[1 + model.packed_len()..][..model.states()].to_vec());
            }
        }
        self.best = best_start(self.starts.iter());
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
    let mut sums = factors.zero_sums();
    let bias = |log_prior: &mut [f64]| add_bias(name, start, step.bias, log_prior);
    let residual = neighbours.update(start, &factors, step.message_rate, bias, Some(&mut sums));
    let mut statistics = model.pack(&sums.counts);
    if model.properties.exchangeable {
        statistics.extend(sums.counts.prior().iter().map(|belief| size_weight(name) * belief));
    }
    statistics.extend(sums.links);
    (sums.log_likelihood, statistics, residual)
}

/// The same for `nr`, which has no beliefs and needs only the scores that the node received.
fn e_step_nr(model: &ScoreModel, point: &[f64], links: &[HalfEdge]) -> (f64, Vec<f64>, f64) {
    let is_scored = degrees(links).0 > 0;
    let own = [(received_levels(links, model.levels), f64::from(u8::from(is_scored)))];
    let (log_likelihood, statistics) = match model.formula() {
        Some(formula) => formula.quadratic(&|tables| relaxed::node_relaxed(&own, tables), point),
        None => relaxed::node_statistics(&own, &model.tables(point)),
    };
    (log_likelihood, statistics, 0.0)
}

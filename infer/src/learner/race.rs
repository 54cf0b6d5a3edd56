//! One node's part in `nr` or `em`: a lane for each start, as [`crate::em`] describes.
//!
//! Each lane's statistics are a log-likelihood followed by what its M-step needs.

use super::neighbours::Neighbours;
use super::shares::Shares;
use crate::em::{self, Course};
use crate::graph::{degrees, received_levels};
use crate::model::Model;
use crate::parameters::Point;
use crate::relaxed::{self, Optimum};
use crate::star::Factors;
use crate::tables::{Expectation, Tables};
use crate::{Estimator, Method, Name};

/// Steps of the inner EM with which `nr` takes an M-step in a learned model.
const INNER_STEPS: usize = 8;

#[derive(Clone, Debug)]
struct Lane {
    course: Course,
    /// The cluster's log-likelihood, as last seen.
    log_likelihood: f64,
    /// The sizes of interchangeable groups, as last seen.
    sizes: Option<Vec<f64>>,
}

impl Lane {
    fn canonical(&self, model: &Model) -> (Point, Vec<usize>) {
        model.canonical(&self.course.point, self.sizes.as_deref())
    }
}

/// What a round brings.
pub(super) struct Round<'a> {
    pub(super) method: &'a Method,
    pub(super) name: &'a Name,
    pub(super) step: usize,
    /// The cluster's statistics.
    pub(super) sums: &'a [f64],
    /// How far to rely on them, from 0 to 1.
    pub(super) trust: f64,
    /// The least chance of any score.
    pub(super) floor: f64,
    /// Whether to hold the node's statistics and messages still.
    pub(super) is_frozen: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Race {
    /// Empty until the first step.
    lanes: Vec<Lane>,
    pub(super) leader: usize,
    pub(super) statistics: Vec<f64>,
}

impl Race {
    pub(super) fn new(method: &Method) -> Self {
        Self { lanes: Vec::new(), leader: 0, statistics: vec![0.0; method.statistics_len()] }
    }

    /// The leading lane's point to report and, for each of its states, the lane's own.
    pub(super) fn canonical(&self, model: &Model) -> Option<(Point, Vec<usize>)> {
        Some(self.lanes.get(self.leader)?.canonical(model))
    }

    /// Where the lanes that came to rest did so.
    pub(super) fn optima(&self, model: &Model) -> Vec<Optimum> {
        let optimum = |lane: &Lane| Optimum {
            point: lane.canonical(model).0,
            log_likelihood: lane.log_likelihood,
        };
        self.lanes.iter().filter(|lane| lane.course.is_at_rest()).map(optimum).collect()
    }

    /// An M-step and an E-step in each lane still running. Returns how far from rest they are.
    pub(super) fn advance(
        &mut self,
        round: &Round<'_>,
        shares: &Shares,
        neighbours: &mut Neighbours,
    ) -> f64 {
        let Round { method, step, .. } = *round;
        let is_held = step < em::held_steps(method);
        if is_held {
            self.line_up(method, shares);
        } else {
            self.rank(round);
        }
        let best = self.lanes[self.leader].log_likelihood;
        let mut unrest = if is_held { 1.0 } else { 0.0 };
        let sums = round.sums.chunks(method.lane_len());
        let own = self.statistics.chunks_mut(method.lane_len());
        for (index, ((lane, sums), own)) in self.lanes.iter_mut().zip(sums).zip(own).enumerate() {
            if step >= em::RACE_STEPS && !em::is_in_contention(lane.log_likelihood, best, step) {
                continue;
            }
            if !is_held {
                unrest = maximise(round, &mut lane.course, &sums[1..]).max(unrest);
            }
            if round.is_frozen {
                continue;
            }
            let point = &lane.course.point;
            let (log_likelihood, statistics, moved) = match method.estimator {
                Estimator::Em => expect_jointly(round, index, point, neighbours),
                _ => expect_alone(&method.model, point, neighbours),
            };
            own[0] = log_likelihood;
            own[1..].copy_from_slice(&statistics);
            unrest = moved.max(unrest);
        }
        unrest
    }

    /// Puts each lane at its start, as the counts now suggest it.
    fn line_up(&mut self, method: &Method, shares: &Shares) {
        let Shares { level_counts, estimate, .. } = shares;
        let lane = |index| Lane {
            course: Course::new(method.model.start(
                method.estimator,
                index,
                level_counts,
                &estimate.point,
            )),
            log_likelihood: f64::MIN,
            sizes: None,
        };
        self.lanes = (0..method.lanes()).map(lane).collect();
    }

    fn rank(&mut self, round: &Round<'_>) {
        let Method { model, estimator, .. } = round.method;
        for (lane, sums) in self.lanes.iter_mut().zip(round.sums.chunks(round.method.lane_len())) {
            lane.log_likelihood = sums[0] + model.log_prior(&lane.course.point);
            if *estimator == Estimator::Em && model.properties.exchangeable {
                lane.sizes = Some(sums[1 + model.packed_len()..].to_vec());
            }
        }
        self.leader = em::leader(self.lanes.iter().map(|lane| lane.log_likelihood));
    }
}

/// The M-step. Returns how far from rest the parameters are.
fn maximise(round: &Round<'_>, course: &mut Course, sums: &[f64]) -> f64 {
    let Method { model, estimator, .. } = round.method;
    // Changes still on their way can make a count negative.
    let counts: Vec<f64> = sums.iter().map(|sum| sum.max(0.0)).collect();
    let near = &course.point;
    let (target, momentum) = match (estimator, model.formula()) {
        (Estimator::Em, _) => {
            let counts = model.unpack(&counts[..model.packed_len()]);
            (model.maximise(&counts, near), em::momentum(model, round.step))
        }
        (_, Some(formula)) => (formula.top_of(sums, near), 0.0),
        _ => {
            let likelihood = |tables: &Tables| relaxed::given_statistics(&counts, tables);
            (model.climb(&likelihood, near, INNER_STEPS), 0.0)
        }
    };
    course.steer(model, &target, round.trust, em::pace(model, round.step), momentum)
}

/// The E-step of `em`: a log-likelihood, statistics, and how far from rest the beliefs are.
fn expect_jointly(
    round: &Round<'_>,
    lane: usize,
    point: &[f64],
    neighbours: &mut Neighbours,
) -> (f64, Vec<f64>, f64) {
    let Round { method, name, step, .. } = *round;
    let model = &method.model;
    let factors = Factors::new(&model.tables(point), round.floor);
    let mut tally = Expectation::zero(model.states(), model.levels);
    let bias = |log_prior: &mut [f64]| em::bias(model, name, lane, step, log_prior);
    let unrest = neighbours.update(lane, &factors, step, bias, Some(&mut tally));
    let mut statistics = model.pack(&tally.counts);
    if model.properties.exchangeable {
        statistics.extend(tally.counts.prior().iter().map(|belief| em::size_weight(name) * belief));
    }
    (tally.log_likelihood, statistics, unrest)
}

/// The same for `nr`, which needs only the scores that the node received.
fn expect_alone(model: &Model, point: &[f64], neighbours: &Neighbours) -> (f64, Vec<f64>, f64) {
    let is_scored = degrees(&neighbours.links).0 > 0;
    let own = [(received_levels(&neighbours.links, model.levels), f64::from(u8::from(is_scored)))];
    let (log_likelihood, statistics) = match model.formula() {
        Some(formula) => formula.quadratic(&|tables| relaxed::node_relaxed(&own, tables), point),
        None => relaxed::node_statistics(&own, &model.tables(point)),
    };
    (log_likelihood, statistics, 0.0)
}

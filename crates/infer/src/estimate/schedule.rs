//! The schedule of expectation-maximisation (EM), which `fit` and a live node both follow.
//!
//! A likelihood can have several optima, so EM runs from several *starts* and reports the best.
//! Each start goes through the [`EmPhase`]s in order. A [`Schedule`] says what each [`EmStep`]
//! does, and an [`EmProgress`] is one start's, or one node's, place in it.
//!
//! Nodes of different releases run EM together, so a change to the phases or their lengths can
//! change the optimum at which a mixed cluster settles.

use super::TIE_MARGIN;
use crate::classify::{DAMP_FROM, StopRule, message_rate};
use crate::model::{HARD_FLOOR, ImpossibleScores};
use crate::{Estimator, Method};

const ANNEAL_STEPS: usize = 40;
const BREAK_SYMMETRY_STEPS: usize = 10;
const HOLD_STEPS: usize = 6;
/// Exchangeable groups take longer to form than states with a fixed meaning, such as `healthy`.
const HOLD_STEPS_FOR_GROUPS: usize = 10;
/// Slows the messages and lengthens the first phases where absent pairs count. There only the
/// groups' volumes keep all nodes from joining one group, and gossip delivers those late.
const LINKING_SLOWDOWN: usize = 3;
const PRUNE_FROM: usize = 100;

/// The floor towards which annealing falls, before it drops to [`HARD_FLOOR`].
const ANNEALED_FLOOR: f64 = 1e-4;
/// The floor that replaces [`HARD_FLOOR`] once beliefs have oscillated for too long, and while
/// scores change. A score that has yet to be updated can be one that the model rules out.
const FALLBACK_FLOOR: f64 = 1e-3;
/// A step with a larger residual counts as an oscillation, since slow convergence has small ones.
const OSCILLATION_RESIDUAL: f64 = 0.01;
const MOST_OSCILLATIONS: usize = 250;

/// The first step with momentum, by which the long early moves are over.
const MOMENTUM_FROM: usize = 40;
const MOMENTUM: f64 = 0.75;
/// How far a start's log-likelihood may trail the best in [`EmPhase::Prune`]. If only the best went
/// on, nodes that ranked the starts differently would each update different ones.
const PRUNE_MARGIN: f64 = 0.5;

/// A graph with more links gets a shorter schedule.
const LARGE_LINKS: usize = 200_000;

/// The phases of EM, in order. A model that does not need one of the first two skips it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum EmPhase {
    /// E-steps only, while the floor under the probability of impossible scores falls.
    ///
    /// With exact zeros, whichever of two contradicting nodes is heard first wins permanently, so
    /// the order of messages would pick the optimum. With a high floor there is a single optimum,
    /// which the beliefs follow as the floor falls.
    Anneal,
    /// E-steps only, with a fading bias on each node's prior that tells exchangeable states apart.
    BreakSymmetry,
    /// E-steps only, so that beliefs and their sums have formed before the first M-step.
    Hold,
    /// Every start alternates E-steps and M-steps.
    Explore,
    /// Only the starts near the highest likelihood go on.
    Prune,
    /// What has not converged by now is oscillating or very slow. Steps get shorter, and only the
    /// starts that tie with the best go on.
    Damp,
}

/// The lengths of the phases and the sizes of the steps, for one method.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// How many of the model's starts to follow.
    pub(crate) starts: usize,
    pub(crate) limit: StopRule,
    pub(crate) first_step: usize,
    break_symmetry_from: usize,
    hold_from: usize,
    explore_from: usize,
    pub(crate) prune_from: usize,
    /// The floor in the first step of annealing.
    initial_floor: f64,
    /// Whether oscillating beliefs restart the schedule with [`FALLBACK_FLOOR`].
    has_fallback: bool,
    /// [`EmStep::parameter_rate`] before [`EmPhase::Damp`], and in it.
    parameter_rates: (f64, f64),
    momentum: f64,
    /// The most that [`EmStep::message_rate`] may be.
    message_rate: f64,
}

/// What one step of EM does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EmStep {
    pub(crate) phase: EmPhase,
    /// The least probability of any score.
    pub(crate) floor: f64,
    /// The strength of the bias that breaks symmetry, from 0 to 1.
    pub(crate) bias: f64,
    /// The share of the way to its new value that a message moves.
    pub(crate) message_rate: f64,
    /// The share of the way to the M-step's result that the parameters move.
    pub(crate) parameter_rate: f64,
    /// The share of their recent velocity that the parameters keep.
    pub(crate) momentum: f64,
}

impl Schedule {
    /// The schedule of a live node.
    pub(crate) fn for_cluster(method: &Method) -> Self {
        let (properties, is_em) = (method.model.properties, method.estimator == Estimator::Em);
        let anneals = is_em && properties.impossible_scores == ImpossibleScores::Annealed;
        let break_symmetry_from = if anneals { ANNEAL_STEPS } else { 0 };
        let (break_symmetry_steps, hold_steps) = if properties.exchangeable {
            (BREAK_SYMMETRY_STEPS, HOLD_STEPS_FOR_GROUPS)
        } else {
            (0, HOLD_STEPS)
        };
        let slowdown = if properties.counts_absent { LINKING_SLOWDOWN } else { 1 };
        let hold_from = break_symmetry_from + slowdown * break_symmetry_steps;
        Self {
            starts: method.starts(),
            limit: if is_em && properties.strong_prior {
                StopRule { tolerance: 1e-4, steps: 200 }
            } else {
                StopRule { tolerance: 1e-5, steps: 800 }
            },
            first_step: 0,
            break_symmetry_from,
            hold_from,
            explore_from: hold_from + slowdown * hold_steps,
            prune_from: PRUNE_FROM + (slowdown - 1) * (break_symmetry_steps + hold_steps),
            message_rate: message_rate(0) / slowdown as f64,
            initial_floor: 1.0 / method.levels() as f64,
            has_fallback: anneals,
            // When a node moves its parameters, its statistics change, and its peers mistake that
            // for a change in the whole cluster's. Longer steps amplify this feedback, most with
            // groups.
            parameter_rates: (0.35, if properties.exchangeable { 0.15 } else { 0.35 }),
            // Momentum adds noise to gossip, so use it only where the likelihood has a long ridge.
            momentum: if is_em && properties.long_ridge { MOMENTUM } else { 0.0 },
        }
    }

    /// The schedule of `fit` on a graph with this many links: a cluster's, except that exact sums
    /// allow full M-steps, and that a large graph takes shortcuts.
    pub(crate) fn for_graph(method: &Method, links: usize) -> Self {
        let (cluster, properties) = (Self::for_cluster(method), method.model.properties);
        // Where absent pairs count, full steps make the affinities and the volumes oscillate.
        let full_steps =
            if properties.counts_absent { cluster.parameter_rates } else { (1.0, 1.0) };
        if links > LARGE_LINKS {
            return Self {
                // With this many scores the first start is already close, except among groups.
                starts: cluster.starts.min(if properties.exchangeable { 3 } else { 1 }),
                limit: StopRule { tolerance: 1e-4, steps: 375 },
                first_step: cluster.break_symmetry_from,
                prune_from: cluster.explore_from + 5,
                has_fallback: false,
                parameter_rates: full_steps,
                ..cluster
            };
        }
        // A model that anneals keeps a cluster's short steps: longer ones can reach another
        // optimum.
        let anneals = cluster.phase(0) == EmPhase::Anneal;
        Self {
            limit: StopRule { tolerance: 2e-7, steps: 1500 },
            parameter_rates: if anneals { cluster.parameter_rates } else { full_steps },
            ..cluster
        }
    }

    /// The phase of step number `step`.
    pub(crate) fn phase(&self, step: usize) -> EmPhase {
        let ends = [
            (EmPhase::Anneal, self.break_symmetry_from),
            (EmPhase::BreakSymmetry, self.hold_from),
            (EmPhase::Hold, self.explore_from),
            (EmPhase::Explore, self.prune_from),
            (EmPhase::Prune, DAMP_FROM),
        ];
        ends.into_iter().find(|&(_, end)| step < end).map_or(EmPhase::Damp, |(phase, _)| phase)
    }

    /// What the next step of `progress` does.
    pub(crate) fn step(&self, progress: EmProgress) -> EmStep {
        // While scores change, another start can become the best, so none is pruned.
        let last = if progress.is_tracking { EmPhase::Explore } else { EmPhase::Damp };
        let (number, phase) = (progress.step, self.phase(progress.step).min(last));
        let has_momentum = number >= MOMENTUM_FROM && !progress.is_tracking;
        let mut step = EmStep {
            phase,
            floor: progress.final_floor(),
            bias: 0.0,
            message_rate: message_rate(number).min(self.message_rate),
            parameter_rate: self.parameter_rates.0,
            momentum: if has_momentum { self.momentum } else { 0.0 },
        };
        match phase {
            EmPhase::Anneal => {
                let done = number as f64 / ANNEAL_STEPS as f64;
                let floor = self.initial_floor * (ANNEALED_FLOOR / self.initial_floor).powf(done);
                step.floor = floor.max(step.floor);
            }
            EmPhase::BreakSymmetry => {
                let steps = self.hold_from - self.break_symmetry_from;
                let done = (number - self.break_symmetry_from) as f64 / steps as f64;
                step.bias = 1.0 - done;
            }
            EmPhase::Hold | EmPhase::Explore | EmPhase::Prune => {}
            EmPhase::Damp => step.parameter_rate = self.parameter_rates.1,
        }
        step
    }
}

impl EmPhase {
    /// Whether the parameters are held at their starting point.
    pub(crate) fn holds_parameters(self) -> bool {
        self <= Self::Hold
    }

    /// Whether a start goes on, given its log-likelihood and that of the best start.
    pub(crate) fn keeps(self, log_likelihood: f64, best: f64) -> bool {
        match self {
            Self::Anneal | Self::BreakSymmetry | Self::Hold | Self::Explore => true,
            Self::Prune => log_likelihood >= best - PRUNE_MARGIN,
            // A slow runner-up must not keep the best start from being reported.
            Self::Damp => log_likelihood >= best - 10.0 * TIE_MARGIN,
        }
    }
}

/// A place in a [`Schedule`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct EmProgress {
    /// The number of the next step.
    pub(crate) step: usize,
    oscillations: usize,
    /// Whether it follows scores that keep changing, and so has no end.
    pub(crate) is_tracking: bool,
}

impl EmProgress {
    pub(crate) fn new(schedule: &Schedule) -> Self {
        Self { step: schedule.first_step, oscillations: 0, is_tracking: false }
    }

    /// Goes on from here for as long as scores change.
    pub(crate) fn track(&mut self) {
        (self.is_tracking, self.oscillations) = (true, 0);
    }

    /// Moves on from a step that left this `residual`.
    ///
    /// Where the scores around a loop contradict each other, beliefs may oscillate for ever. The
    /// schedule then restarts, once, and anneals only as far as [`FALLBACK_FLOOR`].
    pub(crate) fn advance(&mut self, schedule: &Schedule, residual: f64) {
        self.step = self.step.saturating_add(1);
        if self.is_tracking {
            self.step = self.step.min(schedule.prune_from);
        } else if schedule.has_fallback
            && !self.has_fallen_back()
            && residual > OSCILLATION_RESIDUAL
        {
            self.oscillations += 1;
            if self.has_fallen_back() {
                self.step = schedule.first_step;
            }
        }
    }

    /// Restarts as after too many oscillations, if it can. Returns whether it did.
    pub(crate) fn fall_back(&mut self, schedule: &Schedule) -> bool {
        let restarts = schedule.has_fallback && !self.has_fallen_back() && !self.is_tracking;
        if restarts {
            *self = Self { oscillations: MOST_OSCILLATIONS, ..Self::new(schedule) };
        }
        restarts
    }

    /// Whether the schedule has restarted, so that the answer is that of a slightly different
    /// model.
    pub(crate) fn has_fallen_back(self) -> bool {
        self.oscillations >= MOST_OSCILLATIONS
    }

    /// Whether beliefs oscillated for half as long as leads to the fallback.
    pub(crate) fn has_wavered(self) -> bool {
        self.oscillations >= MOST_OSCILLATIONS / 2
    }

    /// The least probability of any score once annealing is over.
    pub(crate) fn final_floor(self) -> f64 {
        if self.has_fallen_back() || self.is_tracking { FALLBACK_FLOOR } else { HARD_FLOOR }
    }
}

#[cfg(test)]
mod tests {
    use super::EmPhase::*;
    use super::*;
    use crate::{ModelName, Settings};

    fn method(model: ModelName, estimator: Estimator) -> Method {
        let settings =
            Settings { model: Some(model), estimator: Some(estimator), ..Settings::default() };
        settings.resolve().unwrap()
    }

    /// Each phase with its first step.
    fn phases(schedule: &Schedule) -> Vec<(EmPhase, usize)> {
        let steps = schedule.first_step..1000;
        let mut phases = Vec::from_iter(steps.map(|step| (schedule.phase(step), step)));
        phases.dedup_by_key(|(phase, _)| *phase);
        phases
    }

    #[test]
    fn fit_and_a_cluster_go_through_the_phases_that_released_nodes_do() {
        for (model, first_phases) in [
            (ModelName::Reliability, &[(Anneal, 0), (Hold, 40), (Explore, 46)][..]),
            (ModelName::Communities, &[(BreakSymmetry, 0), (Hold, 10), (Explore, 20)]),
            (ModelName::Social, &[(Hold, 0), (Explore, 6)]),
        ] {
            let method = method(model, Estimator::Em);
            let expected = [first_phases, &[(Prune, 100), (Damp, 300)]].concat();
            assert_eq!(phases(&Schedule::for_cluster(&method)), expected);
            assert_eq!(phases(&Schedule::for_graph(&method, LARGE_LINKS)), expected);
        }
    }

    #[test]
    fn a_large_graph_skips_annealing_and_prunes_early() {
        let method = method(ModelName::Reliability, Estimator::Em);
        let schedule = Schedule::for_graph(&method, LARGE_LINKS + 1);
        assert_eq!(phases(&schedule), [(Hold, 40), (Explore, 46), (Prune, 51), (Damp, 300)]);
    }

    #[test]
    fn oscillation_restarts_the_schedule_once_and_raises_the_floor() {
        let schedule = Schedule::for_cluster(&method(ModelName::Reliability, Estimator::Em));
        let mut progress = EmProgress::new(&schedule);
        let mut run = |steps: usize, residual: f64| {
            (0..steps).for_each(|_| progress.advance(&schedule, residual));
            let step = schedule.step(progress);
            (step.phase, step.floor)
        };
        assert_eq!(run(1000, OSCILLATION_RESIDUAL), (Damp, HARD_FLOOR));
        assert_eq!(run(MOST_OSCILLATIONS, 1.0), (Anneal, 0.2));
        assert_eq!(run(ANNEAL_STEPS - 1, 1.0), (Anneal, FALLBACK_FLOOR));
        assert_eq!(run(2 * MOST_OSCILLATIONS, 1.0), (Damp, FALLBACK_FLOOR));
    }

    #[test]
    fn tracking_explores_for_ever_above_the_fallback_floor() {
        let schedule = Schedule::for_cluster(&method(ModelName::Reliability, Estimator::Em));
        let mut progress = EmProgress::new(&schedule);
        (0..1000).for_each(|_| progress.advance(&schedule, 0.0));
        progress.track();
        (0..1000).for_each(|_| progress.advance(&schedule, 1.0));
        let step = schedule.step(progress);
        assert_eq!((step.phase, step.floor), (Explore, FALLBACK_FLOOR));
        assert!(!progress.fall_back(&schedule) && !progress.has_wavered());
    }

    #[test]
    fn only_an_annealed_schedule_on_a_small_graph_falls_back() {
        for schedule in [
            Schedule::for_cluster(&method(ModelName::Reliability, Estimator::Nr)),
            Schedule::for_cluster(&method(ModelName::Social, Estimator::Em)),
            Schedule::for_graph(&method(ModelName::Reliability, Estimator::Em), LARGE_LINKS + 1),
        ] {
            let mut progress = EmProgress::new(&schedule);
            (0..2 * MOST_OSCILLATIONS).for_each(|_| progress.advance(&schedule, 1.0));
            assert!(!progress.has_fallen_back());
        }
    }
}

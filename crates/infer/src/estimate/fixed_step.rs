//! The paper's own descent for `fr`: projected gradient steps of one size.
//!
//! A short step says nothing of how far there is to go. So the descent is over only when it is at
//! the optimum that the usual search finds, or has stopped getting nearer to it.

use super::relaxed::{estimate_fr, fully_relaxed, lower_image};
use super::{PointEstimate, Warning, warning};
use crate::model::{Point, ScoreModel, largest_gap};

/// The descent has arrived within this distance of the optimum, in `gamma` and `ln theta`. Two
/// that have arrived are within 1e-4 of each other even at the largest `theta`.
const ARRIVED: f64 = 3e-6;
/// The most steps in which the distance must halve.
const STEPS_TO_HALVE: usize = 1000;
/// A step that covers less than this share of the distance has stalled, as on a plateau.
const STALLED: f64 = 1e-7;

#[derive(Clone, Debug)]
pub(crate) struct FixedDescent {
    size: f64,
    point: Point,
    /// `None` while the counts move.
    goal: Option<Goal>,
}

/// The optimum for counts that stand still, and the progress towards it.
#[derive(Clone, Debug)]
struct Goal {
    level_counts: Vec<f64>,
    best: PointEstimate,
    /// The distance that has to halve, and the steps left for that.
    distance: f64,
    steps_left: usize,
    /// Whether every step since the common start was on these counts, as in `fit`.
    is_from_start: bool,
}

impl FixedDescent {
    pub(crate) fn new(model: &ScoreModel, size: f64) -> Self {
        Self { size, point: model.typical(), goal: None }
    }

    /// The whole descent on known counts.
    pub(crate) fn run(model: &ScoreModel, size: f64, level_counts: &[f64]) -> Self {
        let mut descent = Self::new(model, size);
        descent.aim(model, level_counts);
        while !descent.is_over() {
            descent.step(model);
        }
        descent
    }

    /// Takes one step on counts that are still moving.
    pub(crate) fn follow(&mut self, model: &ScoreModel, level_counts: &[f64]) {
        (self.point, self.goal) = (self.next(model, level_counts), None);
    }

    /// Sets the counts on which [`step`](Self::step) goes on from here.
    pub(crate) fn aim(&mut self, model: &ScoreModel, level_counts: &[f64]) {
        let best = estimate_fr(model, level_counts);
        self.goal = Some(Goal {
            level_counts: level_counts.to_vec(),
            distance: largest_gap(&self.point, &best.point),
            best,
            steps_left: STEPS_TO_HALVE,
            is_from_start: self.point == model.typical(),
        });
    }

    /// Takes one step towards the goal, unless it has given that up.
    pub(crate) fn step(&mut self, model: &ScoreModel) {
        let Some(mut goal) = self.goal.take_if(|goal| goal.steps_left > 0) else { return };
        let next = self.next(model, &goal.level_counts);
        let distance = largest_gap(&next, &goal.best.point);
        if distance <= ARRIVED.max(goal.distance / 2.0) {
            (goal.distance, goal.steps_left) = (distance, STEPS_TO_HALVE);
        } else {
            let has_stalled = largest_gap(&next, &self.point) < STALLED * distance;
            goal.steps_left = if has_stalled { 0 } else { goal.steps_left - 1 };
        }
        if goal.steps_left == 0 && !goal.is_from_start {
            // Earlier counts may have led it astray. From the start it takes the path of `fit`, so
            // all nodes end at one point even if that is not the optimum.
            self.point = model.typical();
            self.aim(model, &goal.level_counts);
        } else {
            (self.point, self.goal) = (next, Some(goal));
        }
    }

    fn next(&self, model: &ScoreModel, level_counts: &[f64]) -> Point {
        let scores: f64 = level_counts.iter().sum();
        let Some(formula) = model.formula().filter(|_| scores > 0.0) else {
            return self.point.clone();
        };
        let phi: Vec<f64> = level_counts.iter().map(|count| count / scores).collect();
        let likelihood = |tables: &_| fully_relaxed(&phi, tables);
        lower_image(model, formula.fixed_step(&likelihood, &self.point, self.size))
    }

    /// Whether it has arrived, or given up.
    pub(crate) fn is_over(&self) -> bool {
        let is_over = |goal: &Goal| {
            goal.steps_left == 0 || largest_gap(&self.point, &goal.best.point) <= ARRIVED
        };
        self.goal.as_ref().is_some_and(is_over)
    }

    pub(crate) fn estimate(&self) -> PointEstimate {
        // Beside a point that is no optimum, the best one would pass for a second.
        let goal = self.goal.as_ref().filter(|goal| goal.steps_left > 0);
        let optima = goal.map(|goal| goal.best.optima.clone());
        PointEstimate { point: self.point.clone(), optima: optima.unwrap_or_default() }
    }

    /// What it missed, if it has given up.
    pub(crate) fn failure(&self, model: &ScoreModel) -> Option<Warning> {
        let goal = self.goal.as_ref().filter(|goal| goal.steps_left == 0)?;
        Some(Warning::StepSize { best: warning::in_words(model, &goal.best.point) })
    }
}

//! The paper's two models, whose tables are formulas in `gamma` and `theta`.
//!
//! Both draw a state from a binomial distribution with chance `gamma`. A point is
//! `[gamma, ln theta]`, in which the two coordinates have like scales.

use std::fmt::Write;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::descent::{Bounds, Position, descend, project};
use super::{
    Expectation, Likelihood, Point, SoftCounts, Tables, dot, invalid, pairs, softmax, weighted_logs,
};
use crate::name::fingerprint;
use crate::{Estimator, SettingsError};

/// The gradient is unbounded at 0 and 1, so the search stays just inside.
const GAMMA_BOUNDS: (f64, f64) = (1e-6, 1.0 - 1e-6);
const THETA_BOUNDS: (f64, f64) = (0.05, 10.0);
const TYPICAL_GAMMA: f64 = 0.3;
const TYPICAL_THETA: f64 = 0.5;
/// Labels are mirrored above this `gamma`. Estimates are often exactly 1/2, hence the margin.
const MIRROR_ABOVE: f64 = 0.5 + 1e-4;

/// A semi-distance between the states of `social`: the scorer's state picks the row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Distance(pub Vec<Vec<f64>>);

impl Distance {
    /// The paper's choice: the difference in rank.
    pub(crate) fn ranks(states: usize) -> Self {
        let row = |from: usize| (0..states).map(|to| from.abs_diff(to) as f64).collect();
        Self((0..states).map(row).collect())
    }

    pub(crate) fn check(&self) -> Result<(), SettingsError> {
        let states = self.0.len();
        if self.0.iter().any(|row| row.len() != states) {
            let problem = format!("each of {states} rows needs {states} numbers");
            return Err(invalid("distance", problem));
        }
        let is_valid = |(from, to): (usize, usize)| {
            let distance = self.0[from][to];
            (0.0..=1e6).contains(&distance) && (distance == 0.0) == (from == to)
        };
        if !pairs(states).all(is_valid) {
            let problem = "must be 0 from a state to itself, and otherwise above 0 and up to 1e6";
            return Err(invalid("distance", problem));
        }
        Ok(())
    }

    fn is_mirror_symmetric(&self) -> bool {
        self.0.iter().flatten().eq(self.0.iter().flatten().rev())
    }
}

impl FromStr for Distance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |cell: &str| cell.trim().parse().map_err(|_| format!("{cell:?} is no number"));
        let rows = text.split(';').map(|row| row.split(',').map(number).collect());
        rows.collect::<Result<_, _>>().map(Self)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Formula {
    pub(super) states: usize,
    pub(super) levels: usize,
    /// `None` for `reliability`, whose tensor has no parameter.
    pub(super) distance: Option<Distance>,
    pub(super) known_gamma: Option<f64>,
    pub(super) known_theta: Option<f64>,
}

impl Formula {
    pub(super) fn bounds(&self) -> Bounds {
        let (low, high) = match (&self.distance, self.known_theta) {
            (None, _) => (1.0, 1.0),
            (_, Some(theta)) => (theta, theta),
            (_, None) => THETA_BOUNDS,
        };
        [self.known_gamma.map_or(GAMMA_BOUNDS, |gamma| (gamma, gamma)), (low.ln(), high.ln())]
    }

    pub(super) fn free_parameters(&self) -> usize {
        self.bounds().iter().filter(|(low, high)| low < high).count()
    }

    pub(crate) fn estimates_gamma(&self) -> bool {
        self.known_gamma.is_none()
    }

    pub(super) fn theta(&self, point: &[f64]) -> Option<f64> {
        self.distance.as_ref().map(|_| self.known_theta.unwrap_or(point[1].exp()))
    }

    pub(crate) fn project(&self, point: &[f64]) -> Point {
        project([point[0], point[1]], self.bounds()).to_vec()
    }

    fn at(&self, gamma: f64, theta: f64) -> Point {
        self.project(&[gamma, theta.ln()])
    }

    pub(super) fn typical(&self) -> Point {
        self.at(TYPICAL_GAMMA, TYPICAL_THETA)
    }

    pub(super) fn tables(&self, point: &[f64]) -> Tables {
        let mut tables = Tables::zeros(self.states, self.levels);
        let (gamma, trials) = (point[0], self.states as i32 - 1);
        let mut ways = 1.0;
        for (chance, rank) in tables.prior_mut().iter_mut().zip(0..) {
            *chance = ways * gamma.powi(rank) * (1.0 - gamma).powi(trials - rank);
            ways *= f64::from(trials - rank) / f64::from(rank + 1);
        }
        let precision = (-2.0 * point[1]).exp();
        for (scorer, scored) in pairs(self.states) {
            let row = tables.row_mut(scorer, scored);
            for (level, entry) in row.iter_mut().enumerate() {
                *entry = match &self.distance {
                    Some(distance) => {
                        -precision * self.squared_error(distance.0[scorer][scored], level)
                    }
                    None => self.test_outcome(scorer, scored, level),
                };
            }
            if self.distance.is_some() {
                softmax(row);
            }
        }
        tables
    }

    /// `reliability`: a healthy tester favours levels near the truth; a faulty one picks uniformly.
    fn test_outcome(&self, scorer: usize, scored: usize, level: usize) -> f64 {
        let severity = level as f64 / (self.levels - 1) as f64;
        let weight = match (scorer, scored) {
            (0, 0) => 2.0 * (1.0 - severity),
            (0, _) => 2.0 * severity,
            _ => 1.0,
        };
        weight / self.levels as f64
    }

    /// `social`: the squared gap between a level's shortfall from the top and the states' distance.
    fn squared_error(&self, distance: f64, level: usize) -> f64 {
        let shortfall = (self.levels - 1 - level) as f64 / self.levels as f64;
        (shortfall - distance / self.states as f64).powi(2)
    }

    /// The binomial successes (promotions in rank) and trials that `counts` imply.
    fn promotions(&self, counts: &SoftCounts) -> (f64, f64) {
        let promoted =
            counts.prior().iter().enumerate().map(|(rank, count)| rank as f64 * count).sum();
        (promoted, counts.prior().iter().sum::<f64>() * (self.states - 1) as f64)
    }

    /// The gradient of a log-likelihood is that of the log tables, weighted by its expected counts.
    pub(crate) fn gradient(&self, point: &[f64], tables: &Tables, counts: &SoftCounts) -> Position {
        let mut gradient = [0.0; 2];
        if self.estimates_gamma() {
            let (promoted, chances) = self.promotions(counts);
            gradient[0] = promoted / point[0] - (chances - promoted) / (1.0 - point[0]);
        }
        if let (Some(distance), None) = (&self.distance, self.known_theta) {
            let mut errors = vec![0.0; self.levels];
            for (scorer, scored) in pairs(self.states) {
                for (level, error) in errors.iter_mut().enumerate() {
                    *error = self.squared_error(distance.0[scorer][scored], level);
                }
                let seen = counts.row(scorer, scored);
                let expected = dot(tables.row(scorer, scored), &errors);
                gradient[1] += dot(seen, &errors) - expected * seen.iter().sum::<f64>();
            }
            gradient[1] *= 2.0 * (-2.0 * point[1]).exp();
        }
        gradient
    }

    pub(super) fn climb(
        &self,
        bounds: Bounds,
        likelihood: &Likelihood,
        start: &[f64],
        steps: usize,
    ) -> Point {
        let cost = |position: Position| {
            let tables = self.tables(&position);
            let Expectation { log_likelihood, counts } = likelihood(&tables);
            let draws = counts.values.iter().sum::<f64>().max(1.0);
            let gradient = self.gradient(&position, &tables, &counts);
            (-log_likelihood / draws, gradient.map(|slope| -slope / draws))
        };
        descend(cost, [start[0], start[1]], bounds, steps).to_vec()
    }

    /// One projected gradient step of this `size`. It is in `gamma` and `theta` itself, as in the
    /// paper, and not in the logarithm that a point holds.
    pub(crate) fn fixed_step(&self, likelihood: &Likelihood, point: &[f64], size: f64) -> Point {
        let (tables, theta) = (self.tables(point), point[1].exp());
        let slope = self.gradient(point, &tables, &likelihood(&tables).counts);
        self.at(point[0] + size * slope[0], (theta + size * slope[1] / theta).max(0.0))
    }

    pub(super) fn maximise(&self, counts: &SoftCounts, near: &[f64]) -> Point {
        let (promoted, chances) = self.promotions(counts);
        let point =
            self.project(&[if chances > 0.0 { promoted / chances } else { near[0] }, near[1]]);
        let known = |tables: &Tables| Expectation {
            log_likelihood: weighted_logs(&counts.values, &tables.values),
            counts: counts.clone(),
        };
        self.climb([(point[0], point[0]), self.bounds()[1]], &known, &point, 6)
    }

    pub(crate) fn is_mirror_symmetric(&self) -> bool {
        self.estimates_gamma() && self.distance.as_ref().is_some_and(Distance::is_mirror_symmetric)
    }

    /// The mirror image of `point`, if it is equally likely and has the lower `gamma`.
    pub(super) fn mirrored(&self, point: &[f64]) -> Option<Point> {
        (point[0] > MIRROR_ABOVE && self.is_mirror_symmetric())
            .then(|| self.project(&[1.0 - point[0], point[1]]))
    }

    /// The `fr` estimate, where it has a closed form: for `reliability` with pass-or-fail tests.
    pub(crate) fn closed_form_fr(&self, level_counts: &[f64]) -> Option<Point> {
        let (None, &[passed, failed]) = (&self.distance, level_counts) else { return None };
        let share = failed / (passed + failed);
        Some(self.project(&[(3.0 - (9.0 - 16.0 * share).max(0.0).sqrt()) / 4.0, 0.0]))
    }

    /// The other `gamma` that gives the same shares of the levels, if it is a probability. In
    /// `reliability`, `fr` cannot tell `gamma` from `3/2 - gamma`.
    pub(crate) fn other_root(&self, point: &[f64]) -> Option<f64> {
        let has_two_roots = self.distance.is_none() && self.estimates_gamma();
        (has_two_roots && point[0] >= 0.5).then(|| 1.5 - point[0])
    }

    /// Starts for `fr`, spread over the bounds. They avoid `gamma` of 1/2 and 3/4, where the
    /// gradient can be zero.
    pub(crate) fn fr_starts(&self) -> Vec<Point> {
        let gammas: &[f64] = match &self.distance {
            None => &[0.3],
            Some(_) if self.is_mirror_symmetric() => &[0.1, 0.4],
            Some(_) => &[0.1, 0.4, 0.6, 0.9],
        };
        let mut starts = Vec::new();
        for start in gammas.iter().flat_map(|&gamma| [0.6, 0.15].map(|theta| self.at(gamma, theta)))
        {
            if !starts.contains(&start) {
                starts.push(start);
            }
        }
        starts
    }

    /// The starts other than the `fr` estimate, as `(gamma, theta)`.
    fn other_starts(&self, estimator: Estimator) -> &'static [(f64, f64)] {
        match (&self.distance, estimator) {
            _ if self.free_parameters() == 0 => &[],
            (None, Estimator::Em) => &[],
            // `fr` takes the lower of two roots, so also start near the higher.
            (None, _) => &[(0.9, 1.0)],
            _ if self.estimates_gamma() && !self.is_mirror_symmetric() => {
                &[(0.1, 0.6), (0.4, 0.25), (0.6, 0.25), (0.9, 0.6)]
            }
            // `em` has more local optima, such as one that merges two adjacent ranks.
            (_, Estimator::Em) => &[(0.1, 0.6), (0.4, 0.25), (0.2, 0.3), (0.35, 0.45)],
            _ => &[(0.1, 0.6), (0.4, 0.25)],
        }
    }

    pub(super) fn start_count(&self, estimator: Estimator) -> usize {
        1 + self.other_starts(estimator).len()
    }

    /// The first start is the `fr` estimate, moved off the edges and ridges where EM would stall.
    pub(super) fn start(&self, estimator: Estimator, index: usize, fr_estimate: &[f64]) -> Point {
        let highest = if self.is_mirror_symmetric() { 0.4 } else { 0.7 };
        let (gamma, theta) = match index.checked_sub(1) {
            None => (fr_estimate[0].clamp(0.05, highest), fr_estimate[1].exp().clamp(0.15, 1.5)),
            Some(other) => self.other_starts(estimator)[other],
        };
        self.at(gamma, theta)
    }

    /// The estimated parameters that ended on an edge of the box.
    pub(crate) fn on_bounds(&self, point: &[f64]) -> Vec<(&'static str, f64)> {
        let values = [("gamma", point[0]), ("theta", point[1].exp())];
        let is_on_bound = |&axis: &usize| {
            let (low, high) = self.bounds()[axis];
            low < high && (point[axis] - low).min(high - point[axis]) < 1e-4
        };
        (0..2).filter(is_on_bound).map(|axis| values[axis]).collect()
    }

    pub(super) fn particulars(&self) -> String {
        let mut text = String::new();
        for (name, value) in [("gamma", self.known_gamma), ("theta", self.known_theta)] {
            if let Some(value) = value {
                let _ = write!(text, ", {name} {value}");
            }
        }
        if let Some(own) =
            self.distance.as_ref().filter(|own| **own != Distance::ranks(self.states))
        {
            let _ = write!(text, ", distance {:016x}", fingerprint(0, own.0.concat().into_iter()));
        }
        text
    }
}

//! Models: how the scores depend on the states, and how to improve a model's parameters.
//!
//! A [`ScoreModel`] turns a point, the values of its parameters, into probabilities (`tables`).
//! `builtin` and `custom` make models of two families: a `formula` in two parameters, maximised by
//! `descent` or `newton`, or tables that are `learned` entry by entry.

mod builtin;
mod choice;
mod custom;
mod descent;
mod formula;
mod learned;
mod linking;
mod newton;
mod tables;

pub(crate) use self::choice::invalid;
pub use self::choice::{Classifier, Estimator, ModelName, SettingsError};
pub use self::custom::{CustomModel, Strength};
pub use self::formula::Distance;
use self::formula::Formula;
use self::learned::Learned;
pub(crate) use self::linking::Linking;
pub(crate) use self::newton::QUADRATIC_LEN;
pub use self::tables::Parameters;
pub(crate) use self::tables::{
    Expectation, HARD_FLOOR, Likelihood, Point, SoftCounts, TINY, Tables, add_scaled, dot,
    first_best, largest_gap, log, normalise, pairs, reorder, softmax, weighted_logs,
};

/// The name of the state in which nothing is wrong.
pub(crate) const HEALTHY: &str = "healthy";
/// Reserved for nodes without scores, so no state may have this name.
pub(crate) const UNKNOWN: &str = "unknown";

#[derive(Clone, Debug)]
pub(crate) struct ScoreModel {
    pub(crate) name: ModelName,
    pub(crate) state_names: Vec<String>,
    pub(crate) levels: usize,
    pub(crate) properties: Properties,
    /// The rows of the tensor that depend on parameters. Each lists the pairs of states that share
    /// it.
    rows: Vec<Vec<(usize, usize)>>,
    family: Family,
}

#[derive(Clone, Debug)]
enum Family {
    Formula(Formula),
    Learned(Learned),
}

impl ScoreModel {
    pub(crate) fn states(&self) -> usize {
        self.state_names.len()
    }

    pub(crate) fn formula(&self) -> Option<&Formula> {
        match &self.family {
            Family::Formula(formula) => Some(formula),
            Family::Learned(_) => None,
        }
    }

    pub(crate) fn free_parameters(&self) -> usize {
        match &self.family {
            Family::Formula(formula) => formula.free_parameters(),
            Family::Learned(learned) => {
                let in_prior = if learned.learns_prior() { self.states() - 1 } else { 0 };
                in_prior + self.rows.len() * (self.levels - 1)
            }
        }
    }

    pub(crate) fn tables(&self, point: &[f64]) -> Tables {
        match &self.family {
            Family::Formula(formula) => formula.tables(point),
            Family::Learned(_) => {
                Tables { states: self.states(), levels: self.levels, values: point.to_vec() }
            }
        }
    }

    /// What is assumed before any score is seen, and what scores are generated from.
    pub(crate) fn typical(&self) -> Point {
        match &self.family {
            Family::Formula(formula) => formula.typical(),
            Family::Learned(learned) => learned.typical().values,
        }
    }

    /// How many starting points `estimator` compares.
    pub(crate) fn start_count(&self, estimator: Estimator) -> usize {
        match &self.family {
            Family::Formula(formula) => formula.start_count(estimator),
            // Fewer for large tables, since each start's statistics enlarge every push-sum share.
            Family::Learned(_) if self.properties.exchangeable => {
                (512 / self.packed_len()).clamp(3, 8)
            }
            Family::Learned(_) => 1,
        }
    }

    /// Those starting points. Only a model that is a formula reads `fr_estimate`.
    pub(crate) fn starts(
        &self,
        estimator: Estimator,
        level_counts: &[f64],
        fr_estimate: &[f64],
    ) -> Vec<Point> {
        let start = |index| match &self.family {
            Family::Formula(formula) => formula.start(estimator, index, fr_estimate),
            Family::Learned(learned) => learned.start(estimator, index, level_counts).values,
        };
        (0..self.start_count(estimator)).map(start).collect()
    }

    /// Takes up to `steps` steps from `start` up the likelihood.
    pub(crate) fn climb(&self, likelihood: &Likelihood, start: &[f64], steps: usize) -> Point {
        match &self.family {
            Family::Formula(formula) => formula.climb(formula.bounds(), likelihood, start, steps),
            Family::Learned(learned) => learned.climb(likelihood, self.tables(start), steps).values,
        }
    }

    /// The M-step: the point that best explains `counts`, searched for from `near`.
    pub(crate) fn maximise(&self, counts: &SoftCounts, near: &[f64]) -> Point {
        match &self.family {
            Family::Formula(formula) => formula.maximise(counts, near),
            Family::Learned(learned) => learned.maximise(counts).values,
        }
    }

    /// Makes an extrapolated `point` valid again, given a nearby `valid` one. No probability falls
    /// below half its value there, since EM is slow to move away from zero.
    pub(crate) fn project(&self, point: &[f64], valid: &[f64]) -> Point {
        match &self.family {
            Family::Formula(formula) => {
                formula.project(&[point[0].clamp(valid[0] / 2.0, (1.0 + valid[0]) / 2.0), point[1]])
            }
            Family::Learned(_) => learned::project(self.tables(point), valid).values,
        }
    }

    /// What the pseudo-counts add to the log-likelihood.
    pub(crate) fn log_prior(&self, point: &[f64]) -> f64 {
        match &self.family {
            Family::Formula(_) => 0.0,
            Family::Learned(learned) => learned.log_prior(&self.tables(point)),
        }
    }

    /// Relabels the states in a fixed way, so that all nodes report the same of several equivalent
    /// labellings. Returns the new point and each state's old index. Groups are sorted by `sizes`.
    pub(crate) fn canonical(&self, point: &[f64], sizes: Option<&[f64]>) -> (Point, Vec<usize>) {
        let mut order: Vec<usize> = (0..self.states()).collect();
        if let Some(mirrored) = self.formula().and_then(|formula| formula.mirrored(point)) {
            order.reverse();
            return (mirrored, order);
        }
        if self.properties.exchangeable {
            let tables = self.tables(point);
            let sizes = sizes.unwrap_or(tables.prior());
            order.sort_by(|&left, &right| sizes[right].total_cmp(&sizes[left]));
            return (tables.relabelled(&order).values, order);
        }
        (point.to_vec(), order)
    }

    pub(crate) fn packed_len(&self) -> usize {
        self.states() + self.rows.len() * self.levels
    }

    /// The length of the statistics of `em`: packed counts, then the sizes of exchangeable groups,
    /// then the counts of links.
    pub(crate) fn em_statistics_len(&self) -> usize {
        let sizes = if self.properties.exchangeable { self.states() } else { 0 };
        self.packed_len() + sizes + self.link_counts_len()
    }

    pub(crate) fn link_counts_len(&self) -> usize {
        if self.properties.counts_absent { Linking::counts_len(self.states()) } else { 0 }
    }

    /// How nodes link in start number `index`, if that is part of the model.
    pub(crate) fn linking(&self, index: usize) -> Option<Linking> {
        self.properties.counts_absent.then(|| Linking::start(self.states(), index))
    }

    /// Reduces `counts` to what the M-step needs: tied rows are summed, and fixed rows left out.
    pub(crate) fn pack(&self, counts: &SoftCounts) -> Vec<f64> {
        let mut packed = counts.prior().to_vec();
        packed.extend(self.rows.iter().flat_map(|row| counts.pooled(row)));
        packed
    }

    pub(crate) fn unpack(&self, packed: &[f64]) -> SoftCounts {
        let mut counts = SoftCounts::zeros(self.states(), self.levels);
        let (states, rows) = packed.split_at(self.states());
        counts.prior_mut().copy_from_slice(states);
        for (row, values) in self.rows.iter().zip(rows.chunks(self.levels)) {
            counts.row_mut(row[0].0, row[0].1).copy_from_slice(values);
        }
        counts
    }

    pub(crate) fn parameters(&self, point: &[f64]) -> Parameters {
        let tables = self.tables(point);
        let states = 0..self.states();
        let rows = |scorer| states.clone().map(|to| tables.row(scorer, to).to_vec()).collect();
        Parameters {
            gamma: self.formula().map(|_| point[0]),
            theta: self.formula().and_then(|formula| formula.theta(point)),
            prior: tables.prior().to_vec(),
            tensor: states.clone().map(rows).collect(),
        }
    }

    /// The point of `parameters`, if they are this model's.
    pub(crate) fn point(&self, parameters: &Parameters) -> Option<Point> {
        let point: Point = match &self.family {
            Family::Formula(_) => vec![parameters.gamma?, parameters.theta.map_or(0.0, f64::ln)],
            Family::Learned(_) => {
                let tensor = parameters.tensor.iter().flatten().flatten();
                parameters.prior.iter().chain(tensor).copied().collect()
            }
        };
        (point.len() == self.typical().len()).then_some(point)
    }

    /// What sets this model apart from others of its name and size, each part after a comma.
    pub(crate) fn particulars(&self) -> String {
        match &self.family {
            Family::Formula(formula) => formula.particulars(),
            Family::Learned(learned) if self.name == ModelName::Custom => {
                format!(", tables {:016x}", learned.fingerprint(&self.state_names))
            }
            Family::Learned(_) if self.properties.counts_absent => ", counting absent pairs".into(),
            Family::Learned(_) => String::new(),
        }
    }
}

/// Facts about a model's likelihood that change how it is maximised or checked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Properties {
    /// The states are groups with no meaning of their own, so any order of them is as likely.
    pub(crate) exchangeable: bool,
    pub(crate) impossible_scores: ImpossibleScores,
    /// The likelihood has a long ridge, along which EM is slow enough to need momentum.
    pub(crate) long_ridge: bool,
    /// Ranks and their mirror image explain the scores almost equally well, so that propagation has
    /// a fixed point near each.
    pub(crate) mirror_image: bool,
    /// Strong pseudo-counts give the likelihood a sharp peak, so a cluster can stop sooner.
    pub(crate) strong_prior: bool,
    /// The tensor may be unable to match the shares of the levels, so the fit is worth checking.
    pub(crate) rigid: bool,
    /// Which pairs have a score is evidence too: see [`Linking`].
    pub(crate) counts_absent: bool,
}

/// Whether the tensor gives some scores a probability of exactly zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ImpossibleScores {
    /// It does not.
    #[default]
    None,
    /// It may, so that even a tiny change in a message can change a belief.
    Allowed,
    /// It does, and `em` also anneals their probability down to zero.
    Annealed,
}

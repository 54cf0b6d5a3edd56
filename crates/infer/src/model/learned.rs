//! Models whose tables are learned entry by entry, regularised by pseudo-counts.
//!
//! A point is the tables themselves.

use super::{
    Likelihood, SoftCounts, Tables, add_scaled, largest_gap, normalise, pairs, weighted_logs,
};
use crate::name::{fingerprint, unit_interval};
use crate::{Estimator, stable_hash};

/// For [`Starts::Noise`]: the first level that suggests a fault, and the weight of scores at or
/// above it in the first guess at the noise.
const FIRST_BAD_LEVEL: usize = 2;
const BAD_AS_NOISE: f64 = 0.7;
/// Under heavy noise, a faulty node's level is modelled as the worst of its own and this many draws
/// from the noise.
const NOISE_DRAWS: f64 = 3.0;
/// The shares of bad levels at which noise stops being light, and becomes fully heavy. Under light
/// noise the M-step must match that of older releases, which may be in the same cluster.
const HEAVY_NOISE: (f64, f64) = (0.3, 0.5);

#[derive(Clone, Debug)]
pub(super) struct Learned {
    /// The tables before any score is seen.
    pub(super) expected: Tables,
    /// The weight of the expected prior, as a number of nodes; infinite if the prior is fixed.
    pub(super) prior_strength: f64,
    /// The rows that are learned, each as the pairs of states that share it.
    pub(super) rows: Vec<Vec<(usize, usize)>>,
    /// The weight of each one's expected values, as a number of scores.
    pub(super) row_strengths: Vec<f64>,
    pub(super) starts: Starts,
}

/// Where the search for the tables begins.
#[derive(Clone, Debug)]
pub(super) enum Starts {
    /// At the expected tables.
    Expected,
    /// At tables that take nearly all the scores for background noise, which is the first row.
    Noise,
    /// At groups that favour, or avoid, their own members.
    Assortative,
    /// At those, and at ranked and random patterns.
    AnyPattern,
}

impl Learned {
    pub(super) fn learns_prior(&self) -> bool {
        self.prior_strength.is_finite()
    }

    pub(super) fn typical(&self) -> Tables {
        let even = vec![1.0; self.expected.levels];
        let states = self.expected.states;
        match self.starts {
            Starts::Assortative => self.tilted(&even, |from, to| same_group(from == to)),
            // Each group likes itself and dislikes the next, which no simpler model can express.
            Starts::AnyPattern => {
                self.tilted(&even, |from, to| match (states + to - from) % states {
                    0 => 1.0,
                    1 => -1.0,
                    _ => 0.0,
                })
            }
            Starts::Expected | Starts::Noise => self.expected.clone(),
        }
    }

    pub(super) fn start(&self, estimator: Estimator, index: usize, level_counts: &[f64]) -> Tables {
        match &self.starts {
            Starts::Expected => self.expected.clone(),
            Starts::Noise => self.guess_at_noise(level_counts),
            Starts::Assortative | Starts::AnyPattern => {
                let mut tables = self.guess_at_groups(index, level_counts);
                // Only `em` biases beliefs to break symmetry. The others need an uneven prior.
                if estimator != Estimator::Em {
                    tables.prior_mut().iter_mut().zip(2..).for_each(|(p, k)| *p /= f64::from(k));
                    normalise(tables.prior_mut());
                }
                tables
            }
        }
    }

    /// Starts the noise row near the shares of all the scores, and the other rows worse than that,
    /// so that only a node that stands out leaves the healthy state. From a cleaner start, uniform
    /// noise would drive every node into another state, whose row would then learn the noise.
    fn guess_at_noise(&self, level_counts: &[f64]) -> Tables {
        let mut counts = level_counts.to_vec();
        counts[FIRST_BAD_LEVEL..].iter_mut().for_each(|count| *count *= BAD_AS_NOISE);
        let noise = blend(counts, self.row_strengths[0], self.expected.shared_row(&self.rows[0]));
        let mut tables = self.expected.clone();
        tables.set_rows(&self.rows[0], &noise);
        for row in &self.rows[1..] {
            tables.set_rows(row, &worst_of(self.expected.shared_row(row), &noise, NOISE_DRAWS));
        }
        tables
    }

    /// Most starts guess that groups favour their own; the rest try other patterns.
    fn guess_at_groups(&self, index: usize, level_counts: &[f64]) -> Tables {
        let shares: Vec<f64> = level_counts.iter().map(|count| count + 1.0).collect();
        let rank = |state: usize| 2.0 * state as f64 / (self.expected.states - 1) as f64 - 1.0;
        let random = |from: usize, to: usize| {
            2.0 * unit_interval(stable_hash(index as u64, &[from as u8, to as u8])) - 1.0
        };
        self.tilted(&shares, |from, to| match (&self.starts, index) {
            (Starts::Assortative, 2) | (Starts::AnyPattern, 4) => -same_group(from == to),
            (Starts::Assortative, _) | (_, 0 | 3) => same_group(from == to),
            (_, 1) => rank(to),
            (_, 5) => rank(from),
            _ => random(from, to),
        })
    }

    /// Rows of `shares`, each shifted towards high levels by its `tilt`, which runs from -1 to 1.
    fn tilted(&self, shares: &[f64], tilt: impl Fn(usize, usize) -> f64) -> Tables {
        let mut shares = shares.to_vec();
        normalise(&mut shares);
        // Standardised levels make the tilt as strong on a long scale, or a skewed one, as on any
        // other.
        let levels = || shares.iter().enumerate().map(|(level, share)| (level as f64, share));
        let mean: f64 = levels().map(|(level, share)| level * share).sum();
        let variance: f64 = levels().map(|(level, share)| (level - mean).powi(2) * share).sum();
        let mut tables = self.expected.clone();
        for (scorer, scored) in pairs(tables.states) {
            let row = tables.row_mut(scorer, scored);
            for (entry, (level, share)) in row.iter_mut().zip(levels()) {
                let standard = ((level - mean) / variance.sqrt().max(1e-3)).clamp(-3.0, 3.0);
                *entry = share * (tilt(scorer, scored) * standard).exp();
            }
            normalise(row);
        }
        tables
    }

    pub(super) fn maximise(&self, counts: &SoftCounts) -> Tables {
        let mut tables = self.expected.clone();
        if self.learns_prior() {
            let prior = blend(counts.prior().to_vec(), self.prior_strength, self.expected.prior());
            tables.prior_mut().copy_from_slice(&prior);
        }
        for (index, (row, &strength)) in self.rows.iter().zip(&self.row_strengths).enumerate() {
            let mut expected = self.expected.shared_row(row).to_vec();
            // Expect a fault to add to the noise. If its row looked like heavy noise alone, chance
            // would put some healthy nodes in its state.
            if matches!(self.starts, Starts::Noise) && index > 0 {
                let (noise, (light, heavy)) = (tables.shared_row(&self.rows[0]), HEAVY_NOISE);
                let bad: f64 = noise[FIRST_BAD_LEVEL..].iter().sum();
                let heaviness = ((bad - light) / (heavy - light)).clamp(0.0, 1.0);
                expected = worst_of(&expected, noise, NOISE_DRAWS * heaviness);
            }
            tables.set_rows(row, &blend(counts.pooled(row), strength, &expected));
        }
        tables
    }

    pub(super) fn climb(
        &self,
        likelihood: &Likelihood,
        mut tables: Tables,
        steps: usize,
    ) -> Tables {
        for _ in 0..steps {
            let next = self.maximise(&likelihood(&tables).counts);
            if largest_gap(&next.values, &tables.values) < 1e-9 {
                return next;
            }
            tables = next;
        }
        tables
    }

    pub(super) fn log_prior(&self, tables: &Tables) -> f64 {
        let of_rows = self.rows.iter().zip(&self.row_strengths).map(|(row, strength)| {
            strength * weighted_logs(self.expected.shared_row(row), tables.shared_row(row))
        });
        let prior_strength = if self.learns_prior() { self.prior_strength } else { 0.0 };
        of_rows.sum::<f64>() + prior_strength * weighted_logs(self.expected.prior(), tables.prior())
    }

    pub(super) fn fingerprint(&self, state_names: &[String]) -> u64 {
        let salt =
            stable_hash(0, format!("{}\0{:?}", state_names.join("\0"), self.rows).as_bytes());
        let numbers = self.expected.values.iter().chain(&self.row_strengths).copied();
        fingerprint(salt, numbers.chain([self.prior_strength]))
    }
}

/// The distribution of the highest of a level from `row` and `draws` levels from `noise`.
fn worst_of(row: &[f64], noise: &[f64], draws: f64) -> Vec<f64> {
    let (mut row_below, mut noise_below, mut both_below) = (0.0, 0.0_f64, 0.0);
    let chance = |(own, noise): (&f64, &f64)| {
        (row_below, noise_below) = (row_below + own, noise_below + noise);
        let before = std::mem::replace(&mut both_below, row_below * noise_below.powf(draws));
        both_below - before
    };
    row.iter().zip(noise).map(chance).collect()
}

fn same_group(same: bool) -> f64 {
    if same { 1.0 } else { -0.5 }
}

/// The distribution of `counts` together with `strength` pseudo-counts shared out as `expected`.
fn blend(mut counts: Vec<f64>, strength: f64, expected: &[f64]) -> Vec<f64> {
    // A row with neither counts nor strength stays as expected.
    add_scaled(&mut counts, strength.max(1e-9), expected);
    normalise(&mut counts);
    counts
}

/// Renormalises `tables`, after raising each entry to at least half its value in `valid`.
pub(super) fn project(mut tables: Tables, valid: &[f64]) -> Tables {
    for (value, valid) in tables.values.iter_mut().zip(valid) {
        *value = value.max(valid / 2.0);
    }
    tables.distributions_mut().for_each(normalise);
    tables
}

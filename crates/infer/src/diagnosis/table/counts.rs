//! Counts of failures, and how far they are from a given rate.
//!
//! Evidence is measured in nats: 7 nats are odds of about 1,000 to 1. The deviance of `k` failures
//! in `n` tries from a rate `p` is `n KL(k/n, p)`, the log-likelihood ratio of the best rate to `p`.
//! By Chernoff's bound, chance exceeds a deviance of `d` with a probability below `exp(-d)`.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

use serde::{Deserialize, Serialize};

/// Rates are kept this far from 0 and 1. It is a tenth of the smallest loss that should be
/// detected.
pub(crate) const LEAST_RATE: f64 = 1e-4;
/// The rates of healthy paths differ by about a fifth, so one path counts as at most 5² failures.
const DISPERSION: f64 = 25.0;
/// A path whose deviance from the pooled rate exceeds this is an outlier.
pub(crate) const OUTLIER: f64 = 8.0;
const TRIMMING_PASSES: usize = 3;
/// The rate of failures to expect before there is any evidence.
pub(crate) const PRIOR_RATE: f64 = 0.02;

/// Tries of one test, and how many failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    /// Results of any kind.
    pub tries: u32,
    /// How many failed. It can be fractional: a Nagios warning counts as part of a failure.
    pub failures: f32,
}

impl Counts {
    /// `tries` results, of which this `share` failed.
    pub fn of(tries: u32, share: f32) -> Self {
        Self { tries, failures: tries as f32 * share }
    }

    /// The share that failed; 0 without tries.
    pub fn rate(self) -> f64 {
        f64::from(self.failures) / f64::from(self.tries.max(1))
    }

    /// The rate to expect of further tries, which is never 0. `prior` stands in for missing data.
    pub fn expected_rate(self, prior: f64) -> f64 {
        let smoothed = (f64::from(self.failures) + 1.0) / (f64::from(self.tries) + prior.recip());
        bounded(smoothed.max(self.rate()))
    }

    /// The deviance from `rate`: positive for too many failures, and negative for too few.
    pub fn deviance(self, rate: f64) -> f64 {
        let own = self.rate();
        self.log_ratio(own, rate).max(0.0).copysign(own - rate)
    }

    /// The deviance of a single path, allowing for the differences between healthy paths.
    pub(crate) fn path_deviance(self, rate: f64) -> f64 {
        self.deviance(rate) * self.path_weight()
    }

    pub(crate) fn path_weight(self) -> f64 {
        DISPERSION / (DISPERSION + f64::from(self.failures) * (1.0 - self.rate()))
    }

    /// The log-likelihood of these counts at their own rate.
    pub(crate) fn best_likelihood(self) -> f64 {
        let (rate, successes) = (self.rate(), self.successes());
        if rate <= 0.0 || rate >= 1.0 {
            return 0.0;
        }
        f64::from(self.failures) * rate.ln() + successes * (1.0 - rate).ln()
    }

    /// The log-likelihood ratio of `rate` to `other`.
    pub(crate) fn log_ratio(self, rate: f64, other: f64) -> f64 {
        let (rate, other) = (bounded(rate), bounded(other));
        let term = |count: f64, ratio: f64| if count > 0.0 { count * ratio.ln() } else { 0.0 };
        term(self.failures.into(), rate / other)
            + term(self.successes(), (1.0 - rate) / (1.0 - other))
    }

    pub(crate) fn successes(self) -> f64 {
        f64::from(self.tries) - f64::from(self.failures)
    }

    /// Clamps the counts to possible values, since a peer may send anything.
    pub(crate) fn sane(self) -> Self {
        let tries = self.tries.min(u16::MAX.into());
        let failures = if self.failures > 0.0 { self.failures.min(tries as f32) } else { 0.0 };
        Self { tries, failures }
    }
}

/// The pooled counts of `paths`, less those of the few that fail far more than the rest.
///
/// Only paths far above the pooled rate are dropped, so failures that many paths share are kept.
pub(crate) fn pool_typical(paths: impl Iterator<Item = Counts>) -> Counts {
    let mut paths: Vec<Counts> = paths.collect();
    let mut pooled: Counts = paths.iter().copied().sum();
    for _ in 0..TRIMMING_PASSES {
        let rate = pooled.rate();
        // The chi-squared statistic bounds the deviance, and needs no logarithm.
        let is_typical = |path: &Counts| {
            let expected = rate * f64::from(path.tries);
            let excess = f64::from(path.failures) - expected;
            excess <= 0.0
                || excess * excess < OUTLIER * expected * (1.0 - rate)
                || path.deviance(rate) < OUTLIER
        };
        let before = paths.len();
        paths.retain(is_typical);
        if paths.len() == before {
            break;
        }
        pooled = paths.iter().copied().sum();
    }
    pooled
}

fn bounded(rate: f64) -> f64 {
    rate.clamp(LEAST_RATE, 1.0 - LEAST_RATE)
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let tries = self.tries.saturating_add(other.tries);
        Self { tries, failures: self.failures + other.failures }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deviance_is_the_signed_divergence() {
        let half = Counts::of(10, 0.5);
        assert!((half.deviance(0.1) - 5.108).abs() < 1e-3);
        assert!((half.deviance(0.9) + 5.108).abs() < 1e-3);
        assert_eq!(half.deviance(0.5), 0.0);
    }

    #[test]
    fn impossible_counts_are_made_possible() {
        for (failures, sane) in [(f32::NAN, 0.0), (-1.0, 0.0), (f32::INFINITY, 4.0)] {
            assert_eq!(Counts { tries: 4, failures }.sane().failures, sane);
        }
    }
}

//! The rate at which healthy paths fail, in each span of time.

use crate::diagnosis::paths::PathData;
use crate::diagnosis::table::{PRIOR_RATE, pool_typical};
use crate::diagnosis::{Counts, SPANS};

/// The standard errors by which the spread of the rates is put down to chance. A guess that is too
/// low only costs a search.
const CHANCE: f64 = 1.0;
/// The better paths are not taken to have less than this share of the overall rate, at first.
const LEAST_SHARE: f64 = 0.1;

/// The rates of `paths`. No span is taken to be better than the whole, so that a lucky one makes no
/// suspects.
pub(crate) fn of(paths: &[&PathData]) -> [f64; SPANS] {
    let paths = paths.iter().filter(|path| !path.solid);
    let spans: [Counts; SPANS] =
        std::array::from_fn(|span| pool_typical(paths.clone().map(|path| path.spans[span])));
    let whole = spans.into_iter().sum::<Counts>().expected_rate(PRIOR_RATE);
    spans.map(|span| span.rate().max(whole))
}

/// A first guess at the rates of the healthy among `paths`, whose rates together are `overall`.
///
/// A fault on half of all paths would pass for background. But the paths' rates then differ by
/// more than chance, and the healthy ones lie a standard deviation below the mean.
pub(crate) fn of_the_better(paths: &[&PathData], overall: [f64; SPANS]) -> [f64; SPANS] {
    std::array::from_fn(|span| {
        let (rate, variance) = (overall[span], overall[span] * (1.0 - overall[span]));
        // Pearson's statistic less its mean, the variance of that, and the tries behind it.
        let (mut excess, mut noise, mut tries) = (0.0, 0.0, 1.0);
        for counts in paths.iter().filter(|path| !path.solid).map(|path| path.spans[span]) {
            let count = f64::from(counts.tries);
            if count > 0.0 {
                let weight = (count * variance).recip();
                excess += (f64::from(counts.failures) - count * rate).powi(2) * weight - 1.0;
                (noise, tries) = (noise + 2.0 + weight, tries + count);
            }
        }
        let spread = ((excess - CHANCE * f64::sqrt(noise)).max(0.0) * variance / tries).sqrt();
        (rate - spread).max(rate * LEAST_SHARE)
    })
}

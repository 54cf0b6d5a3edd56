//! The rate at which healthy paths fail, in each span of time.

use crate::diagnosis::paths::PathData;
use crate::diagnosis::table::{PRIOR_RATE, pool_typical};
use crate::diagnosis::{Counts, SPANS};

/// How many standard errors of the spread between paths are attributed to chance. It is small,
/// because underestimating the background only costs one more search.
const CHANCE: f64 = 1.0;
/// The first guess at the healthy rate is at least this share of the overall rate.
const LEAST_SHARE: f64 = 0.1;

/// The failure rate of `paths` in each span. None is below the rate over all spans, or a span that
/// was good by chance would make ordinary paths look suspect.
pub(crate) fn of(paths: &[&PathData]) -> [f64; SPANS] {
    let paths = paths.iter().filter(|path| !path.solid);
    let spans: [Counts; SPANS] =
        std::array::from_fn(|span| pool_typical(paths.clone().map(|path| path.spans[span])));
    let whole = spans.into_iter().sum::<Counts>().expected_rate(PRIOR_RATE);
    spans.map(|span| span.rate().max(whole))
}

/// A first guess at the rates of the healthy paths, given the `overall` rates of all `paths`.
///
/// A fault on half of all paths would be mistaken for background. But the paths' rates then vary by
/// more than chance, and the healthy ones lie about one standard deviation below the mean.
pub(crate) fn of_the_better(paths: &[&PathData], overall: [f64; SPANS]) -> [f64; SPANS] {
    std::array::from_fn(|span| {
        let (rate, variance) = (overall[span], overall[span] * (1.0 - overall[span]));
        // Pearson's statistic minus its mean, the variance of that, and the total of the tries.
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

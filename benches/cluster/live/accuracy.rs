//! What was served against `fit` on the scores of that moment.

use std::ops::Range;
use std::time::Instant;

use infer::{Graph, Method, Name, Score};
use rayon::prelude::*;

use super::control::Change;
use super::report;
use super::sampler::Sample;

const WORST_ERROR: f64 = 0.15;
const DIFFERING_PERCENT: f64 = 1.0;

/// The gamma and the states that `fit` gives after each number of changes.
pub struct Fits<'a> {
    changes: &'a [Change],
    fits: Vec<(f64, Vec<String>)>,
}

impl<'a> Fits<'a> {
    /// `scores` are those before the first change.
    pub fn new(
        method: &Method,
        names: &[Name],
        mut scores: Vec<Score>,
        changes: &'a [Change],
    ) -> Self {
        let mut graphs = vec![Graph::new(names.into(), scores.clone())];
        for change in changes {
            scores[change.index].level = change.level;
            graphs.push(Graph::new(names.into(), scores.clone()));
        }
        let fit = |graph: &Graph| {
            let fit = infer::fit(method, graph).unwrap();
            (fit.parameters().gamma.unwrap(), fit.classifications().map(|it| it.state).collect())
        };
        Self { changes, fits: graphs.par_iter().map(fit).collect() }
    }

    fn at(&self, sample: &Sample) -> &(f64, Vec<String>) {
        &self.fits[self.changes.partition_point(|change| change.at <= sample.at)]
    }

    /// A node that serves no gamma is as far off as can be.
    fn error(&self, sample: &Sample) -> f64 {
        sample.gamma.map_or(1.0, |gamma| (gamma - self.at(sample).0).abs())
    }

    /// The percentile is of the `steady` time alone, and the worst is of all.
    pub fn report_gamma(&self, samples: &[Sample], steady: &Range<Instant>, target: f64) {
        let within = samples.iter().filter(|it| steady.contains(&it.at));
        let mut errors: Vec<_> = within.map(|it| self.error(it)).collect();
        errors.sort_by(f64::total_cmp);
        let (count, usual) = (errors.len(), errors[errors.len() * 95 / 100]);
        let result = format!("error in gamma, 95% of {count}: {usual:.3} (target {target})");
        report(usual <= target, result);

        let worst = samples.iter().max_by(|a, b| self.error(a).total_cmp(&self.error(b))).unwrap();
        let (error, seconds) = (self.error(worst), (worst.at - steady.start).as_secs_f64());
        let (served, fitted) = (worst.gamma.unwrap_or(f64::NAN), self.at(worst).0);
        let (number, uptime) = (worst.node + 1, worst.uptime_seconds);
        let result = format!(
            "error in gamma, worst: {error:.3} (target {WORST_ERROR}); {served:.3} for {fitted:.3} \
             at {seconds:.1} s on node{number}, up {uptime} s"
        );
        report(error <= WORST_ERROR, result);
    }

    pub fn report_verdicts(&self, samples: &[Sample], steady: &Range<Instant>) {
        let within: Vec<_> = samples.iter().filter(|it| steady.contains(&it.at)).collect();
        let differing = within.iter().filter(|it| it.state != self.at(it).1[it.node]).count();
        let percent = 100.0 * differing as f64 / within.len() as f64;
        let result = format!("verdicts that differ: {percent:.2}% (target {DIFFERING_PERCENT}%)");
        report(percent <= DIFFERING_PERCENT, result);
    }
}

//! The parameters over time, kept in memory.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use infer::Parameters;
use views::TrendPoint;

use crate::lock;

/// Between samples while nobody is looking.
pub(super) const INTERVAL: Duration = Duration::from_secs(5);
/// Between samples however many are looking.
const LEAST_INTERVAL: Duration = Duration::from_secs(1);
const SAMPLES: usize = 720;
/// Too small to see on the page.
const NOISE: f64 = 1e-5;

/// The last changes of [`Parameters::scalars`].
#[derive(Default)]
pub(super) struct Trend(Mutex<VecDeque<(Instant, Vec<f64>)>>);

impl Trend {
    pub(super) fn record(&self, now: Instant, parameters: &Parameters) {
        let values: Vec<_> = parameters.scalars().into_iter().map(|(_, value)| value).collect();
        let mut samples = lock(&self.0);
        let is_news = samples.back().is_none_or(|(then, last)| {
            now >= *then + LEAST_INTERVAL
                && last.iter().zip(&values).any(|(old, new)| (old - new).abs() > NOISE)
        });
        if is_news {
            if samples.len() == SAMPLES {
                samples.pop_front();
            }
            samples.push_back((now, values));
        }
    }

    /// Oldest first.
    pub(super) fn samples(&self, now: Instant) -> Vec<TrendPoint> {
        let sample = |(then, values): &(Instant, Vec<f64>)| TrendPoint {
            age_seconds: (now - *then).as_secs_f64(),
            values: values.clone(),
        };
        lock(&self.0).iter().map(sample).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_changes_are_kept() {
        let (trend, start) = (Trend::default(), Instant::now());
        for second in 0..2000 {
            let parameters =
                Parameters { gamma: Some((second / 2) as f64), ..Parameters::default() };
            trend.record(start + Duration::from_secs(second), &parameters);
        }
        let samples = trend.samples(start + Duration::from_secs(2000));
        assert_eq!(samples.len(), SAMPLES);
        assert_eq!((samples[0].age_seconds, samples[0].values[0]), (1440.0, 280.0));
    }
}

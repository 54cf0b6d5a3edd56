//! The results of one test, counted over three spans of time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::BUCKET;
use infer::diagnosis::{Counts, SPANS};

/// The buckets that fill the rest of a minute, and of ten minutes.
const MINUTE_BUCKETS: usize = 5;
const BUCKETS: usize = 59;
/// The deviance at which recent results refute the older rate, in nats.
const REFUTED: f64 = 10.0;

#[derive(Debug)]
pub(super) struct Tally {
    /// Results in a bucket.
    size: usize,
    /// The latest shares of failure, oldest first.
    recent: VecDeque<f32>,
    /// Newest first.
    buckets: VecDeque<Counts>,
    /// Failures since the last success, which are in no span yet.
    streak: u32,
    /// A run of failures that ends within this many further results counts as a repeated outage.
    repeats_within: usize,
}

impl Tally {
    pub(super) fn new(interval: Duration) -> Self {
        let size = (BUCKET.div_duration_f64(interval) as usize).clamp(5, 100);
        let (recent, buckets) = Default::default();
        Self { size, recent, buckets, streak: 0, repeats_within: 0 }
    }

    pub(super) fn streak(&self) -> u32 {
        self.streak
    }

    /// Whether any result so far was less than a failure.
    pub(super) fn has_succeeded(&self) -> bool {
        !self.recent.is_empty()
    }

    pub(super) fn spans(&self) -> [Counts; SPANS] {
        let recent = Counts { tries: self.recent.len() as u32, failures: self.recent.iter().sum() };
        let buckets = || self.buckets.iter().copied();
        [recent, buckets().take(MINUTE_BUCKETS).sum(), buckets().skip(MINUTE_BUCKETS).sum()]
    }

    /// Counts a result, from 0 for a success to 1 for a failure.
    ///
    /// A single outage is one event and no rate of loss, so the first run of failures in a minute
    /// counts as one failure. Runs that repeat count in full.
    pub(super) fn push(&mut self, share: f32) {
        if share >= 1.0 {
            self.streak = self.streak.saturating_add(1);
            return;
        }
        let run = std::mem::take(&mut self.streak) as usize;
        let counted = if self.repeats_within > 0 { run.min(self.size) } else { run.min(1) };
        (0..counted).for_each(|_| self.append(1.0));
        self.append(share);
        if run > 1 {
            self.expect_outages();
        }
    }

    /// Counts the runs of failures of the next minute in full.
    pub(super) fn expect_outages(&mut self) {
        self.repeats_within = self.size * (MINUTE_BUCKETS + 1);
    }

    /// Takes back failures of the current run, which were not the path's fault.
    pub(super) fn excuse(&mut self, failures: u32) {
        self.streak = self.streak.saturating_sub(failures);
    }

    /// Forgets all but the first span.
    pub(super) fn restart(&mut self) {
        self.buckets.clear();
    }

    fn append(&mut self, share: f32) {
        self.repeats_within = self.repeats_within.saturating_sub(1);
        self.recent.push_back(share);
        if self.recent.len() <= self.size {
            return;
        }
        let oldest = Counts::of(1, self.recent.pop_front().unwrap_or_default());
        match self.buckets.front_mut().filter(|bucket| (bucket.tries as usize) < self.size) {
            Some(bucket) => *bucket += oldest,
            None => {
                self.drop_refuted();
                self.buckets.truncate(BUCKETS - 1);
                self.buckets.push_front(oldest);
            }
        }
    }

    /// Drops older buckets whose rate the recent results refute. Otherwise a repaired path would
    /// show its fault for ten minutes.
    fn drop_refuted(&mut self) {
        let [recent, minute, rest] = self.spans();
        if recent.deviance((minute + rest).rate()) <= -REFUTED {
            self.buckets.clear();
        } else if (recent + minute).deviance(rest.rate()) <= -REFUTED {
            self.buckets.truncate(MINUTE_BUCKETS);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(runs: &[(usize, f32)]) -> Tally {
        let mut tally = Tally::new(Duration::from_millis(500));
        for &(length, share) in runs {
            (0..length).for_each(|_| tally.push(share));
        }
        tally
    }

    fn total(tally: &Tally) -> Counts {
        tally.spans().into_iter().sum()
    }

    #[test]
    fn the_spans_cover_ten_seconds_a_minute_and_ten_minutes() {
        assert_eq!(after(&[(5000, 0.0)]).spans().map(|span| span.tries), [20, 100, 1080]);
    }

    #[test]
    fn a_run_of_failures_is_a_streak_until_it_ends() {
        let tally = after(&[(30, 0.0), (7, 1.0)]);
        assert_eq!((tally.streak(), total(&tally).failures), (7, 0.0));
    }

    #[test]
    fn one_outage_is_one_failure_but_a_repeated_one_counts_in_full() {
        let outages = |gap| after(&[(30, 0.0), (4, 1.0), (gap, 0.0), (4, 1.0), (1, 0.0)]);
        assert_eq!(total(&outages(26)).failures, 5.0);
        assert_eq!(total(&outages(200)).failures, 2.0);
    }

    #[test]
    fn clean_results_refute_heavy_loss() {
        assert_eq!(total(&after(&[(600, 0.6), (45, 0.0)])).failures, 0.0);
    }
}

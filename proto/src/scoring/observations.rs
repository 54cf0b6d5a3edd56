//! Many observations of a peer, as one score: their mean, weighted by age.
//!
//! The cluster counts only levels, so the score is restated only when the mean reaches another
//! level. A mean that sits at a cut would do that at every other observation. So a crossing that
//! could be noise has to wait, for twice as long each time, while a clear one counts at once.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Name, Scale};
use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, LedgerError};
use crate::api::control::{HeldScore, Source};
use crate::time::{FIRST_WAVER_HOLD, LAST_WAVER_HOLD};
use crate::{Time, limits};

/// A crossing is clear once the mean is this many standard errors outside the stated level.
const CLEAR_ERRORS: f64 = 3.0;

/// How observations age.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fading {
    /// The age at which an observation weighs half as much as a new one. Not zero.
    pub half_life: Duration,
    /// How long a score outlasts its last observation; `None` for ever.
    pub expiry: Option<Duration>,
}

/// What has been observed of one peer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Series {
    mean: f64,
    variance: f64,
    /// Of all the observations together, as of the last.
    weight: f64,
    observed_at: Time,
    /// What the ledger should say; `None` once the observations have expired.
    score: Option<f64>,
    /// When the score last changed by a crossing that was not clear.
    wavered_at: Time,
    /// How long after that it may do so again.
    hold: Duration,
}

impl Series {
    fn new(now: Time, value: f64) -> Self {
        let (wavered_at, hold, score) = (now, Duration::ZERO, Some(value));
        Self { mean: value, variance: 0.0, weight: 1.0, observed_at: now, score, wavered_at, hold }
    }

    fn add(&mut self, now: Time, value: f64, half_life: Duration) {
        let half_lives = now.saturating_sub(self.observed_at).div_duration_f64(half_life);
        (self.weight, self.observed_at) = (self.weight * (-half_lives).exp2() + 1.0, now);
        let (old, share) = (self.mean, 1.0 / self.weight);
        // Rounding must not carry the mean of equal values over a cut, nor anything to infinity.
        self.mean = (old * (1.0 - share) + value * share).max(old.min(value)).min(old.max(value));
        self.variance =
            ((1.0 - share) * (self.variance + share * (value - old).powi(2))).min(f64::MAX);
    }

    fn expires_at(&self, fading: &Fading) -> Option<Time> {
        self.score.and(fading.expiry).map(|expiry| self.observed_at + expiry)
    }

    /// The score that the mean calls for, if that is at another level, and whether clearly so.
    fn crossing(&self, scale: &Scale) -> Option<(f64, bool)> {
        let level = |value| scale.level(nearest_score(scale, value)).ok();
        let stated = level(self.score?);
        let margin = CLEAR_ERRORS * (self.variance / self.weight).sqrt();
        let [low, high] = [self.mean - margin, self.mean + margin].map(level);
        let is_clear = !(low.min(high)..=low.max(high)).contains(&stated);
        (level(self.mean) != stated).then(|| (nearest_score(scale, self.mean), is_clear))
    }

    fn review(&mut self, now: Time, fading: &Fading, scale: &Scale) {
        if self.expires_at(fading).is_some_and(|it| it <= now) {
            self.score = None;
        }
        let Some((score, is_clear)) = self.crossing(scale) else { return };
        let calm = now.saturating_sub(self.wavered_at);
        if is_clear || calm >= self.hold {
            self.score = Some(score);
        }
        if !is_clear && calm >= self.hold {
            let doubled = if calm > 2 * LAST_WAVER_HOLD { Duration::ZERO } else { 2 * self.hold };
            (self.wavered_at, self.hold) = (now, doubled.clamp(FIRST_WAVER_HOLD, LAST_WAVER_HOLD));
        }
    }
}

/// A model without cuts takes only whole numbers.
fn nearest_score(scale: &Scale, value: f64) -> f64 {
    match scale.cuts() {
        [] => value.round().clamp(*scale.range().start() as f64, *scale.range().end() as f64),
        _ => value.clamp(f64::MIN, f64::MAX),
    }
}

/// A node's observations, by peer. They outlive its process, so their times are since 1970.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Observations(BTreeMap<Name, Series>);

impl Observations {
    /// Makes stored observations fit to go on with: the clock may have been set back since, or the
    /// model changed.
    pub fn resume(&mut self, now: Time, ledger: &Ledger) {
        self.0.retain(|peer, series| ledger.check(peer, series.score).is_ok());
        for Series { observed_at, wavered_at, hold, weight, variance, .. } in self.0.values_mut() {
            (*observed_at, *wavered_at) = (now.min(*observed_at), now.min(*wavered_at));
            (*hold, *weight, *variance) =
                (LAST_WAVER_HOLD.min(*hold), weight.max(1.0), variance.abs());
        }
    }

    /// Takes all of `batch`, or none of it.
    pub fn observe(
        &mut self,
        now: Time,
        batch: &[(Name, f64)],
        fading: &Fading,
        ledger: &Ledger,
    ) -> Result<(), LedgerError> {
        batch.iter().try_for_each(|(peer, value)| ledger.check(peer, Some(*value)))?;
        let is_new = |peer: &&Name| !ledger.scored().contains(*peer);
        if batch.iter().any(|(peer, _)| is_new(&peer)) {
            let peers = batch.iter().map(|(peer, _)| peer).chain(self.0.keys());
            let new = std::collections::BTreeSet::from_iter(peers.filter(is_new));
            if ledger.scored().len() + new.len() > limits::SCORES {
                return Err(LedgerError::TooMany);
            }
        }
        let stands = |it: &&mut Series| {
            it.score.is_some() && it.expires_at(fading).is_none_or(|at| at > now)
        };
        for (peer, value) in batch {
            match self.0.get_mut(peer).filter(stands) {
                Some(series) => series.add(now, *value, fading.half_life),
                None => _ = self.0.insert(peer.clone(), Series::new(now, *value)),
            }
        }
        for (peer, _) in batch {
            self.0.get_mut(peer).into_iter().for_each(|it| it.review(now, fading, ledger.scale()));
        }
        Ok(())
    }

    /// Brings the scores up to `now`. Returns the ones that `ledger` has yet to state or withdraw.
    pub fn review(
        &mut self,
        now: Time,
        fading: &Fading,
        ledger: &Ledger,
    ) -> Vec<(Name, Option<f64>)> {
        self.0.values_mut().for_each(|series| series.review(now, fading, ledger.scale()));
        self.0.retain(|peer, series| series.score.is_some() || !ledger.has_set(peer, None));
        let unstated = self.0.iter().filter(|(peer, it)| !ledger.has_set(peer, it.score));
        unstated.map(|(peer, series)| (peer.clone(), series.score)).collect()
    }

    /// When a score will next change without any further observation.
    pub fn next_change(&self, fading: &Fading, scale: &Scale) -> Option<Time> {
        let times = |it: &Series| {
            [it.expires_at(fading), it.crossing(scale).map(|_| it.wavered_at + it.hold)]
        };
        self.0.values().flat_map(times).flatten().min()
    }

    /// Drops what was observed of `peers`. Returns whether there was anything.
    pub fn forget<'a>(&mut self, peers: impl Iterator<Item = &'a Name>) -> bool {
        peers.filter(|peer| self.0.remove(*peer).is_some()).count() > 0
    }

    /// Puts the observed scores in place of the ledger's, among the scores that `myself` holds.
    pub fn show(&self, myself: &Name, ledger: &Ledger, held: &mut Vec<HeldScore>) {
        let mut observed: BTreeMap<_, _> = (self.0.iter())
            .filter_map(|(peer, series)| {
                let score = HeldScore {
                    from: myself.clone(),
                    to: peer.clone(),
                    value: Some(series.mean),
                    level: ledger.scale().level(series.score?).ok()?,
                    source: Source::Observed,
                    pending: !ledger.has_set(peer, series.score),
                };
                Some((peer, score))
            })
            .collect();
        for given in held.iter_mut().filter(|it| it.from == *myself) {
            if let Some(score) = observed.remove(&given.to) {
                *given = HeldScore { pending: given.pending || score.pending, ..score };
            }
        }
        held.splice(..0, observed.into_values());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::Edit;
    use crate::testing::{name, seconds};

    struct Observer {
        observations: Observations,
        ledger: Ledger,
        fading: Fading,
        /// How often the ledger has been changed.
        changes: usize,
    }

    impl Observer {
        fn new(cuts: Option<Vec<f64>>, half_life: u64, expiry: Option<u64>) -> Self {
            let method =
                Arc::new(infer::Settings { cuts, ..Default::default() }.resolve().unwrap());
            let ledger = Ledger::new(name("me"), method, Default::default(), BTreeMap::new());
            let fading = Fading { half_life: seconds(half_life), expiry: expiry.map(seconds) };
            Self { observations: Observations::default(), ledger, fading, changes: 0 }
        }

        /// Observes `values` of one peer, and returns the score that is then stated.
        fn see(&mut self, now: Time, values: &[f64]) -> Option<f64> {
            let batch: Vec<_> = values.iter().map(|value| (name("a"), *value)).collect();
            self.observations.observe(now, &batch, &self.fading, &self.ledger).unwrap();
            let due = self.observations.review(now, &self.fading, &self.ledger);
            self.changes += due.len();
            self.ledger.commit(self.ledger.stage(Edit::Set(due)).unwrap());
            self.ledger.statement(&name("a"))
        }

        fn mean(&self) -> f64 {
            self.observations.0[&name("a")].mean
        }

        fn next_change(&self) -> Option<Time> {
            self.observations.next_change(&self.fading, self.ledger.scale())
        }
    }

    #[test]
    fn the_score_is_the_mean_weighted_by_age() {
        let mut observer = Observer::new(None, 300, None);
        assert_eq!(observer.see(seconds(0), &[4.0, 4.0, 4.0, 4.0, 0.0]), Some(3.0));
        assert!((observer.mean() - 3.2).abs() < 1e-12);
        // After two half-lives the five weigh 1.25.
        assert_eq!(observer.see(seconds(600), &[0.0]), Some(2.0));
        assert!((observer.mean() - 4.0 / 2.25).abs() < 1e-12);
        assert_eq!(observer.next_change(), None);
    }

    #[test]
    fn a_score_expires_and_later_observations_start_afresh() {
        let mut observer = Observer::new(None, 300, Some(10));
        observer.see(seconds(0), &[4.0; 50]);
        assert_eq!(observer.next_change(), Some(seconds(10)));
        assert_eq!([9, 10, 11].map(|now| observer.see(seconds(now), &[])), [Some(4.0), None, None]);
        assert_eq!((observer.next_change(), observer.observations.0.len()), (None, 0));
        observer.see(seconds(20), &[4.0; 50]);
        assert_eq!(observer.see(seconds(30), &[0.0]), Some(0.0));
    }

    #[test]
    fn a_mean_at_a_cut_is_seldom_restated_but_a_real_change_is_at_once() {
        let (mut observer, mut rng) = (Observer::new(None, 1, None), SmallRng::seed_from_u64(1));
        let (tick, mut crossings, mut was_above) = (seconds(1) / 100, 0, false);
        for step in 0..60_000 {
            observer.see(tick * step, &[f64::from(rng.random_range(0..2))]);
            crossings += usize::from(was_above != (observer.mean() >= 0.5));
            was_above = observer.mean() >= 0.5;
        }
        assert!(crossings > 1000 && observer.changes <= 20, "{crossings}, {}", observer.changes);
        let is_bad = |step: &u32| observer.see(tick * (60_000 + step), &[4.0]) >= Some(2.0);
        assert!((0..100).find(is_bad).is_some());
    }

    #[test]
    fn a_crossing_that_was_held_back_is_stated_without_further_observations() {
        let mut observer = Observer::new(None, 300, None);
        let stated = [&[0.0][..], &[1.0], &[0.0]].map(|values| observer.see(seconds(0), values));
        assert_eq!(stated, [0.0, 1.0, 1.0].map(Some));
        assert_eq!(observer.next_change(), Some(FIRST_WAVER_HOLD));
        assert_eq!(observer.see(FIRST_WAVER_HOLD, &[]), Some(0.0));
    }

    #[test]
    fn values_at_a_cut_stay_there_and_huge_ones_stay_finite() {
        let mut observer = Observer::new(Some(vec![0.1, 0.2, 0.3, 0.4]), 7, None);
        assert!((0..999).all(|now| observer.see(seconds(now), &[0.3]) == Some(0.3)));
        for now in [1000, 1001, 999_999] {
            observer.see(seconds(now), &[f64::MAX, f64::MIN, f64::MAX]);
            let stored = serde_json::to_string(&observer.observations).unwrap();
            assert_eq!(
                serde_json::from_str::<Observations>(&stored).unwrap(),
                observer.observations
            );
        }
    }

    #[test]
    fn a_batch_with_one_bad_observation_changes_nothing() {
        let Observer { mut observations, ledger, fading, .. } = Observer::new(None, 1, None);
        let crowd = (0..limits::SCORES).map(|it| (name(&it.to_string()), 1.0)).collect();
        for bad in [vec![(name("b"), 5.0)], vec![(name("me"), 1.0)], crowd] {
            let batch = [vec![(name("a"), 1.0)], bad].concat();
            assert!(observations.observe(seconds(0), &batch, &fading, &ledger).is_err());
            assert_eq!(observations, Observations::default());
        }
    }

    #[test]
    fn a_clock_that_was_set_back_does_not_put_off_the_expiry() {
        let mut observer = Observer::new(None, 300, Some(10));
        observer.see(seconds(1000), &[4.0]);
        observer.observations.resume(seconds(50), &observer.ledger);
        assert_eq!(observer.next_change(), Some(seconds(60)));
    }
}

//! Stretching durations to suit the load of the machine.
//!
//! On an overloaded machine, a timeout that ends too soon causes redials, suspicions and epochs,
//! which add to the load. So the node waits longer, and does its periodic work less often.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{FED_EPOCH_GAP, FLOOD_GAP};

/// Rounds after which a verdict is published even if the learner has not settled.
pub(crate) const PUBLISHABLE_ROUNDS: u32 = 40;

const ROUNDS_MS: RangeInclusive<u128> = 1..=10_000;

/// A node's pace: the length of its rounds, and how far the load of its machine stretches things.
#[derive(Clone, Copy, Debug)]
pub struct Timers {
    round: Duration,
    /// Multiplies every wait. It is 1 on a machine that copes.
    pub(super) slowdown: f32,
    /// Periodic work comes no more often than this.
    pub(super) least_gap: Duration,
}

/// A round that is too short or too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be from {} to {}", ROUNDS_MS.start(), ROUNDS_MS.end())]
pub struct TimersError;

impl Timers {
    /// The pace of a node whose rounds are `round` apart while it has work.
    pub fn new(round: Duration) -> Result<Self, TimersError> {
        let timers = Self { round, slowdown: 1.0, least_gap: Duration::ZERO };
        ROUNDS_MS.contains(&round.as_millis()).then_some(timers).ok_or(TimersError)
    }

    /// Stretches a wait for a peer, or the estimated cost of some work.
    pub(crate) fn wait(&self, span: Duration) -> Duration {
        if self.slowdown == 1.0 { span } else { span.mul_f32(self.slowdown) }
    }

    /// The inverse of [`wait`](Self::wait): how much of a wait is over once `passed` has passed.
    pub(crate) fn discount(&self, passed: Duration) -> Duration {
        if self.slowdown == 1.0 { passed } else { passed.div_f32(self.slowdown) }
    }

    /// Stretches the time between two runs of periodic work.
    pub(crate) fn gap(&self, period: Duration) -> Duration {
        period.max(self.least_gap)
    }

    /// Stretches `span` so that it holds as many rounds as it would on an idle machine.
    pub(crate) fn in_rounds(&self, span: Duration) -> Duration {
        span.mul_f32(self.round().div_duration_f32(self.round))
    }

    /// The time between rounds while there is work.
    pub(crate) fn round(&self) -> Duration {
        self.gap(self.round)
    }

    /// [`FLOOD_GAP`], or a round if that is longer, since news is flooded in rounds.
    pub(crate) fn flood_gap(&self) -> Duration {
        self.round().max(FLOOD_GAP)
    }

    /// [`FED_EPOCH_GAP`], or the rounds that a verdict takes if those are longer.
    pub(crate) fn fed_epoch_gap(&self) -> Duration {
        FED_EPOCH_GAP.max(self.round * (PUBLISHABLE_ROUNDS + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_round_that_the_configuration_allows_has_timers_and_no_other() {
        let is_valid = |ms| Timers::new(Duration::from_millis(ms)).is_ok();
        assert!((1..=10_000).all(is_valid));
        assert!(![0, 10_001, u64::MAX].into_iter().any(is_valid));
    }

    #[test]
    fn epochs_and_floods_are_never_too_short_for_their_rounds() {
        for round in (1..=10_000).map(Duration::from_millis) {
            let timers = Timers::new(round).unwrap();
            assert!(round * PUBLISHABLE_ROUNDS < timers.fed_epoch_gap(), "{round:?}");
            assert!(round <= timers.flood_gap(), "{round:?}");
        }
    }
}

//! The timers that depend on each other. One that stands alone is a constant of its part.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Rounds after which a verdict is published even if the learner has not settled.
pub(crate) const PUBLISHABLE_ROUNDS: u32 = 40;

const ROUNDS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(10);

/// A set of timers that work together.
#[derive(Clone, Copy, Debug)]
pub struct Timers {
    /// Between push-sum rounds.
    pub(crate) round: Duration,
    /// Between rounds when there is nothing to do.
    pub(crate) idle_round: Duration,
    /// After a pause this long, the cluster may have moved on without us.
    pub(crate) pause: Duration,

    /// Between two probes of the failure detector.
    pub(crate) swim_period: Duration,
    /// How long a suspect has to object. Whoever is declared down has been silent at least this long.
    pub(crate) suspicion: Duration,

    /// For a dial and the greeting together.
    pub(crate) greeting: Duration,
    /// The least time between the checks of a link, so that they add few packets.
    pub(crate) check_gap: Duration,
    /// A link whose check has waited this long is given no more mass or beliefs.
    pub(crate) stall: Duration,
    /// And after this long it is closed. That allows seven resends on a lossy local link.
    pub(crate) check_timeout: Duration,

    /// News that comes sooner after other news waits, and travels with what follows it.
    pub(crate) flood_gap: Duration,
    /// The least time between epochs.
    pub(crate) epoch_gap: Duration,
    /// The same in a cluster that probes.
    pub(crate) probing_epoch_gap: Duration,
    /// After this long a node stops looking, and converges without the members that it cannot reach.
    pub(crate) search: Duration,
}

/// Timers that would not work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TimersError(&'static str);

impl Timers {
    /// The timers of a node whose push-sum rounds are `round` apart.
    pub fn new(round: Duration) -> Result<Self, TimersError> {
        if !ROUNDS.contains(&round) {
            return Err(TimersError("must be from 1 to 10000"));
        }
        let ms = Duration::from_millis;
        Self {
            round,
            idle_round: ms(500),
            pause: ms(2000),
            swim_period: ms(1000),
            suspicion: ms(3000),
            greeting: ms(4000),
            check_gap: ms(200),
            stall: ms(500),
            check_timeout: ms(4000),
            flood_gap: ms(150).max(round),
            epoch_gap: ms(300),
            probing_epoch_gap: ms(2500).max(round * (PUBLISHABLE_ROUNDS + 1)),
            search: ms(6000),
        }
        .validated()
    }

    fn validated(self) -> Result<Self, TimersError> {
        let rules = [
            (
                self.pause < self.suspicion,
                "a node must notice a pause that can get it declared down",
            ),
            (self.swim_period < self.suspicion, "a suspect must have a probe in which to object"),
            (self.check_gap < self.stall, "a link must be checked before it counts as stalled"),
            (self.stall < self.check_timeout, "a link must stall before it is closed"),
            (self.idle_round < self.check_timeout, "an idle node must notice a broken link"),
            (self.round <= self.flood_gap, "news is flooded in rounds"),
            (self.greeting < self.search, "a search for members must outlast a dial"),
            (
                self.round * PUBLISHABLE_ROUNDS < self.probing_epoch_gap,
                "each epoch of a probing cluster must last until it has verdicts",
            ),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(TimersError(rule)),
            None => Ok(self),
        }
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
    fn epochs_too_short_for_their_rounds_are_refused() {
        let usual = Timers::new(Duration::from_millis(30)).unwrap();
        assert!(Timers { round: Duration::from_millis(63), ..usual }.validated().is_err());
    }
}

//! Epochs. Push-sum is right only while mass is conserved, so whenever some may have been lost the
//! cluster discards it all and adds up afresh.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::SmallRng;

use crate::api::event::Cause;
use crate::time::{EPOCH_GAP, EPOCH_JITTER};
use crate::wire::Epoch;
use crate::{Time, Timers, is_ahead};

/// Each epoch that ends without a result doubles the least time until the next, up to this many
/// times the shortest. Some epochs then finish even while changes keep coming.
const LONGEST_GAP_FACTOR: u32 = 4;
/// Past epochs remembered, so as never to add our mass to one twice.
const REMEMBERED: usize = 64;

fn beats(epoch: Epoch, other: Epoch) -> bool {
    if epoch.number == other.number {
        (epoch.refresh, epoch.tie_break) > (other.refresh, other.tie_break)
    } else {
        is_ahead(epoch.number, other.number)
    }
}

/// An epoch that this node will begin, unless a peer's comes first.
#[derive(Debug)]
struct Restart {
    asked_at: Time,
    jitter: Duration,
    /// Its number will be one more than this.
    after: u64,
    cause: Cause,
}

/// How a peer's epoch compares with ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comparison {
    NotLater,
    Later,
    /// It is later than ours, yet we have been in it before. Since numbers are compared on a
    /// circle, that can happen, but only if a peer has made numbers up.
    Reused,
}

/// Decides when this node moves to another epoch.
#[derive(Debug)]
pub(super) struct EpochSchedule {
    current: Epoch,
    entered_at: Time,
    past: VecDeque<Epoch>,
    restart: Option<Restart>,
    gap: Duration,
    rng: SmallRng,
}

impl EpochSchedule {
    pub(super) fn new(mut rng: SmallRng) -> Self {
        Self {
            current: Epoch { number: 0, refresh: 0, tie_break: rng.random() },
            entered_at: Time::ZERO,
            past: VecDeque::new(),
            restart: None,
            gap: EPOCH_GAP,
            rng,
        }
    }

    pub(super) fn current(&self) -> Epoch {
        self.current
    }

    pub(super) fn age(&self, now: Time) -> Duration {
        now.saturating_sub(self.entered_at)
    }

    pub(super) fn is_restarting(&self) -> bool {
        self.restart.is_some()
    }

    /// Asks for a new epoch, later than the current one and than `after`. Entering one that a peer
    /// began serves as well.
    pub(super) fn request_restart(&mut self, now: Time, cause: Cause, after: Option<Epoch>) {
        let restart = self.restart.get_or_insert_with(|| Restart {
            asked_at: now,
            jitter: EPOCH_JITTER.mul_f32(self.rng.random()),
            after: self.current.number,
            cause,
        });
        restart.after = after.map_or(restart.after, |epoch| epoch.number);
    }

    /// Notes that the current epoch gave a result.
    pub(super) fn finish(&mut self) {
        self.gap = EPOCH_GAP / 2;
    }

    /// Begins the epoch that was asked for, if it is time, and returns its cause.
    pub(super) fn restart_if_due(
        &mut self,
        now: Time,
        timers: &Timers,
        least_gap: Duration,
    ) -> Option<Cause> {
        let earliest = self.entered_at + timers.in_rounds(self.gap).max(least_gap);
        // Nodes go on sending shares while a restart waits. So the wait is kept to the same number
        // of rounds on a loaded machine, and is not stretched further as a timeout is.
        let is_due =
            |it: &mut Restart| now >= earliest.max(it.asked_at) + timers.in_rounds(it.jitter);
        let Restart { after, cause, .. } = self.restart.take_if(is_due)?;
        let tie_break = self.rng.random();
        self.enter(now, Epoch { number: after.wrapping_add(1), refresh: 0, tie_break });
        Some(cause)
    }

    /// Begins an epoch that leaves the last result standing.
    pub(super) fn refresh(&mut self, now: Time) {
        let (refresh, carry) = self.current.refresh.overflowing_add(1);
        let (number, tie_break) =
            (self.current.number.wrapping_add(carry.into()), self.rng.random());
        self.enter(now, Epoch { number, refresh, tie_break });
    }

    pub(super) fn compare(&self, theirs: Epoch) -> Comparison {
        match beats(theirs, self.current) {
            false => Comparison::NotLater,
            true if self.past.contains(&theirs) => Comparison::Reused,
            true => Comparison::Later,
        }
    }

    pub(super) fn enter(&mut self, now: Time, epoch: Epoch) {
        if self.past.len() == REMEMBERED {
            self.past.pop_front();
        }
        self.past.push_back(self.current);
        // A new epoch satisfies a pending request for a restart. A refresh does not, because it
        // leaves the last result standing.
        if epoch.refresh == 0 || epoch.number != self.current.number {
            self.restart = None;
        }
        if epoch.number != self.current.number {
            self.gap = (self.gap * 2).min(EPOCH_GAP * LONGEST_GAP_FACTOR);
        }
        (self.current, self.entered_at) = (epoch, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::event::Trigger;
    use crate::testing::{NOW, name, rng, timers};

    const LATER: Time = Time::from_secs(10);

    fn cause() -> Cause {
        Cause { trigger: Trigger::Paused, node: name("me"), peer: None }
    }

    fn numbered(number: u64) -> Epoch {
        Epoch { number, refresh: 0, tie_break: 0 }
    }

    fn having_entered(numbers: &[u64]) -> EpochSchedule {
        let mut epochs = EpochSchedule::new(rng());
        for epoch in numbers.iter().copied().map(numbered) {
            assert_eq!(epochs.compare(epoch), Comparison::Later);
            epochs.enter(NOW, epoch);
        }
        epochs
    }

    #[test]
    fn the_largest_number_has_a_successor() {
        let mut epochs = having_entered(&[u64::MAX / 3, u64::MAX / 3 * 2, u64::MAX]);
        epochs.request_restart(NOW, cause(), None);
        assert_eq!(epochs.restart_if_due(LATER, &timers(), Duration::ZERO), Some(cause()));
        assert!(beats(epochs.current(), numbered(u64::MAX)));
    }

    #[test]
    fn an_epoch_once_left_is_beaten_rather_than_entered_again() {
        let mut epochs = having_entered(&[1, u64::MAX / 3, u64::MAX / 3 * 2]);
        assert_eq!(epochs.compare(numbered(1)), Comparison::Reused);
        epochs.request_restart(NOW, cause(), Some(numbered(1)));
        assert!(epochs.restart_if_due(LATER, &timers(), Duration::ZERO).is_some());
        assert!(beats(epochs.current(), numbered(1)));
    }

    #[test]
    fn a_peers_epoch_serves_as_the_restart_but_a_refresh_does_not() {
        let mut epochs = having_entered(&[]);
        epochs.request_restart(NOW, cause(), None);
        assert_eq!(epochs.restart_if_due(NOW, &timers(), Duration::ZERO), None);
        epochs.enter(NOW, Epoch { refresh: 1, ..numbered(0) });
        assert!(epochs.is_restarting());
        epochs.enter(NOW, numbered(1));
        assert!(!epochs.is_restarting());
    }
}

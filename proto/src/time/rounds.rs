//! When the node's next round is due.

use std::time::Duration;

use super::CHORE_GAP;
use crate::{Time, Timers};

#[derive(Debug, Default)]
pub(crate) struct Rounds {
    last: Option<Time>,
    next: Time,
    last_chores: Option<Time>,
}

impl Rounds {
    pub(crate) fn due(&self) -> Time {
        self.next
    }

    pub(crate) fn have_begun(&self) -> bool {
        self.last.is_some()
    }

    /// Brings the next round forward, to no less than `gap` after the last.
    pub(crate) fn wake(&mut self, now: Time, gap: Duration) {
        self.next = self.next.min(now.max(self.last.unwrap_or_default() + gap));
    }

    /// Begins a round. Returns whether chores are due in it.
    pub(crate) fn begin(&mut self, now: Time, timers: &Timers) -> bool {
        self.last = Some(now);
        let has_chores = self.last_chores.is_none_or(|last| now >= last + timers.wait(CHORE_GAP));
        if has_chores {
            self.last_chores = Some(now);
        }
        has_chores
    }

    pub(crate) fn end(&mut self, next: Time) {
        self.next = next;
    }

    /// Schedules the next round of an idle node about `gap` from now. Waking costs more than the
    /// round does, so it prefers a time at which the node is `woken` anyway.
    pub(crate) fn end_idle(&mut self, now: Time, gap: Duration, woken: impl Iterator<Item = Time>) {
        let ideal = now + gap;
        self.next = woken.filter(|time| time.abs_diff(ideal) < gap / 2).min().unwrap_or(ideal);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waking_brings_a_round_forward_but_keeps_the_pace() {
        let (mut rounds, ms) = (Rounds::default(), Duration::from_millis);
        rounds.begin(ms(1000), &crate::testing::timers());
        rounds.end(ms(1500));
        rounds.wake(ms(1010), ms(30));
        assert_eq!(rounds.due(), ms(1030));
    }

    #[test]
    fn an_idle_round_shares_a_wake_that_is_near_enough() {
        let (mut rounds, ms) = (Rounds::default(), Duration::from_millis);
        for (woken, due) in [([100, 600], 600), ([100, 900], 500)] {
            rounds.end_idle(ms(0), ms(500), woken.into_iter().map(ms));
            assert_eq!(rounds.due(), ms(due));
        }
    }
}

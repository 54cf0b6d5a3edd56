//! When the node's next round is due.

use std::time::Duration;

use crate::Time;

/// The least time between chores, which are done at the start of a round.
const CHORE_GAP: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(crate) struct Rounds {
    last: Option<Time>,
    next: Time,
    next_chores: Time,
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
    pub(crate) fn begin(&mut self, now: Time, slowdown: f32) -> bool {
        self.last = Some(now);
        let has_chores = now >= self.next_chores;
        if has_chores {
            self.next_chores = now + CHORE_GAP.mul_f32(slowdown);
        }
        has_chores
    }

    pub(crate) fn end(&mut self, next: Time) {
        self.next = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waking_brings_a_round_forward_but_keeps_the_pace() {
        let (mut rounds, ms) = (Rounds::default(), Duration::from_millis);
        rounds.begin(ms(1000), 1.0);
        rounds.end(ms(1500));
        rounds.wake(ms(1010), ms(30));
        assert_eq!(rounds.due(), ms(1030));
    }
}

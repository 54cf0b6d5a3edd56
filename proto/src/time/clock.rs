//! The node's clock, which leaves out the time for which an overloaded machine did not run it.

use std::time::Duration;

use super::{LAG, PAUSE, QUEUE_MEMORY, ROUND_PER_TASK, TOLERABLE_LATENESS};
use crate::{Time, Timers};

/// Rounds are at least this many times as far apart as the node is usually late. Many nodes on one
/// machine thus leave each other the time to answer, where a fixed pace would have them time out.
const LATENESS_FACTOR: u32 = 10;
/// Up to this many tasks waiting for each core are ordinary, and stretch nothing.
const TOLERABLE_QUEUE: f32 = 2.0;
/// With this many waiting, a round trip can be held up long enough to look like a network delay.
const DELAYING_QUEUE: f32 = 8.0;
/// The run queue stretches waits by at most this factor, so that a dead link is still found in
/// minutes.
const MOST_CROWDING: f32 = 64.0;

#[derive(Debug)]
pub(crate) struct Clock {
    timers: Timers,
    /// The node's time, as of the last call.
    now: Time,
    /// What has been left out of the driver's time. Timeouts run on the rest, so a node that is
    /// starved or paused does not take its own absence for its peers' silence.
    lost: Duration,
    /// A moving average of how long after a deadline the node is called.
    lateness: Duration,
    /// A moving average of how many tasks wait for each core. Lateness alone is not enough, since a
    /// fair scheduler wakes an idle node on time even while its busier peers on the machine starve.
    queue: f32,
    queue_told_at: Option<Time>,
}

impl Clock {
    pub(crate) fn new(timers: Timers) -> Self {
        let (lost, lateness, queue, queue_told_at) = Default::default();
        Self { timers, now: Time::ZERO, lost, lateness, queue, queue_told_at }
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    /// The driver's time, as of the last call.
    pub(crate) fn driver_time(&self) -> Time {
        self.outer(self.now)
    }

    /// Moves on to the driver's time `called`. The node had asked to be called at its own time `due`.
    /// Returns the time that is left out.
    pub(crate) fn note_call(&mut self, called: Time, due: Time) -> Duration {
        let lost = self.note_lateness(called, self.now, due);
        self.now = self.now.max(self.inner(called));
        lost
    }

    fn note_lateness(&mut self, called: Time, last: Time, due: Time) -> Duration {
        // Only the first call after a deadline shows how long the machine kept us waiting.
        let counts = |late: &Duration| due > last || *late > PAUSE;
        let late = self.inner(called).checked_sub(due.max(last)).filter(counts);
        let Some(late) = late else { return Duration::ZERO };
        // One long wait is capped, since a single pause says little about the machine. The cap
        // rises if long waits continue.
        self.lateness = (self.lateness * 3 + late.min(LAG.max(2 * self.lateness))) / 4;
        let lost = if late > LAG { late } else { Duration::ZERO };
        self.lost += lost;
        self.follow_load();
        lost
    }

    pub(crate) fn note_run_queue(&mut self, outer: Time, waiting: u32) {
        let since = self.queue_told_at.replace(outer).map(|last| outer.saturating_sub(last));
        let weight = since.map_or(1.0, |since| since.div_duration_f32(since + QUEUE_MEMORY));
        self.queue += (waiting as f32 - self.queue) * weight;
        self.follow_load();
    }

    /// The node's time, at the driver's time `outer`.
    pub(crate) fn inner(&self, outer: Time) -> Time {
        outer.saturating_sub(self.lost)
    }

    /// The driver's time, at the node's time `inner`.
    pub(crate) fn outer(&self, inner: Time) -> Time {
        inner + self.lost
    }

    /// Whether the machine keeps its tasks waiting so long that measurements of time suffer.
    pub(crate) fn is_late(&self) -> bool {
        self.lateness > TOLERABLE_LATENESS || self.queue > DELAYING_QUEUE
    }

    /// The node's pace under the present load.
    pub(crate) fn timers(&self) -> &Timers {
        &self.timers
    }

    fn follow_load(&mut self) {
        // Squared, since a longer queue both shrinks a busy peer's share of a core and puts more
        // requests ahead of ours.
        let crowding = (self.queue / TOLERABLE_QUEUE).powi(2).min(MOST_CROWDING);
        let lateness = self.lateness.div_duration_f32(TOLERABLE_LATENESS);
        self.timers.slowdown = lateness.max(crowding).max(1.0);
        self.timers.least_gap =
            ROUND_PER_TASK.mul_f32(self.queue).max(self.lateness * LATENESS_FACTOR);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::timers;

    const ROUND: Duration = Duration::from_millis(30);

    #[test]
    fn a_pause_is_left_out() {
        let (mut clock, due) = (Clock::new(timers()), Time::from_secs(1));
        assert_eq!(
            clock.note_lateness(Time::from_secs(61), Time::ZERO, due),
            Duration::from_secs(60)
        );
        assert_eq!(clock.inner(Time::from_secs(61)), due);
    }

    #[test]
    fn work_that_is_already_overdue_is_not_late_again_short_of_a_pause() {
        let (mut clock, last) = (Clock::new(timers()), Time::from_secs(1));
        assert_eq!(clock.note_lateness(last + PAUSE, last, Time::ZERO), Duration::ZERO);
        assert_eq!(clock.note_lateness(last + 2 * PAUSE, last, Time::ZERO), 2 * PAUSE);
    }

    #[test]
    fn rounds_slow_down_while_calls_are_late_and_only_then() {
        let mut clock = Clock::new(timers());
        let mut pace_when = |late| {
            let called = ROUND + Duration::from_millis(late);
            (0..20).for_each(|_| _ = clock.note_lateness(called, Time::ZERO, ROUND));
            clock.timers.round()
        };
        assert_eq!(pace_when(2), ROUND);
        assert!(pace_when(50) > 9 * ROUND);
        assert_eq!(pace_when(2), ROUND);
    }

    #[test]
    fn a_node_that_is_called_on_time_still_gives_way_on_a_crowded_machine() {
        let mut clock = Clock::new(timers());
        clock.note_run_queue(Time::ZERO, 40);
        assert!(clock.timers.slowdown > 9.0 && clock.timers.round() > 9 * ROUND && clock.is_late());
        (1..10).for_each(|second| clock.note_run_queue(Time::from_secs(second), 1));
        assert_eq!((clock.timers.slowdown, clock.timers.round()), (1.0, ROUND));
    }

    #[test]
    fn a_few_busy_tasks_a_core_spoil_no_measurement() {
        let mut clock = Clock::new(timers());
        clock.note_run_queue(Time::ZERO, 4);
        assert!(!clock.is_late());
    }
}

//! The large pings to one member, and the search for the largest size that passes.

use std::time::Duration;

use infer::diagnosis::Large;

use crate::Time;

/// The size of a small ping, rounded up. It is known to pass.
pub(super) const SMALL: u16 = 128;
/// A run of lost large pings must be this unlikely, in nats, at the path's rate of loss. The first
/// value is for declaring the full size blocked, and the second for each step of the search.
const BLOCKED: f64 = 12.0;
const TOO_LARGE: f64 = 6.0;
/// Large packets are lost to congestion more readily, so no path is taken to be better than this.
const LEAST_LOSS: f64 = 0.04;

#[derive(Debug, Default)]
pub(super) struct LargePings {
    /// The smaller of the two ends' MTUs, if both are known.
    pub(super) size: Option<u16>,
    pub(super) verdict: Option<Large>,
    step: Step,
    /// Losses in a row in this step.
    lost: u32,
    in_flight: Option<(u16, Time)>,
    /// When the full size was last tried.
    pub(super) tried_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Idle,
    Full,
    Bisect {
        passes: u16,
        fails: u16,
    },
}

impl LargePings {
    pub(super) fn set_size(&mut self, size: Option<u16>) {
        if size != self.size {
            *self = Self { size, ..Self::default() };
        }
    }

    /// Tries the full size, unless a test is under way.
    pub(super) fn start(&mut self, now: Time) {
        self.tried_at = Some(now);
        if self.step == Step::Idle {
            self.step = Step::Full;
        }
    }

    /// Forgets that the full size has passed, since that result may be from before the fault.
    pub(super) fn doubt(&mut self) {
        self.verdict.take_if(|verdict| !verdict.is_blocked());
        self.tried_at = None;
    }

    /// The size to send as ping `sequence`, if one is due.
    pub(super) fn send(&mut self, now: Time, sequence: u16) -> Option<u16> {
        let size = self.step_size().filter(|_| self.in_flight.is_none())?;
        self.in_flight = Some((sequence, now));
        Some(size)
    }

    pub(super) fn handle_pong(&mut self, sequence: u16) {
        if self.in_flight.take_if(|(sent, _)| *sent == sequence).is_some() {
            self.advance(true, false);
        }
    }

    /// Counts a ping that has timed out, on a path that loses this share of its small pings.
    pub(super) fn expire(&mut self, now: Time, timeout: Duration, loss: f64, may_search: bool) {
        if self.in_flight.take_if(|(_, sent)| now >= *sent + timeout).is_none() {
            return;
        }
        self.lost += 1;
        let evidence = -f64::from(self.lost) * loss.max(LEAST_LOSS).ln();
        let needed = match self.step {
            Step::Full if self.verdict.is_some_and(Large::is_blocked) => 0.0,
            Step::Full => BLOCKED,
            _ => TOO_LARGE,
        };
        if evidence >= needed {
            self.advance(false, may_search);
        }
    }

    pub(super) fn discard_pending(&mut self) {
        self.in_flight = None;
    }

    fn step_size(&self) -> Option<u16> {
        match self.step {
            Step::Idle => None,
            Step::Full => self.size,
            Step::Bisect { passes, fails } => Some(passes.midpoint(fails)),
        }
    }

    fn advance(&mut self, passed: bool, may_search: bool) {
        let (Some(size), Some(tried)) = (self.size, self.step_size()) else { return };
        let known = self.verdict.filter(|old| old.is_blocked()).and_then(|old| old.passes);
        let (passes, fails) = match (self.step, passed) {
            (Step::Bisect { fails, .. }, true) => (tried, fails),
            (Step::Bisect { passes, .. }, false) => (passes, tried),
            (_, true) => (size, size),
            (_, false) => known.map_or((SMALL, size), |known| (known, known)),
        };
        let found = fails - passes <= 1;
        let searching = !found && (may_search || self.step != Step::Full);
        self.verdict = Some(Large { size, passes: found.then_some(passes) });
        self.step = if searching { Step::Bisect { passes, fails } } else { Step::Idle };
        self.lost = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Runs one test to its end, and returns how many pings it took.
    fn run(large: &mut LargePings, limit: u16, loss: f64) -> u16 {
        large.start(Time::ZERO);
        let mut sent = 0;
        while let Some(size) = large.send(Time::ZERO, sent) {
            if size <= limit {
                large.handle_pong(sent);
            }
            large.expire(SECOND, SECOND, loss, true);
            sent += 1;
        }
        sent
    }

    fn jumbo() -> LargePings {
        LargePings { size: Some(9000), ..LargePings::default() }
    }

    #[test]
    fn the_search_finds_the_limit_and_one_ping_shows_a_repair() {
        for limit in [576, 1400, 1500, 8999] {
            let mut large = jumbo();
            run(&mut large, limit, 0.0);
            assert_eq!(run(&mut large, limit, 0.0), 1);
            assert_eq!(large.verdict.unwrap().passes, Some(limit));
            assert_eq!(run(&mut large, 9000, 0.0), 1);
            assert!(!large.verdict.unwrap().is_blocked());
        }
    }

    #[test]
    fn a_lossy_path_needs_more_losses() {
        assert!(run(&mut jumbo(), 1400, 0.5) > 3 * run(&mut jumbo(), 1400, 0.0));
    }
}

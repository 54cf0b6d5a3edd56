//! How often the table may be diagnosed. The cost is estimated, since a node reads no clock.

use std::time::Duration;

use infer::diagnosis::Table;

use crate::Time;

/// What a diagnosis takes for each test in the table, without suspects and with them.
const CALM_COST: Duration = Duration::from_nanos(300);
const SEARCH_COST: Duration = Duration::from_nanos(2000);
/// In the long run it gets one part in so many of the time, and in a burst one in so many.
const SUSTAINED_SHARE: u32 = 150;
const BURST_SHARE: u32 = 20;
/// How much unused time is saved up for a burst, so that a new fault is named promptly.
const SAVED: Duration = Duration::from_secs(30);
const LEAST_GAP: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct Budget {
    /// When the diagnoses so far will have been paid for.
    paid_at: Time,
    not_before: Time,
    /// By how much the machine is slower than the costs assume.
    pub(super) slowdown: f32,
}

impl Budget {
    pub(super) fn not_before(&self) -> Time {
        self.not_before
    }

    pub(super) fn spend(&mut self, now: Time, table: &Table, has_suspects: bool) {
        let checks = table.reports.values().flat_map(|aged| &aged.report.checks);
        let tests: usize = checks.map(|check| check.tests.len()).sum();
        let each = if has_suspects { SEARCH_COST } else { CALM_COST };
        let cost =
            each.mul_f64((tests + table.members.len()) as f64).mul_f32(self.slowdown.max(1.0));
        self.paid_at = self.paid_at.max(now) + cost * SUSTAINED_SHARE;
        let pause = LEAST_GAP.max(cost * BURST_SHARE);
        self.not_before = self.paid_at.saturating_sub(SAVED).max(now + pause);
    }
}

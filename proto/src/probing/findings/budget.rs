//! How often the table may be diagnosed. The cost is estimated, since a node reads no clock.

use std::time::Duration;

use infer::diagnosis::Table;

use crate::Time;
use crate::time::{CALM_COST, DIAGNOSIS_CREDIT, DIAGNOSIS_GAP, SEARCH_COST};

/// Diagnosis may take 1/150 of the time in the long run, and 1/20 during a burst.
const SUSTAINED_SHARE: u32 = 150;
const BURST_SHARE: u32 = 20;

#[derive(Debug, Default)]
pub(super) struct Budget {
    /// When the diagnoses so far will have been paid for.
    paid_at: Time,
    not_before: Time,
}

impl Budget {
    pub(super) fn not_before(&self) -> Time {
        self.not_before
    }

    pub(super) fn spend(&mut self, now: Time, cost: Duration) {
        self.paid_at = self.paid_at.max(now) + cost * SUSTAINED_SHARE;
        let pause = DIAGNOSIS_GAP.max(cost * BURST_SHARE);
        let paid_enough_at = self.paid_at.saturating_sub(DIAGNOSIS_CREDIT);
        self.not_before = self.not_before.max(paid_enough_at).max(now + pause);
    }
}

pub(super) fn diagnosis_cost(table: &Table, has_suspects: bool) -> Duration {
    let checks = table.reports.values().flat_map(|aged| &aged.report.checks);
    let tests: usize = checks.map(|check| check.tests.len()).sum();
    let each = if has_suspects { SEARCH_COST } else { CALM_COST };
    each.mul_f64((tests + table.members.len()) as f64)
}

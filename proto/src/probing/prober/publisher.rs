//! When a report may be published, and when it must.
//!
//! Every node receives every report, so the time between reports follows from a budget in bytes a
//! second, and from the number of nodes that share it.

use std::time::Duration;

use crate::Time;
use crate::time::{BURST_STEP, FIRST_FOLLOW_UP, LEAST_REPORT_PERIOD};

/// What a report costs each node besides its body: announcements, a request, and the signature.
const OVERHEAD_BYTES: usize = 280;
/// Bytes a second for routine reports. A larger cluster gets more, so that evidence ages less.
const ROUTINE_BUDGET: f64 = 600.0;
const ROUTINE_BUDGET_PER_NODE: f64 = 1.0;
const MOST_ROUTINE_BUDGET: f64 = 2000.0;
/// Bytes a second for the reports of all who give second opinions.
const OPINION_BUDGET: f64 = 3000.0;
/// How many reports may be published ahead of the budget. Each lengthens the wait for the next.
const BURST: f64 = 12.0;
/// This many of those are kept for news. Otherwise the follow-up reports on one standing suspicion
/// would use them all, and delay the report of a new fault.
const RESERVE: f64 = 5.0;

#[derive(Debug, Default)]
pub(super) struct Publisher {
    published_at: Option<Time>,
    /// What the last report cost each node.
    bytes: usize,
    /// By how many reports the node was ahead of its budget after the last one.
    debt: f64,
    /// The next routine report comes after this multiple of the period. It is random, so that nodes
    /// do not publish at the same moment.
    jitter: f64,
    reporters: usize,
    opinion_givers: usize,
    /// When this node was last asked for a new opinion, if it still gives any.
    asked_at: Option<Time>,
}

impl Publisher {
    pub(super) fn set_reporters(&mut self, reporters: usize) {
        self.reporters = reporters;
    }

    /// Notes that `givers` nodes give second opinions, whether this node `gives` any, and whether
    /// it was asked for one `anew`, that is, on a subject for which it had not been asked.
    pub(super) fn set_opinions(&mut self, now: Time, givers: usize, gives: bool, anew: bool) {
        self.opinion_givers = givers;
        self.asked_at = self.asked_at.filter(|_| !anew).or(Some(now)).filter(|_| gives);
    }

    /// How long a report of `body` bytes counts. It is long enough that one lost successor does no
    /// harm.
    pub(super) fn lifetime(&self, body: usize) -> Duration {
        self.period(body + OVERHEAD_BYTES) * 5 / 2 + LEAST_REPORT_PERIOD
    }

    /// Whether others wait for the next report: it is the first, or holds second opinions.
    pub(super) fn is_awaited(&self) -> bool {
        self.published_at.is_none() || self.asked_at.is_some()
    }

    /// When the next report is due if nothing happens.
    pub(super) fn deadline(&self) -> Time {
        let Some(published_at) = self.published_at else { return Time::ZERO };
        let routine = published_at + self.period(self.bytes).mul_f64(self.jitter);
        let Some(asked_at) = self.asked_at else { return routine };
        let gap =
            (published_at.saturating_sub(asked_at) / 3).clamp(FIRST_FOLLOW_UP, LEAST_REPORT_PERIOD);
        routine.min((published_at + gap).max(self.affordable_at(BURST - RESERVE)))
    }

    /// When news may next be published.
    pub(super) fn earliest(&self) -> Time {
        self.affordable_at(BURST)
    }

    /// The earliest time at which another report leaves the node at most `burst` reports ahead of
    /// its budget.
    fn affordable_at(&self, burst: f64) -> Time {
        let Some(published_at) = self.published_at else { return Time::ZERO };
        let repaid = self.repayment().mul_f64((self.debt + 1.0 - burst).max(0.0));
        published_at + BURST_STEP.mul_f64(self.debt + 1.0).min(FIRST_FOLLOW_UP).max(repaid)
    }

    /// Notes a report of `body` bytes. `random` is from 0 to 1.
    pub(super) fn note(&mut self, now: Time, body: usize, random: f64) {
        let elapsed = self.published_at.map_or(Duration::ZERO, |at| now.saturating_sub(at));
        self.bytes = body + OVERHEAD_BYTES;
        let repaid = elapsed.div_duration_f64(self.repayment());
        self.debt = ((self.debt - repaid).max(0.0) + 1.0).min(BURST);
        (self.published_at, self.jitter) = (Some(now), 0.8 + 0.4 * random);
    }

    fn period(&self, bytes: usize) -> Duration {
        let nodes = self.reporters as f64;
        let budget = (ROUTINE_BUDGET + ROUTINE_BUDGET_PER_NODE * nodes).min(MOST_ROUTINE_BUDGET);
        Duration::from_secs_f64(nodes * bytes as f64 / budget).max(LEAST_REPORT_PERIOD)
    }

    /// How long the budget takes to pay off one report that was published early.
    fn repayment(&self) -> Duration {
        let share = match self.asked_at {
            Some(_) => {
                Duration::from_secs_f64((self.opinion_givers * self.bytes) as f64 / OPINION_BUDGET)
            }
            None => self.period(self.bytes) / 4,
        };
        share.max(FIRST_FOLLOW_UP)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bytes a second at each node, if all `reporters` publish whenever `next` says.
    fn traffic(reporters: usize, next: impl Fn(&Publisher) -> Time) -> f64 {
        let mut publisher = Publisher { reporters, ..Publisher::default() };
        let mut now = Time::ZERO;
        for _ in 0..1000 {
            now = next(&publisher);
            publisher.note(now, 500 - OVERHEAD_BYTES, 0.5);
        }
        (1000 * 500 * reporters) as f64 / now.as_secs_f64()
    }

    #[test]
    fn routine_reports_keep_to_their_budget_at_any_size() {
        assert!((650.0..750.0).contains(&traffic(100, Publisher::deadline)));
        assert!((1900.0..2100.0).contains(&traffic(10_000, Publisher::deadline)));
    }

    #[test]
    fn endless_news_costs_four_times_as_much() {
        assert!((2600.0..2900.0).contains(&traffic(100, Publisher::earliest)));
    }
}

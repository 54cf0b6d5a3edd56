//! Which end of a file's scores is the good one.

use super::cuts::median;
use crate::detect::titles;
use crate::error::quoted;
use crate::values::{FAILED, Unit};
use crate::{ReadSummary, Table};

/// A node stands out if its mean is this many standard errors from the typical node's.
const STANDS_OUT: f64 = 3.0;
/// How much further, in all, nodes must stand out on one side than on the other.
const LOPSIDED: f64 = 3.0;

pub(crate) struct Hint {
    pub(crate) higher_is_better: bool,
    reason: String,
}

impl Hint {
    /// For a scale that runs the other way.
    pub(crate) fn warning(&self, is_reversed: bool) -> String {
        let (good, bad) = if self.higher_is_better { ("high", "low") } else { ("low", "high") };
        let (reason, flip) = (&self.reason, if is_reversed { "drop" } else { "add" });
        infer::printable(&format!(
            "the direction is probably wrong: {bad} scores were taken as good, but {reason}; \
             if {good} scores are good, {flip} --reverse"
        ))
    }
}

/// What the unit of the scores or the title of their column says.
pub(crate) fn declared(report: &ReadSummary) -> Option<Hint> {
    let by_unit = report.unit.as_ref().and_then(|unit| {
        let higher_is_better = Unit::parse(unit)?.higher_is_better()?;
        Some(Hint { higher_is_better, reason: format!("they are in {unit}") })
    });
    by_unit.or_else(|| {
        let title = report.title.as_ref()?;
        let reason = format!("their column is titled {}", quoted(title));
        Some(Hint { higher_is_better: titles::higher_is_better(title)?, reason })
    })
}

/// What the scores suggest, given that the bad nodes are the few.
pub(crate) fn apparent(table: &Table) -> Option<Hint> {
    let count = |test: fn(&f64) -> bool| table.numbers().filter(test).count();
    // A lone negative value, such as -1, is more likely a code.
    let mut negatives = table.numbers().filter(|&value| value < 0.0);
    let is_signed = negatives.next().is_some_and(|first| {
        negatives.any(|other| other != first) || table.numbers().all(|value| value <= -first)
    });
    if is_signed && count(|&value| value > 0.0) > 2 * count(|&value| value < 0.0) {
        let reason = "they look like ratings, of which most are positive and some negative".into();
        return Some(Hint { higher_is_better: true, reason });
    }
    let [low, high] = standing_out(table)?;
    let side = if low > high { "low" } else { "high" };
    let reason = format!("the nodes that stand out from the rest have {side} ones");
    (low.max(high) > LOPSIDED * low.min(high))
        .then_some(Hint { higher_is_better: low > high, reason })
}

/// How far nodes' mean received scores stand out in all: below the typical node's, and above it.
fn standing_out(table: &Table) -> Option<[f64; 2]> {
    let rows = || table.rows().filter(|row| row.2 != FAILED);
    let mut received = vec![(0.0, 0.0); table.names.len()];
    for (_, scored, value) in rows() {
        let (count, mean) = &mut received[scored as usize];
        *count += 1.0;
        *mean += (value - *mean) / *count;
    }
    let squares: f64 = rows().map(|(_, to, value)| (value - received[to as usize].1).powi(2)).sum();
    received.retain(|&(count, _)| count > 0.0);
    let freedom: f64 = received.iter().map(|(count, _)| count - 1.0).sum();
    let typical = median(&mut Vec::from_iter(received.iter().map(|&(_, mean)| mean)))?;
    let mut sums = [0.0; 2];
    for (count, mean) in received {
        let errors = (mean - typical) / (squares / freedom / count).sqrt().max(1e-9);
        sums[usize::from(errors > 0.0)] += (errors.abs() - STANDS_OUT).max(0.0);
    }
    (freedom > 0.0 && sums[0].max(sums[1]) > 1.0).then_some(sums)
}

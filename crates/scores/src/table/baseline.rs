//! Judges each score against the same pair's in earlier files.

use std::collections::HashMap;

use super::cuts::median;
use super::{ScoreRow, counted};
use crate::error::Reason;
use crate::values::FAILED;
use crate::{Error, Table};

impl Table {
    /// Replaces each score with its change from the pair's median in `earlier`, and says how.
    ///
    /// The change is a ratio where `higher_is_better` and no score is negative, since a fault
    /// scales a rate, and otherwise a difference, since it adds to a time. A failed test stays one.
    /// Any other score of a pair that has no earlier one is dropped.
    pub fn compare_with(
        &mut self,
        earlier: &[Self],
        higher_is_better: bool,
    ) -> Result<String, Error> {
        self.check_comparable(earlier)?;
        let is_rate = higher_is_better
            && earlier.iter().chain([&*self]).flat_map(Self::numbers).all(|value| value >= 0.0);
        // A rate of 0 is a failed test too.
        let has_failed = |value: f64| value == FAILED || is_rate && value == 0.0;
        let mut history = self.history(earlier, has_failed);
        let (mut sizes, before) = (Vec::new(), self.rows.len());
        let change = |row: &ScoreRow| {
            let usual = history.get_mut(&(row.scorer, row.scored)).and_then(|past| median(past));
            sizes.extend(usual.map(f64::abs));
            let value = match usual {
                _ if has_failed(row.value) => FAILED,
                Some(usual) if is_rate => row.value / usual,
                usual => row.value - usual?,
            };
            Some(ScoreRow { value, ..*row })
        };
        let rows: Vec<ScoreRow> = self.rows.iter().filter_map(change).collect();
        let refuse = || Reason::NoBaseline.anywhere().in_file(&self.report.origin);
        let size = median(&mut sizes).ok_or_else(refuse)?;
        (self.rows, self.usual) = (rows, Some(if is_rate { 1.0 } else { size }));
        let dropped = (before - self.rows.len()) * if self.report.undirected { 2 } else { 1 };
        if dropped > 0 {
            self.report.scores -= dropped;
            let scores = counted(dropped, "score");
            let warning = format!("left out {scores} of pairs that the baseline lacks");
            self.report.warnings.push(warning);
        }
        let how = if is_rate { "divided by" } else { "less" };
        let files = counted(earlier.len(), "earlier file");
        Ok(format!("took each score {how} its pair's median in {files}; cuts apply to the result"))
    }

    fn check_comparable(&self, earlier: &[Self]) -> Result<(), Error> {
        for table in earlier.iter().chain([self]) {
            let reason = match (&table.report.unit, &self.report.unit) {
                _ if table.words > 0 => Reason::BaselineOfWords,
                (Some(its), Some(own)) if its != own => {
                    Reason::BaselineUnit(its.clone(), own.clone())
                }
                _ => continue,
            };
            return Err(reason.anywhere().in_file(&table.report.origin));
        }
        Ok(())
    }

    /// The earlier scores of each pair, by this table's indices.
    fn history(
        &self,
        earlier: &[Self],
        has_failed: impl Fn(f64) -> bool,
    ) -> HashMap<(u32, u32), Vec<f64>> {
        let indices: HashMap<_, _> = self.names.iter().zip(0_u32..).collect();
        let mut history = HashMap::<_, Vec<f64>>::new();
        for table in earlier {
            let own: Vec<_> = table.names.iter().map(|name| indices.get(name).copied()).collect();
            for (scorer, scored, value) in table.rows().filter(|row| !has_failed(row.2)) {
                if let Some(pair) = own[scorer as usize].zip(own[scored as usize]) {
                    history.entry(pair).or_default().push(value);
                }
            }
        }
        history
    }
}

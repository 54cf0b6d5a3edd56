//! Makes a [`Table`] of the rows read: settles repeated pairs, and warns of doubtful names.

use std::collections::HashMap;

use infer::Name;

use super::index::Index;
use super::numbering::Numbered;
use crate::error::{Reason, Result, quoted};
use crate::table::{ScoreRow, counted};
use crate::values::{FAILED, number};
use crate::{ReadOptions, ReadSummary, Repeats, Table};

impl Numbered {
    pub(crate) fn into_table(
        mut self,
        mut report: ReadSummary,
        options: &ReadOptions,
    ) -> Result<Table> {
        let float_warning = self.float_warning();
        self.index = Index::default();
        // Rows that first passed for comments come last.
        if !self.rows.is_sorted_by_key(|row| row.line) {
            self.rows.sort_by_key(|row| row.line);
        }
        self.settle_repeats(options)?;
        let repeats = self.repeats.describe("repeated score");
        let rounded = self.rounded_name().map(|name| quoted(name.as_str()));
        let rule =
            if options.repeats == Repeats::Mean { "took the mean" } else { "the last one wins" };
        let warnings = [
            self.self_scores.describe("self-score").map(|scores| format!("skipped {scores}")),
            repeats.map(|scores| format!("{scores}: for each pair {rule} (see --repeats)")),
            self.case_warning(),
            float_warning,
            rounded
                .map(|it| format!("the name {it} looks like a long id that a spreadsheet rounded")),
        ];
        report.warnings.extend(warnings.into_iter().flatten());
        report.nodes = self.names.len();
        let directions = if options.undirected { 2 } else { 1 };
        report.scores = directions * self.rows.len();
        report.failed = directions * self.rows.iter().filter(|row| { row.value } == FAILED).count();
        report.undirected = options.undirected;
        report.left_out = self.self_scores.count + self.repeats.count;
        let Self { names, rows, .. } = self;
        Ok(Table { names, rows, words: options.words.len(), usual: None, report })
    }

    /// Leaves one row for each pair, where the pair first appeared. Takes linear time: with the
    /// rows grouped by one end, a table of the other ends finds the repeats.
    fn settle_repeats(&mut self, options: &ReadOptions) -> Result<()> {
        let ends = |row: &ScoreRow| match options.undirected {
            true => (row.scorer.min(row.scored), row.scorer.max(row.scored)),
            false => (row.scorer, row.scored),
        };
        let (group_ends, members) = group(self.names.len(), self.rows.iter().map(ends));
        // For each other end: the group that last had it, its first row there, and how many rows.
        let mut seen = vec![(u32::MAX, 0, 0); self.names.len()];
        let mut start = 0;
        for (group, end) in (0..).zip(group_ends) {
            for &(other, row) in &members[start as usize..end as usize] {
                match &mut seen[other as usize] {
                    (last_group, first, count) if *last_group == group => {
                        *count += 1;
                        self.merge(*first as usize, row as usize, *count, options.repeats)?;
                    }
                    entry => *entry = (group, row, 1),
                }
            }
            start = end;
        }
        self.rows.retain(|row| !{ row.value }.is_nan());
        Ok(())
    }

    /// Folds the row at `later`, the pair's `count`th, into the one at `first`, and marks it NaN.
    fn merge(&mut self, first: usize, later: usize, count: u32, rule: Repeats) -> Result<()> {
        let (kept, row) = (self.rows[first], self.rows[later]);
        self.rows[later].value = f64::NAN;
        // The two halves of a symmetric file agree rather than repeat.
        if kept.scorer != row.scorer && { kept.value } == { row.value } {
            return Ok(());
        }
        self.repeats.add(row.line);
        let (name, count) =
            (|node: u32| quoted(self.names[node as usize].as_str()), f64::from(count));
        let value = match rule {
            Repeats::Last => row.value,
            Repeats::Mean if { kept.value } == FAILED => FAILED,
            Repeats::Mean => kept.value + (row.value / count - kept.value / count),
            Repeats::Error => {
                let (scorer, scored) = (name(kept.scorer), name(kept.scored));
                return Err(Reason::Repeat { scorer, scored, first: kept.line }.at(row.line));
            }
        };
        // A running mean of whole numbers can miss a whole mean by a rounding error.
        let is_whole =
            rule == Repeats::Mean && value.abs() >= 0.5 && (value - value.round()).abs() < 1e-12;
        let value = if is_whole { value.round() } else { value };
        self.rows[first] = ScoreRow { value, line: row.line, ..kept };
        Ok(())
    }

    /// pandas turns the id 7 into 7.0 in a column that has a gap.
    fn float_warning(&self) -> Option<String> {
        let mut stems = self.names.iter().filter_map(|name| name.as_str().strip_suffix(".0"));
        let stem = stems.find(|stem| number::is_whole(stem) && self.knows(stem))?;
        Some(format!("names are text, so \"{stem}\" and \"{stem}.0\" count as separate nodes"))
    }

    fn case_warning(&self) -> Option<String> {
        let has_capital = |name: &&Name| name.as_str().chars().any(char::is_uppercase);
        let mut lowered = HashMap::new();
        let mut twins = Vec::new();
        for name in self.names.iter().filter(has_capital) {
            let twin = lowered.insert(name.as_str().to_lowercase(), name);
            twins.extend(twin.map(|twin| (twin, name)));
        }
        for name in self.names.iter().filter(|name| !has_capital(name)) {
            twins.extend(lowered.get(name.as_str()).map(|&twin| (twin, name)));
        }
        let (one, other) =
            twins.first().map(|(one, other)| (quoted(one.as_str()), quoted(other.as_str())))?;
        let more = match twins.len() - 1 {
            0 => String::new(),
            more => format!(", as in {}", counted(more, "more pair")),
        };
        Some(format!("{one} and {other} differ only in case{more}; they count as separate nodes"))
    }
}

/// A counting sort of `pairs` by their first half: where each group ends, and the second halves
/// with their positions in `pairs`.
fn group(
    groups: usize,
    pairs: impl ExactSizeIterator<Item = (u32, u32)> + Clone,
) -> (Vec<u32>, Vec<(u32, u32)>) {
    let mut next = vec![0; groups];
    pairs.clone().for_each(|(group, _)| next[group as usize] += 1);
    let mut total = 0;
    for size in &mut next {
        total += std::mem::replace(size, total);
    }
    let mut members = vec![(0, 0); pairs.len()];
    for (position, (group, other)) in (0..).zip(pairs) {
        members[next[group as usize] as usize] = (other, position);
        next[group as usize] += 1;
    }
    (next, members)
}

//! Numbers the nodes, and settles self-scores and repeated pairs.

use std::collections::HashMap;

use infer::Name;

use crate::error::{Cause, Result, quoted};
use crate::index::{Index, ShortName};
use crate::report::{Report, Tally, counted};
use crate::table::Row;
use crate::{ReadOptions, Repeats, Table, limits, number};

#[derive(Default)]
pub(crate) struct Builder {
    names: Vec<Name>,
    index: Index,
    rows: Vec<Row>,
    /// Scores whose names have yet to be looked up, with their values and lines.
    pending: Vec<([ShortName; 2], f64, u32)>,
    self_scores: Tally,
    pub(crate) report: Report,
}

/// How many scores have their names looked up together. In a large file the time goes on cache
/// misses, and the processor overlaps those only in a loop that does nothing else.
const BATCH: usize = 256;

impl Builder {
    pub(crate) fn knows(&self, name: &str) -> bool {
        Name::new(name).is_ok_and(|name| self.index.get(name.as_str()).is_some())
    }

    /// The number of the node called `cell`, which is added if it is new.
    pub(crate) fn node(&mut self, cell: &str, line: u32) -> Result<u32> {
        if let Some(node) = self.index.get(cell) {
            return Ok(node);
        }
        let name = Name::new(cell).map_err(|error| Cause::Name(error).at(line))?;
        Ok(self.index.get(name.as_str()).unwrap_or_else(|| {
            let node = self.names.len() as u32;
            self.index.insert(&name, node);
            self.names.push(name);
            node
        }))
    }

    /// Adds a score. A skipped one adds no node, so the file reads as it would without that row.
    pub(crate) fn add_named(
        &mut self,
        scorer: &str,
        scored: &str,
        value: f64,
        line: u32,
    ) -> Result<()> {
        if scorer == scored && !scorer.is_empty() {
            self.self_scores.add(line);
            return Ok(());
        }
        if let (Some(scorer), Some(scored)) = (ShortName::new(scorer), ShortName::new(scored)) {
            self.pending.push(([scorer, scored], value, line));
            return if self.pending.len() < BATCH { Ok(()) } else { self.flush() };
        }
        self.flush()?;
        let (scorer, scored) = (self.node(scorer, line)?, self.node(scored, line)?);
        self.add(scorer, scored, value, line)
    }

    /// Brings the nodes and rows up to date with [`add_named`](Self::add_named).
    pub(crate) fn flush(&mut self) -> Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        let found: Vec<_> = pending
            .iter()
            .map(|(names, ..)| names.each_ref().map(|name| self.index.get_short(name)))
            .collect();
        for ((names, value, line), found) in pending.drain(..).zip(found) {
            let mut node =
                |end: usize| found[end].map_or_else(|| self.node(names[end].as_str(), line), Ok);
            let (scorer, scored) = (node(0)?, node(1)?);
            self.add(scorer, scored, value, line)?;
        }
        self.pending = pending;
        Ok(())
    }

    pub(crate) fn add(&mut self, scorer: u32, scored: u32, value: f64, line: u32) -> Result<()> {
        if scorer == scored {
            self.self_scores.add(line);
        } else if self.rows.len() < limits::SCORES {
            self.rows.push(Row { scorer, scored, value, line });
        } else {
            return Err(Cause::ManyScores.at(line));
        }
        Ok(())
    }

    /// A name like `1.23457E+18`, which is what a spreadsheet makes of a long id.
    pub(crate) fn rounded_name(&self) -> Option<&Name> {
        self.names.iter().find(|name| {
            let name = name.as_str();
            name.contains("E+") && name.parse::<f64>().is_ok_and(|id| id.abs() >= 1e11)
        })
    }

    pub(crate) fn finish(mut self, options: &ReadOptions) -> Result<Table> {
        self.flush()?;
        let float_warning = self.float_warning();
        self.index = Index::default();
        // Rows that first passed for comments come last.
        if !self.rows.is_sorted_by_key(|row| row.line) {
            self.rows.sort_by_key(|row| row.line);
        }
        let repeats = self.settle_repeats(options)?;
        let rule =
            if options.repeats == Repeats::Mean { "took the mean" } else { "the last one wins" };
        let warnings = [
            self.self_scores.describe("self-score").map(|scores| format!("skipped {scores}")),
            repeats
                .describe("repeated score")
                .map(|scores| format!("{scores}: for each pair {rule} (see --repeats)")),
            self.case_warning(),
            float_warning,
            self.rounded_name().map(|name| {
                format!(
                    "the name {} looks like a long id that a spreadsheet rounded",
                    quoted(name.as_str())
                )
            }),
        ];
        let mut report = self.report;
        report.warnings.extend(warnings.into_iter().flatten());
        report.nodes = self.names.len();
        report.scores = self.rows.len() * if options.undirected { 2 } else { 1 };
        report.undirected = options.undirected;
        report.left_out = self.self_scores.count + repeats.count;
        Ok(Table { names: self.names, rows: self.rows, report })
    }

    /// Leaves one row for each pair, where the pair first appeared. Takes linear time: with the
    /// rows grouped by one end, a table of the other ends finds the repeats.
    fn settle_repeats(&mut self, options: &ReadOptions) -> Result<Tally> {
        let ends = |row: &Row| match options.undirected {
            true => (row.scorer.min(row.scored), row.scorer.max(row.scored)),
            false => (row.scorer, row.scored),
        };
        let (group_ends, members) = group(self.names.len(), self.rows.iter().map(ends));
        // For each other end: the group that last had it, its first row there, and how many rows.
        let mut seen = vec![(u32::MAX, 0, 0); self.names.len()];
        let (mut repeats, mut start) = (Tally::default(), 0);
        for (group, end) in (0..).zip(group_ends) {
            for &(other, row) in &members[start..end] {
                match &mut seen[other as usize] {
                    (last_group, first, count) if *last_group == group => {
                        *count += 1;
                        self.merge(
                            *first as usize,
                            row as usize,
                            *count,
                            options.repeats,
                            &mut repeats,
                        )?;
                    }
                    entry => *entry = (group, row, 1),
                }
            }
            start = end;
        }
        self.rows.retain(|row| !{ row.value }.is_nan());
        Ok(repeats)
    }

    /// Folds the row at `later`, the pair's `count`th, into the one at `first`, and marks it NaN.
    fn merge(
        &mut self,
        first: usize,
        later: usize,
        count: u32,
        rule: Repeats,
        repeats: &mut Tally,
    ) -> Result<()> {
        let (kept, row) = (self.rows[first], self.rows[later]);
        self.rows[later].value = f64::NAN;
        // The two halves of a symmetric file agree rather than repeat.
        if kept.scorer != row.scorer && { kept.value } == { row.value } {
            return Ok(());
        }
        repeats.add(row.line);
        let (name, count) =
            (|node: u32| quoted(self.names[node as usize].as_str()), f64::from(count));
        let value = match rule {
            Repeats::Last => row.value,
            Repeats::Mean => kept.value + (row.value / count - kept.value / count),
            Repeats::Error => {
                let (scorer, scored) = (name(kept.scorer), name(kept.scored));
                return Err(Cause::Repeat { scorer, scored, first: kept.line }.at(row.line));
            }
        };
        // A running mean of whole numbers can miss a whole mean by a rounding error.
        let is_whole =
            rule == Repeats::Mean && value.abs() >= 0.5 && (value - value.round()).abs() < 1e-12;
        self.rows[first] =
            Row { value: if is_whole { value.round() } else { value }, line: row.line, ..kept };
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
            twins.extend(
                lowered.insert(name.as_str().to_lowercase(), name).map(|twin| (twin, name)),
            );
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
) -> (Vec<usize>, Vec<(u32, u32)>) {
    let mut next = vec![0; groups];
    pairs.clone().for_each(|(group, _)| next[group as usize] += 1);
    let mut total = 0;
    for size in &mut next {
        total += std::mem::replace(size, total);
    }
    let mut members = vec![(0, 0); pairs.len()];
    for (position, (group, other)) in (0..).zip(pairs) {
        members[next[group as usize]] = (other, position);
        next[group as usize] += 1;
    }
    (next, members)
}

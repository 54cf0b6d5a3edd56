//! The scores of a file, still as raw values, and a `summary` of how they were read.
//!
//! `baseline` compares them with earlier ones, `cuts` chooses their levels, `direction` and
//! `geography` look for reasons to doubt them, and `write` saves them.

mod baseline;
mod cuts;
mod direction;
mod geography;
mod summary;
mod write;

use infer::{Graph, Level, Method, ModelName, Name, Scale, Score};

pub use self::summary::ReadSummary;
pub(crate) use self::summary::{Tally, counted};
pub use self::write::write_csv;
use crate::Error;
use crate::error::Reason;
use crate::values::FAILED;

/// Packed, since a file may have tens of millions.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(crate) struct ScoreRow {
    pub(crate) scorer: u32,
    pub(crate) scored: u32,
    pub(crate) value: f64,
    pub(crate) line: u32,
}

/// A file's scores: at most one for each ordered pair, and none from a node to itself.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) names: Vec<Name>,
    /// One for each unordered pair, if the report says undirected.
    pub(crate) rows: Vec<ScoreRow>,
    /// The number of `--words`. If there are any, a value is a word's place among them.
    pub(crate) words: usize,
    /// Once the values are changes from a baseline: the size of a typical score, in their unit.
    pub(crate) usual: Option<f64>,
    /// What the read understood, for the caller to show.
    pub report: ReadSummary,
}

impl Table {
    /// The nodes, in order of first appearance.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// Each score: the scorer and the scored node as indices into [`names`](Self::names), and the
    /// raw value. That is infinity for a failed test, and for a word its place from 0.
    pub fn rows(&self) -> impl Iterator<Item = (u32, u32, f64)> + Clone + '_ {
        let directions = if self.report.undirected { 2 } else { 1 };
        self.rows.iter().flat_map(move |&ScoreRow { scorer, scored, value, .. }| {
            [(scorer, scored, value), (scored, scorer, value)].into_iter().take(directions)
        })
    }

    /// Like [`rows`](Self::rows), but with each failed test and word as a finite value that has its
    /// level in `method`.
    pub fn rows_for<'a>(
        &'a self,
        method: &'a Method,
    ) -> impl Iterator<Item = (u32, u32, f64)> + 'a {
        self.rows().map(|(scorer, scored, value)| (scorer, scored, self.raw(value, method.scale())))
    }

    /// Words are spread evenly over the levels, and a failed test takes the worst.
    fn raw(&self, value: f64, scale: &Scale) -> f64 {
        let best = scale.levels() - 1;
        let from_worst = match self.words {
            _ if value == FAILED => 0,
            0 => return value,
            words => (value * best as f64 / (words - 1) as f64).round() as usize,
        };
        let worst_is_first = scale.higher_is_better() != scale.is_reversed();
        scale.value(if worst_is_first { from_worst } else { best - from_worst } as Level)
    }

    /// The values that were measured.
    pub(crate) fn numbers(&self) -> impl Iterator<Item = f64> {
        self.rows.iter().map(|row| row.value).filter(|&value| value != FAILED)
    }

    /// Cuts that suit `method`: for `diagnosis`, by how much worse a score is than the typical one,
    /// and otherwise by the share of the scores that the model expects at each level.
    pub fn auto_cuts(&self, method: &Method) -> Vec<f64> {
        let values = self.numbers().collect();
        match method.model_name() {
            ModelName::Diagnosis => {
                cuts::from_typical(values, method.scale().higher_is_better(), self.usual)
            }
            _ => cuts::choose(values, &cuts::weights(method)),
        }
    }

    /// Reasons to doubt that these scores mean what `method` takes them to. Where the user did not
    /// choose the cuts, the direction is also judged from the scores themselves.
    pub fn doubts(&self, method: &Method, are_cuts_automatic: bool) -> Vec<String> {
        let scale = method.scale();
        if method.healthy_state().is_none() || scale.cuts().is_empty() || self.words > 0 {
            return Vec::new();
        }
        let is_raw = self.usual.is_none();
        let hint = direction::declared(&self.report)
            .or_else(|| (are_cuts_automatic && is_raw).then(|| direction::apparent(self))?);
        match hint.filter(|hint| hint.higher_is_better != scale.higher_is_better()) {
            Some(hint) => vec![hint.warning(scale.is_reversed())],
            None if is_raw && !scale.higher_is_better() && geography::explains(self) => {
                vec![geography::WARNING.into()]
            }
            None => Vec::new(),
        }
    }

    /// Bands the scores into the levels of `method`.
    pub fn into_graph(self, method: &Method) -> Result<Graph, Error> {
        let mut scores = Vec::with_capacity(self.report.scores);
        for &ScoreRow { scorer, scored, value, line } in &self.rows {
            let level = method.scale().level(self.raw(value, method.scale()));
            let level = level.map_err(|_| self.out_of_range(value, line, method))?;
            scores.push(Score { scorer, scored, level });
            if self.report.undirected {
                scores.push(Score { scorer: scored, scored: scorer, level });
            }
        }
        drop(self.rows);
        Ok(Graph::new(self.names, scores))
    }

    fn out_of_range(&self, value: f64, line: u32, method: &Method) -> Error {
        let scale = method.scale();
        let cuts: Vec<_> = self.auto_cuts(method).iter().map(f64::to_string).collect();
        let reason = Reason::OutOfRange {
            value,
            accepted: scale.range(),
            found: self.numbers().fold(value, f64::min)..=self.numbers().fold(value, f64::max),
            cuts: cuts.join(","),
            good: if scale.higher_is_better() { "higher" } else { "lower" },
            flip: if scale.is_reversed() { "drop" } else { "add" },
        };
        reason.at(line).in_file(&self.report.origin)
    }

    pub(crate) fn require_scores(self) -> Result<Self, Error> {
        if self.rows.is_empty() {
            let reason = Reason::NoScores(self.report.skipped().unwrap_or_default());
            return Err(reason.anywhere().in_file(&self.report.origin));
        }
        Ok(self)
    }
}

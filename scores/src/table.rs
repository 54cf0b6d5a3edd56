//! The scores of a file, still as raw values.

use infer::Name;

use crate::error::{Cause, Error};
use crate::{Report, cuts};

/// Packed, since a file may have tens of millions.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(crate) struct Row {
    pub(crate) scorer: u32,
    pub(crate) scored: u32,
    pub(crate) value: f64,
    pub(crate) line: u32,
}

/// A file's scores: finite, at most one for each ordered pair, and none from a node to itself.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) names: Vec<Name>,
    /// One for each unordered pair, if the report says undirected.
    pub(crate) rows: Vec<Row>,
    /// What the read understood, for the caller to show.
    pub report: Report,
}

impl Table {
    /// The nodes, in order of first appearance.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// Each score: the scorer and the scored node as indices into [`names`](Self::names), and the
    /// raw value.
    pub fn rows(&self) -> impl Iterator<Item = (u32, u32, f64)> + Clone + '_ {
        let directions = if self.report.undirected { 2 } else { 1 };
        self.rows.iter().flat_map(move |&Row { scorer, scored, value, .. }| {
            [(scorer, scored, value), (scored, scorer, value)].into_iter().take(directions)
        })
    }

    /// `levels - 1` increasing cuts that give each level about as many scores as ties allow.
    pub fn auto_cuts(&self, levels: usize) -> Vec<f64> {
        cuts::choose(self.rows.iter().map(|row| row.value).collect(), levels)
    }

    pub(crate) fn require_scores(self) -> Result<Self, Error> {
        if self.rows.is_empty() {
            return Err(Cause::NoScores(self.report.skipped())
                .anywhere()
                .in_file(&self.report.origin));
        }
        Ok(self)
    }
}

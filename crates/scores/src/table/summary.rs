//! What a read understood, so that a person can see a misread at once.

use std::fmt;

use infer::printable;

/// Displays as one line: the file, its shape and columns, and the nodes, scores and rows skipped.
#[derive(Clone, Debug, Default)]
pub struct ReadSummary {
    pub(crate) origin: String,
    pub(crate) format: String,
    pub(crate) shape: String,
    pub(crate) nodes: usize,
    pub(crate) scores: usize,
    pub(crate) undirected: bool,
    pub(crate) unit: Option<String>,
    /// Of the column of scores.
    pub(crate) title: Option<String>,
    /// The scores that are failed tests.
    pub(crate) failed: usize,
    /// Cells that stand for no score.
    pub(crate) missing: usize,
    /// Self-scores and repeats, which have warnings of their own.
    pub(crate) left_out: usize,
    pub(crate) comments: usize,
    /// Titles and repeated headers.
    pub(crate) headings: usize,
    pub(crate) warnings: Vec<String>,
}

impl ReadSummary {
    /// What the user should know about, at most one line of each kind. Safe to print.
    pub fn warnings(&self) -> Vec<String> {
        let origin = &self.origin;
        self.warnings.iter().map(|warning| printable(&format!("{origin}: {warning}"))).collect()
    }

    /// Such as `; skipped 3 (2 with no score, 1 comment)`, if anything was.
    pub(crate) fn skipped(&self) -> Option<String> {
        let kinds = [
            (self.missing, format!("{} with no score", self.missing)),
            (self.left_out, format!("{} warned of", self.left_out)),
            (self.comments, counted(self.comments, "comment")),
            (self.headings, counted(self.headings, "heading")),
        ];
        let total: usize = kinds.iter().map(|(count, _)| count).sum();
        let kinds: Vec<_> =
            kinds.into_iter().filter(|(count, _)| *count > 0).map(|(_, kind)| kind).collect();
        (total > 0).then(|| format!("; skipped {total} ({})", kinds.join(", ")))
    }
}

impl fmt::Display for ReadSummary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { origin, format, shape, .. } = self;
        let (nodes, mut scores) = (counted(self.nodes, "node"), counted(self.scores, "score"));
        if let Some(unit) = &self.unit {
            scores += &format!(" in {unit}");
        }
        if self.undirected {
            scores += &format!(" from {}", counted(self.scores / 2, "undirected pair"));
        }
        if self.failed > 0 {
            scores += &format!(", with {} at the worst level", counted(self.failed, "failed test"));
        }
        let skipped = self.skipped().unwrap_or_else(|| "; nothing skipped".into());
        let line = format!("{origin}: {shape} ({format}); {nodes}, {scores}{skipped}");
        formatter.write_str(&printable(&line))
    }
}

/// How often something happened, and the first line on which it did.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) count: usize,
    first_line: u32,
}

impl Tally {
    pub(crate) fn add(&mut self, line: u32) {
        self.first_line = if self.count == 0 { line } else { line.min(self.first_line) };
        self.count += 1;
    }

    /// Such as `3 self-scores (first on line 7)`, or `None` if there were none.
    pub(crate) fn describe(&self, noun: &str) -> Option<String> {
        let place = if self.count == 1 { "line" } else { "first on line" };
        (self.count > 0)
            .then(|| format!("{} ({place} {})", counted(self.count, noun), self.first_line))
    }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

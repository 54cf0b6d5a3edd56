//! Which columns of an edge list hold the scorer, the scored node and the score.

use crate::Columns;
use crate::error::{Cause, Result, listed, quoted};
use crate::record::Record;

/// The usual titles of the scorer, the scored node and the score.
const USUAL: [&[&str]; 3] = [
    &[
        "from", "source", "src", "rater", "scorer", "sender", "origin", "tester", "reviewer",
        "grader", "truster", "trustor", "ego",
    ],
    &[
        "to",
        "target",
        "dst",
        "dest",
        "destination",
        "ratee",
        "rated",
        "scored",
        "receiver",
        "recipient",
        "tested",
        "reviewee",
        "gradee",
        "trustee",
        "alter",
    ],
    &["score", "weight", "rating", "value"],
];
/// Titles of columns that hold numbers which are surely not scores.
const NOT_SCORES: [&str; 8] = ["id", "key", "index", "label", "type", "date", "year", "timestamp"];

/// A title without its case, spaces and punctuation: ` (From)` is `from`.
fn simplified(title: &str) -> String {
    title.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The index in [`USUAL`] of what a column called `title` holds.
fn role(title: &str) -> Option<usize> {
    let title = simplified(title);
    let means = |word: &&str| {
        matches!(
            title.strip_prefix(word),
            Some("" | "s" | "id" | "node" | "nodeid" | "name" | "host")
        )
    };
    USUAL.iter().position(|words| words.iter().any(means))
}

/// Whether `row` has usual titles for both the scorer and the scored node, and is no score itself.
pub(crate) fn is_usual_header(row: &Record) -> bool {
    let has = |wanted| row.cells().any(|cell| role(cell) == Some(wanted));
    has(0) && has(1) && (!row.has_number() || has(2))
}

/// Picks the columns by their titles. Of exactly three, those with unknown titles go in order.
pub(crate) fn by_title(header: &Record, among: &[usize]) -> Result<[usize; 3]> {
    let titles = || listed(among.iter().map(|&column| header.cell(column)));
    let with_role = |wanted| -> Vec<usize> {
        among.iter().copied().filter(|&column| role(header.cell(column)) == wanted).collect()
    };
    let mut unknown = with_role(None);
    unknown.retain(|&column| {
        !NOT_SCORES.contains(&simplified(header.cell(column)).as_str()) || column == among[0]
    });
    let named = [0, 1, 2].map(|wanted| with_role(Some(wanted)));
    if among.len() < 3 || named.iter().map(Vec::len).sum::<usize>() + unknown.len() < 3 {
        return Err(Cause::NoScoreColumn(titles()).at(header.line));
    }
    let mut unknown = unknown.into_iter().filter(|_| among.len() == 3);
    let pick = |candidates: Vec<usize>| match candidates[..] {
        [] => unknown.next(),
        [column] => Some(column),
        _ => None,
    };
    match named.map(pick) {
        [Some(scorer), Some(scored), Some(score)] => Ok([scorer, scored, score]),
        _ => Err(Cause::WhichColumns(titles()).at(header.line)),
    }
}

impl Columns {
    /// Whether some column is given by name, and `row` has every such name.
    pub(crate) fn are_named_in(&self, row: &Record) -> bool {
        let mut names = self.0.iter().filter(|part| position(part).is_none()).peekable();
        names.peek().is_some() && names.all(|name| !matches(row, name).is_empty())
    }

    /// The score's column, if it is given by position.
    pub(crate) fn score_position(&self) -> Option<usize> {
        position(&self.0[2])
    }

    /// Finds the columns in `first`, the first row of a table that is `width` cells wide.
    pub(crate) fn find(&self, first: &Record, width: usize) -> Result<[usize; 3]> {
        let find = |part: &String| match (position(part), &matches(first, part)[..]) {
            (Some(column), _) if column < width => Ok(column),
            (_, &[column]) => Ok(column),
            (_, []) => Err(Cause::NoSuchColumn(quoted(part), listed(first.cells())).at(first.line)),
            _ => Err(Cause::WhichColumns(listed(first.cells())).at(first.line)),
        };
        let [scorer, scored, score] = [find(&self.0[0])?, find(&self.0[1])?, find(&self.0[2])?];
        if scorer == scored || scorer == score || scored == score {
            return Err(Cause::SameColumn.anywhere());
        }
        Ok([scorer, scored, score])
    }
}

fn position(part: &str) -> Option<usize> {
    part.parse::<usize>().ok()?.checked_sub(1)
}

/// The columns titled exactly `name`, or failing that, nearly.
fn matches(header: &Record, name: &str) -> Vec<usize> {
    let columns = || 0..header.width();
    let exact: Vec<_> = columns().filter(|&column| header.cell(column) == name).collect();
    let name = simplified(name);
    if !exact.is_empty() || name.is_empty() {
        return exact;
    }
    columns().filter(|&column| simplified(header.cell(column)) == name).collect()
}

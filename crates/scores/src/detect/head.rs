//! The rows from which the layout of a file is worked out.

use std::collections::HashSet;

use super::{Format, TextRow};
use crate::values::Values;
use crate::{Delimiter, ReadOptions};

/// How many rows a guess about the whole file rests on.
pub(crate) const HEAD_ROWS: usize = 64;

/// A row with nothing in it, which in a matrix may be a node's.
#[derive(Clone, Copy)]
pub(crate) struct Gap {
    /// The index of the next row that is not blank.
    pub(crate) before: usize,
    /// It is `,,,` or a sheet's row, rather than an empty line.
    pub(crate) has_cells: bool,
}

/// The first rows of a file, and all that helps to interpret them.
pub(crate) struct Head<'a> {
    /// Neither blank nor comments, and at least one. A square matrix is here whole.
    pub(crate) rows: &'a [TextRow],
    pub(crate) gaps: &'a [Gap],
    /// The comments above the first row.
    pub(crate) comments: &'a [TextRow],
    pub(crate) source: Format,
    pub(crate) options: &'a ReadOptions,
    pub(crate) values: &'a Values<'a>,
}

impl Head<'_> {
    pub(crate) fn is_spaced(&self) -> bool {
        self.source == Format::Delimited(Delimiter::Space)
    }

    /// Whether `cell` can only be a name or a title.
    pub(crate) fn is_word(&self, cell: &str) -> bool {
        !self.values.fits(cell)
    }

    /// Whether `column` of `rows` mostly holds scores or gaps. One bad cell is for the reader to
    /// report, and must not change the shape.
    pub(crate) fn holds_scores(&self, rows: &[TextRow], column: usize) -> bool {
        let cells = sample(rows).iter().map(|row| row.cell(column));
        let words = cells.filter(|cell| self.is_word(cell) && !self.values.is_void(cell));
        2 * words.count() <= sample(rows).len()
    }

    /// The number of rows of prose above the table.
    pub(crate) fn titles(&self) -> usize {
        const JOINING: [&str; 7] = ["of", "per", "the", "for", "between", "and", "in"];
        let width = self.rows.last().map_or(0, TextRow::len);
        let is_text = |cell: &str| self.is_word(cell) && !self.values.is_void(cell);
        let is_names =
            |row: &TextRow| row.cells().all(|cell| cell.is_empty() || self.is_word(cell));
        let is_title = |pair: &&[TextRow]| {
            let (row, next) = (&pair[0], &pair[1]);
            let above_header = is_names(next) && row.filled() < next.filled();
            // The header of R's matrices lacks a corner, so it is one cell short.
            let misfits = row.len() < 3.min(width.saturating_sub(1))
                || self.is_spaced() && !(width.saturating_sub(1)..=width).contains(&row.len());
            let is_sentence = self.is_spaced()
                && self.options.header != Some(true)
                && row.len() > 3
                && row.cells().skip(1).any(|word| JOINING.contains(&word));
            let above_names = self.is_spaced() && is_names(next) && !next.repeats(row);
            !row.has_number()
                && row.cells().any(is_text)
                && (row.filled() == 1 || above_header || above_names || misfits || is_sentence)
        };
        self.rows.windows(2).take_while(is_title).count()
    }
}

/// As many of `rows` as a guess needs.
pub(crate) fn sample(rows: &[TextRow]) -> &[TextRow] {
    &rows[..rows.len().min(HEAD_ROWS)]
}

/// The number of empty columns to the left of `rows`.
pub(crate) fn margin(rows: &[TextRow]) -> usize {
    rows.iter().filter_map(|row| row.cells().position(|cell| !cell.is_empty())).min().unwrap_or(0)
}

/// The number of columns up to the last one in use.
pub(crate) fn width(rows: &[TextRow]) -> usize {
    rows.iter().map(TextRow::width).max().unwrap_or(0)
}

/// The columns in which any of `rows` has something.
pub(crate) fn used_columns(rows: &[TextRow]) -> Vec<usize> {
    (0..width(rows)).filter(|&column| rows.iter().any(|row| !row.cell(column).is_empty())).collect()
}

pub(crate) fn column(rows: &[TextRow], column: usize) -> Vec<&str> {
    rows.iter().map(|row| row.cell(column)).collect()
}

/// Each of `cells` once, in order.
pub(crate) fn distinct<'a>(cells: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    cells.into_iter().filter(|cell| seen.insert(*cell)).collect()
}

pub(crate) fn are_distinct(cells: &[&str]) -> bool {
    distinct(cells.iter().copied()).len() == cells.len()
}

/// Whether `cells` are 0, 1, 2… or 1, 2, 3…
pub(crate) fn count_up(cells: &[&str]) -> bool {
    [0, 1].into_iter().any(|first| cells.iter().zip(first..).all(|(it, at)| it.parse() == Ok(at)))
}

/// Whether each of `rows` stops at the diagonal that starts in `column`, or each just before it.
pub(crate) fn is_staircase(rows: &[TextRow], column: usize) -> bool {
    let Some(last) = rows.last() else { return false };
    // A first row with no name and no score is an empty line.
    let first = (last.len() + 1).saturating_sub(rows.len());
    (column..=column + 1).contains(&first)
        && rows.iter().zip(first..).all(|(row, at)| row.len() == at)
}

//! Recognises an adjacency matrix, in which each row scores each column.

use std::collections::HashSet;

use crate::error::{Cause, Result, quoted};
use crate::head::{Head, used_columns};
use crate::record::Record;
use crate::{limits, number};

/// Up to this size, a square of whole numbers might be a short edge list with extra columns.
const SMALL_SIDE: usize = 5;

pub(crate) struct Matrix {
    /// The column of the rows' names. Without one, rows are in the order of the columns.
    pub(crate) label_column: Option<usize>,
    /// The column of each row's first score.
    pub(crate) first_column: usize,
    /// The names of the columns.
    pub(crate) labels: Vec<String>,
}

impl Matrix {
    /// A warning if some name is probably a slip or a total rather than a node.
    pub(crate) fn doubt(&self, body: &[Record]) -> Option<String> {
        let column = self.label_column?;
        let sides = body.iter().map(|row| row.cell(column));
        let is_total =
            |name: &&str| ["total", "sum", "mean", "average"].contains(&&*name.to_lowercase());
        if let Some(total) =
            sides.clone().chain(self.labels.iter().map(String::as_str)).find(is_total)
        {
            return Some(format!(
                "{} was read as a node; if it sums the others up, delete it",
                quoted(total)
            ));
        }
        let labels: HashSet<_> = self.labels.iter().map(String::as_str).collect();
        let stray = sides.clone().find(|side| !labels.contains(side))?;
        // Scorers who are quite different from those scored are no slip.
        let should_match =
            body.len() == labels.len() || sides.clone().any(|side| labels.contains(side));
        should_match.then(|| format!("the row {} has no column of that name", quoted(stray)))
    }
}

/// The rows of a table that may be a matrix.
struct Grid<'a> {
    head: &'a Head<'a>,
    rows: &'a [Record],
    /// The number of empty columns to its left.
    margin: usize,
    /// The number of columns after those, up to the last one in use.
    width: usize,
}

/// The matrix below the first `titles` rows and whether it has a header, or `None` for an edge list.
pub(crate) fn detect(head: &Head<'_>, titles: usize) -> Result<Option<(Matrix, bool)>> {
    let rows = &head.rows[titles..];
    let width = rows.iter().map(Record::width).max().unwrap_or(0);
    if width > limits::MATRIX_SIDE + 1 {
        return Err(Cause::LargeMatrix.at(rows[0].line));
    }
    let margin = used_columns(rows).first().copied().unwrap_or(0);
    let grid = Grid { head, rows, margin, width: width - margin };
    let (matrix, has_header) = match grid.named_on_both_sides()? {
        Some(matrix) => (matrix, true),
        None => match grid.square()? {
            Some(found) => found,
            None => return Ok(None),
        },
    };
    if matrix.labels.len() > limits::MATRIX_SIDE {
        return Err(Cause::LargeMatrix.at(rows[0].line));
    }
    let mut seen = HashSet::new();
    if let Some(label) = matrix.labels.iter().find(|&label| !seen.insert(label)) {
        return Err(Cause::RepeatedLabel(quoted(label)).at(rows[0].line));
    }
    Ok(Some((matrix, has_header)))
}

/// Whether three rows that were read as an edge list look much like a matrix too.
pub(crate) fn resembles_small(rows: &[Record]) -> bool {
    let [first, second, third] = rows else { return false };
    let even_diagonal = first.cell(0) == second.cell(1) && first.cell(0) == third.cell(2);
    let same_labels = first.cell(1) == second.cell(0) && first.cell(2) == third.cell(0);
    first.width() == 3
        && (even_diagonal && first.cell(0) == "0"
            || same_labels && !number::is_number(first.cell(2)))
}

impl Grid<'_> {
    fn is_forced(&self) -> bool {
        self.head.options.matrix
    }

    fn fits(&self, cell: &str) -> bool {
        self.head.numbers.fits(cell)
    }

    /// Whether most cells of `rows` from `column` on are scores. One bad cell is for the reader to
    /// report, and must not change the shape.
    fn holds_scores(&self, rows: &[Record], column: usize) -> bool {
        (column..self.margin + self.width).all(|column| {
            2 * rows.iter().filter(|row| self.fits(row.cell(column))).count() >= rows.len()
        })
    }

    fn named_on_both_sides(&self) -> Result<Option<Matrix>> {
        let (top, body) = (&self.rows[0], &self.rows[1..]);
        let corner = top.cell(self.margin);
        if body.is_empty() || self.head.options.header == Some(false) {
            return Ok(None);
        }
        let sides: Vec<_> = body.iter().map(|row| row.cell(self.margin)).collect();
        // R leaves the corner out.
        let lacks_corner = !corner.is_empty()
            && top.width() + 1 == self.margin + self.width
            && (!top.has_number() || top.cells().skip(self.margin).eq(sides.iter().copied()));
        let mut labels: Vec<_> =
            top.cells().skip(self.margin + usize::from(!lacks_corner)).collect();
        // R also puts a letter before the title of a column that is only a number.
        if labels
            .iter()
            .map(|label| label.strip_prefix(['V', 'X']))
            .eq(sides.iter().copied().map(Some))
        {
            labels.clone_from(&sides);
        }
        let known: HashSet<_> = labels.iter().copied().collect();
        let shared =
            sides.iter().copied().filter(|side| known.contains(side)).collect::<HashSet<_>>().len();
        let sides_agree = 2 * shared > sides.len().min(labels.len());

        let is_matrix = if self.head.options.header == Some(true) && self.is_forced() {
            sides_agree || body.len() != self.width || !self.holds_scores(body, self.margin)
        } else if labels.iter().all(|label| self.fits(label)) {
            let is_plausible = sides_agree || !self.fits(corner) && self.is_forced();
            is_plausible && (lacks_corner || self.are_numbers_names(&labels, &sides)?)
        } else {
            let named_rows = !self.holds_scores(body, self.margin);
            sides_agree || named_rows && (corner.is_empty() || self.is_forced())
        };
        // A corner with a title makes three columns a fair header of an edge list.
        let is_wide = self.width > 3 || corner.is_empty() || lacks_corner;
        let is_matrix =
            is_matrix && (self.is_forced() || is_wide && self.holds_scores(body, self.margin + 1));
        Ok(is_matrix.then(|| Matrix {
            label_column: Some(self.margin),
            first_column: self.margin + 1,
            labels: labels.into_iter().map(str::to_owned).collect(),
        }))
    }

    /// Whether numbers along the top and down the side name the nodes. A symmetric matrix without
    /// names also has the same numbers in both places.
    fn are_numbers_names(&self, labels: &[&str], sides: &[&str]) -> Result<bool> {
        let corner = self.rows[0].cell(self.margin);
        let distinct = |cells: &[&str]| cells.iter().collect::<HashSet<_>>().len() == cells.len();
        if number::is_number(corner) || !distinct(labels) || !distinct(sides) {
            return Ok(false);
        }
        if !self.fits(corner) || self.head.options.header == Some(true) {
            return Ok(true);
        }
        let Ok(ids) =
            labels.iter().map(|label| label.parse()).collect::<std::result::Result<Vec<i128>, _>>()
        else {
            return Ok(false);
        };
        let cell = |row: usize, column: usize| self.rows[row].cell(self.margin + column);
        let side = self.rows.len();
        let could_be_scores = side == self.width && (0..side).all(|at| cell(at, at) == corner);
        let is_symmetric =
            || (0..side).all(|row| (0..row).all(|column| cell(row, column) == cell(column, row)));
        let counts_up = ids.first().is_some_and(|&first| first <= 1) && ids.is_sorted();
        if could_be_scores && !counts_up && (labels != sides || is_symmetric()) {
            return Err(Cause::WhichLabels.at(self.rows[0].line));
        }
        Ok(true)
    }

    /// A square matrix with names on one side or none, and whether they are in a header.
    fn square(&self) -> Result<Option<(Matrix, bool)>> {
        let top = &self.rows[0];
        let is_words = || top.cells().skip(self.margin).all(|cell| !self.fits(cell));
        let has_header = self.head.options.header.unwrap_or_else(is_words);
        let body = &self.rows[usize::from(has_header)..];
        let has_sides = !has_header && body.iter().all(|row| !self.fits(row.cell(self.margin)));
        let mut first_column = self.margin + usize::from(has_sides);
        let mut columns = self.margin + self.width - first_column;
        // Half a matrix with a blank diagonal leaves a column empty.
        if !has_header && columns + 1 == body.len() && self.has_blank_diagonal(body, first_column) {
            columns += 1;
        } else if !has_header
            && !has_sides
            && columns + 1 == body.len()
            && self.margin > 0
            && self.has_blank_diagonal(body, self.margin - 1)
        {
            (first_column, columns) = (first_column - 1, columns + 1);
        }

        if !self.is_forced() && (self.width <= 3 || !self.holds_scores(body, first_column)) {
            return Ok(None);
        }
        if body.len() != columns {
            let fault = Cause::NotSquare { columns, is_tall: body.len() > columns }.at(top.line);
            let is_too_wide = !has_header && columns > SMALL_SIDE;
            return if self.is_forced() || is_too_wide { Err(fault) } else { Ok(None) };
        }
        if !self.is_forced() && !has_sides && self.could_be_edges(body) {
            return Err(Cause::WhichShape.at(top.line));
        }
        let labels = match (has_header, has_sides) {
            (true, _) => top.cells().skip(self.margin).map(str::to_owned).collect(),
            (_, true) => body.iter().map(|row| row.cell(self.margin).to_owned()).collect(),
            _ => (1..=columns).map(|node| node.to_string()).collect(),
        };
        let label_column = has_sides.then_some(self.margin);
        Ok(Some((Matrix { label_column, first_column, labels }, has_header)))
    }

    fn has_blank_diagonal(&self, body: &[Record], first_column: usize) -> bool {
        body.iter().zip(first_column..).all(|(row, column)| row.cell(column).is_empty())
    }

    /// Whether a small square has node numbers in its first two columns, and no even diagonal.
    fn could_be_edges(&self, body: &[Record]) -> bool {
        let diagonal: HashSet<_> =
            body.iter().zip(self.margin..).map(|(row, at)| row.cell(at)).collect();
        let has_ids = |row: &Record| row.cells().skip(self.margin).take(2).all(number::is_whole);
        body.len() <= SMALL_SIDE && diagonal.len() > 1 && body.iter().all(has_ids)
    }
}

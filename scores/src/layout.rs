//! Works out from the first rows of a file where its scores are.

use std::collections::HashSet;

use crate::error::{Cause, Result, listed};
use crate::head::{Head, used_columns};
use crate::matrix::{self, Matrix};
use crate::record::Record;
use crate::source::Source;
use crate::{Delimiter, columns, number};

/// Where the scores are.
pub(crate) struct Layout {
    pub(crate) shape: Shape,
    pub(crate) header: Option<Record>,
    /// The number of rows above the scores: titles, and the header unless it is a comment.
    pub(crate) preamble: usize,
    pub(crate) warning: Option<String>,
}

pub(crate) enum Shape {
    Edges(Edges),
    Matrix(Matrix),
}

/// One score a row.
#[derive(Clone, Copy)]
pub(crate) struct Edges {
    /// Of the scorer, the scored node and the score.
    pub(crate) columns: [usize; 3],
    /// A row with fewer cells, or with more that are filled, has probably been cut wrongly.
    pub(crate) min_cells: usize,
    pub(crate) max_cells: usize,
}

impl Head<'_> {
    pub(crate) fn layout(&self) -> Result<Layout> {
        if self.options.matrix && self.options.columns.is_some() {
            return Err(Cause::ColumnsOfMatrix.anywhere());
        }
        if self.source == Source::JsonObjects {
            return self.edges(Some(self.rows[0].clone()), 1);
        }
        if !self.options.matrix && self.options.header != Some(false) {
            if let Some(at) = self.known_header() {
                return self.edges(Some(self.rows[at].clone()), at + 1);
            }
            if let Some(header) = self.commented_header() {
                return self.edges(Some(header), 0);
            }
        }
        let titles = self.titles();
        if self.options.columns.is_none()
            && let Some((matrix, has_header)) = matrix::detect(self, titles)?
        {
            let preamble = titles + usize::from(has_header);
            let warning = matrix.doubt(&self.rows[preamble..]);
            let header = has_header.then(|| self.rows[titles].clone());
            return Ok(Layout { shape: Shape::Matrix(matrix), header, preamble, warning });
        }
        let first = &self.rows[titles];
        let mut layout = match self.options.header.unwrap_or_else(|| self.is_unknown_header(titles))
        {
            true => self.edges(Some(first.clone()), titles + 1)?,
            false => self.edges(None, titles)?,
        };
        if self.options.columns.is_none() && matrix::resembles_small(&self.rows[titles..]) {
            layout.warning = Some("read as an edge list; if it is a matrix, give --matrix".into());
        }
        Ok(layout)
    }

    fn names_columns(&self, row: &Record) -> bool {
        let named = |columns: &crate::Columns| columns.are_named_in(row);
        self.options.columns.as_ref().is_some_and(named) || columns::is_usual_header(row)
    }

    /// The row whose titles are the usual ones or those of `--columns`, if no score comes first.
    fn known_header(&self) -> Option<usize> {
        let at = self.rows.iter().position(|row| self.names_columns(row))?;
        let is_score = |row: &Record| {
            row.filled() >= 3 && row.width() == self.rows[at].width() && row.has_number()
        };
        (!self.rows[..at].iter().any(is_score)).then_some(at)
    }

    /// A header such as `# from to score`, as SNAP and NumPy write it.
    fn commented_header(&self) -> Option<Record> {
        self.comments.iter().rev().find_map(|comment| {
            let first = comment.cell(0).trim_start_matches(['#', '%']);
            let stands_alone = first.is_empty() && self.is_spaced();
            let cells = [first].into_iter().chain(comment.cells().skip(1));
            let header = comment.with_cells(cells.skip(stands_alone.into()));
            (header.width() == self.rows[0].width() && self.names_columns(&header))
                .then_some(header)
        })
    }

    fn is_spaced(&self) -> bool {
        self.source == Source::Delimited(Delimiter::Space)
    }

    /// The number of rows of prose above the table.
    fn titles(&self) -> usize {
        let width = self.rows.last().map_or(0, Record::len);
        let is_title = |pair: &&[Record]| {
            let (row, next) = (&pair[0], &pair[1]);
            let above_header = !next.has_number() && row.filled() < next.filled();
            // The header of R's matrices lacks a corner, so it is one cell short.
            let misfits = row.len() < 3.min(width.saturating_sub(1))
                || self.is_spaced() && !(width.saturating_sub(1)..=width).contains(&row.len());
            let above_names = self.is_spaced() && !next.has_number() && !next.repeats(row);
            !row.has_number() && (row.filled() == 1 || above_header || above_names || misfits)
        };
        self.rows.windows(2).take_while(is_title).count()
    }

    /// Whether the row at `at` has a word where a score should be, and so is taken for a header.
    fn is_unknown_header(&self, at: usize) -> bool {
        let row = &self.rows[at];
        let given = self.options.columns.as_ref().map(crate::Columns::score_position);
        let is_word = |column| !self.numbers.fits(row.cell(column));
        match given {
            Some(Some(column)) => is_word(column),
            Some(None) => true,
            // Alone in the file it is more likely a bad score.
            None if at + 1 == self.rows.len() => false,
            // pandas numbers the columns that have no titles.
            None if row.cell(0).is_empty() && row.cells().skip(1).eq(["0", "1", "2"]) => true,
            None => {
                let used = used_columns(&self.rows[at..]);
                is_word(used.get(2).or(used.last()).copied().unwrap_or(0)) && !row.has_number()
            }
        }
    }

    fn edges(&self, header: Option<Record>, preamble: usize) -> Result<Layout> {
        let body = &self.rows[preamble..];
        let header = header.map(|header| self.align(header, body));
        let first = header.as_ref().unwrap_or_else(|| &body[0]);
        let mut warning = None;
        let columns = match (&self.options.columns, &header) {
            (Some(columns), _) => columns.find(first, first.len())?,
            (None, Some(header)) => by_header(header, body)?,
            (None, None) => by_position(body, &mut warning)?,
        };
        let needed = 1 + columns.into_iter().max().unwrap_or(0);
        let (min_cells, max_cells) = match (&header, &self.options.columns) {
            _ if self.source == Source::Workbook => (0, usize::MAX),
            (_, Some(_)) => (needed, usize::MAX),
            (Some(header), None) => (needed, header.len()),
            (None, None) => (usual_width(body).max(needed), usual_len(body).max(needed)),
        };
        let shape = Shape::Edges(Edges { columns, min_cells, max_cells });
        Ok(Layout { shape, header, preamble, warning })
    }

    /// R's `write.table` numbers the rows and gives that column no title, not even an empty one.
    fn align(&self, header: Record, body: &[Record]) -> Record {
        let mut seen = HashSet::new();
        let is_numbered = body.iter().all(|row| {
            row.width() == header.len() + 1
                && number::is_whole(row.cell(0))
                && seen.insert(row.cell(0))
        });
        // Between commas, `1,2,3,5` may as well be a score of 3,5.
        let may_be_decimal = self.source == Source::Delimited(Delimiter::Comma)
            && body.iter().all(|row| row.cells().skip(header.len() - 1).all(number::is_whole));
        if is_numbered && !body.is_empty() && !may_be_decimal {
            return header.with_cells([""].into_iter().chain(header.cells()));
        }
        header
    }
}

fn median(rows: &[Record], measure: fn(&Record) -> usize) -> usize {
    let mut sizes: Vec<_> = rows.iter().map(measure).collect();
    sizes.sort_unstable();
    sizes.get(sizes.len().saturating_sub(1) / 2).copied().unwrap_or(0)
}

fn usual_width(rows: &[Record]) -> usize {
    median(rows, Record::width)
}

fn usual_len(rows: &[Record]) -> usize {
    median(rows, Record::len)
}

fn by_header(header: &Record, body: &[Record]) -> Result<[usize; 3]> {
    // A column without a title is a margin, or the row numbers that R and pandas add.
    let mut among = used_columns(std::slice::from_ref(header));
    if among.len() < 3 {
        among.extend(
            used_columns(body)
                .into_iter()
                .filter(|&column| column < header.len() && column >= header.width()),
        );
    }
    if among.len() == 1 {
        return Err(Cause::OneColumn.at(header.line));
    }
    columns::by_title(header, &among)
}

/// The first three columns, as SNAP and KONECT have them.
fn by_position(body: &[Record], warning: &mut Option<String>) -> Result<[usize; 3]> {
    let first = &body[0];
    let margin = used_columns(body).first().copied().unwrap_or(0);
    let is_time =
        |cell: &str| cell.len() >= 9 && cell.starts_with(|first: char| first.is_ascii_digit());
    let longest = body.iter().map(Record::len).max().unwrap_or(0);
    match usual_width(body).saturating_sub(margin) {
        _ if longest <= margin + 1 => return Err(Cause::OneColumn.at(first.line)),
        _ if longest == margin + 2 => {
            return Err(Cause::NoScoreColumn(listed(first.cells())).at(first.line));
        }
        0..=3 => {}
        4 if body.iter().all(|row| is_time(row.cell(margin + 3))) => {}
        5.. => return Err(Cause::WhichColumns(listed(first.cells())).at(first.line)),
        _ => {
            let advice =
                "took the first three columns as from, to and score; --columns picks others";
            *warning = Some(format!("there is no header, so {advice}"));
        }
    }
    Ok([margin, margin + 1, margin + 2])
}

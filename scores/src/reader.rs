//! Takes records from any format, holds the first ones back to find their layout, and then passes
//! the scores of every record on to be numbered.

use crate::error::{Cause, Result, quoted};
use crate::head::Head;
use crate::layout::{Edges, Layout, Shape};
use crate::matrix::Matrix;
use crate::number::{self, Numbers};
use crate::numbering::Numbering;
use crate::record::Record;
use crate::report::{Report, Tally};
use crate::source::Source;
use crate::{Delimiter, ReadOptions, Table, limits};

/// How many rows a guess about the whole file rests on.
pub(crate) const HEAD_ROWS: usize = 64;
/// How many comments are kept in case they turn out to be a header or scores.
const KEPT_COMMENTS: usize = 100_000;

/// Call [`push`](Self::push) with each record in turn, then [`finish`](Self::finish).
pub(crate) struct Reader<'a> {
    head: Vec<Record>,
    head_width: usize,
    comments: Vec<Record>,
    layout: Option<Layout>,
    body: Body<'a>,
}

/// Reads the rows below the header.
struct Body<'a> {
    source: Source,
    options: &'a ReadOptions,
    numbers: Numbers<'a>,
    numbering: Numbering,
    report: Report,
    /// A matrix's node for each column, and how many of its rows have been read.
    column_nodes: Vec<u32>,
    matrix_rows: usize,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: Source, options: &'a ReadOptions) -> Self {
        let body = Body {
            source,
            options,
            numbers: Numbers::new(options),
            numbering: Numbering::default(),
            report: Report::default(),
            column_nodes: Vec::new(),
            matrix_rows: 0,
        };
        Self { head: Vec::new(), head_width: 0, comments: Vec::new(), layout: None, body }
    }

    pub(crate) fn push(&mut self, record: &Record) -> Result<()> {
        if record.is_comment {
            self.body.report.comments += 1;
            if self.comments.len() < KEPT_COMMENTS && record.filled() > 1 {
                self.comments.push(record.clone());
            }
        } else if record.is_blank() {
        } else if let Some(layout) = &self.layout {
            self.body.read(layout, record)?;
        } else {
            self.head.push(record.clone());
            self.head_width = self.head_width.max(record.width());
            // Only the number of its rows tells a square matrix.
            let side = if self.head_width > limits::MATRIX_SIDE + 1 { 0 } else { self.head_width };
            if self.head.len() >= side + HEAD_ROWS {
                self.layout = Some(self.read_head()?);
            }
        }
        Ok(())
    }

    /// Finds the layout and reads the rows that were held back, leaving the preamble in `head`.
    fn read_head(&mut self) -> Result<Layout> {
        let first = self.head.first().ok_or_else(|| Cause::Blank.anywhere())?;
        let above = self.comments.partition_point(|comment| comment.line < first.line);
        let Body { source, options, ref numbers, .. } = self.body;
        let layout =
            Head { rows: &self.head, comments: &self.comments[..above], source, options, numbers }
                .layout()?;
        if let Shape::Matrix(matrix) = &layout.shape {
            let line = layout.header.as_ref().unwrap_or(first).line;
            let numbered = self.body.numbering.catch_up()?;
            let nodes = matrix.labels.iter().map(|label| numbered.node(label, line));
            self.body.column_nodes = nodes.collect::<Result<_>>()?;
        }
        for record in self.head.split_off(layout.preamble) {
            self.body.read(&layout, &record)?;
        }
        Ok(layout)
    }

    pub(crate) fn finish(mut self) -> Result<Table> {
        let layout = match self.layout.take() {
            Some(layout) => layout,
            None => self.read_head()?,
        };
        self.check_preamble(&layout)?;
        self.read_comments(&layout)?;
        let Body { source, options, numbers, mut numbering, mut report, .. } = self.body;
        let numbered = std::mem::take(numbering.catch_up()?);
        numbers.finish()?;
        if source == Source::Workbook
            && let Some(name) = numbered.rounded_name()
        {
            return Err(Cause::RoundedName(quoted(name.as_str())).anywhere());
        }
        report.format = source.describe().to_owned();
        report.shape = describe(&layout);
        report.headings += layout.preamble.saturating_sub(layout.header.is_some().into());
        report.warnings.extend(layout.warning);
        numbered.into_table(report, options)
    }

    /// A supposed title or header that names a node was a row with a bad score.
    fn check_preamble(&mut self, layout: &Layout) -> Result<()> {
        let Shape::Edges(Edges { columns: [scorer, scored, score], .. }) = layout.shape else {
            return Ok(());
        };
        let Body { options, source, numbering, .. } = &mut self.body;
        let numbered = numbering.catch_up()?;
        let is_certain = |row: &Record| {
            options.header == Some(true)
                || *source == Source::JsonObjects
                || row.has_number()
                || crate::columns::is_usual_header(row)
                || options.columns.as_ref().is_some_and(|columns| columns.are_named_in(row))
        };
        let names_node =
            |row: &&Record| numbered.knows(row.cell(scorer)) || numbered.knows(row.cell(scored));
        let is_prose =
            |row: &Record| row.len() > score + 1 && *source == Source::Delimited(Delimiter::Space);
        match self.head.iter().filter(names_node).find(|row| !is_certain(row) && !is_prose(row)) {
            Some(row) if row.len() <= score => {
                Err(Cause::ShortRow { expected: score + 1, found: row.len() }.at(row.line))
            }
            Some(row) if !row.cell(score).is_empty() => {
                Err(Cause::NotANumber(quoted(row.cell(score))).at(row.line))
            }
            _ => Ok(()),
        }
    }

    /// `#1,b,3` is a score if `#1` is a node elsewhere in the file, and otherwise a comment.
    fn read_comments(&mut self, layout: &Layout) -> Result<()> {
        let mut doubtful = Tally::default();
        for comment in &self.comments {
            let first = comment.cell(0);
            let holds_scores = match &layout.shape {
                Shape::Edges(edges) => number::is_number(comment.cell(edges.columns[2])),
                Shape::Matrix(matrix) => matrix.label_column.is_some(),
            };
            if holds_scores && self.body.numbering.catch_up()?.knows(first) {
                self.body.report.comments -= 1;
                self.body.read(layout, comment)?;
            } else if holds_scores
                && comment.has_number()
                && first.len() > 1
                && !first[1..].starts_with(' ')
            {
                doubtful.add(comment.line);
            }
        }
        let warnings = &mut self.body.report.warnings;
        warnings.extend(doubtful.describe("comment").map(|comments| {
            format!("skipped {comments} that could be scores; quote a name that starts with # or %")
        }));
        // KONECT's way to declare a network undirected.
        let is_symmetric =
            |comment: &Record| comment.line == 1 && comment.cells().take(2).eq(["%", "sym"]);
        if !self.body.options.undirected && self.comments.first().is_some_and(is_symmetric) {
            warnings.push(
                "the file calls itself symmetric; --undirected counts each row both ways".into(),
            );
        }
        Ok(())
    }
}

impl Body<'_> {
    fn read(&mut self, layout: &Layout, record: &Record) -> Result<()> {
        let is_heading = || layout.header.as_ref().is_some_and(|header| record.repeats(header));
        let read = match &layout.shape {
            Shape::Edges(edges) => self.read_edge(edges, record),
            Shape::Matrix(_) if is_heading() => return Ok(()),
            Shape::Matrix(matrix) => return self.read_matrix_row(matrix, record),
        };
        if read.is_err() && is_heading() {
            self.report.headings += 1;
            return Ok(());
        }
        read
    }

    fn read_edge(&mut self, edges: &Edges, record: &Record) -> Result<()> {
        let (line, [scorer, scored, score]) = (record.line, edges.columns);
        if record.len() < edges.min_cells {
            let (expected, found) = (edges.min_cells, record.len());
            let cause = if found <= score {
                Cause::ShortRow { expected, found }
            } else {
                Cause::UnevenRow { expected, found }
            };
            return Err(cause.at(line));
        }
        if record.len() > edges.max_cells && record.width() > edges.max_cells {
            return Err(
                Cause::UnevenRow { expected: edges.max_cells, found: record.width() }.at(line)
            );
        }
        if let Some(&column) = record.nested.iter().find(|column| edges.columns.contains(column)) {
            return Err(Cause::Nested(quoted(record.cell(column))).at(line));
        }
        match self.numbers.score(record.cell(score), line)? {
            Some(value) => {
                self.numbering.add(record.cell(scorer), record.cell(scored), value, line)
            }
            None => {
                self.report.missing += 1;
                Ok(())
            }
        }
    }

    fn read_matrix_row(&mut self, matrix: &Matrix, record: &Record) -> Result<()> {
        let (line, columns) = (record.line, self.column_nodes.len());
        self.matrix_rows += 1;
        if self.matrix_rows > limits::MATRIX_SIDE {
            return Err(Cause::LargeMatrix.at(line));
        }
        // Between spaces a cell left out moves all those after it, so no row may be short.
        let expected = matrix.first_column + columns;
        if record.width() > expected || record.len() < expected && self.source != Source::Workbook {
            return Err(Cause::UnevenRow { expected, found: record.len() }.at(line));
        }
        let numbered = self.numbering.catch_up()?;
        let scorer = match (matrix.label_column, self.column_nodes.get(self.matrix_rows - 1)) {
            (Some(column), _) => numbered.node(record.cell(column), line)?,
            (None, Some(&node)) => node,
            (None, None) => {
                return Err(Cause::NotSquare { columns, is_tall: true }.at(line));
            }
        };
        for (column, &scored) in (matrix.first_column..).zip(&self.column_nodes) {
            let cell = record.cell(column);
            match self.numbers.score(cell, line) {
                Ok(Some(value)) => numbered.add(scorer, scored, value, line)?,
                // People cross out the diagonal in many ways.
                _ if scorer == scored => {}
                Ok(None) => self.report.missing += 1,
                Err(fault) => return Err(fault),
            }
        }
        Ok(())
    }
}

fn describe(layout: &Layout) -> String {
    match &layout.shape {
        Shape::Matrix(matrix) => {
            let is_labelled = layout.header.is_some() || matrix.label_column.is_some();
            let kind = if is_labelled { "labelled" } else { "unlabelled" };
            format!("{kind} matrix, rows score columns")
        }
        Shape::Edges(edges) => {
            let [scorer, scored, score] = edges.columns.map(|column| match &layout.header {
                Some(header) if !header.cell(column).is_empty() => quoted(header.cell(column)),
                _ => (column + 1).to_string(),
            });
            format!("edge list, columns {scorer}, {scored}, {score}")
        }
    }
}

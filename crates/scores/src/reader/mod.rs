//! Takes rows from any format, and holds the first ones back until their layout is known.
//!
//! `body` then takes the scores out of every row, `numbering` numbers the nodes through an `index`,
//! and `settle` deals with repeated pairs.

mod body;
mod index;
mod numbering;
mod settle;

use self::body::BodyReader;
use crate::detect::{
    Edges, Format, Gap, HEAD_ROWS, Head, Layout, Matrix, RowNodes, Shape, TextRow, head, titles,
};
use crate::error::{Flaw, Reason, Result, listed, quoted};
use crate::table::Tally;
use crate::{Delimiter, ReadOptions, Table, detect, limits, values};

/// How many comments are kept in case they turn out to be a header or scores.
const KEPT_COMMENTS: usize = 100_000;
/// How many empty rows are kept in case they are a matrix's, even one that is double-spaced.
pub(crate) const KEPT_GAPS: usize = 3 * limits::MATRIX_SIDE;

/// Call [`push`](Self::push) with each record in turn, then [`finish`](Self::finish).
pub(crate) struct Reader<'a> {
    head: Vec<TextRow>,
    head_width: usize,
    gaps: Vec<Gap>,
    comments: Vec<TextRow>,
    layout: Option<Layout>,
    body: BodyReader<'a>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: Format, options: &'a ReadOptions) -> Result<Self> {
        Ok(Self {
            head: Vec::new(),
            head_width: 0,
            gaps: Vec::new(),
            comments: Vec::new(),
            layout: None,
            body: BodyReader::new(source, options)?,
        })
    }

    pub(crate) fn push(&mut self, record: &TextRow) -> Result<()> {
        if record.is_comment {
            self.body.report.comments += 1;
            if self.comments.len() < KEPT_COMMENTS && (record.filled() > 1 || record.line == 1) {
                self.comments.push(record.clone());
            }
        } else if record.is_blank() {
            if self.layout.is_none() && self.gaps.len() < KEPT_GAPS {
                let has_cells = record.len() > 1 || self.body.source == Format::Workbook;
                self.gaps.push(Gap { before: self.head.len(), has_cells });
            }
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
        let line = self.head.first().ok_or_else(|| Reason::Blank.anywhere())?.line;
        let above = self.comments.partition_point(|comment| comment.line < line);
        let head = Head {
            rows: &self.head,
            gaps: &self.gaps,
            comments: &self.comments[..above],
            source: self.body.source,
            options: self.body.options,
            values: &self.body.values,
        };
        let layout = detect::find_layout(&head, line)?;
        if let Shape::Matrix(matrix) = &layout.shape {
            self.body.begin_matrix(matrix, layout.header.as_ref().map_or(line, |it| it.line))?;
        }
        let rows = self.head.split_off(layout.preamble);
        for record in &rows {
            self.body.read(&layout, record).map_err(|flaw| self.explain(flaw, &layout, &rows))?;
        }
        Ok(layout)
    }

    /// A word for a score is no stray one if all the scores are words.
    fn explain(&self, mut flaw: Flaw, layout: &Layout, rows: &[TextRow]) -> Flaw {
        let columns = match &layout.shape {
            Shape::Edges(edges) => vec![edges.columns[2]],
            Shape::Matrix(matrix) => matrix.columns.iter().map(|&(column, _)| column).collect(),
            Shape::Links(_) => return flaw,
        };
        let cells =
            head::sample(rows).iter().flat_map(|row| columns.iter().map(|&it| row.cell(it)));
        if matches!(*flaw.reason, Reason::NotANumber(_)) && !cells.clone().any(values::is_measure) {
            let words = head::distinct(cells.filter(|cell| !self.body.values.is_void(cell)));
            if words.len() > 1 {
                *flaw.reason = Reason::Words(listed(words));
            }
        }
        flaw
    }

    pub(crate) fn finish(mut self) -> Result<Table> {
        let layout = match self.layout.take() {
            Some(layout) => layout,
            None => self.read_head()?,
        };
        self.check_preamble(&layout)?;
        self.read_comments(&layout)?;
        self.body.finish(layout)
    }

    /// A supposed title or header that names a node was a row with a bad score.
    fn check_preamble(&mut self, layout: &Layout) -> Result<()> {
        let Shape::Edges(Edges { columns: [scorer, scored, score], .. }) = layout.shape else {
            return Ok(());
        };
        let BodyReader { options, source, numbering, .. } = &mut self.body;
        let numbered = numbering.catch_up()?;
        let is_certain = |row: &TextRow| {
            options.header == Some(true)
                || *source == Format::JsonObjects
                || row.has_number()
                || titles::is_usual_header(row)
                || options.columns.as_ref().is_some_and(|columns| columns.are_named_in(row))
        };
        let names_node =
            |row: &&TextRow| numbered.knows(row.cell(scorer)) || numbered.knows(row.cell(scored));
        // A row with other separators, such as no-break spaces, is all in one cell.
        let is_uncut = |row: &&TextRow| {
            let words: Vec<_> = row.cell(0).split_whitespace().collect();
            matches!(words[..], [from, to, score, ..] if numbered.knows(from) && numbered.knows(to) && values::is_measure(score))
        };
        if let Some(row) = self.head.iter().find(is_uncut) {
            return Err(Reason::UnevenRow { expected: score + 1, found: row.len() }.at(row.line));
        }
        let is_prose = |row: &TextRow| {
            row.len() > score + 1
                && *source == Format::Delimited(Delimiter::Space)
                && !(numbered.knows(row.cell(scorer)) && numbered.knows(row.cell(scored)))
        };
        match self.head.iter().filter(names_node).find(|row| !is_certain(row) && !is_prose(row)) {
            Some(row) if row.len() <= score => {
                Err(Reason::ShortRow { expected: score + 1, found: row.len() }.at(row.line))
            }
            Some(row) if !row.cell(score).is_empty() => {
                Err(Reason::NotANumber(quoted(row.cell(score))).at(row.line))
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
                Shape::Edges(edges) => self.body.values.is_score(comment.cell(edges.columns[2])),
                Shape::Matrix(Matrix { rows, .. }) => matches!(rows, RowNodes::Named { .. }),
                Shape::Links(_) => !comment.cell(1).is_empty(),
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
        let is_symmetric = |comment: &TextRow| {
            comment.line == 1
                && comment.cells().flat_map(str::split_whitespace).take(2).eq(["%", "sym"])
        };
        if !self.body.options.undirected && self.comments.first().is_some_and(is_symmetric) {
            warnings.push(
                "the file calls itself symmetric; --undirected counts each row both ways".into(),
            );
        }
        Ok(())
    }
}

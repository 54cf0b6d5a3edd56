//! Takes the scores out of the rows below the header, as their layout says.

use std::collections::HashSet;

use super::numbering::Numbering;
use crate::detect::{Edges, Format, Layout, Matrix, RowNodes, Shape, TextRow, titles};
use crate::error::{Reason, Result, quoted};
use crate::values::{FAILED, Values};
use crate::{Delimiter, ReadOptions, ReadSummary, Table, limits};

pub(crate) struct BodyReader<'a> {
    pub(crate) source: Format,
    pub(crate) options: &'a ReadOptions,
    pub(crate) values: Values<'a>,
    pub(crate) numbering: Numbering,
    pub(crate) report: ReadSummary,
    /// How many rows of a matrix have been read.
    matrix_rows: usize,
    halves: Halves,
}

impl<'a> BodyReader<'a> {
    pub(crate) fn new(source: Format, options: &'a ReadOptions) -> Result<Self> {
        Ok(Self {
            source,
            options,
            values: Values::new(options)?,
            numbering: Numbering::default(),
            report: ReadSummary::default(),
            matrix_rows: 0,
            halves: Halves::default(),
        })
    }

    /// Numbers the columns of `matrix` first, so that each one's node is its index.
    pub(crate) fn begin_matrix(&mut self, matrix: &Matrix, line: u32) -> Result<()> {
        if matrix.columns.len() > limits::MATRIX_SIDE {
            return Err(Reason::LargeMatrix.at(line));
        }
        let (numbered, mut seen) = (self.numbering.catch_up()?, HashSet::new());
        for (_, label) in &matrix.columns {
            if !seen.insert(numbered.node(label, line)?) {
                return Err(Reason::RepeatedLabel(quoted(label)).at(line));
            }
        }
        Ok(())
    }

    pub(crate) fn read(&mut self, layout: &Layout, record: &TextRow) -> Result<()> {
        let heading = || layout.header.as_ref().filter(|header| record.repeats(header));
        // Where names are numbers, a node's row can hold what the header does.
        let has_same_corner = |column: usize| {
            heading().is_some_and(|it| it.cell(column).is_empty() == record.cell(column).is_empty())
        };
        match &layout.shape {
            Shape::Edges(edges) => match self.read_edge(layout, edges, record) {
                Err(_) if heading().is_some() => self.report.headings += 1,
                read => read?,
            },
            Shape::Matrix(matrix) => match matrix.rows {
                RowNodes::Named { column, .. } if has_same_corner(column) => {}
                _ => self.read_matrix_row(matrix, record)?,
            },
            Shape::Links(_) if heading().is_some() => self.report.headings += 1,
            Shape::Links(ends) => self.read_link(layout, *ends, record)?,
        }
        Ok(())
    }

    fn read_link(&mut self, layout: &Layout, ends: [usize; 2], record: &TextRow) -> Result<()> {
        let expected = layout.header.as_ref().map_or(0, TextRow::len).max(1 + ends[0].max(ends[1]));
        if record.width() > expected {
            return Err(Reason::UnevenRow { expected, found: record.width() }.at(record.line));
        }
        let [from, to] = self.names(layout, ends, record)?;
        self.numbering.add(from, to, 1.0, record.line)
    }

    fn read_edge(&mut self, layout: &Layout, edges: &Edges, record: &TextRow) -> Result<()> {
        let (line, [scorer, scored, score]) = (record.line, edges.columns);
        let (expected, found) = (edges.min_cells, record.len());
        if found < expected && found <= score {
            return Err(Reason::ShortRow { expected, found }.at(line));
        } else if found < expected {
            return Err(Reason::UnevenRow { expected, found }.at(line));
        } else if found > edges.max_cells && record.width() > edges.max_cells {
            let (expected, found) = (edges.max_cells, record.width());
            return Err(Reason::UnevenRow { expected, found }.at(line));
        }
        if let Some(&column) = record.nested.iter().find(|column| edges.columns.contains(column)) {
            return Err(Reason::Nested(quoted(record.cell(column))).at(line));
        }
        let unit = edges.unit_column.map_or("", |column| record.cell(column));
        let mut value = self.values.score(record.cell(score), unit, line)?;
        // A failed test leaves its measurement blank, or writes 0 or -1 there.
        if edges.status_column.is_some_and(|column| self.values.is_failed(record.cell(column))) {
            value = value.filter(|&value| value > 0.0).or(Some(FAILED));
        }
        let Some(value) = value else {
            self.report.missing += 1;
            return Ok(());
        };
        let [from, to] = self.names(layout, [scorer, scored], record)?;
        self.numbering.add(from, to, value, line)?;
        let Some(column) = edges.type_column.filter(|_| !self.options.undirected) else {
            return Ok(());
        };
        let kind = record.cell(column);
        if kind.eq_ignore_ascii_case("undirected") && from != to {
            self.numbering.add(to, from, value, line)?;
        } else if !["", "directed", "undirected"].iter().any(|it| kind.eq_ignore_ascii_case(it)) {
            return Err(Reason::EdgeType(quoted(kind)).at(line));
        }
        Ok(())
    }

    /// The names in the columns `ends`, neither of which may be empty.
    fn names<'r>(
        &self,
        layout: &Layout,
        ends: [usize; 2],
        row: &'r TextRow,
    ) -> Result<[&'r str; 2]> {
        let column = match [row.cell(ends[0]), row.cell(ends[1])] {
            ["", _] => ends[0],
            [_, ""] => ends[1],
            names => return Ok(names),
        };
        let reason = match &layout.header {
            Some(keys) if self.source == Format::JsonObjects => {
                Reason::MissingKey(keys.cell(column).to_owned())
            }
            _ if row.cells().any(titles::is_summary) => Reason::Totals,
            _ => Reason::NoName(layout.title(column)),
        };
        Err(reason.at(row.line))
    }

    fn read_matrix_row(&mut self, matrix: &Matrix, record: &TextRow) -> Result<()> {
        let (line, columns) = (record.line, matrix.columns.len());
        if let RowNodes::Named { column, left_out } = &matrix.rows {
            let name = record.cell(*column);
            if left_out.iter().any(|it| it == name) {
                return Ok(());
            }
            // In a tall matrix, the totals come after the rows that gave the layout.
            if titles::is_summary(name) && matrix.columns.iter().all(|(_, label)| label != name) {
                self.report.warnings.push(format!("left out the row {}", quoted(name)));
                return Ok(());
            }
        }
        self.matrix_rows += 1;
        if self.matrix_rows > limits::MATRIX_SIDE {
            return Err(Reason::LargeMatrix.at(line));
        }
        let (expected, found) = (matrix.cells, record.len());
        let is_short = found < expected && !matrix.is_ragged;
        if is_short && self.source == Format::Delimited(Delimiter::Space) {
            return Err(Reason::BlankCells { expected, found }.at(line));
        } else if is_short || record.width() > expected {
            return Err(Reason::UnevenRow { expected, found }.at(line));
        }
        let numbered = self.numbering.catch_up()?;
        let own = match &matrix.rows {
            RowNodes::Named { column, .. } => numbered.node(record.cell(*column), line)?,
            RowNodes::Placed(places) => match places.get(self.matrix_rows - 1) {
                Some(&place) if place >= columns => return Ok(()),
                Some(&place) => place as u32,
                None => return Err(Reason::NotSquare { columns, is_tall: true }.at(line)),
            },
        };
        for (other, &(column, _)) in (0..).zip(&matrix.columns) {
            let cell = record.cell(column);
            if other == own {
                // People cross out the diagonal in many ways.
                if self.values.is_self_score(cell, line) {
                    numbered.self_scores.add(line);
                }
            } else if let Some(value) = self.values.score(cell, "", line)? {
                let (scorer, scored) =
                    if matrix.is_transposed { (other, own) } else { (own, other) };
                numbered.add(scorer, scored, value, line)?;
                // A triangle may leave out its empty column, and so the first row's or the last's.
                let is_above =
                    if (own as usize) < columns { own < other } else { self.matrix_rows == 1 };
                self.halves.add(is_above, value);
            } else {
                self.report.missing += 1;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(self, layout: Layout) -> Result<Table> {
        let Self { source, options, values, mut numbering, mut report, matrix_rows, halves } = self;
        let mut numbered = std::mem::take(numbering.catch_up()?);
        let unit = values.finish()?;
        if source == Format::Workbook
            && let Some(name) = numbered.rounded_name()
        {
            return Err(Reason::RoundedName(quoted(name.as_str())).anywhere());
        }
        report.format = source.describe().to_owned();
        report.shape = layout.describe();
        if let (Shape::Edges(edges), Some(header)) = (&layout.shape, &layout.header) {
            report.title = Some(header.cell(edges.columns[2]).to_owned());
        }
        report.headings += layout.preamble.saturating_sub(layout.header.is_some().into());
        report.warnings.extend(layout.warnings);
        let triangle = halves.warning(options.undirected).filter(|_| matrix_rows > 1);
        report.warnings.extend(triangle.map(str::to_owned));
        if let Some(unit) = unit {
            numbered.rows.iter_mut().for_each(|row| row.value = unit.restate(row.value));
            report.warnings.extend(unit.warning);
            report.unit = Some(unit.name);
        }
        let mut table = numbered.into_table(report, options)?;
        if matches!(layout.shape, Shape::Links(_)) {
            // As the better of two words, a link takes the best level whatever the cuts.
            table.words = 2;
        }
        Ok(table)
    }
}

/// What a matrix holds on each side of its diagonal.
#[derive(Default)]
struct Halves {
    scores: [usize; 2],
    zeros: [usize; 2],
}

impl Halves {
    fn add(&mut self, is_above: bool, value: f64) {
        let half = usize::from(is_above);
        self.scores[half] += 1;
        self.zeros[half] += usize::from(value == 0.0);
    }

    fn warning(&self, is_undirected: bool) -> Option<&'static str> {
        let others = [0, 1].map(|half| self.scores[half] - self.zeros[half]);
        let empty = others.iter().position(|&count| count == 0)?;
        if self.scores[1 - empty] < 3 {
            None
        } else if self.scores[empty] == 0 {
            (!is_undirected).then_some(
                "only one triangle of the matrix is filled; --undirected counts each score both ways",
            )
        } else {
            (self.zeros[1 - empty] == 0).then_some(
                "one triangle of the matrix is all 0; if that only pads it, give --missing 0 --undirected",
            )
        }
    }
}

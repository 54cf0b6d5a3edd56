//! Where the scores of a file are, and the readings that compete to say so.

use super::TextRow;
use crate::error::{Result, quoted};

/// One way to read a file.
pub(crate) struct Reading {
    pub(crate) support: Support,
    pub(crate) is_matrix: bool,
    pub(crate) has_header: bool,
    /// A fault is what is wrong with the file if it is meant this way.
    pub(crate) layout: Result<Layout>,
}

impl Reading {
    pub(super) fn matrix(support: Support, has_header: bool, layout: Result<Layout>) -> Self {
        Self { support, is_matrix: true, has_header, layout }
    }
}

/// How much speaks for a [`Reading`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Support {
    /// Nothing. It only explains a refusal when there is no other.
    Remote,
    /// It fits, but would be unusual.
    Faint,
    /// It fits, apart from something that the file leaves open.
    Possible,
    /// It fits.
    Plausible,
    /// It fits, and explains something that would otherwise be chance, such as an even diagonal.
    Likely,
    /// Titles, names on both sides or a flag state it.
    Stated,
}

pub(crate) struct Layout {
    pub(crate) shape: Shape,
    pub(crate) header: Option<TextRow>,
    /// The number of rows above the scores: titles, and the header unless it is a comment.
    pub(crate) preamble: usize,
    pub(crate) warnings: Vec<String>,
}

pub(crate) enum Shape {
    Edges(Edges),
    Matrix(Matrix),
    /// One pair a row, in these columns, and no score.
    Links([usize; 2]),
}

/// One score a row.
#[derive(Clone, Copy)]
pub(crate) struct Edges {
    /// Of the scorer, the scored node and the score.
    pub(crate) columns: [usize; 3],
    pub(crate) unit_column: Option<usize>,
    /// The column that may say `timeout` beside an empty score.
    pub(crate) status_column: Option<usize>,
    /// The column that says of each row whether it is directed, as Gephi's `Type` does.
    pub(crate) type_column: Option<usize>,
    /// No title says which node is the scorer.
    pub(crate) is_direction_assumed: bool,
    /// A row with fewer cells, or with more that are filled, has probably been cut wrongly.
    pub(crate) min_cells: usize,
    pub(crate) max_cells: usize,
}

pub(crate) struct Matrix {
    /// Each column of scores, and the name of its node.
    pub(crate) columns: Vec<(usize, String)>,
    pub(crate) rows: RowNodes,
    pub(crate) is_labelled: bool,
    /// The number of cells in a whole row.
    pub(crate) cells: usize,
    /// Rows may stop short, as in a workbook or a lower triangle.
    pub(crate) is_ragged: bool,
    /// Columns score rows.
    pub(crate) is_transposed: bool,
}

/// Whose each row of a matrix is.
pub(crate) enum RowNodes {
    /// The name is in `column`. Those in `left_out` are no nodes.
    Named { column: usize, left_out: Vec<String> },
    /// For each row that is not blank, its node as an index into [`Matrix::columns`]. One past
    /// them is a row of totals.
    Placed(Vec<usize>),
}

impl Layout {
    /// A column as a message names it: by its title, or else its position.
    pub(crate) fn title(&self, column: usize) -> String {
        match &self.header {
            Some(header) if !header.cell(column).is_empty() => quoted(header.cell(column)),
            _ => (column + 1).to_string(),
        }
    }

    pub(crate) fn describe(&self) -> String {
        match &self.shape {
            Shape::Matrix(matrix) => {
                let kind = if matrix.is_labelled { "labelled" } else { "unlabelled" };
                format!("{kind} matrix, {}", direction(matrix.is_transposed))
            }
            Shape::Links(ends) => {
                format!("list of links, columns {}, {}", self.title(ends[0]), self.title(ends[1]))
            }
            Shape::Edges(edges) => {
                let [scorer, scored, score] = edges.columns.map(|column| self.title(column));
                let mut text = format!("edge list, columns {scorer}, {scored}, {score}");
                if edges.is_direction_assumed {
                    text += &format!(", taking {scorer} as the scorer");
                }
                if let Some(column) = edges.type_column {
                    text += &format!(", directed or not as {} says", self.title(column));
                }
                text
            }
        }
    }
}

pub(crate) fn direction(is_transposed: bool) -> &'static str {
    if is_transposed { "columns score rows" } else { "rows score columns" }
}

//! The rows from which the layout of a file is worked out.

use crate::ReadOptions;
use crate::number::Numbers;
use crate::record::Record;
use crate::source::Source;

/// The first rows of a file, and all that helps to interpret them.
pub(crate) struct Head<'a> {
    /// Neither blank nor comments, and at least one. A square matrix is here whole.
    pub(crate) rows: &'a [Record],
    /// The comments above the first row.
    pub(crate) comments: &'a [Record],
    pub(crate) source: Source,
    pub(crate) options: &'a ReadOptions,
    pub(crate) numbers: &'a Numbers<'a>,
}

/// The columns in which any of `rows` has something.
pub(crate) fn used_columns(rows: &[Record]) -> Vec<usize> {
    let width = rows.iter().map(Record::width).max().unwrap_or(0);
    (0..width).filter(|&column| rows.iter().any(|row| !row.cell(column).is_empty())).collect()
}

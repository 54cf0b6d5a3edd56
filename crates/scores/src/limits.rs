//! The sizes beyond which a file is refused. `docs/reference/score-files.md` states them.

/// Bytes in a line of text, or in a row whose quoted cells span lines.
pub(crate) const LINE_BYTES: usize = 1 << 20;

/// Rows, and columns, of a matrix.
pub(crate) const MATRIX_SIDE: usize = 5_000;

/// Bytes that a gzip file or a workbook may unpack to, and bytes in a JSON document.
pub(crate) const UNPACKED_BYTES: u64 = 512 << 20;

/// Scores in a file, repeats included.
pub(crate) const SCORES: usize = 50_000_000;

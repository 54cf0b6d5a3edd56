//! A row of text cells, which is what every format comes down to.

use crate::{Delimiter, values};

/// One row. It is reused from row to row, so that reading allocates nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct TextRow {
    pub(crate) line: u32,
    /// The line starts with `#` or `%`, which is still part of the first cell.
    pub(crate) is_comment: bool,
    /// The cells that hold a JSON list or object, which can be neither a name nor a score.
    pub(crate) nested: Vec<usize>,
    text: String,
    ends: Vec<usize>,
}

impl TextRow {
    pub(crate) fn new<'a>(line: u32, cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut record = Self { line, ..Self::default() };
        cells.into_iter().for_each(|cell| record.push(cell));
        record
    }

    pub(crate) fn reset(&mut self, line: u32) {
        self.line = line;
        self.is_comment = false;
        self.nested.clear();
        self.text.clear();
        self.ends.clear();
    }

    /// Adds a cell, trimmed.
    #[inline]
    pub(crate) fn push(&mut self, cell: &str) {
        let is_bare = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
        let bare = is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last());
        self.text.push_str(if bare { cell } else { cell.trim() });
        self.ends.push(self.text.len());
    }

    /// The cell at `index`; empty past the end.
    pub(crate) fn cell(&self, index: usize) -> &str {
        let Some(&end) = self.ends.get(index) else { return "" };
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    /// The cells up to the last one that holds anything.
    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.width()).map(|index| self.cell(index))
    }

    /// The number of cells, empty ones included.
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of cells up to the last one that holds anything.
    pub(crate) fn width(&self) -> usize {
        let last = self.ends.partition_point(|&end| end < self.text.len());
        if self.is_blank() { 0 } else { last + 1 }
    }

    /// The number of cells that hold anything.
    pub(crate) fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.text.is_empty()
    }

    pub(crate) fn has_number(&self) -> bool {
        self.cells().any(values::is_measure)
    }

    /// Whether this is `header` again, as when files are joined end to end.
    pub(crate) fn repeats(&self, header: &Self) -> bool {
        let filled = |cell: &&str| !cell.is_empty();
        let lowered = |record: &Self| {
            record.cells().filter(filled).map(str::to_lowercase).collect::<Vec<_>>()
        };
        self.text.len() == header.text.len() && lowered(self) == lowered(header)
    }
}

/// Where records come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Delimited(Delimiter),
    /// Rows stop at their last filled cell.
    Workbook,
    /// The first record holds the keys.
    JsonObjects,
    JsonArrays,
    Market,
}

impl Format {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::Delimited(Delimiter::Tab) => "tab-separated",
            Self::Delimited(Delimiter::Semicolon) => "semicolon-separated",
            Self::Delimited(Delimiter::Comma) => "comma-separated",
            Self::Delimited(Delimiter::Pipe) => "pipe-separated",
            Self::Delimited(Delimiter::Space) => "space-separated",
            Self::Workbook => "xlsx",
            Self::JsonObjects | Self::JsonArrays => "JSON",
            Self::Market => "Matrix Market",
        }
    }
}

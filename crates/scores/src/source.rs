//! The formats that records come from.

use crate::Delimiter;

/// Where records come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Delimited(Delimiter),
    /// Rows stop at their last filled cell.
    Workbook,
    /// The first record holds the keys.
    JsonObjects,
    JsonArrays,
    Market,
}

impl Source {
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

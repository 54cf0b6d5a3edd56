//! Exit statuses: 1 for what failed, 2 for bad usage or bad input.

use std::fmt::Display;

/// An error that is the user's to mend; it exits with status 2 from anywhere in a chain of context.
#[derive(Debug)]
pub(crate) struct BadInput(String);

impl Display for BadInput {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for BadInput {}

/// Marks `cause` as bad input.
pub(crate) fn bad_input(cause: impl Display) -> anyhow::Error {
    BadInput(cause.to_string()).into()
}

//! Exit statuses: 1 for what failed, 2 for bad usage or bad input.

use std::fmt::Display;

/// An error that is the user's to mend; it exits with status 2 from anywhere in a chain of context.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(String);

/// Marks `cause` as bad input.
pub(crate) fn bad_input(cause: impl Display) -> anyhow::Error {
    BadInput(cause.to_string()).into()
}

//! The ways in which the first rows of a file could be read, each with what speaks for it.
//!
//! A proposer knows one kind of layout and nothing of the others. Flags rule readings out here;
//! `choose` weighs those that remain.

mod columns;
mod edges;
mod links;
mod margins;
mod named;
mod placed;

use crate::error::{Cause, Result};
use crate::head::{self, Head};
use crate::layout::{Reading, Support};
use crate::limits;
use crate::source::Source;

pub(crate) fn readings(head: &Head<'_>) -> Result<Vec<Reading>> {
    let options = head.options;
    // These flags are for matrices alone.
    let is_matrix = options.matrix || options.scorers.is_some() || !options.ignore.is_empty();
    if is_matrix && options.columns.is_some() {
        return Err(Cause::ColumnsOfMatrix.anywhere());
    }
    if options.links && !is_matrix && options.columns.is_none() {
        let readings = links::propose(head);
        if !readings.is_empty() {
            return Ok(readings);
        }
    }
    let titles = if head.source == Source::JsonObjects { 0 } else { head.titles() };
    let mut readings = Vec::new();
    if options.columns.is_none() {
        if head::width(head.rows) > limits::MATRIX_SIDE + 1 {
            let layout = Err(Cause::LargeMatrix.at(head.rows[titles].line));
            let support = Support::Likely;
            readings.push(Reading { support, is_matrix: true, has_header: false, layout });
        } else {
            readings.extend(named::propose(head, titles, is_matrix));
            readings.extend(placed::propose(head, titles, is_matrix));
        }
    }
    if !is_matrix {
        readings.extend(edges::propose(head, titles));
    }
    Ok(readings)
}

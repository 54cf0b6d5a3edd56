//! Works out the `layout` of a file from its `head`, which is its first rows.
//!
//! `edges`, `links`, `named` and `placed` each propose readings of one kind, with what speaks for
//! each. `titles`, `columns` and `margins` help them. The best supported reading is taken.

mod columns;
mod edges;
pub(crate) mod head;
pub(crate) mod layout;
mod links;
mod margins;
mod named;
mod placed;
mod row;
pub(crate) mod titles;

use std::cmp::Reverse;

pub(crate) use self::head::{Gap, HEAD_ROWS, Head};
pub(crate) use self::layout::{Edges, Layout, Matrix, RowNodes, Shape};
use self::layout::{Reading, Support};
pub(crate) use self::row::{Format, TextRow};
pub(crate) use self::titles::ColumnRole;
use crate::error::{Reason, Result};
use crate::limits;

fn readings(head: &Head<'_>) -> Result<Vec<Reading>> {
    let options = head.options;
    // These flags are for matrices alone.
    let is_matrix = options.matrix || options.scorers.is_some() || !options.ignore.is_empty();
    if is_matrix && options.columns.is_some() {
        return Err(Reason::ColumnsOfMatrix.anywhere());
    }
    let may_be_links = options.links && !is_matrix && options.columns.is_none();
    if may_be_links && let Some(readings) = links::propose(head) {
        return Ok(readings);
    }
    let titles = if head.source == Format::JsonObjects { 0 } else { head.titles() };
    let mut readings = Vec::new();
    if options.columns.is_none() {
        if head::width(head.rows) > limits::MATRIX_SIDE + 1 {
            let layout = Err(Reason::LargeMatrix.at(head.rows[titles].line));
            readings.push(Reading::matrix(Support::Likely, false, layout));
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

/// Takes the best supported reading, or asks which is meant. `line` is where the table starts.
pub(crate) fn find_layout(head: &Head<'_>, line: u32) -> Result<Layout> {
    let mut readings = readings(head)?;
    readings.sort_by_key(|reading| Reverse(reading.support));
    let mut readings = readings.into_iter();
    let best = readings.next().ok_or_else(|| Reason::NoMatrix.at(line))?;
    let Some(rival) = readings.next().filter(|rival| rival.support > Support::Remote) else {
        return best.layout;
    };
    if rival.support == best.support {
        return Err(question(&best, &rival).at(line));
    }
    let doubt = doubt(&best, &rival);
    let mut layout = best.layout?;
    layout.warnings.extend(doubt.map(str::to_owned));
    Ok(layout)
}

/// What would tell two readings apart.
fn question(one: &Reading, other: &Reading) -> Reason {
    if one.is_matrix != other.is_matrix {
        Reason::WhichShape
    } else if one.has_header != other.has_header {
        Reason::WhichHeader
    } else {
        Reason::WhichPlaces
    }
}

/// A warning if `best` has nothing for it but custom, and `rival` would read too.
fn doubt(best: &Reading, rival: &Reading) -> Option<&'static str> {
    if best.support > Support::Plausible || best.is_matrix || rival.layout.is_err() {
        None
    } else if rival.is_matrix {
        Some("read as an edge list; if it is a matrix, give --matrix")
    } else if rival.has_header {
        Some("read the first row as a score; if it is a header, give --header yes")
    } else {
        None
    }
}

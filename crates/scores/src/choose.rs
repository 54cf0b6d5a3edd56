//! Takes the best supported reading of a file, or asks which is meant.

use std::cmp::Reverse;

use crate::error::{Cause, Result};
use crate::layout::{Layout, Reading, Support};

/// `line` is where the table starts.
pub(crate) fn choose(mut readings: Vec<Reading>, line: u32) -> Result<Layout> {
    readings.sort_by_key(|reading| Reverse(reading.support));
    let mut readings = readings.into_iter();
    let best = readings.next().ok_or_else(|| Cause::NoMatrix.at(line))?;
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
fn question(one: &Reading, other: &Reading) -> Cause {
    if one.is_matrix != other.is_matrix {
        Cause::WhichShape
    } else if one.has_header != other.has_header {
        Cause::WhichHeader
    } else {
        Cause::WhichPlaces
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

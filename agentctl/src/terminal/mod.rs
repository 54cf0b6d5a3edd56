//! What a command tells its user: `output` prints text or JSON, `render` puts verdicts into words,
//! and `failure` decides the exit status.

mod failure;
mod output;
pub(crate) mod render;

pub(crate) use self::failure::{BadInput, bad_input};
pub(crate) use self::output::{Printer, bar, note, table, warn};

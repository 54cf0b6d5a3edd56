//! Score files, as people save them, read into a score graph.
//!
//! A file passes through five stages:
//!
//! 1. `input` unpacks it, and `text` decodes it.
//! 2. `delimited`, `json`, `market` or `workbook` cuts it into records of text cells.
//! 3. From the first records, `propose` lists the ways in which they could be read, and `choose`
//!    takes the best supported or asks.
//! 4. `body` takes the scores out of every record accordingly, and `values` says what each means.
//! 5. `numbering` numbers the nodes, and `settle` deals with repeated pairs, giving a [`Table`].
//!
//! A silent misread is the worst outcome. Where two readings are likely, a stage refuses the file
//! and names the [`ReadOptions`] flag that settles it.

mod aligned;
mod archive;
mod baseline;
mod body;
mod choose;
mod cuts;
mod delimited;
mod direction;
mod error;
mod foreign;
mod geography;
mod head;
mod index;
mod input;
mod json;
mod layout;
mod limits;
mod market;
mod number;
mod numbering;
mod options;
mod pasted;
mod propose;
mod reader;
mod record;
mod report;
mod settle;
mod source;
mod splitter;
mod table;
mod text;
mod titles;
mod unit;
mod values;
mod workbook;
mod write;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::Cause;
pub use crate::error::Error;
pub use crate::options::{Columns, Decimal, Delimiter, ReadOptions, Repeats, Scorers};
pub use crate::report::Report;
pub use crate::table::Table;
pub use crate::write::write_csv;

/// Reads the score file at `path`, or standard input for `-`. It must hold a score.
pub fn read(path: &Path, options: &ReadOptions) -> Result<Table, Error> {
    read_allowing_none(path, options)?.require_scores()
}

/// Like [`read`], but accepts a header with no scores under it, as a daemon's own file may be.
/// A file with nothing in it is still refused: more likely it is being rewritten.
pub fn read_allowing_none(path: &Path, options: &ReadOptions) -> Result<Table, Error> {
    if path == Path::new("-") {
        return read_stream(io::stdin().lock(), "standard input", options);
    }
    let origin = path.display().to_string();
    let file = File::open(path).map_err(|error| Cause::Io(error).anywhere().in_file(&origin))?;
    read_stream(file, &origin, options)
}

/// Like [`read`], from any `source`. Messages call it `origin`.
pub fn read_from(source: impl Read, origin: &str, options: &ReadOptions) -> Result<Table, Error> {
    read_stream(source, origin, options)?.require_scores()
}

fn read_stream(mut source: impl Read, origin: &str, options: &ReadOptions) -> Result<Table, Error> {
    let mut table = input::read(&mut source, options).map_err(|fault| fault.in_file(origin))?;
    table.report.origin = infer::printable(origin);
    Ok(table)
}

//! Score files, as people save them, read into a score graph.
//!
//! `formats` cuts a file into rows of text cells. From the first rows, `detect` works out where the
//! scores are. `reader` then takes them out of every row, `values` says what each cell means, and
//! the result is a `table`.
//!
//! A silent misread is the worst outcome. Where two readings are likely, a stage refuses the file
//! and names the [`ReadOptions`] flag that settles it.

mod detect;
mod error;
mod formats;
mod limits;
mod options;
mod reader;
mod table;
mod values;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use crate::error::Error;
use crate::error::Reason;
pub use crate::options::{Columns, Decimal, Delimiter, ReadOptions, Repeats, Scorers};
pub use crate::table::{ReadSummary, Table, write_csv};

/// The former name of [`ReadSummary`].
pub type Report = ReadSummary;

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
    let file = File::open(path).map_err(|error| Reason::Io(error).anywhere().in_file(&origin))?;
    read_stream(file, &origin, options)
}

/// Like [`read`], from any `source`. Messages call it `origin`.
pub fn read_from(source: impl Read, origin: &str, options: &ReadOptions) -> Result<Table, Error> {
    read_stream(source, origin, options)?.require_scores()
}

fn read_stream(mut source: impl Read, origin: &str, options: &ReadOptions) -> Result<Table, Error> {
    let mut table = formats::read(&mut source, options).map_err(|flaw| flaw.in_file(origin))?;
    table.report.origin = infer::printable(origin);
    Ok(table)
}

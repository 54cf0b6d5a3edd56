//! What a command tells its user: one JSON document, or text and aligned tables for a person.
//! `render` puts verdicts into words.
//!
//! The exit status is 1 for what failed, and 2 for bad usage or [`BadInput`].

pub(crate) mod render;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use console::{measure_text_width, style};
use serde::Serialize;

/// An error that is the user's to mend; it exits with status 2 from anywhere in a chain of context.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(String);

/// Marks `cause` as bad input.
pub(crate) fn bad_input(cause: impl Display) -> anyhow::Error {
    BadInput(cause.to_string()).into()
}

/// Marks the file at `path` as bad input.
pub(crate) fn bad_file(path: &Path, cause: impl Display) -> anyhow::Error {
    bad_input(format!("{}: {cause}", path.display()))
}

/// Whom a command prints for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Printer {
    pub(crate) json: bool,
}

impl Printer {
    /// Prints `document` with `--json`, and otherwise `text`.
    pub(crate) fn print(self, document: &impl Serialize, text: &str) -> anyhow::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            serde_json::to_writer(&mut out, document).map_err(io::Error::from)?;
            writeln!(out)?;
        } else {
            writeln!(out, "{}", text.trim_end())?;
        }
        Ok(out.flush()?)
    }
}

/// Prints a warning on standard error.
pub(crate) fn warn(message: impl Display) {
    let label = style("warning:").yellow().for_stderr();
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{label} {message}");
}

/// Prints `warnings` that came from a node or a file, and so may hold anything.
pub(crate) fn warn_of(warnings: impl IntoIterator<Item = impl AsRef<str>>) {
    warnings.into_iter().for_each(|it| warn(infer::printable(it.as_ref())));
}

/// Prints a remark on standard error.
pub(crate) fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", style(message).dim().for_stderr());
}

/// Aligns `rows` under `header`, which may be empty. Cells may hold colour codes.
pub(crate) fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let header: Vec<String> = header.iter().map(|cell| style(cell).bold().to_string()).collect();
    let rows: Vec<_> = [header].into_iter().chain(rows).filter(|row| !row.is_empty()).collect();
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = measure_text_width(cell).max(*width);
        }
    }
    let mut text = String::new();
    for row in &rows {
        let padded = row.iter().zip(&widths).map(|(cell, width)| {
            format!("{cell}{}", " ".repeat(width + 2 - measure_text_width(cell)))
        });
        text += padded.collect::<String>().trim_end();
        text.push('\n');
    }
    text
}

/// A probability as a bar and a percentage, always of the same width.
pub(crate) fn bar(probability: f64) -> String {
    const CELLS: usize = 10;
    let filled = ((probability * CELLS as f64).round() as usize).min(CELLS);
    let (full, empty) = ("█".repeat(filled), "░".repeat(CELLS - filled));
    format!("{full}{} {:5.1}%", style(empty).dim(), 100.0 * probability)
}

//! Delimited text: finds the delimiter, then cuts lines into records.

use std::cmp::Reverse;

use clap::ValueEnum;

use super::splitter::Splitter;
use super::text::{Excerpt, Lines, Text};
use crate::detect::{Format, HEAD_ROWS, TextRow, titles};
use crate::error::Result;
use crate::reader::Reader;
use crate::values::number;
use crate::{Delimiter, ReadOptions, Table};

pub(crate) fn read(text: &mut Text<'_>, options: &ReadOptions) -> Result<Table> {
    let opening = text.opening()?;
    let declared = declared_delimiter(opening);
    let delimiter = options.delimiter.or(declared).unwrap_or_else(|| detect(opening));
    let mut splitter = Splitter::new(delimiter, opening);
    if declared.is_some() {
        text.next_line()?;
    }
    let mut reader = Reader::new(Format::Delimited(delimiter), options)?;
    while let Some(record) = splitter.next_record(text)? {
        reader.push(record)?;
    }
    reader.finish()
}

/// The delimiter in a first line such as `sep=;`, which Excel understands.
fn declared_delimiter(opening: &str) -> Option<Delimiter> {
    let line = opening.split(['\r', '\n']).next()?.trim_matches('"');
    let (_, value) = line.split_once('=').filter(|(key, _)| key.eq_ignore_ascii_case("sep"))?;
    let fits = |delimiter: &Delimiter| {
        value.as_bytes().first() == Some(&delimiter.byte())
            && value.bytes().all(|byte| byte == delimiter.byte() || byte == b' ')
    };
    Delimiter::value_variants().iter().copied().find(fits)
}

/// How well a delimiter cuts the first rows.
struct DelimiterTrial {
    delimiter: Delimiter,
    header_line: Option<u32>,
    only_numbers: bool,
    score_rows: usize,
    split_rows: usize,
}

impl DelimiterTrial {
    fn new(delimiter: Delimiter, opening: &str) -> Self {
        let (mut splitter, mut lines) = (Splitter::new(delimiter, opening), Excerpt::new(opening));
        let mut rows = Vec::new();
        while rows.len() < HEAD_ROWS
            && let Ok(Some(record)) = splitter.next_record(&mut lines)
        {
            if !record.is_comment && record.len() > 1 && !is_padding(record) {
                rows.push(record.clone());
            }
        }
        let header = rows.iter().find(|row| titles::is_usual_header(row));
        let numeric = |row: &TextRow| {
            row.len() > 2 && row.cells().all(|it| it.is_empty() || number::is_number(it))
        };
        Self {
            delimiter,
            // Words in a title are no evidence for spaces.
            header_line: header.filter(|_| delimiter != Delimiter::Space).map(|row| row.line),
            only_numbers: !rows.is_empty() && rows.iter().all(numeric),
            score_rows: rows.iter().filter(|row| row.len() > 2 && row.has_number()).count(),
            split_rows: rows.iter().filter(|row| row.filled() > 1).count(),
        }
    }
}

/// Whether the cut was made at blanks that only pad the real delimiter, as in `a,\tb,\t1`.
fn is_padding(row: &TextRow) -> bool {
    row.width() > 1 && row.cells().take(row.width() - 1).all(|cell| cell.ends_with([',', ';']))
}

/// Names hold spaces and commas far more often than tabs or semicolons, so among delimiters that
/// work on most rows the rarest wins. A few bad rows must not change the choice.
fn detect(opening: &str) -> Delimiter {
    let trial = |&delimiter| DelimiterTrial::new(delimiter, opening);
    let trials: Vec<_> = Delimiter::value_variants().iter().map(trial).collect();
    let most = |count: fn(&DelimiterTrial) -> usize| trials.iter().map(count).max().unwrap_or(0);
    let (score_rows, split_rows) = (most(|trial| trial.score_rows), most(|trial| trial.split_rows));
    let merit = |trial: &&DelimiterTrial| {
        let scores = 2 * trial.score_rows >= score_rows.max(1);
        let splits = 2 * trial.split_rows > split_rows;
        (trial.header_line.map(Reverse), scores, scores && trial.only_numbers, splits)
    };
    let best = trials.iter().filter(|trial| trial.split_rows > 0).rev().max_by_key(merit);
    best.map_or(Delimiter::Comma, |trial| trial.delimiter)
}

//! Delimited text: finds the delimiter, then cuts lines into records.

use std::cmp::Reverse;

use clap::ValueEnum;
use csv_core::ReadFieldResult;

use crate::error::{Cause, Result};
use crate::reader::{HEAD_ROWS, Reader};
use crate::record::Record;
use crate::source::Source;
use crate::text::{Excerpt, Lines, Text};
use crate::{Delimiter, ReadOptions, Table, columns, limits, number};

pub(crate) fn read(text: &mut Text<'_>, options: &ReadOptions) -> Result<Table> {
    let opening = text.opening()?;
    let declared = declared_delimiter(opening);
    let delimiter = options.delimiter.or(declared).unwrap_or_else(|| detect(opening));
    if declared.is_some() {
        text.next_line()?;
    }
    let mut splitter = Splitter::new(delimiter);
    let mut reader = Reader::new(Source::Delimited(delimiter), options);
    let mut record = Record::default();
    while splitter.next_record(text, &mut record)? {
        reader.push(&record)?;
    }
    reader.finish()
}

impl Delimiter {
    fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Comma => b',',
            Self::Pipe => b'|',
            Self::Space => b' ',
        }
    }
}

/// The delimiter in a first line such as `sep=;`, which Excel understands.
fn declared_delimiter(opening: &str) -> Option<Delimiter> {
    let line = opening.split(['\r', '\n']).next()?.trim_matches('"');
    let (key, value) = line.split_once('=')?;
    let fits = |delimiter: &Delimiter| {
        value.as_bytes().first() == Some(&delimiter.byte())
            && value.bytes().all(|byte| byte == delimiter.byte() || byte == b' ')
    };
    Delimiter::value_variants()
        .iter()
        .copied()
        .find(fits)
        .filter(|_| key.eq_ignore_ascii_case("sep"))
}

/// How well a delimiter cuts the first rows.
struct Trial {
    delimiter: Delimiter,
    header_line: Option<u32>,
    only_numbers: bool,
    score_rows: usize,
    split_rows: usize,
}

impl Trial {
    fn new(delimiter: Delimiter, opening: &str) -> Self {
        let (mut splitter, mut lines) = (Splitter::new(delimiter), Excerpt::new(opening));
        let (mut record, mut rows) = (Record::default(), Vec::new());
        while rows.len() < HEAD_ROWS
            && splitter.next_record(&mut lines, &mut record).unwrap_or(false)
        {
            if !record.is_comment && record.len() > 1 && !is_padding(&record) {
                rows.push(record.clone());
            }
        }
        let header = rows.iter().find(|row| columns::is_usual_header(row));
        let numeric = |row: &Record| row.len() > 2 && row.cells().all(number::is_number);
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
fn is_padding(row: &Record) -> bool {
    row.width() > 1 && row.cells().take(row.width() - 1).all(|cell| cell.ends_with([',', ';']))
}

/// Names hold spaces and commas far more often than tabs or semicolons, so among delimiters that
/// work on most rows the rarest wins. A few bad rows must not change the choice.
fn detect(opening: &str) -> Delimiter {
    let trial = |&delimiter| Trial::new(delimiter, opening);
    let trials: Vec<_> = Delimiter::value_variants().iter().map(trial).collect();
    let most = |count: fn(&Trial) -> usize| trials.iter().map(count).max().unwrap_or(0);
    let (score_rows, split_rows) = (most(|trial| trial.score_rows), most(|trial| trial.split_rows));
    let merit = |trial: &&Trial| {
        let scores = 2 * trial.score_rows >= score_rows.max(1);
        let splits = 2 * trial.split_rows > split_rows;
        (trial.header_line.map(Reverse), scores, scores && trial.only_numbers, splits)
    };
    let best = trials.iter().filter(|trial| trial.split_rows > 0).rev().max_by_key(merit);
    best.map_or(Delimiter::Comma, |trial| trial.delimiter)
}

/// Cuts lines into cells. It hands each quoted cell to `csv_core`, and itself does what a CSV
/// parser will not: runs of blanks, blanks before a quote, and telling `#x` from `"#x"`.
struct Splitter {
    delimiter: Delimiter,
    quotes: csv_core::Reader,
    /// The lines of the current record, if it has a quote.
    lines: String,
    unquoted: Vec<u8>,
}

impl Splitter {
    fn new(delimiter: Delimiter) -> Self {
        let quotes = csv_core::ReaderBuilder::new().delimiter(delimiter.byte()).build();
        Self { delimiter, quotes, lines: String::new(), unquoted: Vec::new() }
    }

    /// Fills `record`, or returns false at the end of the text.
    fn next_record(&mut self, lines: &mut impl Lines, record: &mut Record) -> Result<bool> {
        let Some((number, line)) = lines.next_line()? else { return Ok(false) };
        // Files joined end to end leave byte-order marks in the middle.
        let line = line.trim_start_matches('\u{feff}');
        record.reset(number);
        record.is_comment = line.trim_ascii_start().starts_with(['#', '%']);
        if record.is_comment || !line.as_bytes().contains(&b'"') {
            self.split_plain(line, record);
        } else {
            line.clone_into(&mut self.lines);
            self.split_quoted(lines, record)?;
        }
        Ok(true)
    }

    fn split_plain(&self, line: &str, record: &mut Record) {
        if self.delimiter == Delimiter::Space {
            return line.split_ascii_whitespace().for_each(|cell| record.push(cell));
        }
        let (delimiter, mut start) = (self.delimiter.byte(), 0);
        for (at, _) in line.bytes().enumerate().filter(|&(_, byte)| byte == delimiter) {
            record.push(&line[start..at]);
            start = at + 1;
        }
        record.push(line[start..].trim_ascii_end());
    }

    fn split_quoted(&mut self, lines: &mut impl Lines, record: &mut Record) -> Result<()> {
        let (delimiter, spaces) = (self.delimiter.byte(), self.delimiter == Delimiter::Space);
        let is_padding = |byte: &u8| matches!(byte, b' ' | b'\t') && (spaces || *byte != delimiter);
        let ends_cell = |byte: u8| byte == delimiter || (spaces && byte.is_ascii_whitespace());
        let mut at = 0;
        while at <= self.lines.len() {
            at += self.lines.bytes().skip(at).take_while(is_padding).count();
            let rest = &self.lines[at..];
            if spaces && rest.trim_ascii().is_empty() {
                break;
            }
            at = 1 + if rest.starts_with('"') {
                self.push_quoted(at, lines, record)?
            } else {
                let length = rest.bytes().position(ends_cell).unwrap_or(rest.len());
                record.push(&rest[..length]);
                at + length
            };
        }
        Ok(())
    }

    /// Adds the cell whose quote is at `start`, taking more lines if it spans them. Returns its end.
    fn push_quoted(
        &mut self,
        start: usize,
        lines: &mut impl Lines,
        record: &mut Record,
    ) -> Result<usize> {
        self.quotes.reset();
        let (mut read, mut written) = (start, 0);
        let ends_record = loop {
            if !self.lines.ends_with(['\r', '\n']) {
                self.lines.push('\n');
            }
            self.unquoted.resize(self.lines.len(), 0);
            let (input, output) = (&self.lines.as_bytes()[read..], &mut self.unquoted[written..]);
            let (result, more_read, more_written) = self.quotes.read_field(input, output);
            (read, written) = (read + more_read, written + more_written);
            if let ReadFieldResult::Field { record_end } = result {
                break record_end;
            }
            match lines.next_line()? {
                Some((_, line)) if self.lines.len() < limits::LINE_BYTES => self.lines += line,
                _ => return Err(Cause::OpenQuote.at(record.line)),
            }
        };
        let raw = self.lines[start..read - 1].trim_end();
        let cell = String::from_utf8_lossy(&self.unquoted[..written]);
        if raw.ends_with('"') && raw.matches('"').count() == 2 + 2 * cell.matches('"').count() {
            record.push(&cell);
        } else if raw.contains(['\r', '\n']) {
            // A stray quote has swallowed the rows up to the next one.
            return Err(Cause::OpenQuote.at(record.line));
        } else {
            // Quotes that belong to the name, as in `"Big" Jim`.
            record.push(raw);
        }
        Ok(if ends_record { self.lines.len() } else { read - 1 })
    }
}

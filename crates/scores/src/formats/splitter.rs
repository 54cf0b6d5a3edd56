//! Cuts lines of delimited text into records.

use csv_core::ReadFieldResult;

use super::aligned::Alignment;
use super::pasted::{self, Drawing};
use super::text::Lines;
use crate::detect::{HEAD_ROWS, TextRow};
use crate::error::{Reason, Result};
use crate::values::{Unit, number};
use crate::{Delimiter, limits};

impl Delimiter {
    pub(crate) fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Comma => b',',
            Self::Pipe => b'|',
            Self::Space => b' ',
        }
    }
}

/// Hands each quoted cell to `csv_core`, and itself does what a CSV
/// parser will not: runs of blanks, blanks before a quote, and telling `#x` from `"#x"`.
pub(crate) struct Splitter {
    delimiter: Delimiter,
    drawing: Option<Drawing>,
    alignment: Option<Alignment>,
    /// Between spaces, `12 ms` is one cell.
    joins_units: bool,
    quotes: csv_core::Reader,
    record: TextRow,
    /// The lines of the current record, if it has a quote.
    lines: String,
    unquoted: Vec<u8>,
}

impl Splitter {
    /// `opening` is the start of the text, which shows how its table is laid out.
    pub(crate) fn new(delimiter: Delimiter, opening: &str) -> Self {
        let is_spaced = delimiter == Delimiter::Space;
        // A single unit can be read as a column, which keeps its title if it has one.
        let has_units = |line: &str| {
            let words: Vec<_> = line.split_ascii_whitespace().collect();
            words.windows(2).filter(|pair| is_number_and_unit(pair[0], pair[1])).count() > 1
        };
        Self {
            delimiter,
            drawing: Drawing::find(opening).filter(|_| is_spaced || delimiter == Delimiter::Pipe),
            alignment: is_spaced.then(|| Alignment::find(opening)).flatten(),
            joins_units: is_spaced && opening.split(['\n', '\r']).take(HEAD_ROWS).any(has_units),
            quotes: csv_core::ReaderBuilder::new().delimiter(delimiter.byte()).build(),
            record: TextRow::default(),
            lines: String::new(),
            unquoted: Vec::new(),
        }
    }

    /// The next record, or `None` at the end of the text.
    pub(crate) fn next_record(&mut self, lines: &mut dyn Lines) -> Result<Option<&TextRow>> {
        let Some((number, line)) = lines.next_line()? else { return Ok(None) };
        // Files joined end to end leave byte-order marks in the middle.
        let line = line.trim_start_matches('\u{feff}');
        self.record.reset(number);
        self.record.is_comment = line.trim_ascii_start().starts_with(['#', '%']);
        let aligned = self.alignment.as_ref().filter(|_| !self.record.is_comment);
        if self.drawing.is_some() && pasted::is_decoration(line) {
            // It stays blank.
        } else if let Some(cells) = aligned.and_then(|it| it.cut(number, line)) {
            cells.into_iter().for_each(|cell| self.record.push(cell));
        } else if let Some(drawing) = self.drawing.filter(|_| self.delimiter == Delimiter::Pipe) {
            self.split_plain(&drawing.plain(line));
        } else if self.record.is_comment || !line.as_bytes().contains(&b'"') {
            self.split_plain(line);
        } else {
            line.clone_into(&mut self.lines);
            self.split_quoted(lines)?;
        }
        Ok(Some(&self.record))
    }

    fn split_plain(&mut self, line: &str) {
        let record = &mut self.record;
        if self.delimiter == Delimiter::Space {
            let mut words = line.split_ascii_whitespace().peekable();
            while let Some(word) = words.next() {
                match words.next_if(|next| self.joins_units && is_number_and_unit(word, next)) {
                    Some(unit) => record.push(&format!("{word} {unit}")),
                    None => record.push(word),
                }
            }
            return;
        }
        let (delimiter, mut start) = (self.delimiter.byte(), 0);
        for (at, _) in line.bytes().enumerate().filter(|&(_, byte)| byte == delimiter) {
            record.push(&line[start..at]);
            start = at + 1;
        }
        record.push(line[start..].trim_ascii_end());
    }

    fn split_quoted(&mut self, lines: &mut dyn Lines) -> Result<()> {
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
                self.push_quoted(at, lines)?
            } else {
                let length = rest.bytes().position(ends_cell).unwrap_or(rest.len());
                self.record.push(&rest[..length]);
                at + length
            };
        }
        Ok(())
    }

    /// Adds the cell whose quote is at `start`, taking more lines if it spans them. Returns its end.
    fn push_quoted(&mut self, start: usize, lines: &mut dyn Lines) -> Result<usize> {
        let record = &mut self.record;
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
                _ => return Err(Reason::OpenQuote.at(record.line)),
            }
        };
        let raw = self.lines[start..read - 1].trim_end();
        let cell = String::from_utf8_lossy(&self.unquoted[..written]);
        if raw.ends_with('"') && raw.matches('"').count() == 2 + 2 * cell.matches('"').count() {
            record.push(&cell);
        } else if raw.contains(['\r', '\n']) {
            // A stray quote has swallowed the rows up to the next one.
            return Err(Reason::OpenQuote.at(record.line));
        } else {
            // Quotes that belong to the name, as in `"Big" Jim`.
            record.push(raw);
        }
        Ok(if ends_record { self.lines.len() } else { read - 1 })
    }
}

fn is_number_and_unit(word: &str, next: &str) -> bool {
    number::is_number(word) && Unit::parse(next).is_some()
}

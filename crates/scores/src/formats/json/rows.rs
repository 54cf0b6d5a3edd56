//! Turns JSON objects or arrays into records.

use serde_json::value::RawValue;

use super::value::{Object, is_scalar};
use crate::detect::{Format, TextRow};
use crate::error::{Flaw, Reason, Result, quoted};
use crate::formats::text::count_line_ends;
use crate::reader::Reader;
use crate::{ReadOptions, Table};

/// How many objects are searched for keys, since writers leave out those whose value is null.
pub(super) const KEY_ROWS: usize = 1000;

/// Finds the lines of values that are slices of one text, taken in order.
pub(super) struct LineFinder<'a> {
    rest: &'a str,
    line: u32,
}

impl<'a> LineFinder<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }

    pub(super) fn line_of(&mut self, value: &RawValue) -> u32 {
        let offset = value.get().as_ptr().addr().saturating_sub(self.rest.as_ptr().addr());
        if let Some((before, rest)) = self.rest.split_at_checked(offset) {
            (self.line, self.rest) = (self.line + count_line_ends(before), rest);
        }
        self.line
    }
}

/// `error`, from parsing a text that starts on `line`.
pub(super) fn invalid(error: &serde_json::Error, line: u32) -> Flaw {
    let message = error.to_string();
    let reason = message.split(" at line ").next().unwrap_or_default();
    let line = line.saturating_add(error.line().saturating_sub(1) as u32);
    if error.is_data() {
        Reason::JsonShape.at(line)
    } else {
        Reason::Json(format!("{reason} at column {}", error.column())).at(line)
    }
}

pub(super) struct JsonRows<'a> {
    /// The columns of objects; empty for arrays.
    keys: Vec<String>,
    /// What a number under `source` or `target` stands for.
    names: Vec<String>,
    record: TextRow,
    pub(super) reader: Reader<'a>,
}

impl<'a> JsonRows<'a> {
    pub(super) fn read(
        document: &mut LineFinder<'_>,
        items: &[&RawValue],
        names: Option<Vec<String>>,
        options: &'a ReadOptions,
    ) -> Result<Table> {
        let mut rows = Self::new(items.iter().take(KEY_ROWS).map(|item| item.get()), options)?;
        rows.names = names.unwrap_or_default();
        for item in items {
            rows.push(item.get(), document.line_of(item))?;
        }
        rows.reader.finish()
    }

    pub(super) fn new<'b>(
        first: impl Iterator<Item = &'b str>,
        options: &'a ReadOptions,
    ) -> Result<Self> {
        const MAX_KEYS: usize = 1000;
        let mut keys = Vec::new();
        for object in first.map_while(|item| serde_json::from_str::<Object<'_>>(item).ok()) {
            for (key, _) in object.0 {
                if keys.len() < MAX_KEYS && !key.trim().is_empty() && !keys.contains(&key) {
                    keys.push(key);
                }
            }
        }
        let source = if keys.is_empty() { Format::JsonArrays } else { Format::JsonObjects };
        let mut reader = Reader::new(source, options)?;
        let record = TextRow::new(1, keys.iter().map(String::as_str));
        reader.push(&record)?;
        Ok(Self { keys, names: Vec::new(), record, reader })
    }

    pub(super) fn push(&mut self, item: &str, line: u32) -> Result<()> {
        let flaw = |error| invalid(&error, line);
        self.record.reset(line);
        if self.keys.is_empty() {
            for value in serde_json::from_str::<Vec<&RawValue>>(item).map_err(flaw)? {
                push_cell(&mut self.record, value)?;
            }
            return self.reader.push(&self.record);
        }
        let Object(entries) = serde_json::from_str(item).map_err(flaw)?;
        for key in &self.keys {
            let mut values = entries.iter().filter(|(found, _)| found.eq_ignore_ascii_case(key));
            let is_end = !self.names.is_empty() && ["source", "target"].contains(&key.as_str());
            let name = |value: &RawValue| self.names.get(value.get().parse::<usize>().ok()?);
            match (values.next(), values.next()) {
                (None, _) => self.record.push(""),
                (Some((_, value)), None) => match is_end.then(|| name(value)).flatten() {
                    Some(name) => self.record.push(name),
                    None => push_cell(&mut self.record, value)?,
                },
                _ => return Err(Reason::RepeatedKey(quoted(key)).at(line)),
            }
        }
        if self.record.is_blank() && !entries.is_empty() {
            return Err(Reason::JsonShape.at(line));
        }
        self.reader.push(&self.record)
    }
}

pub(super) fn push_cell(record: &mut TextRow, value: &RawValue) -> Result<()> {
    if !is_scalar(value) {
        record.nested.push(record.len());
    }
    match value.get() {
        "null" => record.push(""),
        text if text.starts_with('"') => {
            let text: String =
                serde_json::from_str(text).map_err(|it| invalid(&it, record.line))?;
            record.push(&text);
        }
        text => record.push(text),
    }
    Ok(())
}

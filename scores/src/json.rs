//! Edge lists in JSON and JSON Lines. Values are kept as written, so a 64-bit id loses no digit.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Cause, Result, quoted};
use crate::reader::Reader;
use crate::record::Record;
use crate::source::Source;
use crate::text::{Excerpt, Lines, Text, count_line_ends};
use crate::{ReadOptions, Table};

/// Keys under which a document usually keeps its edges, if it has several lists.
const LIST_KEYS: [&str; 6] = ["edges", "links", "scores", "ratings", "rows", "data"];
/// How many objects are searched for keys, since writers leave out those whose value is null.
const KEY_ROWS: usize = 1000;

/// Whether the text is JSON, rather than a row whose first name is `[::1]` or `{8f1c}`.
pub(crate) fn opens(opening: &str) -> bool {
    // JSON under a comment or a Markdown fence is not valid, but is best refused as JSON.
    let is_remark =
        |line: &&str| line.trim().is_empty() || line.starts_with("//") || line.starts_with("```");
    let text = &opening[opening.split_inclusive('\n').take_while(is_remark).map(str::len).sum()..];
    let mut marks = text.chars().filter(|mark| !mark.is_whitespace());
    match (marks.next(), marks.next()) {
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | '[' | ']' | '"')) => true,
        (Some('['), _) => text.lines().next().is_some_and(is_row),
        _ => false,
    }
}

pub(crate) fn read(text: &mut Text<'_>, options: &ReadOptions) -> Result<Table> {
    let opening = text.opening()?;
    if !opening.trim_start().lines().next().is_some_and(is_row) {
        return read_document(text.whole()?, options);
    }
    let mut rows = {
        let (mut lines, mut first) = (Excerpt::new(opening), Vec::new());
        while first.len() < KEY_ROWS
            && let Some((_, line)) = lines.next_line()?
        {
            first.push(line.trim().to_owned());
        }
        Rows::new(first.iter().map(String::as_str).filter(|line| !line.is_empty()), options)?
    };
    while let Some((number, line)) = text.next_line()? {
        if !line.trim().is_empty() {
            rows.push(line.trim(), number)?;
        }
    }
    rows.reader.finish()
}

/// Whether `line` is one whole score, as in JSON Lines.
fn is_row(line: &str) -> bool {
    match serde_json::from_str::<Object<'_>>(line) {
        Ok(object) => object.list().is_none() && object.0.iter().any(|(_, value)| is_scalar(value)),
        Err(_) => serde_json::from_str::<Vec<&RawValue>>(line)
            .is_ok_and(|cells| cells.first().is_some_and(|cell| is_scalar(cell))),
    }
}

fn read_document(document: &str, options: &ReadOptions) -> Result<Table> {
    let values = serde_json::Deserializer::from_str(document).into_iter::<&RawValue>();
    let mut items = Vec::new();
    for value in values {
        let value = value.map_err(|error| invalid(&error, 1))?;
        let list =
            serde_json::from_str::<Object<'_>>(value.get()).ok().and_then(|object| object.list());
        match serde_json::from_str::<Vec<&RawValue>>(list.unwrap_or(value).get()) {
            Ok(list) => items.extend(list),
            Err(_) if is_row(value.get()) => items.push(value),
            Err(_) => return Err(Cause::JsonShape.anywhere()),
        }
    }
    let mut rows = Rows::new(items.iter().take(KEY_ROWS).map(|item| item.get()), options)?;
    let (mut line, mut counted) = (1, 0);
    for item in items {
        // Each item is a slice of the document.
        let offset = item.get().as_ptr().addr() - document.as_ptr().addr();
        line += count_line_ends(&document[counted..offset]);
        counted = offset;
        rows.push(item.get(), line)?;
    }
    rows.reader.finish()
}

/// `error`, from parsing a text that starts on `line`.
fn invalid(error: &serde_json::Error, line: u32) -> crate::error::Fault {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let line = line.saturating_add(error.line().saturating_sub(1) as u32);
    if error.is_data() {
        Cause::JsonShape.at(line)
    } else {
        Cause::Json(format!("{cause} at column {}", error.column())).at(line)
    }
}

/// Turns objects or arrays into records.
struct Rows<'a> {
    /// The columns of objects; empty for arrays.
    keys: Vec<String>,
    record: Record,
    reader: Reader<'a>,
}

impl<'a> Rows<'a> {
    fn new<'b>(first: impl Iterator<Item = &'b str>, options: &'a ReadOptions) -> Result<Self> {
        const MAX_KEYS: usize = 1000;
        let mut keys = Vec::new();
        for object in first.map_while(|item| serde_json::from_str::<Object<'_>>(item).ok()) {
            for (key, _) in object.0 {
                if keys.len() < MAX_KEYS && !key.trim().is_empty() && !keys.contains(&key) {
                    keys.push(key);
                }
            }
        }
        let source = if keys.is_empty() { Source::JsonArrays } else { Source::JsonObjects };
        let (mut reader, mut record) = (Reader::new(source, options), Record::default());
        record.reset(1);
        keys.iter().for_each(|key| record.push(key));
        reader.push(&record)?;
        Ok(Self { keys, record, reader })
    }

    fn push(&mut self, item: &str, line: u32) -> Result<()> {
        let fault = |error| invalid(&error, line);
        self.record.reset(line);
        if self.keys.is_empty() {
            for value in serde_json::from_str::<Vec<&RawValue>>(item).map_err(fault)? {
                push_cell(&mut self.record, value).map_err(fault)?;
            }
            return self.reader.push(&self.record);
        }
        let Object(entries) = serde_json::from_str(item).map_err(fault)?;
        for key in &self.keys {
            let mut values = entries.iter().filter(|(found, _)| found.eq_ignore_ascii_case(key));
            match (values.next(), values.next()) {
                (None, _) => self.record.push(""),
                (Some((_, value)), None) => push_cell(&mut self.record, value).map_err(fault)?,
                _ => return Err(Cause::RepeatedKey(quoted(key)).at(line)),
            }
        }
        if self.record.is_blank() && !entries.is_empty() {
            return Err(Cause::JsonShape.at(line));
        }
        self.reader.push(&self.record)
    }
}

fn push_cell(record: &mut Record, value: &RawValue) -> serde_json::Result<()> {
    if !is_scalar(value) {
        record.nested.push(record.len());
    }
    match value.get() {
        "null" => record.push(""),
        text if text.starts_with('"') => record.push(&serde_json::from_str::<String>(text)?),
        text => record.push(text),
    }
    Ok(())
}

fn is_scalar(value: &RawValue) -> bool {
    !value.get().starts_with(['[', '{'])
}

/// An object's entries in order, repeated keys included.
struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Object<'a> {
    /// The list of edges, if this object wraps one.
    fn list(&self) -> Option<&'a RawValue> {
        let is_list = |value: &RawValue| {
            value
                .get()
                .strip_prefix('[')
                .is_some_and(|items| items.trim_start().starts_with(['{', '[']))
        };
        let lists: Vec<_> = self.0.iter().filter(|(_, value)| is_list(value)).collect();
        let called = |name: &&str| lists.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        let only = lists.first().filter(|_| lists.len() == 1);
        LIST_KEYS.iter().find_map(called).or(only).map(|(_, list)| *list)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Entries;

        impl<'de> Visitor<'de> for Entries {
            type Value = Object<'de>;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<M: MapAccess<'de>>(
                self,
                mut map: M,
            ) -> std::result::Result<Object<'de>, M::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<std::result::Result<_, _>>()
                    .map(Object)
            }
        }

        deserializer.deserialize_map(Entries)
    }
}

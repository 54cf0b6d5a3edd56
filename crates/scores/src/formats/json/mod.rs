//! Scores in JSON and JSON Lines.

mod frames;
mod rows;
mod value;

use serde_json::value::RawValue;

use self::rows::{JsonRows, KEY_ROWS, LineFinder, invalid};
use self::value::{Object, is_scalar, list, strict};
use super::text::{Excerpt, Lines, Text};
use crate::error::{Reason, Result};
use crate::{ReadOptions, Table};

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
        return read_document(&strict(text.whole()?), options);
    }
    let first = Excerpt::new(opening).take(KEY_ROWS).map(|(_, line)| strict(line.trim()));
    let first: Vec<_> = first.filter(|line| !line.is_empty()).collect();
    let mut rows = JsonRows::new(first.iter().map(|line| &**line), options)?;
    while let Some((number, line)) = text.next_line()? {
        if !line.trim().is_empty() {
            rows.push(&strict(line.trim()), number)?;
        }
    }
    rows.reader.finish()
}

/// Whether `line` is one whole score, as in JSON Lines.
fn is_row(line: &str) -> bool {
    let line = &*strict(line);
    match serde_json::from_str::<Object<'_>>(line) {
        Ok(object) => object.rows().is_none() && object.0.iter().any(|(_, value)| is_scalar(value)),
        Err(_) => serde_json::from_str::<Vec<&RawValue>>(line)
            .is_ok_and(|cells| cells.first().is_some_and(|cell| is_scalar(cell))),
    }
}

fn read_document(document: &str, options: &ReadOptions) -> Result<Table> {
    let values = serde_json::Deserializer::from_str(document).into_iter::<&RawValue>();
    let values = values.collect::<serde_json::Result<Vec<_>>>().map_err(|it| invalid(&it, 1))?;
    if let [only] = values[..]
        && let Some(object) = Object::parse(only)
        && let Some(table) = frames::read(document, object, options)?
    {
        return Ok(table);
    }
    let mut items = Vec::new();
    for value in values {
        match list(Object::parse(value).and_then(|object| object.rows()).unwrap_or(value)) {
            Some(list) => items.extend(list),
            None if is_row(value.get()) => items.push(value),
            None => return Err(Reason::JsonShape.anywhere()),
        }
    }
    JsonRows::read(&mut LineFinder::new(document), &items, None, options)
}

//! Cuts the lines of a list that a person has typed, such as one of hosts, into words.

use std::ops::Range;

/// A line that has something on it besides a comment.
#[derive(Clone, Copy)]
pub(crate) struct ListLine<'a> {
    pub(crate) number: usize,
    pub(crate) text: &'a str,
}

impl ListLine<'_> {
    pub(crate) fn refuse(self, cause: impl std::fmt::Display) -> String {
        format!("line {}: {cause}", self.number)
    }
}

/// `text` has LF or CR at the end of each line.
pub(crate) fn lines(text: &str) -> Vec<ListLine<'_>> {
    let is_blank = |text: &str| text.chars().all(|it| is_separator(it) || "-=\"".contains(it));
    let lines = (1..).zip(text.split(['\n', '\r']));
    let lines = lines.map(|(number, text)| ListLine { number, text: without_comment(text) });
    lines.filter(|line| !is_blank(line.text)).collect()
}

/// A comment starts with `#` at the start of a word outside quotes.
pub(crate) fn without_comment(line: &str) -> &str {
    let mut start = 0;
    for word in cut(line, char::is_whitespace) {
        if line[word.start..].starts_with('#') {
            break;
        }
        start = word.end;
    }
    &line[..start]
}

pub(crate) fn is_separator(character: char) -> bool {
    character.is_whitespace() || ",;".contains(character)
}

/// The stretches of `line` between separators that are outside quotes and brackets.
pub(crate) fn cut(line: &str, is_separator: impl Fn(char) -> bool) -> Vec<Range<usize>> {
    let (mut parts, mut start, mut closer) = (Vec::new(), 0, None);
    for (at, character) in line.char_indices() {
        let opened = match character {
            '"' => Some('"'),
            '[' => Some(']'),
            '\'' if line[..at].ends_with('=') => Some('\''),
            _ => None,
        };
        if closer.is_some() {
            closer = closer.filter(|&closer| closer != character);
        } else if is_separator(character) {
            parts.push(start..at);
            start = at + character.len_utf8();
        } else {
            closer = opened.filter(|&closer| line[at + 1..].contains(closer));
        }
    }
    parts.push(start..line.len());
    parts
}

/// Where the words of `line` are.
pub(crate) fn places(line: &str) -> Vec<Range<usize>> {
    cut(line, is_separator).into_iter().filter(|word| !word.is_empty()).collect()
}

pub(crate) fn words(line: &str) -> Vec<&str> {
    places(line).into_iter().map(|word| unquoted(&line[word])).collect()
}

pub(crate) fn unquoted(word: &str) -> &str {
    let word = word.trim();
    let inside = |quote| word.strip_prefix(quote)?.strip_suffix(quote);
    ['"', '\''].into_iter().find_map(inside).unwrap_or(word)
}

/// Spaces separate cells only on a line where nothing else does.
pub(crate) fn cells(line: &str) -> Vec<String> {
    let split = |is_separator: fn(char) -> bool| {
        let cells = cut(line, is_separator).into_iter().map(|cell| unquoted(&line[cell]));
        // NetworkX ends each pair with its attributes.
        let cells = cells.filter(|cell| !cell.is_empty() && *cell != "{}");
        cells.map(|cell| cell.replace("\"\"", "\"")).collect::<Vec<_>>()
    };
    let delimited = split(|it| ",;\t".contains(it));
    if delimited.len() > 1 { delimited } else { split(is_separator) }
}

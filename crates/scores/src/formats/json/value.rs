//! JSON values, kept as written so that a 64-bit id loses no digit.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Keys under which a document usually keeps its edges, if it has several lists.
const LIST_KEYS: [&str; 8] =
    ["edges", "links", "scores", "ratings", "rows", "data", "matrix", "adjacency"];

/// `json` with the `NaN` and `Infinity` that Python writes made into valid values.
pub(super) fn strict(json: &str) -> Cow<'_, str> {
    const WORDS: [(&str, &str); 3] =
        [("NaN", "null"), ("Infinity", "\"Infinity\""), ("-Infinity", "\"-Infinity\"")];
    if !json.contains("NaN") && !json.contains("Infinity") {
        return json.into();
    }
    let (mut valid, mut rest) = (String::with_capacity(json.len()), json);
    let (mut is_quoted, mut is_escaped) = (false, false);
    while let Some(mark) = rest.chars().next() {
        let word = WORDS.iter().find(|(word, _)| !is_quoted && rest.starts_with(word));
        let itself = &rest[..mark.len_utf8()];
        let (taken, given) = word.copied().unwrap_or((itself, itself));
        valid += given;
        rest = &rest[taken.len()..];
        is_quoted ^= mark == '"' && !is_escaped;
        is_escaped = mark == '\\' && !is_escaped;
    }
    valid.into()
}

/// The items of `value`, if it is a list.
pub(super) fn list(value: &RawValue) -> Option<Vec<&RawValue>> {
    value.get().starts_with('[').then(|| serde_json::from_str(value.get()).ok())?
}

/// A string or a number as text.
pub(super) fn text(value: &RawValue) -> Option<String> {
    match value.get() {
        quoted if quoted.starts_with('"') => serde_json::from_str(quoted).ok(),
        bare => is_scalar(value).then(|| bare.to_owned()),
    }
}

pub(super) fn is_scalar(value: &RawValue) -> bool {
    !value.get().starts_with(['[', '{'])
}

/// An object's entries in order, repeated keys included.
pub(super) struct Object<'a>(pub(super) Vec<(String, &'a RawValue)>);

impl<'a> Object<'a> {
    pub(super) fn parse(value: &'a RawValue) -> Option<Self> {
        value.get().starts_with('{').then(|| serde_json::from_str(value.get()).ok())?
    }

    pub(super) fn get(&self, key: &str) -> Option<&'a RawValue> {
        self.0.iter().find(|(found, _)| found.eq_ignore_ascii_case(key)).map(|&(_, value)| value)
    }

    /// The list of edges or of a matrix's rows, if this object wraps one.
    pub(super) fn rows(&self) -> Option<&'a RawValue> {
        let are_rows = |items: &str| items.trim_start().starts_with(['{', '[']);
        let is_list = |value: &RawValue| value.get().strip_prefix('[').is_some_and(are_rows);
        let lists: Vec<_> = self.0.iter().filter(|(_, value)| is_list(value)).collect();
        let called = |name: &&str| lists.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        let only = lists.first().filter(|_| lists.len() == 1);
        LIST_KEYS.iter().find_map(called).or(only).map(|(_, list)| *list)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Self)
    }
}

//! The flags that settle what a file leaves open.

use std::str::FromStr;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use serde::{Deserialize, Deserializer, Serialize};

/// How to read a score file: flags on the command line, the `[read]` table in `agentd.toml`.
#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Reading the score file", about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
pub struct ReadOptions {
    /// The columns of the scorer, the scored node and the score, by name or position from 1
    #[arg(long, value_name = "FROM,TO,SCORE", conflicts_with = "matrix")]
    #[serde(skip_serializing_if = "is_default")]
    pub columns: Option<Columns>,
    /// Count each score in both directions
    #[arg(long)]
    #[serde(skip_serializing_if = "is_default")]
    pub undirected: bool,
    /// A value that stands for no score, as an empty cell and NA do; may be repeated
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "is_default", deserialize_with = "texts")]
    pub missing: Vec<String>,
    /// A value that means the test failed, and counts as the worst level, as timeout does; may be
    /// repeated
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "is_default", deserialize_with = "texts")]
    pub failed: Vec<String>,
    /// The words that the scores are written in, from the worst to the best
    #[arg(long, value_name = "WORST,…,BEST", value_delimiter = ',', allow_hyphen_values = true)]
    #[serde(skip_serializing_if = "is_default", deserialize_with = "words")]
    pub words: Vec<String>,
    /// The unit to read scores into, and of those that have none [default: ms, Mbit/s or %]
    #[arg(long)]
    #[serde(skip_serializing_if = "is_default")]
    pub unit: Option<String>,
    /// Read a matrix, in which each row scores each column
    #[arg(long)]
    #[serde(skip_serializing_if = "is_default")]
    pub matrix: bool,
    /// Which side of a matrix gives the scores [default: rows]
    #[arg(long, value_enum, value_name = "SIDE", conflicts_with = "columns")]
    #[serde(skip_serializing_if = "is_default")]
    pub scorers: Option<Scorers>,
    /// A matrix's row or column that is no node, or a form's question to leave out; may be repeated
    #[arg(long, value_name = "TITLE", conflicts_with = "columns")]
    #[serde(skip_serializing_if = "is_default", deserialize_with = "texts")]
    pub ignore: Vec<String>,
    /// What to do with a pair that is scored more than once
    #[arg(long, value_enum, default_value_t, value_name = "RULE")]
    #[serde(skip_serializing_if = "is_default")]
    pub repeats: Repeats,
    /// Whether the first row holds names rather than scores [default: detected]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new())]
    #[arg(hide_possible_values = true)]
    #[serde(skip_serializing_if = "is_default")]
    pub header: Option<bool>,
    /// What separates the cells [default: detected]
    #[arg(long, value_enum)]
    #[serde(skip_serializing_if = "is_default")]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark; the other one may then group thousands [default: detected]
    #[arg(long, value_enum, value_name = "MARK")]
    #[serde(skip_serializing_if = "is_default")]
    pub decimal: Option<Decimal>,
    /// The text's encoding, such as windows-1250 [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "LABEL")]
    #[serde(skip_serializing_if = "is_default")]
    pub encoding: Option<String>,
    /// The sheet of a workbook, by name or position from 1 [default: the one with scores]
    #[arg(long)]
    #[serde(skip_serializing_if = "is_default")]
    pub sheet: Option<String>,
    /// Take rows with no column of scores as links, each at the best level. The model decides this.
    #[arg(skip)]
    #[serde(skip)]
    pub links: bool,
}

impl ReadOptions {
    pub(crate) fn is_transposed(&self) -> bool {
        self.scorers == Some(Scorers::Columns)
    }

    /// The options and the header with which to read a matrix that lists its cells one by one.
    pub(crate) fn for_cells(&self) -> (Self, [&'static str; 3]) {
        let [row, column] = if self.is_transposed() { ["to", "from"] } else { ["from", "to"] };
        let options = Self { matrix: false, scorers: None, header: None, ..self.clone() };
        (options, [row, column, "score"])
    }
}

/// What becomes of a pair that is scored more than once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Repeats {
    /// The last score wins
    #[default]
    Last,
    /// The raw scores are averaged
    Mean,
    /// The file is refused
    Error,
}

/// The side of a matrix that gives the scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "a comment on each would only lengthen --help")]
pub enum Scorers {
    Rows,
    Columns,
}

/// What separates the cells of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "a comment on each would only lengthen --help")]
pub enum Delimiter {
    #[value(alias = "\t", alias = "\\t")]
    Tab,
    #[value(alias = ";")]
    Semicolon,
    #[value(alias = ",")]
    Comma,
    #[value(alias = "|")]
    Pipe,
    #[value(alias = " ")]
    Space,
}

/// The mark between a number's whole part and its decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "a comment on each would only lengthen --help")]
pub enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

/// The columns of the scorer, the scored node and the score: each a name or a position from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Columns(pub(crate) [String; 3]);

impl Columns {
    fn new<'a>(parts: impl Iterator<Item = &'a str>) -> Result<Self, &'static str> {
        let parts: Vec<_> = parts.map(|part| part.trim().to_owned()).collect();
        let is_valid = parts.iter().all(|part| !part.is_empty() && part != "0");
        let columns = parts.try_into().ok().filter(|_| is_valid).map(Self);
        columns.ok_or("expected three columns, FROM,TO,SCORE, each a name or a position from 1")
    }
}

impl FromStr for Columns {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::new(text.split(','))
    }
}

impl<'de> Deserialize<'de> for Columns {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let columns = match texts(deserializer)?.as_slice() {
            [joined] => joined.parse(),
            parts => Self::new(parts.iter().map(String::as_str)),
        };
        columns.map_err(serde::de::Error::custom)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Takes `"bad,good"` and `["bad", "good"]` alike.
fn words<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    texts(deserializer).map(|words| match words.as_slice() {
        [joined] => joined.split(',').map(str::to_owned).collect(),
        _ => words,
    })
}

/// Takes `0`, `"n.a."` and `[0, "n.a."]` alike.
fn texts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected text, a number, or a list of them")]
    enum Setting {
        Text(String),
        Number(f64),
        List(Vec<Setting>),
    }

    fn flatten(setting: Setting) -> Vec<String> {
        match setting {
            Setting::Text(text) => vec![text],
            Setting::Number(number) => vec![number.to_string()],
            Setting::List(list) => list.into_iter().flat_map(flatten).collect(),
        }
    }

    Setting::deserialize(deserializer).map(flatten)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_take_the_forms_people_write_and_survive_a_round_trip() {
        let parse = |text: &str| serde_json::from_str::<ReadOptions>(text);
        let options = parse(r#"{"columns": "a, b,3", "missing": 0}"#).unwrap();
        assert_eq!(options, parse(r#"{"columns": ["a", "b", 3], "missing": ["0"]}"#).unwrap());
        assert_eq!(options, parse(&serde_json::to_string(&options).unwrap()).unwrap());
        assert_eq!(serde_json::to_string(&ReadOptions::default()).unwrap(), "{}");
        assert!(parse(r#"{"columns": "a,b"}"#).is_err());
        assert!(parse(r#"{"colums": "a,b,c"}"#).is_err());
    }
}

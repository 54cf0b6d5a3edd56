//! What a score's cell means: a `number` with its `unit`, a failed test, a user's word, or no score.

pub(crate) mod number;
mod unit;

use self::number::Numbers;
pub(crate) use self::unit::Unit;
use self::unit::{Settled, Units};
use crate::ReadOptions;
use crate::error::{Reason, Result, quoted};

/// The value of a failed test until a model says which end of its scale is the worst.
pub(crate) const FAILED: f64 = f64::INFINITY;

/// What R, pandas, SQL and spreadsheets write where there is no value.
const NO_SCORE: [&str; 9] = ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "null", "None", "-"];
/// Probably no score either, but that is for the user to say.
const PERHAPS_NO_SCORE: [&str; 12] =
    ["?", "??", ".", "--", "---", "–", "—", "n.a.", "nil", "missing", "\\N", "not measured"];
/// What tools write for a failed test, by the kind of failure.
const FAILURES: [&[&str]; 7] = [
    &["timeout", "timed out", "time out"],
    &["request timed out", "request timeout", "connection timed out"],
    &["failed", "fail", "failure"],
    &["unreachable", "host unreachable", "destination host unreachable", "network unreachable"],
    &["no route to host", "refused", "connection refused"],
    &["offline", "down", "lost", "no reply", "no response"],
    &["inf", "+inf", "infinity", "∞"],
];
/// How people cross out a diagonal.
const CROSSES: [&str; 7] = ["x", "*", "\\", "/", "self", "inf", "∞"];

fn is_among(cell: &str, words: &[impl AsRef<str>]) -> bool {
    words.iter().any(|word| cell.eq_ignore_ascii_case(word.as_ref().trim()))
}

fn is_failure(cell: &str) -> bool {
    let letter = |byte: u8| if b"_-".contains(&byte) { b' ' } else { byte.to_ascii_lowercase() };
    let cell = cell.trim_end_matches(['.', '!']);
    FAILURES.into_iter().flatten().any(|word| cell.bytes().map(letter).eq(word.bytes()))
}

/// The number in `cell`, whether or not a unit follows it.
pub(crate) fn magnitude(cell: &str) -> Option<f64> {
    number::value(unit::split(cell).map_or(cell, |(number, _)| number))
}

/// Whether `cell` is a number, with a unit or without.
pub(crate) fn is_measure(cell: &str) -> bool {
    number::is_number(cell) || unit::split(cell).is_some_and(|(it, _)| number::is_number(it))
}

/// Reads the score cells of one file.
pub(crate) struct Values<'a> {
    options: &'a ReadOptions,
    /// The numbers among `--missing` and `--failed`.
    missing: Vec<f64>,
    failed: Vec<f64>,
    /// `--words` in lower case.
    words: Vec<String>,
    numbers: Numbers,
    units: Units,
}

impl<'a> Values<'a> {
    pub(crate) fn new(options: &'a ReadOptions) -> Result<Self> {
        if let Some(both) = options.failed.iter().find(|it| is_among(it.trim(), &options.missing)) {
            return Err(Reason::FailedAndMissing(quoted(both)).anywhere());
        }
        let words: Vec<_> = options.words.iter().map(|word| word.trim().to_lowercase()).collect();
        let is_bad = |(at, word): (usize, &String)| word.is_empty() || words[..at].contains(word);
        if words.len() == 1 || words.iter().enumerate().any(is_bad) {
            return Err(Reason::BadWords.anywhere());
        }
        let numbers =
            |texts: &[String]| texts.iter().filter_map(|it| number::value(it.trim())).collect();
        Ok(Self {
            options,
            missing: numbers(&options.missing),
            failed: numbers(&options.failed),
            words,
            numbers: Numbers::new(options.decimal),
            units: Units::new(options.unit.as_deref())?,
        })
    }

    /// Whether `cell` is a score, or stands for none.
    pub(crate) fn fits(&self, cell: &str) -> bool {
        is_measure(cell) || self.word(cell).is_some()
    }

    /// Whether `cell` is a score.
    pub(crate) fn is_score(&self, cell: &str) -> bool {
        is_measure(cell) || self.word(cell).flatten().is_some()
    }

    pub(crate) fn is_failed(&self, cell: &str) -> bool {
        self.word(cell) == Some(Some(FAILED))
    }

    /// Whether `cell` is what people write on a diagonal: nothing, zero or a cross.
    pub(crate) fn is_void(&self, cell: &str) -> bool {
        magnitude(cell) == Some(0.0)
            || self.word(cell) == Some(None)
            || is_among(cell, &CROSSES)
            || is_among(cell, &PERHAPS_NO_SCORE)
    }

    /// What `cell` stands for, if it is a known word. The user's own come first.
    fn word(&self, cell: &str) -> Option<Option<f64>> {
        if let Some(rank) = self.words.iter().position(|word| *word == cell.to_lowercase()) {
            Some(Some(rank as f64))
        } else if is_among(cell, &self.options.failed) {
            Some(Some(FAILED))
        } else if is_among(cell, &self.options.missing) || is_among(cell, &NO_SCORE) {
            Some(None)
        } else {
            is_failure(cell).then_some(Some(FAILED))
        }
    }

    /// The score in `cell`, or `None` if it stands for no score. `unit` is its row's cell in a
    /// column of units, or empty.
    #[inline]
    pub(crate) fn score(&mut self, cell: &str, unit: &str, line: u32) -> Result<Option<f64>> {
        let (value, unit, is_in_column) = if self.words.is_empty()
            && let Some(value) = self.numbers.read(cell, line)
        {
            (value, unit, true)
        } else if let Some(meaning) = self.word(cell) {
            return Ok(meaning);
        } else if !self.words.is_empty() {
            return Err(Reason::UnlistedWord(quoted(cell)).at(line));
        } else if let Some((number, unit)) = unit::split(cell)
            && let Some(value) = self.numbers.read(number, line)
        {
            (value, unit, false)
        } else if is_among(cell, &PERHAPS_NO_SCORE) {
            return Err(Reason::Placeholder(quoted(cell)).at(line));
        } else if cell.contains(|it: char| it.is_ascii_digit()) {
            return Err(Reason::BadNumber(quoted(cell)).at(line));
        } else {
            return Err(Reason::NotANumber(quoted(cell)).at(line));
        };
        if self.missing.contains(&value) {
            Ok(None)
        } else if self.failed.contains(&value) {
            Ok(Some(FAILED))
        } else if unit.is_empty() {
            self.units.pass(value, line);
            Ok(Some(value))
        } else {
            self.units.convert(value, unit, is_in_column, line).map(Some)
        }
    }

    /// Whether a cell on a diagonal holds a number. It can show the decimal mark, but needs no unit.
    pub(crate) fn is_self_score(&mut self, cell: &str, line: u32) -> bool {
        let number = unit::split(cell).map_or(cell, |(number, _)| number);
        self.numbers.read(number, line).is_some_and(|value| !self.missing.contains(&value))
    }

    /// The unit of the scores, once all have been read and agree.
    pub(crate) fn finish(self) -> Result<Option<Settled>> {
        self.numbers.finish()?;
        self.units.finish()
    }
}

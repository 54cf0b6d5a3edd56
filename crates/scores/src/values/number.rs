//! Numbers as people write them: `+2`, `3.0`, `0,5`, `1,234.5`.

use crate::Decimal;
use crate::error::{Reason, Result, quoted};

/// Reads the numbers of one file, and checks that they agree on the decimal mark.
pub(crate) struct Numbers {
    decimal: Option<Decimal>,
    /// For each [`Decimal`], whether some number can only be read with it.
    proven: [bool; 2],
    /// For each [`Decimal`], the first number like `1,234` that was read with it on trust.
    assumed: [Option<(u32, String)>; 2],
}

impl Numbers {
    pub(crate) fn new(decimal: Option<Decimal>) -> Self {
        Self { decimal, proven: [false; 2], assumed: [None, None] }
    }

    #[inline]
    pub(crate) fn read(&mut self, cell: &str, line: u32) -> Option<f64> {
        let (value, mark) = parse(cell, self.decimal)?;
        match mark {
            Mark::None => {}
            Mark::Proven(decimal) => self.proven[decimal as usize] = true,
            Mark::Assumed(decimal) => {
                self.assumed[decimal as usize].get_or_insert_with(|| (line, quoted(cell)));
            }
        }
        Some(value)
    }

    /// Refuses the file if the rest of it did not bear out a mark that was taken on trust.
    pub(crate) fn finish(self) -> Result<()> {
        let [point_proven, comma_proven] = self.proven;
        let [point, comma] = self.assumed;
        let comma = comma.filter(|_| point_proven || !comma_proven);
        match comma.or(point.filter(|_| comma_proven)) {
            Some((line, cell)) => Err(Reason::WhichDecimal(cell).at(line)),
            None => Ok(()),
        }
    }
}

/// What a number shows of its file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mark {
    None,
    Proven(Decimal),
    Assumed(Decimal),
}

/// The number in `cell`, by the likelier decimal mark.
pub(crate) fn value(cell: &str) -> Option<f64> {
    parse(cell, None).map(|(value, _)| value)
}

pub(crate) fn is_number(cell: &str) -> bool {
    parse(cell, None).is_some()
}

pub(crate) fn is_whole(cell: &str) -> bool {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

fn parse(cell: &str, decimal: Option<Decimal>) -> Option<(f64, Mark)> {
    if let Ok(whole) = cell.parse::<i32>() {
        return Some((whole.into(), Mark::None));
    }
    let (sign, digits) = match cell.strip_prefix(['-', '−']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    if !digits.starts_with(|first: char| first.is_ascii_digit() || matches!(first, '.' | ','))
        || digits.ends_with(|last: char| last.is_ascii_alphabetic())
    {
        return None;
    }
    let with = |decimal| parse_unsigned(digits, decimal);
    let (value, mark) = match decimal {
        Some(decimal) => (with(decimal)?, Mark::None),
        None => match (with(Decimal::Point), with(Decimal::Comma)) {
            (Some(value), Some(_)) if digits.contains('.') => {
                (value, Mark::Assumed(Decimal::Point))
            }
            (Some(_), Some(value)) if digits.contains(',') => {
                (value, Mark::Assumed(Decimal::Comma))
            }
            (Some(value), Some(_)) => (value, Mark::None),
            (Some(value), None) => (value, Mark::Proven(Decimal::Point)),
            (None, value) => (value?, Mark::Proven(Decimal::Comma)),
        },
    };
    value.is_finite().then_some((sign * value, mark))
}

fn parse_unsigned(digits: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = match decimal {
        Decimal::Point => ('.', ','),
        Decimal::Comma => (',', '.'),
    };
    let groups_thousands = [other, ' ', '\'', '’', '\u{a0}', '\u{202f}'];
    if decimal == Decimal::Point
        && let Ok(value) = digits.parse()
    {
        return Some(value);
    }
    let (whole, decimals) = digits.split_once(mark).unwrap_or((digits, ""));
    if whole.contains(groups_thousands) {
        let mut groups = whole.split(groups_thousands);
        let leads = |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0');
        if !groups.next().is_some_and(leads)
            || !groups.all(|group| group.len() == 3 && is_whole(group))
        {
            return None;
        }
    }
    let point = if digits.contains(mark) { "." } else { "" };
    [&whole.replace(groups_thousands, ""), point, decimals].concat().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_every_unambiguous_spelling() {
        for (cell, value) in [
            ("+2", 2.0),
            ("3.0", 3.0),
            ("−1,5", -1.5),
            (".5", 0.5),
            ("0,125", 0.125),
            ("1E-3", 0.001),
            ("1,5e2", 150.0),
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("1\u{a0}234,5", 1234.5),
            ("1,234,567", 1_234_567.0),
        ] {
            assert_eq!(parse(cell, None).map(|(value, _)| value), Some(value), "{cell}");
        }
    }

    #[test]
    fn near_misses_are_not_numbers() {
        for cell in ["inf", "1e999", "--1", "1,2,3", "10.0.0.1", "1 2", "5%", "0x10", ".", "3ms"] {
            assert_eq!(parse(cell, None), None, "{cell}");
        }
    }
}

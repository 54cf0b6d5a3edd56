//! Units of time, rate and share, and the conversion of a file's scores into one of them.

use crate::error::{Reason, Result, quoted};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Quantity {
    Time,
    Rate,
    Share,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Unit {
    quantity: Quantity,
    /// In nanoseconds, bits a second or percent.
    size: f64,
}

const TIMES: [(f64, &[&str]); 5] = [
    (1.0, &["ns", "nsec", "nanosecond", "nanoseconds"]),
    (1e3, &["us", "µs", "μs", "usec", "usecs", "µsec", "microsecond", "microseconds"]),
    (1e6, &["ms", "msec", "msecs", "millisecond", "milliseconds"]),
    (1e9, &["s", "sec", "secs", "second", "seconds"]),
    (6e10, &["min", "minute", "minutes"]),
];
const PREFIXES: [(&str, f64); 8] = [
    ("ki", 1024.0),
    ("mi", 1_048_576.0),
    ("gi", 1_073_741_824.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("t", 1e12),
    ("", 1.0),
];

impl Unit {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let is_time = |names: &[&str]| names.iter().any(|name| text.eq_ignore_ascii_case(name));
        match TIMES.iter().find(|(_, names)| is_time(names)) {
            Some(&(size, _)) => Some(Self { quantity: Quantity::Time, size }),
            None if text == "%" => Some(Self { quantity: Quantity::Share, size: 1.0 }),
            None => bits_a_second(text).map(|size| Self { quantity: Quantity::Rate, size }),
        }
    }

    /// A share may be of losses or of successes.
    pub(crate) fn higher_is_better(self) -> Option<bool> {
        (self.quantity != Quantity::Share).then_some(self.quantity == Quantity::Rate)
    }

    /// The unit that scores of this quantity are read in unless `--unit` names another.
    fn standard(self) -> (Self, &'static str) {
        match self.quantity {
            Quantity::Time => (Self { size: 1e6, ..self }, "ms"),
            Quantity::Rate => (Self { size: 1e6, ..self }, "Mbit/s"),
            Quantity::Share => (self, "%"),
        }
    }

    fn convert(self, value: f64, to: Self) -> f64 {
        if self == to {
            return value;
        }
        // 1.1 s must be exactly 1100 ms, or it would fall on the wrong side of a cut there.
        let value = value * self.size / to.size;
        let scale = 10_f64.powi((12.0 - value.abs().log10().ceil()).clamp(0.0, 22.0) as i32);
        ((value * scale).round() / scale).clamp(f64::MIN, f64::MAX)
    }
}

/// Only the `b` is read by its case: `MB/s` counts bytes, and `Mb/s` bits.
fn bits_a_second(text: &str) -> Option<f64> {
    let lower = text.to_ascii_lowercase();
    let amount = ["/s", "/sec", "ps"].iter().find_map(|end| lower.strip_suffix(end))?;
    let (rest, factor) = PREFIXES
        .iter()
        .find_map(|&(prefix, factor)| Some((amount.strip_prefix(prefix)?, factor)))?;
    let counts_bytes = match rest {
        "b" => text.contains('B') && !text.ends_with("BPS"),
        "bit" | "bits" => false,
        "byte" | "bytes" => true,
        _ => return None,
    };
    Some(if counts_bytes { 8.0 * factor } else { factor })
}

/// Cuts `12.3 ms` into the text of its number and of its unit.
pub(crate) fn split(cell: &str) -> Option<(&str, &str)> {
    let (number, unit) = cell.split_at(cell.rfind(|it: char| it.is_ascii_digit())? + 1);
    Some((number, unit.trim_start())).filter(|(_, unit)| Unit::parse(unit).is_some())
}

/// Brings the scores of one file into one unit.
///
/// That unit is the standard one whatever the file holds, since daemons that read different files
/// share their cuts. The exception is a column of units that never changes: it is only a caption.
pub(crate) struct Units {
    /// What scores are being read into, and its name.
    target: Option<(Unit, String)>,
    is_given: bool,
    has_converted: bool,
    /// The line of the first number without a unit. Zero needs none.
    bare: Option<u32>,
}

impl Units {
    pub(crate) fn new(given: Option<&str>) -> Result<Self> {
        let known = |name: &str| match Unit::parse(name) {
            Some(unit) => Ok((unit, name.to_owned())),
            None => Err(Reason::UnknownUnit(quoted(name)).anywhere()),
        };
        let target = given.map(known).transpose()?;
        Ok(Self { target, is_given: given.is_some(), has_converted: false, bare: None })
    }

    /// Notes a number that has no unit.
    #[inline]
    pub(crate) fn pass(&mut self, value: f64, line: u32) {
        if self.bare.is_none() && value != 0.0 {
            self.bare = Some(line);
        }
    }

    pub(crate) fn convert(
        &mut self,
        value: f64,
        name: &str,
        is_in_column: bool,
        line: u32,
    ) -> Result<f64> {
        let unit = Unit::parse(name).ok_or_else(|| Reason::UnknownUnit(quoted(name)).at(line))?;
        let (target, target_name) = self.target.get_or_insert_with(|| {
            let (target, name) = if is_in_column { (unit, name) } else { unit.standard() };
            (target, name.to_owned())
        });
        if unit.quantity != target.quantity {
            return Err(Reason::MixedUnits(quoted(name), quoted(target_name)).at(line));
        }
        self.has_converted |= unit != *target;
        Ok(unit.convert(value, *target))
    }

    pub(crate) fn finish(self) -> Result<Option<Settled>> {
        let Some((read_in, name)) = self.target else { return Ok(None) };
        if let Some(line) = self.bare.filter(|_| !self.is_given) {
            return Err(Reason::NoUnit.at(line));
        }
        let is_converted = self.has_converted && !self.is_given;
        let (unit, name) = if is_converted { read_in.standard() } else { (read_in, name.as_str()) };
        let warning = is_converted.then(|| {
            format!("converted the scores to {name}, the unit of any cuts; --unit picks another")
        });
        Ok(Some(Settled { read_in, unit, name: name.to_owned(), warning }))
    }
}

/// The unit of a whole file.
pub(crate) struct Settled {
    read_in: Unit,
    unit: Unit,
    pub(crate) name: String,
    pub(crate) warning: Option<String>,
}

impl Settled {
    /// The final form of a value from [`Units::convert`].
    pub(crate) fn restate(&self, value: f64) -> f64 {
        if value.is_finite() { self.read_in.convert(value, self.unit) } else { value }
    }
}

//! From the numbers that users write to a model's levels.

use std::fmt;
use std::ops::RangeInclusive;

use crate::model::invalid;
use crate::{Level, SettingsError};

/// Bands raw scores into levels.
#[derive(Clone, Debug, PartialEq)]
pub struct Scale {
    levels: usize,
    lowest: i64,
    higher_level_is_better: bool,
    cuts: Option<Vec<f64>>,
    reverse: bool,
}

/// A raw score that belongs to no level.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct OutOfRange {
    value: f64,
    range: RangeInclusive<i64>,
}

impl fmt::Display for OutOfRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, range } = self;
        if !value.is_finite() {
            return write!(formatter, "score {value} is not a finite number");
        }
        write!(
            formatter,
            "score {value} is out of range: the model takes whole numbers from {} to {}; \
             band other numbers with --cuts",
            range.start(),
            range.end()
        )
    }
}

impl Scale {
    pub(crate) fn new(
        levels: usize,
        lowest: i32,
        higher_level_is_better: bool,
        cuts: Option<Vec<f64>>,
        reverse: bool,
    ) -> Result<Self, SettingsError> {
        if let Some(cuts) = &cuts
            && !(cuts.iter().all(|cut| cut.is_finite()) && cuts.is_sorted_by(|a, b| a < b))
        {
            return Err(invalid("cuts", "must be finite numbers, each above the one before"));
        }
        Ok(Self { levels, lowest: lowest.into(), higher_level_is_better, cuts, reverse })
    }

    /// The level of a raw score.
    pub fn level(&self, raw: f64) -> Result<Level, OutOfRange> {
        let whole = raw as i64;
        let band = match &self.cuts {
            Some(cuts) if raw.is_finite() => cuts.partition_point(|&cut| cut < raw),
            None if whole as f64 == raw && self.range().contains(&whole) => {
                (whole - self.lowest) as usize
            }
            _ => return Err(OutOfRange { value: raw, range: self.range() }),
        };
        Ok(self.flip(band) as Level)
    }

    /// A raw score that has this level.
    pub fn value(&self, level: Level) -> f64 {
        let band = self.band(level);
        match self.cuts() {
            [] => (self.lowest + band as i64) as f64,
            cuts @ [.., last] => {
                cuts.get(band).copied().unwrap_or((last + 1.0).max(last.next_up()))
            }
        }
    }

    /// The raw scores that have this level, for a person: `3`, `≤ -5`, `(-5, 1]` or `> 1`.
    pub fn label(&self, level: Level) -> String {
        let (band, cuts) = (self.band(level), self.cuts());
        match (band.checked_sub(1).and_then(|below| cuts.get(below)), cuts.get(band)) {
            (Some(low), Some(high)) => format!("({low}, {high}]"),
            (Some(low), None) => format!("> {low}"),
            (None, Some(high)) => format!("≤ {high}"),
            (None, None) => self.value(level).to_string(),
        }
    }

    /// The number of levels.
    pub fn levels(&self) -> usize {
        self.levels
    }

    /// The cuts, ascending; empty if scores are whole numbers.
    pub fn cuts(&self) -> &[f64] {
        self.cuts.as_deref().unwrap_or_default()
    }

    /// The whole numbers accepted when there are no cuts.
    pub fn range(&self) -> RangeInclusive<i64> {
        self.lowest..=self.lowest + self.levels as i64 - 1
    }

    /// Whether a higher raw score speaks better of the node scored.
    pub fn higher_is_better(&self) -> bool {
        self.higher_level_is_better != self.reverse
    }

    /// Whether higher raw scores map to lower levels.
    pub fn is_reversed(&self) -> bool {
        self.reverse
    }

    fn band(&self, level: Level) -> usize {
        self.flip(usize::from(level).min(self.levels - 1))
    }

    fn flip(&self, index: usize) -> usize {
        if self.reverse { self.levels - 1 - index } else { index }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_band_counts_the_cuts_strictly_below() {
        let scale = Scale::new(3, 1, true, Some(vec![-1.0, 1.0]), false).unwrap();
        let levels = [-9.0, -1.0, -0.5, 1.0, 1.01].map(|raw| scale.level(raw).unwrap());
        assert_eq!(levels, [0, 0, 1, 1, 2]);
        assert_eq!([0, 1, 2].map(|level| scale.label(level)), ["≤ -1", "(-1, 1]", "> 1"]);
        assert!(scale.level(f64::NAN).is_err() && scale.level(f64::INFINITY).is_err());
    }

    #[test]
    fn without_cuts_only_whole_numbers_in_range_pass() {
        let scale = Scale::new(3, 1, true, None, true).unwrap();
        assert_eq!(scale.level(1.0), Ok(2));
        for raw in [0.0, 4.0, 1.5, 1e300, f64::NAN] {
            assert!(scale.level(raw).is_err(), "{raw}");
        }
        assert!(scale.level(7.0).unwrap_err().to_string().contains("--cuts"));
    }

    #[test]
    fn every_level_has_a_value_that_bands_back_to_it() {
        for cuts in [None, Some(vec![0.0, 0.5]), Some(vec![1.0, 1e30])] {
            for reverse in [false, true] {
                let scale = Scale::new(3, 0, false, cuts.clone(), reverse).unwrap();
                for level in 0..3 {
                    assert_eq!(scale.level(scale.value(level)), Ok(level));
                }
            }
        }
    }
}

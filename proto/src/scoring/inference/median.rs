//! A running median of a node's readings of the cluster's sums.
//!
//! A change reaches the sums on one node, which overstates it by as much as the size of the cluster
//! until it has spread. A mean of the readings would pass part of that on, and a median passes none.

use std::collections::VecDeque;

/// On a random overlay a change has spread after about half as many rounds. The median lags by as long.
const WINDOW: usize = 11;

#[derive(Debug, Default)]
pub(super) struct Median {
    /// The latest readings. While there are few, `value` stands in for the rest.
    readings: VecDeque<Vec<f64>>,
    value: Option<Vec<f64>>,
}

impl Median {
    /// `None` until it has been set, or has had enough readings.
    pub(super) fn get(&self) -> Option<&[f64]> {
        self.value.as_deref()
    }

    /// Takes a value that is known to be right.
    pub(super) fn set(&mut self, value: Vec<f64>) {
        *self = Self { readings: VecDeque::new(), value: Some(value) };
    }

    pub(super) fn push(&mut self, reading: Vec<f64>) {
        if let Some(value) = self.value.as_ref().filter(|_| self.readings.is_empty()) {
            self.readings.resize(WINDOW, value.clone());
        }
        self.readings.truncate(WINDOW - 1);
        self.readings.push_front(reading);
        if self.readings.len() > WINDOW / 2 {
            let mut column = Vec::with_capacity(WINDOW);
            let median = |index| {
                column.clear();
                column.extend(self.readings.iter().map(|reading: &Vec<f64>| reading[index]));
                *column.select_nth_unstable_by(self.readings.len() / 2, f64::total_cmp).1
            };
            self.value = Some((0..self.readings[0].len()).map(median).collect());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_that_spreads_is_ignored_and_one_that_stays_is_followed() {
        let mut median = Median::default();
        median.set(vec![1.0]);
        let mut after = |readings: &[f64]| {
            readings.iter().for_each(|reading| median.push(vec![*reading]));
            median.get().unwrap()[0]
        };
        assert_eq!(after(&[25.0, 9.0, 5.0, 3.0, 2.5]), 1.0);
        assert_eq!(after(&[2.0]), 2.0);
    }

    #[test]
    fn a_first_reading_is_not_served_alone() {
        let mut median = Median::default();
        median.push(vec![25.0]);
        assert_eq!(median.get(), None);
        (0..WINDOW / 2).for_each(|_| median.push(vec![2.0]));
        assert_eq!(median.get(), Some(&[2.0][..]));
    }
}

//! The order in which people expect names.

use std::cmp::Ordering;

use infer::Name;

/// A key that sorts each run of digits by its value: `node2` before `node10`, and `r2n9` before `r10n1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Natural<'a>(pub &'a str);

impl<'a> Natural<'a> {
    /// Each number as its length and digits, and every other byte alone. A number sorts where `0` does.
    fn pieces(self) -> impl Iterator<Item = (u8, usize, &'a [u8])> {
        let runs = self.0.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        runs.map(|run| {
            let digits = &run[run.iter().take_while(|byte| **byte == b'0').count()..];
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, digits.len(), digits)
        })
    }
}

impl Ord for Natural<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.pieces().cmp(other.pieces()).then_with(|| self.0.cmp(other.0))
    }
}

impl PartialOrd for Natural<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// `items` by their `name`, with `node2` before `node10`.
pub fn by_name<'a, T>(
    items: impl IntoIterator<Item = &'a T>,
    name: impl Fn(&'a T) -> &'a Name,
) -> Vec<&'a T> {
    let mut items = Vec::from_iter(items);
    // This sort is compiled once for the key, where the others are compiled for each `T`.
    items.sort_by_cached_key(|item| Natural(name(item).as_str()));
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_any_length_and_in_any_place_go_by_value() {
        let names =
            "9 10 n n-1 n02 n2 n2.lab n10.lab n99999999999999999999999 na r2n9 r2n10 r10n1 é";
        let keys: Vec<_> = names.split(' ').map(Natural).collect();
        for (index, earlier) in keys.iter().enumerate() {
            for later in &keys[index + 1..] {
                assert!(earlier < later, "{earlier:?}, {later:?}");
            }
        }
    }
}

//! Chooses where to cut raw values into levels.

/// `levels - 1` increasing cuts that give each level about as many of `values` as ties allow.
/// With fewer distinct values than levels, they cut the range into equal parts instead.
pub(crate) fn choose(mut values: Vec<f64>, levels: usize) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    // The positions at which the value rises: a cut can only go there.
    let rises: Vec<_> = (1..values.len()).filter(|&at| values[at - 1] < values[at]).collect();
    if rises.len() + 1 < levels {
        return equal_parts(&values, levels);
    }
    let (mut cuts, mut free, mut below) = (Vec::new(), &rises[..], 0);
    for levels_left in (2..=levels).rev() {
        let ideal = below + (values.len() - below) / levels_left;
        // Each later cut needs a rise of its own.
        let choices = free[..free.len() + 2 - levels_left].iter().enumerate();
        let Some((index, &rise)) = choices.min_by_key(|(_, rise)| rise.abs_diff(ideal)) else {
            break;
        };
        cuts.push(shortest_between(values[rise - 1], values[rise]));
        (free, below) = (&free[index + 1..], rise);
    }
    cuts
}

fn equal_parts(sorted: &[f64], levels: usize) -> Vec<f64> {
    let low = sorted.first().copied().unwrap_or(0.0);
    let high = sorted.last().copied().filter(|&high| high > low);
    let width = high.map_or(low.abs().max(1.0), |high| high / levels as f64 - low / levels as f64);
    let cut = |level: usize| low + width * level as f64;
    (1..levels)
        .map(|level| shortest_between(cut(level) - width / 8.0, cut(level) + width / 8.0))
        .collect()
}

/// A number in `low..high` with few digits, since people paste it.
fn shortest_between(low: f64, high: f64) -> f64 {
    let middle = low / 2.0 + high / 2.0;
    let rounded =
        |digits| [low, middle].map(|value| format!("{value:.digits$e}").parse().unwrap_or(low));
    // Adding zero turns -0 into 0.
    (0..16).flat_map(rounded).find(|cut| (low..high).contains(cut)).unwrap_or(low) + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_get_equal_shares() {
        let values = (1..=100).map(|value| f64::from(value) + 0.123).collect();
        assert_eq!(choose(values, 4), [26.0, 51.0, 76.0]);
    }

    #[test]
    fn a_heavy_tie_leaves_no_level_empty() {
        let values = [vec![1.0; 97], vec![-3.0, 2.0, 9.0]].concat();
        assert_eq!(choose(values, 4), [-3.0, 1.0, 2.0]);
    }

    #[test]
    fn too_few_values_still_give_every_cut() {
        assert_eq!(choose(vec![0.0, 10.0], 5), [2.0, 4.0, 6.0, 8.0]);
        assert_eq!(choose(vec![0.0, 0.0], 3), [0.9, 2.0]);
    }
}

//! Chooses where to cut raw values into levels.

use infer::Method;

/// The cuts of `diagnosis` lie this many steps on the bad side of the median.
const STEPS: [f64; 4] = [1.0, 2.0, 4.0, 8.0];
/// A step is at least this many median absolute deviations: 1.5 standard deviations of normal noise.
const STEP_IN_DEVIATIONS: f64 = 1.5 * 1.4826;
/// And at least this share of a typical score, since sound hosts differ a little from each other.
const LEAST_STEP: f64 = 0.2;
/// They differ less from their own past.
const LEAST_STEP_FROM_BASELINE: f64 = 0.1;

/// How much of the scores each band of raw values should get, lowest first.
///
/// A model of faults reads bad scores as evidence, so equal bands would have it blame most nodes.
/// These follow what it expects of a mostly healthy network.
pub(crate) fn weights(method: &Method) -> Vec<f64> {
    let weight =
        |from_worst: usize| method.healthy_state().map_or(1.0, |_| from_worst as f64 + 0.5);
    let weights = (0..method.levels()).map(weight);
    if method.scale().higher_is_better() { weights.collect() } else { weights.rev().collect() }
}

/// The middle value, or the lower of two.
pub(crate) fn median(values: &mut [f64]) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// Four increasing cuts, by how much worse a value is than the median. Unlike quantiles, they stay
/// where they are however many tests fail. `usual` is as in [`crate::Table`].
pub(crate) fn from_typical(
    mut values: Vec<f64>,
    higher_is_better: bool,
    usual: Option<f64>,
) -> Vec<f64> {
    // Half the rate is twice the time, so rates are compared by their reciprocals.
    let is_rate = higher_is_better
        && values.iter().all(|&value| value >= 0.0)
        && values.iter().any(|&value| value > 0.0);
    let badness = |value: f64| match higher_is_better {
        _ if is_rate => 1.0 / value,
        true => -value,
        false => value,
    };
    values.iter_mut().for_each(|value| *value = badness(*value));
    values.retain(|value| value.is_finite());
    let typical = median(&mut values).unwrap_or(0.0);
    let above_zero = if typical == 0.0 { step_above_zero(&values) } else { None };
    values.iter_mut().for_each(|value| *value = (*value - typical).abs());
    let noise = STEP_IN_DEVIATIONS * median(&mut values).unwrap_or(0.0);
    let least = match usual {
        Some(usual) if usual > 0.0 => LEAST_STEP_FROM_BASELINE * usual,
        _ if typical != 0.0 => LEAST_STEP * typical.abs(),
        _ => above_zero.unwrap_or(1.0),
    };
    let step = noise.max(least);
    let cut = |steps: f64| {
        let [one, other] = [0.98, 1.02].map(|nearly| badness(typical + nearly * steps * step));
        shortest_between(one.min(other), one.max(other))
    };
    let mut cuts = STEPS.map(cut).to_vec();
    cuts.sort_unstable_by(f64::total_cmp);
    cuts
}

/// Where 0 is typical, as with loss, only the other values give a scale. The worst gets the last
/// level, and a dead host must not push the milder ones into the first.
fn step_above_zero(values: &[f64]) -> Option<f64> {
    let mut bad: Vec<f64> = values.iter().copied().filter(|&value| value > 0.0).collect();
    bad.sort_unstable_by(f64::total_cmp);
    let (worst, lower_quartile) = (bad.last()?, bad[bad.len() / 4]);
    Some((worst / (2.0 * STEPS[3])).min(lower_quartile / STEPS[2]))
}

/// Increasing cuts that share `values` out among bands by `weights`, as nearly as ties allow.
/// With fewer distinct values than bands, they cut the range into equal parts instead.
pub(crate) fn choose(mut values: Vec<f64>, weights: &[f64]) -> Vec<f64> {
    let levels = weights.len();
    values.sort_unstable_by(f64::total_cmp);
    // The positions at which the value rises: a cut can only go there.
    let rises: Vec<_> = (1..values.len()).filter(|&at| values[at - 1] < values[at]).collect();
    if rises.len() + 1 < levels {
        return equal_parts(&values, levels);
    }
    let (mut cuts, mut free, mut below) = (Vec::new(), &rises[..], 0);
    for levels_left in (2..=levels).rev() {
        let left = &weights[levels - levels_left..];
        let ideal =
            below + ((values.len() - below) as f64 * left[0] / left.iter().sum::<f64>()) as usize;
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
    use infer::ModelName;

    use super::*;

    #[test]
    fn levels_get_equal_shares() {
        let values = (1..=100).map(|value| f64::from(value) + 0.123).collect();
        assert_eq!(choose(values, &[1.0; 4]), [26.0, 51.0, 76.0]);
    }

    #[test]
    fn a_model_of_faults_gets_few_bad_scores() {
        let cuts = |model, reverse| {
            let method = infer::Settings { model: Some(model), reverse, ..Default::default() }
                .resolve()
                .unwrap();
            choose((1..=1000).map(f64::from).collect(), &weights(&method))
        };
        assert_eq!(cuts(ModelName::Reliability, true), [40.0, 160.0, 360.0, 640.0]);
        assert_eq!(cuts(ModelName::Social, false), [333.0, 666.0]);
    }

    #[test]
    fn failures_do_not_move_the_cuts_of_diagnosis() {
        let with = |failed, count| [vec![100.0; 70], vec![failed; count]].concat();
        for count in [0, 30] {
            assert_eq!(
                from_typical(with(5000.0, count), false, None),
                [120.0, 140.0, 180.0, 260.0]
            );
            // About 100 over 2.6, 1.8, 1.4 and 1.2.
            assert_eq!(from_typical(with(0.0, count), true, None), [38.0, 56.0, 71.4, 83.1]);
        }
    }

    #[test]
    fn any_values_give_four_increasing_cuts() {
        let samples: [&[f64]; 6] = [
            &[],
            &[0.0],
            &[0.0, 0.0, 1.0],
            &[-3.0, -3.0, 7.0],
            &[1e-9, 1.0, 1e9],
            &[-1.0, 0.0, 0.0],
        ];
        for values in samples {
            for higher_is_better in [false, true] {
                let cuts = from_typical(values.to_vec(), higher_is_better, None);
                assert!(cuts.len() == 4 && cuts.is_sorted_by(|a, b| a < b), "{values:?}: {cuts:?}");
            }
        }
    }

    #[test]
    fn a_heavy_tie_leaves_no_level_empty() {
        let values = [vec![1.0; 97], vec![-3.0, 2.0, 9.0]].concat();
        assert_eq!(choose(values, &[1.0; 4]), [-3.0, 1.0, 2.0]);
    }

    #[test]
    fn too_few_values_still_give_every_cut() {
        assert_eq!(choose(vec![0.0, 10.0], &[1.0; 5]), [2.0, 4.0, 6.0, 8.0]);
        assert_eq!(choose(vec![0.0, 0.0], &[1.0; 3]), [0.9, 2.0]);
    }
}

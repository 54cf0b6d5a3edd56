//! Chooses where to cut raw values into levels.

use infer::{Method, ModelName};

/// How much of the scores each band of raw values should get, lowest first.
///
/// A model of faults reads bad scores as evidence, so equal bands would have it blame most nodes.
/// These follow what each model expects of a mostly healthy network.
pub(crate) fn weights(method: &Method) -> Vec<f64> {
    let weight = |from_worst: usize| match (method.model_name(), method.healthy_state()) {
        (ModelName::Diagnosis, _) => 4_f64.powi(from_worst as i32),
        (_, Some(_)) => from_worst as f64 + 0.5,
        (_, None) => 1.0,
    };
    let weights = (0..method.levels()).map(weight);
    if method.scale().higher_is_better() { weights.collect() } else { weights.rev().collect() }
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
        assert_eq!(cuts(ModelName::Diagnosis, false), [750.0, 938.0, 985.0, 997.0]);
        assert_eq!(cuts(ModelName::Reliability, true), [40.0, 160.0, 360.0, 640.0]);
        assert_eq!(cuts(ModelName::Social, false), [333.0, 666.0]);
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

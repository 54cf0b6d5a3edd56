//! Matching verdicts with true states.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::method;

/// The most nodes that any way of giving the `free` verdicts to the last true states gets right.
fn most_right(nodes: &[(usize, usize)], truth: usize, free: &[usize]) -> usize {
    let with = |verdict: &usize| {
        let rest = Vec::from_iter(free.iter().copied().filter(|it| it != verdict));
        let right = nodes.iter().filter(|&&it| it == (truth, *verdict)).count();
        right + most_right(nodes, truth + 1, &rest)
    };
    free.iter().map(with).max().unwrap_or(0)
}

#[test]
fn groups_get_the_best_of_all_matchings() {
    let mut random = StdRng::seed_from_u64(1);
    for states in (2..=6).cycle().take(500) {
        let mut draw = || (random.random_range(0..states), random.random_range(0..states));
        let nodes = Vec::from_iter((0..40).map(|_| draw()));
        let method = method(json!({"model": "communities", "states": states}));
        let mut matching = method.match_states(nodes.clone());
        let right = nodes.iter().filter(|&&(truth, verdict)| matching[truth] == verdict).count();
        matching.sort_unstable();
        assert_eq!(matching, Vec::from_iter(0..states));
        assert_eq!(right, most_right(&nodes, 0, &matching));
    }
}

#[test]
fn only_a_ranking_that_the_model_cannot_orient_is_mirrored() {
    let swapped = [(0, 1), (1, 0)];
    for (settings, expected) in [
        (json!({"model": "social", "states": 2}), [1, 0]),
        (json!({"model": "social", "states": 2, "gamma": 0.2}), [0, 1]),
        (json!({"model": "social", "distance": [[0, 1], [2, 0]]}), [0, 1]),
        (json!({}), [0, 1]),
    ] {
        assert_eq!(method(settings).match_states(swapped), expected);
    }
    assert_eq!(method(json!({"model": "social"})).match_states(swapped), [0, 1, 2]);
}

//! Learners that gossip reach what `fit` finds.

use std::sync::Arc;

use agentd_infer::{Graph, Learner, Method, Name, Parameters, Tie, Totals, Warning, fit, generate};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::gossip::Gossip;
use crate::meshes::{BACKGROUNDS, FAULTS, Fault, Shape, diagnosis, mesh};
use crate::{custom, gap, graph, method};

fn numbers(parameters: &Parameters) -> Vec<f64> {
    let named = parameters.gamma.into_iter().chain(parameters.theta);
    named.chain(parameters.prior.clone()).chain(parameters.tensor.concat().concat()).collect()
}

/// Returns the rounds taken. The tolerances are half of what users are promised.
fn assert_agrees(method: &Method, graph: &Graph, seed: u64) -> usize {
    let expected = fit(method, graph).unwrap();
    let mut gossip = Gossip::new(method, graph, graph.names().len(), seed);
    gossip.settle();
    let case = format!("{}, seed {seed}", method.describe());
    for (learner, verdict) in gossip.learners().zip(expected.classifications()) {
        let parameters = [learner.parameters(), expected.parameters()].map(|found| numbers(&found));
        assert!(gap(&parameters[0], &parameters[1]) < 5e-4, "{case}: {parameters:?}");
        let own = learner.classification();
        assert!(gap(&own.probabilities, &verdict.probabilities) < 5e-3, "{case}: {own:?}");
        assert_eq!((own.received, own.given), (verdict.received, verdict.given));
        assert!(!learner.warnings().contains(&Warning::Unsettled), "{case}");
    }
    gossip.round
}

fn assert_agrees_at_40_nodes(settings: Value, edges: usize, most_rounds: usize) {
    let method = method(settings);
    (0..8).into_par_iter().for_each(|seed| {
        let rounds =
            assert_agrees(&method, &generate(&method, 40, edges, seed).unwrap().graph, seed);
        assert!(rounds <= most_rounds, "{}, seed {seed}: {rounds} rounds", method.describe());
    });
}

#[test]
fn reliability_agrees_under_every_estimator_and_classifier() {
    for estimator in ["fr", "nr", "em"] {
        for classifier in ["local", "network"] {
            assert_agrees_at_40_nodes(
                json!({"estimator": estimator, "classifier": classifier}),
                320,
                160,
            );
        }
    }
}

/// Few scores, some of them contradictory, leave `em` several optima among the model's zeros.
#[test]
#[ignore = "slow"]
fn on_small_graphs_em_seldom_settles_anywhere_but_where_fit_does() {
    const GRAPHS: u64 = 2000;
    let method = method(json!({"estimator": "em", "classifier": "network"}));
    let run = |seed: u64| {
        let mut random = StdRng::seed_from_u64(!seed);
        let nodes: usize = random.random_range(6..=14);
        let edges = random.random_range(nodes..=8 * nodes).min(nodes * (nodes - 1));
        let drawn = generate(&method, nodes, edges, seed).unwrap().graph;
        let mut scores = Vec::from_iter(drawn.scores());
        for _ in 0..random.random_range(0..3) {
            scores[random.random_range(0..edges)].level = random.random_range(0..5);
        }
        let graph = Graph::new(drawn.names().to_vec(), scores);
        let (expected, mut gossip) =
            (fit(&method, &graph).unwrap(), Gossip::new(&method, &graph, nodes, seed));
        gossip.settle();
        let differs = gossip.learners().enumerate().any(|(node, learner)| {
            gap(&learner.classification().probabilities, expected.probabilities(node)) > 1e-2
        });
        let warnings: Vec<_> =
            gossip.learners().flat_map(Learner::warnings).chain(expected.warnings()).collect();
        let is_doubt = |it: &Warning| matches!(it, Warning::Unsettled | Warning::OrderDependent);
        let blames_most = warnings.iter().any(|it| matches!(it, Warning::MostUnhealthy { .. }));
        (differs, warnings.iter().any(is_doubt), blames_most)
    };
    let runs: Vec<_> = (0..GRAPHS).into_par_iter().map(run).collect();
    let count = |kind| runs.iter().filter(|run| (run.0, run.1) == kind).count();
    let [warned, silent, agreeing] = [(true, true), (true, false), (false, true)].map(count);
    // An answer that blames most nodes is in doubt anyway.
    let needless = runs.iter().filter(|run| **run == (false, true, false)).count();
    println!(
        "of {GRAPHS} graphs, {warned} differ with a warning and {silent} without; \
         {agreeing} agree with one, and all but {needless} of those blame most nodes"
    );
    assert!(warned <= 20 && silent == 0 && needless <= 100);
}

#[test]
fn where_beliefs_would_oscillate_for_ever_fit_and_a_cluster_give_the_same_damped_answer() {
    let method = method(json!({"estimator": "em", "classifier": "network"}));
    let drawn = generate(&method, 14, 112, 1).unwrap().graph;
    let with_worst = |changed: usize| {
        let mut scores = Vec::from_iter(drawn.scores());
        scores[changed].level = 4;
        Graph::new(drawn.names().to_vec(), scores)
    };
    let oscillates =
        |graph: &Graph| fit(&method, graph).unwrap().warnings().contains(&Warning::Unsettled);
    let graph = (0..112).map(with_worst).find(oscillates).unwrap();
    let (expected, mut gossip) =
        (fit(&method, &graph).unwrap(), Gossip::new(&method, &graph, 14, 0));
    gossip.settle();
    for (node, learner) in gossip.learners().enumerate() {
        assert!(gap(&learner.classification().probabilities, expected.probabilities(node)) < 5e-3);
        assert!(learner.warnings().contains(&Warning::Unsettled));
    }
}

#[test]
fn social_agrees() {
    assert_agrees_at_40_nodes(json!({"model": "social"}), 320, 30);
    assert_agrees_at_40_nodes(json!({"model": "social", "estimator": "nr"}), 320, 160);
    let em = json!({"model": "social", "estimator": "em", "classifier": "network"});
    assert_agrees_at_40_nodes(em, 800, 350);
}

#[test]
#[ignore = "slow"]
fn learned_models_agree_on_the_labels() {
    assert_agrees_at_40_nodes(json!({"model": "communities"}), 320, 350);
    assert_agrees_at_40_nodes(json!({"model": "categorical"}), 600, 600);
    assert_agrees_at_40_nodes(json!({"model": "diagnosis"}), 320, 100);
    assert_agrees_at_40_nodes(json!({"custom": custom()}), 320, 150);
    assert_agrees_at_40_nodes(json!({"custom": custom(), "estimator": "nr"}), 320, 350);
}

#[test]
fn groups_of_equal_size_get_the_same_labels_everywhere() {
    let pairs = (0..12).flat_map(|from| (0..12).map(move |to| (from, to)));
    let level = |from: usize, to: usize| if from % 3 == to % 3 { 2 } else { 0 };
    let graph = graph(12, pairs.filter(|(a, b)| a != b).map(|(a, b)| (a, b, level(a, b))));
    for seed in 0..4 {
        assert_agrees(&method(json!({"model": "communities"})), &graph, seed);
    }
}

#[test]
fn nodes_that_nobody_scores_or_that_have_no_ties_change_nothing() {
    for estimator in ["fr", "nr", "em"] {
        let method = method(json!({"estimator": estimator, "classifier": "network"}));
        let sample = generate(&method, 20, 160, 7).unwrap();
        let kept = sample.graph.scores().filter(|score| score.scored > 2);
        let graph = graph(
            22,
            kept.map(|score| (score.scorer as usize, score.scored as usize, score.level)),
        );
        assert_agrees(&method, &graph, 1);
    }
}

#[test]
fn an_absent_neighbour_counts_as_the_prior() {
    let known = json!({"gamma": 0.2, "classifier": "network"});
    let star = graph(5, [(0, 1, 3), (2, 0, 1), (0, 3, 0), (3, 0, 4), (1, 4, 4), (2, 4, 4)]);
    let mut gossip = Gossip::new(&method(known), &star, 1, 0);
    gossip.settle();
    let local = method(json!({"gamma": 0.2}));
    let alone = gossip.learners().next().unwrap().classification().probabilities;
    // Not to the last digit, since propagation gives the model's zeros a chance of 1e-12.
    assert!(gap(&alone, fit(&local, &star).unwrap().probabilities(0)) < 1e-9);
}

#[test]
fn learners_agree_with_each_other_when_a_fifth_are_absent() {
    let method = method(json!({"model": "communities"}));
    let sample = generate(&method, 40, 480, 3).unwrap();
    let mut gossip = Gossip::new(&method, &sample.graph, 32, 3);
    gossip.settle();
    let found: Vec<Vec<f64>> =
        gossip.learners().map(|learner| numbers(&learner.parameters())).collect();
    assert!(found.iter().all(|other| gap(other, &found[0]) < 5e-4));
}

#[test]
fn diagnosis_is_right_within_25_rounds_and_settles_within_60() {
    let method = diagnosis();
    (0..FAULTS.len() * BACKGROUNDS.len()).into_par_iter().for_each(|run| {
        let (fault, background): (Fault, _) = (FAULTS[run % 8], BACKGROUNDS[run % 3]);
        let (graph, culprits) = mesh(20, Shape::Mutual, background, fault, run as u64);
        let mut gossip = Gossip::new(&method, &graph, 20, run as u64);
        (0..25).for_each(|_| gossip.run_round());
        let states = gossip.learners().map(|learner| learner.classification().state);
        let blamed =
            states.enumerate().filter(|(_, state)| state != "healthy").map(|(node, _)| node);
        assert_eq!(Vec::from_iter(blamed), culprits, "{fault:?} at {background}");
        assert!(assert_agrees(&method, &graph, run as u64) <= 60);
    });
}

#[test]
fn a_live_explanation_matches_that_of_fit() {
    let method = method(json!({"estimator": "em", "classifier": "network"}));
    let graph = generate(&method, 20, 80, 5).unwrap().graph;
    let mut gossip = Gossip::new(&method, &graph, 20, 5);
    gossip.settle();
    let expected = fit(&method, &graph).unwrap().explain(0);
    let live = gossip.learners().next().unwrap().explain();
    assert_eq!(live.neighbours.len(), expected.neighbours.len());
    for (live, expected) in live.neighbours.iter().zip(&expected.neighbours) {
        assert_eq!(live.node, expected.node);
        assert!(gap(&[live.trust, live.without], &[expected.trust, expected.without]) < 1e-2);
    }
}

#[test]
fn absurd_totals_and_messages_give_probabilities_and_then_a_warning() {
    const VALUES: [f64; 8] = [0.0, -3.0, 1e300, f64::NAN, 1e-300, 7.0, f64::INFINITY, -1e300];
    let names = ["a", "b"].map(|name| Name::new(name).unwrap());
    for model in ["reliability", "social", "communities", "diagnosis"] {
        for estimator in ["fr", "nr", "em"] {
            let settings = json!({"model": model, "estimator": estimator, "classifier": "network"});
            let Ok(method) = crate::resolve(settings).map(Arc::new) else { continue };
            let mut learner = Learner::new(Arc::clone(&method), names[0].clone());
            learner.set_tie(&names[1], Tie { given: Some(200), received: Some(1) });
            for round in 0.. {
                if learner.warnings().contains(&Warning::Unsettled) {
                    break;
                }
                assert!(round < 5000, "{model} {estimator} never gave up");
                let values = |length: usize| {
                    Vec::from_iter((0..length).map(|at| VALUES[(round + at * (round / 8)) % 8]))
                };
                learner.hear(&names[1], &values(method.message_len()));
                learner.step(&Totals {
                    level_counts: &values(method.levels()),
                    statistics: &values(method.statistics_len()),
                    weight: VALUES[round % 8].abs().max(0.5),
                    exact: false,
                });
                let sum: f64 = learner.classification().probabilities.iter().sum();
                assert!((sum - 1.0).abs() < 1e-9, "{model} {estimator} in round {round}");
                let said = learner.message_for(&names[1]).unwrap_or_default();
                let all =
                    [said, learner.statistics().to_vec(), numbers(&learner.parameters())].concat();
                assert!(all.iter().all(|value| value.is_finite()), "{model} {estimator}");
            }
        }
    }
}

#[test]
fn social_with_network_warns_that_a_cluster_may_differ_unless_em_has_many_scores() {
    for (estimator, edges, warns) in [("fr", 360, true), ("em", 160, true), ("em", 360, false)] {
        let method =
            method(json!({"model": "social", "estimator": estimator, "classifier": "network"}));
        let graph = generate(&method, 20, edges, 1).unwrap().graph;
        let mut gossip = Gossip::new(&method, &graph, 20, 1);
        gossip.settle();
        let is_doubt = |it: &Warning| matches!(it, Warning::Unsettled | Warning::OrderDependent);
        assert!(gossip.learners().all(|it| it.warnings().iter().any(is_doubt) == warns));
    }
}

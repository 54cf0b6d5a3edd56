//! The paper's descent, with steps of one size.

use std::sync::Arc;

use agentd_infer::{Graph, Learner, Method, Parameters, Settings, Totals, Warning, fit, generate};
use serde_json::{Value, json};

use crate::gossip::Gossip;
use crate::{gap, method};

fn scalars(parameters: &Parameters) -> Vec<f64> {
    parameters.gamma.into_iter().chain(parameters.theta).collect()
}

fn learner(method: &Method) -> Learner {
    Learner::new(Arc::new(method.clone()), "a".parse().unwrap())
}

fn step(learner: &mut Learner, level_counts: &[f64], exact: bool) {
    learner.step(&Totals { level_counts, statistics: &[], weight: 1.0, exact });
}

/// Returns the steps taken, which are at least one.
fn settle(learner: &mut Learner, level_counts: &[f64]) -> usize {
    let is_last = |_: &usize| {
        step(learner, level_counts, true);
        learner.settled()
    };
    (1..50_000).find(is_last).expect("the learner neither settled nor gave up")
}

fn counts(graph: &Graph, method: &Method) -> Vec<f64> {
    let count = |level| graph.scores().filter(|it| usize::from(it.level) == level).count() as f64;
    (0..method.levels()).map(count).collect()
}

/// The paper's `phi · g` at `gamma` and perhaps `theta`.
fn cost(model: &str, at: &[f64], level_counts: &[f64]) -> f64 {
    let known = method(json!({"model": model, "gamma": at[0], "theta": at.get(1)}));
    let Parameters { prior, tensor, .. } = learner(&known).parameters();
    let term = |(level, count): (usize, &f64)| {
        let pairs = (0..prior.len()).flat_map(|from| (0..prior.len()).map(move |to| (from, to)));
        let chances = pairs.map(|(from, to)| prior[from] * prior[to] * tensor[from][to][level]);
        -count * chances.sum::<f64>().ln()
    };
    level_counts.iter().enumerate().map(term).sum::<f64>() / level_counts.iter().sum::<f64>()
}

#[test]
fn each_round_is_one_step_down_the_papers_cost() {
    const SIZE: f64 = 0.1;
    for (model, mut counts) in
        [("reliability", vec![40.0, 30.0, 15.0, 10.0, 5.0]), ("social", vec![20.0, 35.0, 45.0])]
    {
        let mut learner = learner(&method(json!({"model": model, "step_size": SIZE})));
        // The counts move, then stand still, and then are exact.
        for round in 0..30 {
            counts[0] += f64::from(round < 10);
            let here = scalars(&learner.parameters());
            let next = |axis: usize| {
                let nudged = |by: f64| {
                    let mut there = here.clone();
                    there[axis] += by;
                    cost(model, &there, &counts)
                };
                here[axis] - SIZE * (nudged(1e-6) - nudged(-1e-6)) / 2e-6
            };
            let expected = Vec::from_iter((0..here.len()).map(next));
            step(&mut learner, &counts, round >= 20);
            assert!(gap(&scalars(&learner.parameters()), &expected) < 1e-8, "{model} {round}");
        }
    }
}

#[test]
fn a_cluster_settles_where_fit_does_even_in_small_steps() {
    for settings in [
        json!({"step_size": 0.1}),
        json!({"step_size": 0.005}),
        json!({"step_size": 0.005, "classifier": "network"}),
        json!({"step_size": 0.2, "model": "social", "theta": 0.5, "levels": 5}),
    ] {
        let stepping = method(settings.clone());
        let graph = generate(&stepping, 20, 200, 1).unwrap().graph;
        let mut gossip = Gossip::new(&stepping, &graph, 20, 1);
        gossip.settle();
        let mut usual = settings.clone();
        usual["step_size"] = Value::Null;
        for method in [&stepping, &method(usual)] {
            let expected = fit(method, &graph).unwrap();
            for (node, learner) in gossip.learners().enumerate() {
                let found = [learner.parameters(), expected.parameters()].map(|it| scalars(&it));
                assert!(gap(&found[0], &found[1]) < 1e-5, "{settings}: {found:?}");
                let own = learner.classification().probabilities;
                assert!(gap(&own, expected.probabilities(node)) < 1e-3, "{settings}");
                assert!(!learner.warnings().contains(&Warning::Unsettled), "{settings}");
            }
        }
    }
}

#[test]
fn a_step_too_large_or_too_small_ends_in_a_warning_at_the_point_where_fit_does() {
    for model in ["reliability", "social"] {
        for (size, classifier) in
            [(1e-9, "local"), (1e-4, "local"), (50.0, "network"), (f64::MAX, "local")]
        {
            let method =
                method(json!({"model": model, "step_size": size, "classifier": classifier}));
            let graph = generate(&method, 20, 200, 1).unwrap().graph;
            let (expected, mut learner) = (fit(&method, &graph).unwrap(), learner(&method));
            step(&mut learner, &vec![1.0; method.levels()], false);
            settle(&mut learner, &counts(&graph, &method));
            assert_eq!(scalars(&learner.parameters()), scalars(&expected.parameters()));
            for warnings in [learner.warnings(), expected.warnings()] {
                assert!(warnings.contains(&Warning::Unsettled), "{model} {size}");
                assert!(warnings.iter().any(|it| matches!(it, Warning::StepSize { .. })));
            }
        }
    }
}

#[test]
fn new_counts_get_a_new_bound_and_clear_the_warning() {
    // The cost is far steeper where few nodes are faulty.
    let (steep, gentle) = ([400.0, 300.0, 200.0, 100.0, 2.0], [26.0, 23.0, 20.0, 18.0, 13.0]);
    let mut learner = learner(&method(json!({"step_size": 0.1})));
    for _ in 0..3 {
        for (counts, is_unsettled) in [(steep, true), (gentle, false), ([0.0; 5], false)] {
            assert!(settle(&mut learner, &counts) > 1 || counts == [0.0; 5]);
            assert_eq!(learner.warnings().contains(&Warning::Unsettled), is_unsettled);
        }
    }
}

#[test]
fn a_step_size_must_be_finite() {
    for size in [f64::NAN, f64::INFINITY, -0.1] {
        assert!(Settings { step_size: Some(size), ..Settings::default() }.resolve().is_err());
    }
}

#[test]
fn only_the_usual_search_with_the_local_classifier_is_free_of_its_path() {
    assert!(!method(json!({"model": "social"})).depends_on_path());
    for settings in
        [json!({"step_size": 0.1}), json!({"classifier": "network"}), json!({"estimator": "nr"})]
    {
        assert!(method(settings).depends_on_path());
    }
}

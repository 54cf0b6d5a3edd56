//! `fit` on generated graphs and on awkward ones.

use agentd_infer::{Fit, Graph, Level, Sample, Warning, better_method, fit, generate};
use serde_json::{Value, json};

use crate::{custom, gap, graph, method, resolve};

fn error_rate(fit: &Fit, sample: &Sample) -> f64 {
    let wrong =
        (0..sample.states.len()).filter(|&node| fit.state(node) != Some(sample.states[node]));
    wrong.count() as f64 / sample.states.len() as f64
}

/// A ring of 400 nodes, each of which scores the next three with the levels of `cycle` in turn.
fn ring(cycle: &[Level]) -> Graph {
    graph(400, (0..1200).map(|at| (at / 3, (at / 3 + 1 + at % 3) % 400, cycle[at % cycle.len()])))
}

#[track_caller]
fn assert_warns(settings: Value, graph: &Graph, expected: &str) {
    let warnings = fit(&method(settings), graph).unwrap().warnings();
    let says = |text: String| text.contains(expected) && !text.contains("--");
    assert!(warnings.iter().map(ToString::to_string).any(says), "{warnings:?}");
}

#[test]
fn generated_graphs_have_a_ring_and_exactly_the_edges_asked_for() {
    let method = method(json!({}));
    for (nodes, edges) in [(2, 2), (3, 6), (30, 30), (30, 200), (30, 800), (30, 870)] {
        let graph = generate(&method, nodes, edges, 1).unwrap().graph;
        assert_eq!(graph.score_count(), edges);
        let ring = graph.scores().filter(|score| score.scored == (score.scorer + 1) % nodes as u32);
        assert_eq!(ring.count(), nodes);
        assert!(graph.scores().all(|score| score.scorer != score.scored));
        assert!(graph.scores().eq(generate(&method, nodes, edges, 1).unwrap().graph.scores()));
    }
    for (nodes, edges) in [(1, 1), (30, 29), (30, 871), (usize::MAX, usize::MAX)] {
        assert!(generate(&method, nodes, edges, 1).is_err());
    }
}

#[test]
fn em_recovers_the_truth_behind_a_large_graph() {
    for settings in [json!({}), json!({"model": "diagnosis"}), json!({"custom": custom()})] {
        let sample = generate(&method(settings.clone()), 8000, 120_000, 2).unwrap();
        let mut settings = settings;
        (settings["estimator"], settings["classifier"]) = (json!("em"), json!("network"));
        let method = method(settings);
        let fitted = fit(&method, &sample.graph).unwrap();
        assert!(gap(&fitted.parameters().prior, &sample.parameters.prior) < 0.02);
        assert!(error_rate(&fitted, &sample) < 0.005);
        assert_eq!(fitted.warnings(), []);
    }
}

#[test]
fn em_is_exact_maximum_likelihood_on_a_tree() {
    let levels = [0, 0, 1, 4, 0, 2, 0, 1, 4, 0, 3];
    let tree = graph(12, (1..12).map(|node| ((node - 1) / 2, node, levels[node - 1])));
    let gamma = |estimator| {
        let method = method(json!({"estimator": estimator}));
        fit(&method, &tree).unwrap().parameters().gamma.unwrap()
    };
    assert!(gamma("ml") > 0.05 && (gamma("em") - gamma("ml")).abs() < 1e-5);
}

#[test]
fn social_reports_the_mirror_image_only_under_a_symmetric_distance() {
    let lopsided = json!([[0, 1, 2], [2, 0, 1], [2, 2, 0]]);
    for (distance, expected) in [(Value::Null, 0.25), (lopsided, 0.75)] {
        let truth = method(json!({"model": "social", "gamma": 0.75, "distance": distance}));
        let sample = generate(&truth, 200, 8000, 4).unwrap();
        for estimator in ["nr", "em"] {
            let method =
                method(json!({"model": "social", "estimator": estimator, "distance": distance}));
            let gamma = fit(&method, &sample.graph).unwrap().parameters().gamma.unwrap();
            assert!((gamma - expected).abs() < 0.08, "{estimator}: {gamma}");
        }
    }
}

#[test]
fn nr_and_em_find_the_root_that_fr_cannot() {
    let sample = generate(&method(json!({"gamma": 0.85})), 400, 40_000, 1).unwrap();
    assert_warns(json!({}), &sample.graph, "two equally good optima");
    for estimator in ["nr", "em"] {
        let method = method(json!({"estimator": estimator}));
        let gamma = fit(&method, &sample.graph).unwrap().parameters().gamma.unwrap();
        assert!((gamma - 0.85).abs() < 0.05, "{estimator}: {gamma}");
    }
}

#[test]
fn warnings_say_what_is_wrong_and_name_no_untried_method() {
    assert_warns(json!({}), &ring(&[0]), "gamma is on its bound");
    assert_warns(json!({"model": "social"}), &ring(&[0]), "theta is on its bound");
    assert_warns(json!({}), &ring(&[2, 2, 2, 4]), "too sure");
    assert_warns(json!({"model": "communities"}), &ring(&[1]), "no groups");
}

#[test]
fn nodes_that_differ_within_a_state_make_the_probabilities_too_sure() {
    // The share of bad scores that a node receives rises evenly from the first node to the last.
    let pairs = (0..60).flat_map(|from| (0..60).map(move |to| (from, to))).filter(|(a, b)| a != b);
    let level = |from: usize, to: usize| 3 * u8::from((7 * from + 13 * to) % 60 < to / 2);
    let graph = graph(60, pairs.map(|(from, to)| (from, to, level(from, to))));
    let method = method(json!({"model": "diagnosis"}));
    let warnings = fit(&method, &graph).unwrap().warnings();
    assert!(warnings.iter().any(|it| matches!(it, Warning::Overdispersed { .. })), "{warnings:?}");
}

#[test]
fn another_method_is_suggested_only_if_it_predicts_held_out_scores_better() {
    let graph = generate(&method(json!({"model": "communities"})), 40, 600, 1).unwrap().graph;
    let suggestion = |settings| better_method(&serde_json::from_value(settings).unwrap(), &graph);
    let text =
        suggestion(json!({"model": "communities", "classifier": "local"})).unwrap().to_string();
    assert!(text.contains(", --classifier network predicted"), "{text}");
    assert_eq!(suggestion(json!({"model": "communities"})), None);
}

#[test]
fn exact_methods_name_their_limit() {
    for (settings, limit) in
        [(json!({"estimator": "ml"}), 20), (json!({"classifier": "exact"}), 24)]
    {
        let error = fit(&method(settings), &ring(&[0])).err().unwrap().to_string();
        assert!(error.contains(&format!("limit is {limit} nodes")), "{error}");
    }
}

#[test]
fn every_method_gives_probabilities_on_awkward_graphs() {
    let hub =
        (1..1500).flat_map(|node| [(node, 0, u8::from(node > 700)), (0, node, (node % 2) as u8)]);
    let graphs =
        [graph(0, []), graph(3, [(0, 1, 1)]), graph(2, [(0, 1, 0), (1, 0, 1)]), graph(1500, hub)];
    let certain = json!({
        "states": ["a", "b"], "prior": [1, 0], "tensor": [[[1, 0], [0, 1]], [[0, 1], [1, 0]]],
    });
    for mut settings in [
        json!({"levels": 2}),
        json!({"levels": 2, "gamma": 0}),
        json!({"gamma": 1}),
        json!({"model": "social", "theta": 1e-6, "states": 5}),
        json!({"model": "diagnosis"}),
        json!({"model": "categorical", "states": 2}),
        json!({"custom": certain}),
    ] {
        for (estimator, classifier) in
            [("fr", "network"), ("nr", "local"), ("em", "network"), ("ml", "exact")]
        {
            (settings["estimator"], settings["classifier"]) = (json!(estimator), json!(classifier));
            let Ok(method) = resolve(settings.clone()) else { continue };
            for fitted in graphs.iter().filter_map(|graph| fit(&method, graph).ok()) {
                for verdict in fitted.classifications() {
                    let sum: f64 = verdict.probabilities.iter().sum();
                    assert!((sum - 1.0).abs() < 1e-9, "{settings}: {verdict:?}");
                    assert_eq!(verdict.state == "unknown", verdict.received + verdict.given == 0);
                }
                if !fitted.graph().names().is_empty() {
                    let explanation = fitted.explain(0);
                    assert!(
                        explanation
                            .neighbours
                            .iter()
                            .all(|one| (one.shift + one.trust).is_finite())
                    );
                }
            }
        }
    }
}

#[test]
fn an_explanation_tells_what_leaving_a_neighbour_out_would_do() {
    let method = method(json!({"gamma": 0.2, "classifier": "network"}));
    let scores = [(1, 0, 3), (2, 0, 3), (3, 2, 4), (4, 2, 4), (3, 1, 0), (0, 5, 0)];
    let tree = graph(6, scores);
    let fitted = fit(&method, &tree).unwrap();
    let explanation = fitted.explain(0);
    let verdict = fitted.state(0).unwrap();
    assert!(explanation.neighbours.is_sorted_by(|a, b| a.shift.abs() >= b.shift.abs()));
    let of =
        |name: &str| explanation.neighbours.iter().find(|one| one.node.as_str() == name).unwrap();
    // The same score counts for less from a node that others call faulty.
    assert!(of("n2").trust < 0.1 && of("n2").shift.abs() < of("n1").shift.abs());
    let pruned = graph(6, scores[..5].iter().copied());
    let without = fit(&method, &pruned).unwrap().probabilities(0)[verdict];
    assert!((of("n5").without - without).abs() < 0.01);
}

#[test]
fn no_number_of_good_scores_outweighs_an_impossible_pair() {
    // A healthy node never gets the worst level from one to which it gave the best.
    let praise = (1..500).flat_map(|node| [(0, node, 0), (node, 0, if node == 1 { 4 } else { 0 })]);
    let (method, hub) = (method(json!({"gamma": 0.001})), graph(500, praise));
    let explanation = fit(&method, &hub).unwrap().explain(0);
    assert_eq!((&*explanation.state, explanation.neighbours[0].node.as_str()), ("faulty", "n1"));
}

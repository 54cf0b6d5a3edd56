//! Known answers from an independent NumPy model, in `vectors.json`.

use agentd_infer::{Fit, Graph, Method, fit};
use serde_json::{Value, json};

use crate::{gap, graph, method};

fn cases(key: &str) -> Vec<Value> {
    let vectors: Value = serde_json::from_str(include_str!("vectors.json")).unwrap();
    vectors[key].as_array().unwrap().clone()
}

/// The case's model with its known parameters, if any, and `key` set to `value`.
fn method_of(case: &Value, key: &str, value: &str) -> Method {
    let known = &case["parameters"];
    method(json!({
        "model": case["model"], "states": case["states"], "levels": case["levels"],
        "gamma": known["gamma"], "theta": known["theta"], key: value,
    }))
}

fn graph_of(case: &Value, method: &Method) -> Graph {
    let rows: Vec<(String, String, f64)> = serde_json::from_value(case["scores"].clone()).unwrap();
    let index = |name: &str| name[1..].parse::<usize>().unwrap();
    let nodes = 1 + rows.iter().map(|(from, to, _)| index(from).max(index(to))).max().unwrap();
    let level = |raw| method.scale().level(raw).unwrap();
    graph(nodes, rows.iter().map(|(from, to, raw)| (index(from), index(to), level(*raw))))
}

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(values) => values.iter().flat_map(numbers).collect(),
        number => vec![number.as_f64().unwrap()],
    }
}

#[track_caller]
fn assert_probabilities(fit: &Fit, expected: &Value, tolerance: f64) {
    for verdict in fit.classifications() {
        let expected = numbers(&expected[verdict.node.as_str()]);
        assert!(gap(&verdict.probabilities, &expected) < tolerance, "{verdict:?} {expected:?}");
    }
}

#[track_caller]
fn assert_parameters(fit: &Fit, expected: &Value) {
    let scalars = fit.parameters().scalars();
    assert_eq!(scalars.len(), expected.as_object().unwrap().len());
    for (name, value) in scalars {
        assert!(gap(&[value], &numbers(&expected[&name])) < 1e-5, "{name} {value}, not {expected}");
    }
}

#[test]
fn tables_match() {
    for case in cases("tables") {
        let method = method_of(&case, "estimator", "fr");
        let parameters = fit(&method, &graph(0, [])).unwrap().parameters();
        assert!(gap(&parameters.prior, &numbers(&case["prior"])) < 1e-12);
        assert!(gap(&parameters.tensor.concat().concat(), &numbers(&case["tensor"])) < 1e-12);
    }
}

#[test]
fn classifiers_match_enumeration() {
    for case in cases("given_parameters") {
        let [local, network, exact] =
            ["local", "network", "exact"].map(|name| method_of(&case, "classifier", name));
        let graph = graph_of(&case, &local);
        assert_probabilities(&fit(&local, &graph).unwrap(), &case["local"], 1e-9);
        let enumerated = fit(&exact, &graph).unwrap();
        assert_probabilities(&enumerated, &case["exact"], 1e-9);
        let log_likelihood = [enumerated.log_likelihood().unwrap()];
        assert!(gap(&log_likelihood, &numbers(&case["log_likelihood"])) < 1e-9);
        if case["shape"] == "tree" {
            assert_probabilities(&fit(&network, &graph).unwrap(), &case["exact"], 1e-5);
        }
    }
}

#[test]
fn relaxed_estimators_match() {
    for case in cases("estimates") {
        let [fr, nr] = ["fr", "nr"].map(|name| method_of(&case, "estimator", name));
        let graph = graph_of(&case, &fr);
        let fitted = fit(&fr, &graph).unwrap();
        assert!(gap(&fitted.phi().unwrap(), &numbers(&case["phi"])) < 1e-12);
        assert_parameters(&fitted, &case["fr"]);
        assert_probabilities(&fitted, &case["local_at_fr"], 1e-5);
        assert_parameters(&fit(&nr, &graph).unwrap(), &case["nr"]);
    }
}

#[test]
fn maximum_likelihood_matches() {
    for case in cases("exact_ml") {
        let method = method_of(&case, "estimator", "ml");
        let graph = graph_of(&case, &method);
        let fitted = fit(&method, &graph).unwrap();
        assert_parameters(&fitted, &case["ml"]);
        assert!(gap(&[fitted.log_likelihood().unwrap()], &numbers(&case["log_likelihood"])) < 1e-6);
    }
}

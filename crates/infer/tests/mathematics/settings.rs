//! Defaults, refusals and the line by which peers compare methods.

use std::collections::HashSet;

use agentd_infer::Settings;
use serde_json::{Value, json};

use crate::{custom, method, resolve};

fn custom_with(key: &str, value: Value) -> Value {
    let mut model = custom();
    model[key] = value;
    json!({"custom": model})
}

#[test]
fn defaults_follow_the_model() {
    for (settings, line) in [
        (json!({}), "reliability, 2 states, 5 levels from 0, fr, local"),
        (json!({"model": "social"}), "social, 3 states, 3 levels from 1, fr, local"),
        (json!({"model": "social", "levels": 2}), "social, 3 states, 2 levels from 1, nr, local"),
        (
            json!({"model": "social", "cuts": [0.5], "theta": 0.25, "reverse": true}),
            "social, 3 states, 2 levels cut at 0.5, reversed, theta 0.25, fr, local",
        ),
        (
            json!({"step_size": 0.05}),
            "reliability, 2 states, 5 levels from 0, fr in steps of 0.05, local",
        ),
        (json!({"model": "diagnosis"}), "diagnosis, 3 states, 5 levels from 0, em, network"),
        (json!({"model": "communities"}), "communities, 3 states, 3 levels from 1, em, network"),
    ] {
        assert_eq!(method(settings).describe(), line);
    }
}

#[test]
fn bad_settings_are_refused_with_the_cause() {
    for (settings, cause) in [
        (json!({"levels": 1}), "from 2 to 255"),
        (json!({"model": "social", "states": 1000}), "from 2 to 32"),
        (json!({"states": 3}), "only 2 states"),
        (json!({"model": "diagnosis", "cuts": [1, 2]}), "only 5 levels"),
        (json!({"levels": 5, "cuts": [1]}), "make 2 levels"),
        (json!({"cuts": [2, 2]}), "above the one before"),
        (json!({"gamma": 1.5}), "from 0 to 1"),
        (json!({"theta": 1}), "no theta"),
        (json!({"step_size": 0}), "step_size: must be a finite number above 0"),
        (json!({"step_size": 0.1, "model": "diagnosis"}), "reliability or social model"),
        (json!({"step_size": 0.1, "estimator": "em"}), "fr estimator, not em"),
        (json!({"model": "social", "theta": 0}), "theta: must be"),
        (
            json!({"model": "categorical", "estimator": "fr"}),
            "20 free parameters; use --estimator em",
        ),
        (json!({"model": "social", "distance": [[0, 1], [0, 0]]}), "otherwise above 0"),
        (json!({"model": "social", "distance": [[0, 1], [1]]}), "needs 2 numbers"),
        (json!({"model": "social", "custom": custom()}), "not both"),
        (custom_with("prior", json!([0.5, 0.6])), "sum to 1"),
        (custom_with("prior", json!([1.5, -0.5])), "no probability"),
        (custom_with("states", json!(["a", "a"])), "twice"),
        (custom_with("states", json!(["a", "unknown"])), "no score touches"),
        (
            custom_with("tensor", json!([[[0.5, 0.5], [1]], [[1, 0], [1, 0]]])),
            "healthy scoring sloppy",
        ),
        (custom_with("tensor", json!([[[0.5, 0.5]]])), "2 lists of 2"),
        (custom_with("prior_strength", json!(-1)), "0 or more"),
    ] {
        let error = resolve(settings.clone()).unwrap_err().to_string();
        assert!(error.contains(cause), "{settings}: {error}");
    }
}

#[test]
fn a_cluster_refuses_exact_methods_and_huge_tables() {
    for (settings, cause) in [
        (json!({"estimator": "ml"}), "use em"),
        (json!({"classifier": "exact"}), "use network"),
        (json!({"model": "categorical", "states": 32, "levels": 10}), "the limit is 4096"),
    ] {
        assert!(method(settings).check_live().unwrap_err().to_string().contains(cause));
    }
    assert_eq!(
        method(json!({"model": "categorical", "states": 10, "levels": 10})).check_live(),
        Ok(())
    );
}

#[test]
fn methods_that_differ_describe_themselves_differently_after_a_round_trip() {
    let all = [
        json!({"model": "social"}),
        json!({"model": "social", "distance": [[0, 1, 3], [1, 0, 1], [3, 1, 0]]}),
        json!({"model": "social", "distance": [[0, 1, 4], [1, 0, 1], [3, 1, 0]]}),
        json!({"custom": custom()}),
        custom_with("prior_strength", json!(6)),
        custom_with("states", json!(["healthy", "lazy"])),
        custom_with("lowest_score", json!(0)),
        custom_with("tensor_strength", json!([[1e20, 10], [1e20, 1e20]])),
    ];
    let line = |settings: &Value| {
        let settings: Settings = serde_json::from_value(settings.clone()).unwrap();
        method(serde_json::to_value(settings).unwrap()).describe()
    };
    assert_eq!(all.iter().map(line).collect::<HashSet<_>>().len(), all.len());
}

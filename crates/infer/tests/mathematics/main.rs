//! Tests of the mathematics through the crate's public interface.

mod cluster;
mod fitting;
mod fixed_step;
mod gossip;
mod links;
mod matching;
mod meshes;
mod reference;
mod settings;

use agentd_infer::{Graph, Level, Method, Name, Score, Settings, SettingsError};
use serde_json::{Value, json};

/// Resolves a `[model]` table written as JSON.
fn resolve(settings: Value) -> Result<Method, SettingsError> {
    serde_json::from_value::<Settings>(settings).unwrap().resolve()
}

fn method(settings: Value) -> Method {
    resolve(settings).unwrap()
}

/// A user's own model, of which the prior and one row are learned.
fn custom() -> Value {
    json!({
        "states": ["healthy", "sloppy"],
        "prior": [0.7, 0.3],
        "prior_strength": 5,
        "tensor": [[[0.05, 0.15, 0.8], [0.7, 0.2, 0.1]], [[0.3, 0.4, 0.3], [0.3, 0.4, 0.3]]],
        "tensor_strength": [[10, 1e20], [1e20, 1e20]],
    })
}

/// A graph of nodes `n0` onwards.
fn graph(nodes: usize, scores: impl IntoIterator<Item = (usize, usize, Level)>) -> Graph {
    let names = (0..nodes).map(|node| Name::new(&format!("n{node}")).unwrap()).collect();
    let score =
        |(scorer, scored, level)| Score { scorer: scorer as u32, scored: scored as u32, level };
    Graph::new(names, scores.into_iter().map(score).collect())
}

fn gap(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    assert!(left.iter().chain(right).all(|value| value.is_finite()));
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).fold(0.0, f64::max)
}

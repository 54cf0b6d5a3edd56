//! What a computation reports.

use serde::{Deserialize, Serialize};

use crate::tables::first_best;
use crate::{Method, Name};

/// The verdict on one node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Classification {
    /// The node.
    pub node: Name,
    /// Its most probable state, or [`Self::UNKNOWN`].
    pub state: String,
    /// The model's states.
    pub states: Vec<String>,
    /// The probability of each.
    pub probabilities: Vec<f64>,
    /// How many scores it received.
    pub received: usize,
    /// How many it gave.
    pub given: usize,
}

impl Classification {
    /// The state of a node that no score touches.
    pub const UNKNOWN: &str = "unknown";
    /// The state in which nothing is wrong, in the models that have one.
    pub const HEALTHY: &str = "healthy";

    /// The verdict that `probabilities` imply.
    pub fn new(
        method: &Method,
        node: Name,
        probabilities: Vec<f64>,
        received: usize,
        given: usize,
    ) -> Self {
        let states = method.state_names().to_vec();
        let likeliest = states.get(likeliest(&probabilities)).filter(|_| received > 0 || given > 0);
        let state = likeliest.map_or(Self::UNKNOWN, String::as_str).to_owned();
        Self { node, state, states, probabilities, received, given }
    }

    /// The index of [`state`](Self::state); `None` if it is unknown.
    pub fn state_index(&self) -> Option<usize> {
        self.states.iter().position(|state| *state == self.state)
    }
}

/// The most probable state; the first, among equals.
pub(crate) fn likeliest(probabilities: &[f64]) -> usize {
    first_best(probabilities, 1e-12)
}

/// A model's parameters, estimated or known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Parameters {
    /// The chance of being faulty (`reliability`) or of each promotion (`social`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gamma: Option<f64>,
    /// The spread of the scores (`social`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
    /// The share of nodes in each state.
    pub prior: Vec<f64>,
    /// The chance of each level: `tensor[scorer's state][scored node's state][level]`.
    pub tensor: Vec<Vec<Vec<f64>>>,
}

impl Parameters {
    /// The few numbers that sum the parameters up: `gamma` and `theta`, or else `prior_1` onwards.
    pub fn scalars(&self) -> Vec<(String, f64)> {
        if self.gamma.is_none() {
            return self.prior.iter().zip(1..).map(|(&p, k)| (format!("prior_{k}"), p)).collect();
        }
        let named = [("gamma", self.gamma), ("theta", self.theta)];
        named.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
    }
}

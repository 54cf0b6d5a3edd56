//! A model's parameters, as they are searched for and as they are reported.

use serde::{Deserialize, Serialize};

/// The values of a model's parameters, in a layout that only the model knows.
pub(crate) type Point = Vec<f64>;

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

//! Classifiers: from a model's parameters to the probability of each node's states.
//!
//! `star` is one node's step of belief propagation, `network` runs it over a graph, and `explain`
//! splits its result by neighbour. `exact` enumerates all states instead, on small graphs.

pub(crate) mod exact;
mod explain;
pub(crate) mod network;
mod star;

use serde::{Deserialize, Serialize};

pub use self::exact::TooLarge;
pub(crate) use self::explain::LARGEST_SHIFT;
pub use self::explain::{Explanation, Influence};
pub(crate) use self::network::{Beliefs, DAMP_FROM, Messages, Network, StopRule, message_rate};
pub(crate) use self::star::{Factors, Star, Sums};
use crate::model::{HEALTHY, UNKNOWN, first_best};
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
    pub const UNKNOWN: &str = UNKNOWN;
    /// The state in which nothing is wrong, in the models that have one.
    pub const HEALTHY: &str = HEALTHY;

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

//! The names by which a user chooses a model, an estimator and a classifier.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// How scores depend on states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ModelName {
    /// Healthy testers mostly tell the truth; faulty ones answer at random
    Reliability,
    /// Ranked groups; the closer two groups, the higher their scores
    Social,
    /// Learns how each state scores each other state
    Categorical,
    /// Learns one habit within a group and another between groups
    Communities,
    /// Healthy, faulty and falsely accusing machines, over learned background noise
    Diagnosis,
    /// A user's own model.
    #[value(skip)]
    Custom,
}

/// How the parameters are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Estimator {
    /// Fully relaxed: from the share of each level alone
    Fr,
    /// Node-based relaxation: from the scores that each node received
    Nr,
    /// Expectation-maximisation on the beliefs that neighbours exchange
    Em,
    /// Exact maximum likelihood; small graphs, and not in a cluster
    Ml,
}

/// How a node's probabilities follow from the parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Classifier {
    /// From the scores that the node gave and received
    Local,
    /// Also from what its neighbours believe (belief propagation)
    Network,
    /// From all scores, exactly; small graphs, and not in a cluster
    Exact,
}

fn write_value(value: &impl ValueEnum, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
    // Only `ModelName::Custom` cannot be typed as a flag's value.
    formatter.pad(value.to_possible_value().as_ref().map_or("custom", |value| value.get_name()))
}

impl fmt::Display for ModelName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_value(self, formatter)
    }
}

impl fmt::Display for Estimator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_value(self, formatter)
    }
}

impl fmt::Display for Classifier {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_value(self, formatter)
    }
}

/// Why [`Settings`](crate::Settings) describe no usable method.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SettingsError {
    /// One setting is wrong, by itself or beside the others.
    #[error("{setting}: {problem}")]
    Invalid {
        /// Its key.
        setting: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The shares of the levels cannot determine the parameters.
    #[error(
        "the fr estimator sees only {seen} independent number(s), and this {model} model has \
         {free} free parameters; use --estimator em or --estimator nr"
    )]
    Unidentifiable {
        /// The model.
        model: ModelName,
        /// Its free parameters.
        free: usize,
        /// One fewer than the levels.
        seen: usize,
    },
}

pub(crate) fn invalid(setting: &'static str, problem: impl Into<String>) -> SettingsError {
    SettingsError::Invalid { setting, problem: problem.into() }
}

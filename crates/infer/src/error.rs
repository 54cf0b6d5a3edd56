//! Why settings are refused.

use crate::ModelName;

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

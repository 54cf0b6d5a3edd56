//! Models, estimators and classifiers for score graphs.
//!
//! Each node has a hidden state, and each score is drawn from a distribution that depends on the
//! states of its scorer and of the node scored. [`Settings`] resolve into a [`Method`], which
//! [`fit()`] applies to a whole [`Graph`] and a [`Learner`] to one node's share of it.
//!
//! Each folder uses only earlier ones: `model`, `method`, `classify`, `estimate`, and then `fit` and
//! `learner`. [`diagnosis`] stands apart: it finds faults from probes, and needs no model.
//!
//! The framework, the `reliability` and `social` models, the `fr`, `nr` and `ml` estimators and
//! the `local` classifier are those of Sasso, Coluccia and Notarstefano, "Interaction-Based
//! Distributed Learning in Cyber-Physical and Social Networks" (arXiv 1706.04081).

mod assessment;
mod classify;
pub mod diagnosis;
mod estimate;
mod fit;
mod generate;
mod graph;
mod learner;
mod method;
mod model;
mod name;

pub use assessment::{Assessment, table_scores};
pub use classify::{Classification, Explanation, Influence, TooLarge};
pub use estimate::Warning;
pub use fit::{Fit, Suggestion, better_method, fit};
pub use generate::{GenerateError, Sample, generate};
pub use graph::{Graph, Score, Tie};
pub use learner::{Learner, Totals};
pub use method::{Method, OutOfRange, Scale, Settings};
pub use model::{Classifier, CustomModel, Distance, Estimator, ModelName};
pub use model::{Parameters, SettingsError, Strength};
pub use name::{Name, NameError, printable, stable_hash};

/// A score after banding: `0..levels`, in the model's own order.
pub type Level = u8;

/// The most levels a model may have.
pub(crate) const MAX_LEVELS: usize = 255;

/// The most states a model may have.
pub(crate) const MAX_STATES: usize = 32;

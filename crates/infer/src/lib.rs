//! Models, estimators and classifiers for score graphs.
//!
//! Each node has a hidden state, and each score is drawn from a distribution that depends on the
//! states of its scorer and of the node scored. [`Settings`] resolve into a [`Method`], which
//! [`fit()`] applies to a whole [`Graph`] and a [`Learner`] to one node's share of it.
//!
//! A model (`model`) turns its parameters into tables of probabilities (`tables`), and declares
//! the properties that the solver reads. `star` is one node's step of belief propagation, and
//! `schedule` the phases of EM. `network` and `em` apply them to a graph, `learner` to one node.
//!
//! The framework, the `reliability` and `social` models, the `fr`, `nr` and `ml` estimators and
//! the `local` classifier are those of Sasso, Coluccia and Notarstefano, "Interaction-Based
//! Distributed Learning in Cyber-Physical and Social Networks" (arXiv 1706.04081).

mod assessment;
mod choice;
mod classification;
mod descent;
pub mod diagnosis;
mod dispersion;
mod em;
mod error;
mod exact;
mod explain;
mod fit;
mod generate;
mod graph;
mod held_out;
mod iterate;
mod learner;
mod linking;
mod method;
mod model;
mod name;
mod network;
mod parameters;
mod relaxed;
mod scale;
mod schedule;
mod settings;
mod star;
mod starts;
mod tables;
mod warning;

pub use assessment::{Assessment, table_scores};
pub use choice::{Classifier, Estimator, ModelName};
pub use classification::Classification;
pub use error::SettingsError;
pub use exact::TooLarge;
pub use explain::{Explanation, Influence};
pub use fit::{Fit, fit};
pub use generate::{GenerateError, Sample, generate};
pub use graph::{Graph, Score, Tie};
pub use held_out::{Suggestion, better_method};
pub use learner::{Learner, Totals};
pub use method::Method;
pub use model::custom::{CustomModel, Strength};
pub use model::formula::Distance;
pub use name::{Name, NameError, printable, stable_hash};
pub use parameters::Parameters;
pub use scale::{OutOfRange, Scale};
pub use settings::Settings;
pub use warning::Warning;

/// A score after banding: `0..levels`, in the model's own order.
pub type Level = u8;

/// The most levels a model may have.
pub(crate) const MAX_LEVELS: usize = 255;

/// The most states a model may have.
pub(crate) const MAX_STATES: usize = 32;

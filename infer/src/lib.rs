//! Models, estimators and classifiers for score graphs.
//!
//! Each node has a hidden state, and each score is drawn from a distribution that depends on the
//! states of its scorer and of the node scored. [`Settings`] resolve into a [`Method`], which
//! [`fit`] applies to a whole [`Graph`] and a [`Learner`] to one node's share of it.
//!
//! The framework, the `reliability` and `social` models, the `fr`, `nr` and `ml` estimators and
//! the `local` classifier are those of Sasso, Coluccia and Notarstefano, "Interaction-Based
//! Distributed Learning in Cyber-Physical and Social Networks" (arXiv 1706.04081).

mod descent;
pub mod diagnosis;
mod em;
mod exact;
mod explain;
mod fit;
mod generate;
mod graph;
mod learner;
mod method;
mod model;
mod name;
mod network;
mod relaxed;
mod results;
mod scale;
mod settings;
mod star;
mod tables;
mod warning;
mod zeros;

pub use exact::TooLarge;
pub use explain::{Explanation, Influence};
pub use fit::{Fit, fit};
pub use generate::{GenerateError, Sample, generate};
pub use graph::{Graph, Score, Tie};
pub use learner::{Learner, Totals};
pub use method::Method;
pub use model::{CustomModel, Distance, Strength};
pub use name::{Name, NameError, printable, stable_hash};
pub use results::{Classification, Parameters};
pub use scale::{OutOfRange, Scale};
pub use settings::{Classifier, Estimator, ModelName, Settings, SettingsError};
pub use warning::Warning;

/// A score after banding: `0..levels`, in the model's own order.
pub type Level = u8;

/// The most levels a model may have.
pub(crate) const MAX_LEVELS: usize = 255;

/// The most states a model may have.
pub(crate) const MAX_STATES: usize = 32;

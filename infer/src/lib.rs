//! Models, estimators and classifiers for score graphs.

mod name;

pub use name::{Name, NameError, printable, stable_hash};

/// A score after banding: `0..levels`, in the model's own order.
pub type Level = u8;

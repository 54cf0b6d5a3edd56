//! Findings over time, and the evidence for them as a file. No I/O, no clock.
//!
//! A [`History`] turns the findings of each moment into [`Incident`]s. [`Evidence`] is all that one
//! node knew at one moment; the page of a probing cluster is drawn from it, live or from a file.

mod evidence;
mod history;
mod incident;
mod timestamp;

pub use evidence::{Evidence, EvidenceError};
pub use history::{Absence, History, Sighting};
pub use incident::Incident;
pub use timestamp::{NotATime, Timestamp, duration};

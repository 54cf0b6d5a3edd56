//! Probing: a node tests a few members, and publishes what it measured as its report.
//!
//! A [`Prober`] has one series for each check, and a series has one path for each subject. The
//! subjects are the nearest running members on the ring, the members among them that are down, the
//! one that the roving test is visiting, and those on whom a second opinion is wanted.

mod body;
mod history;
mod large;
mod news;
mod path;
mod pings;
mod plan;
mod prober;
mod publisher;
mod ring;
mod score;
mod series;
mod sizes;
#[cfg(test)]
mod tests;
mod usual;

pub use body::{
    LABEL_BYTES, LABELS, NAMED_CHECKS, REPORT_BYTES, REPORTED_TESTS, decode_report, encode_report,
};
pub use plan::{CheckId, Pace, ProberEvent, ProbingPlan, Trial, TrialResult};
pub use prober::Prober;
pub use usual::UsualTimes;

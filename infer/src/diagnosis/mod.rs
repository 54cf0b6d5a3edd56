//! From the reports of a cluster's members to findings.

mod counts;
mod finding;
mod measurement;
mod outcome;
mod report;
mod table;

pub use counts::Counts;
pub use finding::{About, Dated, Finding, Problem};
pub use measurement::{Measurement, measurements};
pub use outcome::{Caveat, CaveatKind, Opinion, Outcome, Requests, State, Verdict};
pub use report::{
    Check, Large, MAIN_CHECK, ProbeScore, Report, Role, RoundTrip, SPANS, Stated, Test,
};
pub use table::{AgedReport, Member, Presence, Table};

/// Names what is broken. So far it names nothing, and every state is unknown.
pub fn diagnose(table: &Table) -> Outcome {
    let presumed = table.members.keys().map(|name| (name.clone(), Verdict::default())).collect();
    Outcome { presumed, ..Outcome::default() }
}

//! From the reports of a cluster's members to findings.
//!
//! [`diagnose`] is a pure function of a [`Table`], so nodes with the same table agree. `paths` turns
//! the `table` into counts of failures on each path, `search` finds the suspects that best explain
//! them, and `judge` decides which to blame. The `outcome` has one `finding` for each cause.

mod finding;
mod judge;
mod outcome;
mod paths;
mod search;
mod table;

pub use self::finding::{About, Dated, Finding, Problem};
pub use self::judge::{diagnose, list};
pub use self::outcome::{Caveat, CaveatKind, Opinion, Outcome, Requests, State, Verdict};
pub use self::table::{
    AgedReport, Check, Counts, Equivocation, Large, MAIN_CHECK, Measurement, Member, Presence,
    ProbeScore, Report, Role, RoundTrip, SPANS, Stated, Table, Test, measurements,
    measurements_where,
};

//! The input of a diagnosis: the members, and each one's `report` of its tests and their `counts`.
//!
//! `measurement` lists the same data for a person to read.

mod counts;
mod measurement;
mod report;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::counts::Counts;
pub(crate) use self::counts::{LEAST_RATE, OUTLIER, PRIOR_RATE, pool_typical};
pub use self::measurement::{Measurement, measurements, measurements_where};
pub(crate) use self::report::LEAST_DELAY_MS;
pub use self::report::{
    Check, Equivocation, Large, MAIN_CHECK, ProbeScore, Report, Role, RoundTrip, SPANS, Stated,
    Test,
};
use crate::Name;

/// One node's view of the cluster at one moment. A saved table gives the same findings again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// Whose view it is.
    pub observer: Name,
    /// How long a member may stay stopped before it is missing; `None` means no limit.
    pub missing_after: Option<Duration>,
    /// The members, with the observer, and without those that were retired.
    pub members: BTreeMap<Name, Member>,
    /// The latest report of each member. Reports of non-members are ignored.
    pub reports: BTreeMap<Name, AgedReport>,
}

/// What the member list says of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// Whether it runs.
    pub presence: Presence,
    /// Whether a report from its current process is held. Older releases only answer small pings.
    pub can_report: bool,
}

/// Whether a member runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    /// Alive, or only suspected by the failure detector.
    Running,
    /// Declared down by the failure detector.
    Down,
    /// Stopped by a signal, this long ago.
    Stopped(Duration),
}

/// A report, and the time since it was published.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgedReport {
    /// The time since it was published.
    pub age: Duration,
    /// The report.
    pub report: Report,
}

impl AgedReport {
    /// Whether its measurements still count.
    pub fn is_current(&self) -> bool {
        self.age <= self.report.lifetime
    }
}

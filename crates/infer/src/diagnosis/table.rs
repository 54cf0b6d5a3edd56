//! Everything that a diagnosis depends on.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::report::Report;
use crate::Name;

/// One node's view of the cluster at one moment. A saved table gives the same findings again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// Whose view it is.
    pub observer: Name,
    /// How long a member may stay stopped before it is missing; `None` for ever.
    pub missing_after: Option<Duration>,
    /// The members, with the observer, and without those that were retired.
    pub members: BTreeMap<Name, Member>,
    /// The latest report of each. Those of anyone else are ignored.
    pub reports: BTreeMap<Name, AgedReport>,
}

/// What the member list says of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// Whether it runs.
    pub presence: Presence,
    /// False for a released peer, which answers small pings and does nothing else.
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
    /// The time since.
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

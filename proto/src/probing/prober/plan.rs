//! What a prober is told to do, and what passes between it and its driver.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use crate::Time;

/// How a node probes. The default plan tests nobody, and publishes an empty report.
#[derive(Clone, Debug, Default)]
pub struct ProbingPlan {
    /// The groups that this node belongs to.
    pub labels: BTreeMap<String, String>,
    /// The pace of the main probe, if there is one.
    pub main: Option<Pace>,
    /// Whether the main probe is a ping, or a check that the driver runs.
    pub ping: bool,
    /// Things without a daemon, which the driver tests at the pace of the main probe.
    pub targets: Vec<Name>,
    /// Further checks of members, by name. The driver runs them.
    pub checks: Vec<(String, Pace)>,
}

/// How many members a check tests, and how often.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// How many of the nearest running members to test.
    pub peers: usize,
    /// The mean time between two tests of one subject.
    pub interval: Duration,
    /// The time after which a test has failed.
    pub timeout: Duration,
    /// How many results make a score. Half as many make a first one.
    pub window: usize,
}

/// What the prober asks of its driver.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProberEvent {
    /// Send a ping. If there is no link to `to`, dial it and call `handle_no_link`.
    Ping {
        /// A member.
        to: Name,
        /// To be echoed.
        sequence: u16,
    },
    /// Send a ping of `size` IP bytes that may not be fragmented. Its answer must be as large.
    LargePing {
        /// A member that can report, and has lately answered a ping.
        to: Name,
        /// To be echoed.
        sequence: u16,
        /// At least 128.
        size: u16,
    },
    /// Run a check. The driver may drop it if the same one is still running.
    Check(Trial),
    /// The report has changed, and is to be published.
    Publish {
        /// Whether it holds news, or second opinions that others are waiting for.
        urgent: bool,
    },
}

/// One run of a check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trial {
    /// Which check.
    pub check: CheckId,
    /// A member, or a target if `check` says so.
    pub subject: Name,
    pub(super) asked_at: Time,
}

/// One of the checks of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CheckId {
    /// The main probe, of a member.
    Main,
    /// The main probe, of a target.
    Target,
    /// An index into [`ProbingPlan::checks`].
    Named(usize),
}

/// How a check went.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TrialResult {
    /// From 0 for a success to 1 for a failure.
    Failure(f64),
    /// A number. For the main probe of a model with cuts it is in their units, and otherwise a
    /// share of failures.
    Measured(f64),
    /// The check could not tell, or could not be run.
    Nothing,
}

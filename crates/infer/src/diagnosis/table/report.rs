//! What one node publishes: its labels, and its raw measurements.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::diagnosis::Counts;
use crate::{Level, Name};

/// What reports and findings call the main probe. No named check may have this name.
pub const MAIN_CHECK: &str = "probe";
/// How many spans of time a test's results are counted in.
pub const SPANS: usize = 3;

/// The fewest failures in a row that make a path silent.
const LEAST_STREAK: u32 = 3;
/// How unlikely those failures must be at the path's earlier rate, in nats.
const STREAK_EVIDENCE: f64 = 7.0;
/// The least added time that is a fault. It leaves a margin, so that a delay of 20 ms is detected.
pub(crate) const LEAST_DELAY_MS: f32 = 15.0;
/// Long paths vary more than short ones, so added time must also be this share of the usual time.
const LEAST_DELAY_SHARE: f32 = 0.1;

/// One node's measurements.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// Each key and value names a group of hosts.
    pub labels: BTreeMap<String, String>,
    /// The age up to which the measurements count. Labels do not expire.
    pub lifetime: Duration,
    /// The smallest MTU of the interfaces by which the node reaches its peers.
    pub mtu: Option<u16>,
    /// The checks that it runs on members. The main probe is called [`MAIN_CHECK`].
    pub checks: Vec<Check>,
    /// Its tests of things that have no daemon.
    pub targets: Vec<Test>,
    /// Scores from a file or `score set`, which override the main probe of their subjects.
    pub stated: Vec<Stated>,
    /// Set by a receiver that holds two conflicting reports signed by this node.
    pub equivocation: Option<Equivocation>,
}

/// Two different reports that one process has signed under one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Equivocation {
    /// Their number.
    pub sequence: u64,
    /// The hashes of their contents.
    pub hashes: [u32; 2],
}

/// One kind of test, on each of its subjects.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    /// The same on every node that runs it.
    pub name: String,
    /// Whether it is a ping, as opposed to a `tcp`, `http` or `command` check.
    pub ping: bool,
    /// One for each subject.
    pub tests: Vec<Test>,
}

/// Why a subject is tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// It is one of the nearest running members, or a target.
    Steady,
    /// It would be tested steadily, but is down.
    Down,
    /// A second opinion was wanted.
    Opinion,
    /// The roving test is visiting it.
    Roving,
}

/// What one check has measured of one subject.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Test {
    /// Who was tested.
    pub subject: Name,
    /// Why.
    pub role: Role,
    /// About the last 10 s, the rest of the last minute, and the rest of the last ten minutes.
    pub spans: [Counts; SPANS],
    /// Failures since the last success. They enter `spans` only when the run ends.
    pub streak: u32,
    /// Whether the tester knew of a suspicion of this path, and has measured it since.
    pub retested: bool,
    /// The round-trip time, for pings.
    pub round_trip: Option<RoundTrip>,
    /// The results of pings that fill the MTU.
    pub large: Option<Large>,
    /// Whether the check has stopped giving results.
    pub mute: bool,
    /// The error of the last result that was not a success.
    pub error: Option<String>,
    /// The score. Only steady and down tests of the main probe have one, once half the window is
    /// full.
    pub score: Option<ProbeScore>,
}

/// A path's round-trip time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RoundTrip {
    /// The median of the last few seconds.
    pub now_ms: f32,
    /// The usual time. Absent until the path has been measured while not under suspicion.
    pub usual_ms: Option<f32>,
}

/// What became of the large pings on a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Large {
    /// Their size in IP bytes.
    pub size: u16,
    /// The largest size that passes. If `size` fails, this is absent until a search has found it.
    pub passes: Option<u16>,
}

/// The mean of the main probe's window, as a score of the paper's models.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProbeScore {
    /// In the units of the model's cuts; without cuts, a share of failures.
    pub mean: f64,
    /// The level that the mean falls in.
    pub level: Level,
}

/// A score that a node was given, and did not measure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stated {
    /// Who is scored.
    pub subject: Name,
    /// The score.
    pub level: Level,
    /// The share of failures that a probe of this level would have had.
    pub share: f32,
}

impl Report {
    /// The tests that the main probe made, of members and then of targets.
    pub fn main_tests(&self) -> impl Iterator<Item = &Test> {
        let main = self.checks.iter().filter(|check| check.name == MAIN_CHECK);
        main.flat_map(|check| &check.tests).chain(&self.targets)
    }
}

impl Test {
    /// A test that has no results yet.
    pub fn new(subject: Name, role: Role) -> Self {
        Self {
            subject,
            role,
            spans: Default::default(),
            streak: 0,
            retested: false,
            round_trip: None,
            large: None,
            mute: false,
            error: None,
            score: None,
        }
    }

    /// The sum of the spans.
    pub fn total(&self) -> Counts {
        self.spans.iter().map(|span| span.sane()).sum()
    }

    /// Whether nothing gets through: the run of failures is too long for the earlier loss rate.
    pub fn is_silent(&self) -> bool {
        if self.streak < LEAST_STREAK {
            return false;
        }
        let rate = self.spans[0].sane().rate().max(self.total().rate()).min(0.9);
        -f64::from(self.streak) * rate.ln() >= STREAK_EVIDENCE
    }
}

impl RoundTrip {
    /// Whether the usual time is so short that a change of route cannot explain a delay.
    pub(crate) fn is_short(self) -> bool {
        self.usual_ms <= Some(LEAST_DELAY_MS / 3.0)
    }

    /// The time added to the usual, which may be negative.
    pub fn added_ms(self) -> Option<f32> {
        Some(self.now_ms - self.usual_ms?).filter(|added| added.is_finite())
    }

    /// The same, if it is enough to be a fault.
    pub fn delay_ms(self) -> Option<f32> {
        let least = LEAST_DELAY_MS.max(self.usual_ms? * LEAST_DELAY_SHARE);
        self.added_ms().filter(|added| *added >= least)
    }
}

impl Large {
    /// Whether they vanish while small pings pass.
    pub fn is_blocked(self) -> bool {
        self.passes.is_none_or(|passes| passes < self.size)
    }
}

//! One cause of trouble.

use serde::{Deserialize, Serialize};

use crate::Name;

/// The highest probability that a finding reports, since the model itself is only approximate.
pub(crate) const SUREST: f64 = 0.999;

/// What is broken, and how.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// The kind of thing at fault.
    pub about: About,
    /// A host's or target's name, a label such as `rack=r2`, or a link such as `alder <-> birch`.
    pub name: String,
    /// The hosts concerned, sorted.
    pub nodes: Vec<Name>,
    /// What is wrong.
    pub problem: Problem,
    /// How sure this is, under the model.
    pub probability: f64,
    /// One line for a person, safe to print.
    pub summary: String,
    /// For `loss`: the share of round trips that are lost.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loss: Option<f64>,
    /// For `delay`: the time added to a round trip.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delay_ms: Option<f64>,
    /// For `mtu`: the largest IP packet known to pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u16>,
    /// For `check`: its name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
    /// For `check`: the last error.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The testers on whose measurements it rests.
    #[serde(skip)]
    pub witnesses: Vec<Name>,
    /// Whether later reports could still show it to be transient, or part of a wider fault.
    #[serde(skip)]
    pub tentative: bool,
}

/// A finding with the time of its start, in a form of the caller's choice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dated<T> {
    /// The finding. In JSON its keys are at the same level as `since`.
    #[serde(flatten)]
    pub finding: Finding,
    /// When it began.
    pub since: T,
}

/// The kind of thing at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum About {
    /// The hosts that share a label.
    Group,
    /// A member or a target.
    Host,
    /// A tester that the others contradict.
    Witness,
    /// The path between two healthy hosts.
    Link,
}

/// What is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Problem {
    /// Nothing gets through.
    Unreachable,
    /// Some packets are lost.
    Loss,
    /// Slower than it used to be, or than hosts with the same labels.
    Delay,
    /// Large packets vanish.
    Mtu,
    /// A `tcp`, `http` or `command` check fails.
    Check,
    /// Stopped by a signal, and not back.
    Missing,
    /// Contradicted by the others.
    FalseReports,
}

impl About {
    /// Its name in JSON.
    pub fn label(self) -> &'static str {
        match self {
            Self::Group => "group",
            Self::Host => "host",
            Self::Witness => "witness",
            Self::Link => "link",
        }
    }
}

impl Problem {
    /// Its name in JSON.
    pub fn label(self) -> &'static str {
        match self {
            Self::Unreachable => "unreachable",
            Self::Loss => "loss",
            Self::Delay => "delay",
            Self::Mtu => "mtu",
            Self::Check => "check",
            Self::Missing => "missing",
            Self::FalseReports => "false_reports",
        }
    }
}

impl Finding {
    /// Whether it makes its nodes faulty or accusers. A link or a missing host is only a warning.
    pub fn blames(&self) -> bool {
        self.about != About::Link && self.problem != Problem::Missing
    }

    /// Identifies the finding for as long as its incident lasts. Its problem and figures may
    /// change.
    pub fn key(&self) -> (About, &str, Option<&str>) {
        (self.about, &self.name, self.check.as_deref())
    }
}

/// The probability of a fault with this `evidence` for it and this `prior` against, in nats.
pub(crate) fn probability(evidence: f64, prior: f64) -> f64 {
    (1.0 / (1.0 + (prior - evidence).exp())).min(SUREST)
}

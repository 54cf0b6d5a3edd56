//! The bodies of the API's replies, which are what `agentctl --json` prints. `openapi.json`
//! describes each field, and a test holds it to that.

#![allow(missing_docs, reason = "the fields are described in openapi.json")]

use incidents::{History, Timestamp};
use infer::diagnosis::{Dated, Measurement};
use infer::{Classification, Explanation, Name};
use proto::SignedScore;
use proto::control::{HeldScore, Member, Phase};
use serde::{Deserialize, Serialize};

/// How a verdict that is [`audited`](Verdict::audited) is marked in text.
pub const BY_AUDIT: &str = "by an audit of the others' scores";

/// With any status but 200.
#[derive(Debug, Serialize, Deserialize)]
pub struct Failure {
    pub error: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Members {
    pub members: Vec<Member>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Findings {
    pub findings: Vec<Dated<Timestamp>>,
    pub minority: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Incidents {
    #[serde(flatten)]
    pub history: History,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Scores {
    pub scores: Vec<HeldScore>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AllScores {
    pub scores: Vec<SignedScore>,
    pub unanswered: Vec<Name>,
}

/// For a batch of scores or observations.
#[derive(Debug, Serialize, Deserialize)]
pub struct Receipt {
    pub accepted: usize,
    pub warnings: Vec<String>,
}

/// A classification, marked if it is an audit's and not its subject's own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verdict {
    #[serde(flatten)]
    pub classification: Classification,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub audited: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Classified {
    #[serde(flatten)]
    pub verdict: Verdict,
    pub phase: Phase,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AllClassified {
    pub nodes: Vec<Classification>,
    pub unanswered: Vec<Name>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub audited: Vec<Classification>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Explained {
    #[serde(flatten)]
    pub explanation: Explanation,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub measurements: Vec<Measurement>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// The number is the exit status of `agentctl check`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Severity {
    Ok = 0,
    Warning = 1,
    Critical = 2,
    Unknown = 3,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Ruling {
    pub status: Severity,
    pub summary: String,
    pub suspects: Vec<Verdict>,
}

impl Ruling {
    pub fn unknown(summary: impl ToString) -> Self {
        Self { status: Severity::Unknown, summary: summary.to_string(), suspects: Vec::new() }
    }
}

/// A line of `watch`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Watched {
    Change(Change),
    Silence { unanswered: Vec<Name>, answering: Vec<Name> },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Change {
    pub time: Timestamp,
    #[serde(flatten)]
    pub classification: Classification,
    pub previous: Option<String>,
}

/// Names those that were asked in vain, if there are any.
pub fn no_answer<'a>(names: impl IntoIterator<Item = &'a Name>) -> Option<String> {
    let names: Vec<_> = views::by_name(names, |it| it).into_iter().map(Name::to_string).collect();
    (!names.is_empty()).then(|| format!("no answer from {}", names.join(", ")))
}

//! Everything that a diagnosis concludes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{About, Finding};
use crate::Name;

/// The conclusions from one table.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// One for each cause, in the order of [`Finding::key`].
    pub findings: Vec<Finding>,
    /// Whether the observer reaches no more than half of the members, and may itself be cut off.
    pub minority: bool,
    /// What cannot be judged, and why.
    pub warnings: Vec<Caveat>,
    /// What the observer's own prober should do next.
    pub requests: Requests,
    /// Sorted.
    pub(super) suspects: Vec<Name>,
    /// The opinions that are wanted of each member.
    pub(super) asked: BTreeMap<Name, Vec<Opinion>>,
    /// Each member's and target's verdict if no finding names it, in the order of their names.
    pub(super) presumed: Vec<(Name, Verdict)>,
}

/// A node's state, and the probability of each. All are 0 if the state is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// The likeliest state.
    pub state: State,
    /// The probability that it is healthy.
    pub healthy: f64,
    /// The probability that it is faulty.
    pub faulty: f64,
    /// The probability that it is an accuser.
    pub accuser: f64,
}

/// The state of a member or target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// It answers, and no finding blames it.
    Healthy,
    /// A finding blames it, or its group.
    Faulty,
    /// Its reports are false.
    Accuser,
    /// It is stopped or untested, or the evidence is not enough.
    #[default]
    Unknown,
}

/// A warning that something cannot be judged.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Caveat {
    /// Why not.
    pub kind: CaveatKind,
    /// The subjects concerned.
    pub nodes: Vec<Name>,
    /// One line for a person, safe to print.
    pub summary: String,
}

/// Why something cannot be judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CaveatKind {
    /// A check fails from every tester on every subject.
    BrokenCheck,
    /// A check gives no results.
    NoResults,
    /// Too few testers say that the subject fails.
    LoneWitness,
    /// The fault lies between two halves of the cluster, and could be of either.
    Ambiguous,
}

/// What the diagnosis asks of the observer's prober.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Requests {
    /// The paths to keep measuring for as long as they are listed here, sorted.
    pub opinions: Vec<Opinion>,
    /// The checks and subjects whose fault is over, so that their older counts are out of date.
    /// Sorted.
    pub repaired: Vec<(String, Name)>,
    /// About how many members are asked for opinions. They share the bandwidth for reports.
    pub testers: usize,
}

/// A second opinion that is wanted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Opinion {
    /// The check to run.
    pub check: String,
    /// On whom.
    pub subject: Name,
    /// Whether to test with large pings.
    pub large: bool,
}

impl Outcome {
    /// What the same table asks of the prober of `member`.
    pub fn requests_of(&self, member: &Name) -> Requests {
        let opinions = self.asked.get(member).cloned().unwrap_or_default();
        Requests { opinions, ..self.requests.clone() }
    }

    /// The verdict on each member and target, sorted by name. Verdicts are computed from
    /// `findings`, so they reflect any change that a caller has made to those.
    pub fn verdicts(&self) -> impl Iterator<Item = (&Name, Verdict)> {
        let blame = self.blame();
        let verdict = move |name| blame.get(name).copied().map(Verdict::blamed);
        self.presumed.iter().map(move |(name, presumed)| (name, verdict(name).unwrap_or(*presumed)))
    }

    /// The verdict on `name`, if it is a member or target.
    pub fn verdict(&self, name: &Name) -> Option<Verdict> {
        let index = self.presumed.binary_search_by(|(other, _)| other.cmp(name)).ok()?;
        let blaming = self.findings.iter().find(|it| it.blames() && it.nodes.contains(name));
        Some(blaming.map_or(self.presumed[index].1, Verdict::blamed))
    }

    /// The members that the reports make suspect, whether or not they are blamed.
    pub fn suspects(&self) -> &[Name] {
        &self.suspects
    }

    /// Whether `name` is one of the [`suspects`](Self::suspects).
    pub fn is_suspect(&self, name: &Name) -> bool {
        self.suspects.binary_search(name).is_ok()
    }

    /// For each node that is faulty or an accuser, the first finding that makes it so.
    pub fn blame(&self) -> BTreeMap<&Name, &Finding> {
        let mut blame = BTreeMap::new();
        for finding in self.findings.iter().filter(|finding| finding.blames()) {
            for name in &finding.nodes {
                blame.entry(name).or_insert(finding);
            }
        }
        blame
    }
}

impl State {
    /// Its name in JSON.
    pub fn label(self) -> &'static str {
        match self {
            Self::Healthy => "healthy",
            Self::Faulty => "faulty",
            Self::Accuser => "accuser",
            Self::Unknown => "unknown",
        }
    }
}

impl Verdict {
    pub(crate) fn healthy(probability: f64) -> Self {
        let faulty = 1.0 - probability;
        Self { state: State::Healthy, healthy: probability, faulty, accuser: 0.0 }
    }

    fn blamed(finding: &Finding) -> Self {
        let (sure, healthy) = (finding.probability, 1.0 - finding.probability);
        match finding.about {
            About::Witness => Self { state: State::Accuser, healthy, faulty: 0.0, accuser: sure },
            _ => Self { state: State::Faulty, healthy, faulty: sure, accuser: 0.0 },
        }
    }
}

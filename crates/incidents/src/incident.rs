//! One cause of trouble, from its start to its end.

use std::collections::BTreeSet;
use std::time::Duration;

use infer::diagnosis::{Dated, Finding, Problem};
use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// A problem that is back this soon after its end continues its incident.
const RECURRENCE: Duration = Duration::from_secs(600);

/// A finding with its past.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    /// The finding at its worst, with every node that it has held.
    #[serde(flatten)]
    pub finding: Finding,
    /// When it was first found.
    pub since: Timestamp,
    /// When it last ended; `None` while it lasts.
    pub until: Option<Timestamp>,
    /// How many times it has come.
    pub count: u32,
    /// Every problem that it has been.
    pub problems: BTreeSet<Problem>,
    /// Whether this node was in a minority for any of it, and so may have been the one cut off.
    pub minority: bool,
    /// Whether `until` is only when this node stopped running, so that the true end is unknown.
    pub interrupted: bool,
    #[serde(skip)]
    course: Course,
}

/// Where an incident is in its latest bout. A finding outlasts a short respite, so the bouts within
/// one are told apart by its return to its worst problem.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Course {
    #[default]
    Rising,
    Acute,
    Easing,
}

impl Incident {
    pub(crate) fn begin(Dated { finding, since }: Dated<Timestamp>) -> Self {
        Self {
            problems: [finding.problem].into(),
            finding,
            since,
            until: None,
            count: 1,
            minority: false,
            interrupted: false,
            course: Course::Rising,
        }
    }

    /// Whether `found` is this incident, which has ended, coming back.
    pub(crate) fn recurs_as(&self, found: &Dated<Timestamp>) -> bool {
        // It seems to begin before this one if the clock has been set back.
        let is_soon =
            |until| found.since.since(until).max(self.since.since(found.since)) <= RECURRENCE;
        self.until.is_some_and(is_soon) && self.problems.contains(&found.finding.problem)
    }

    pub(crate) fn resume(&mut self) {
        // For all that this node knows, an interrupted one never went away.
        self.count = self.count.saturating_add((!self.interrupted).into());
        (self.until, self.interrupted, self.course) = (None, false, Course::Rising);
    }

    /// Takes in what the finding says now. `is_held` if its evidence has lapsed.
    pub(crate) fn follow(&mut self, now: &Finding, is_held: bool, minority: bool) {
        self.minority |= minority;
        self.problems.insert(now.problem);
        let nodes: BTreeSet<_> = self.finding.nodes.iter().chain(&now.nodes).cloned().collect();
        if gravity(now) > gravity(&self.finding) {
            if now.problem != self.finding.problem {
                self.course = Course::Rising;
            }
            self.finding = now.clone();
        }
        self.finding.nodes = nodes.into_iter().collect();

        let is_acute = !is_held && now.problem == self.finding.problem;
        if is_acute && self.course == Course::Easing {
            self.count = self.count.saturating_add(1);
        }
        self.course = match self.course {
            _ if is_acute => Course::Acute,
            Course::Rising => Course::Rising,
            Course::Acute | Course::Easing => Course::Easing,
        };
    }

    pub(crate) fn end(&mut self, at: Timestamp, interrupted: bool) {
        (self.until, self.interrupted) = (Some(at.max(self.since)), interrupted);
    }

    /// About how much room it takes as JSON.
    pub(crate) fn bytes(&self) -> usize {
        const KEYS_AND_FIGURES: usize = 350;
        let Finding { name, nodes, summary, check, error, .. } = &self.finding;
        let texts = [name, summary].into_iter().chain(check).chain(error).map(String::len);
        let nodes = nodes.iter().map(|node| node.as_str().len() + r#""","#.len());
        KEYS_AND_FIGURES + texts.chain(nodes).sum::<usize>()
    }

    /// What a person should know besides its summary and times.
    pub fn remarks(&self) -> Vec<String> {
        let others = self.problems.iter().filter(|problem| **problem != self.finding.problem);
        let others: Vec<_> = others.map(|problem| problem.label()).collect();
        let remarks = [
            (self.count > 1).then(|| format!("came {} times", self.count)),
            (!others.is_empty()).then(|| format!("at times {}", others.join(" or "))),
            self.minority.then(|| "seen from a minority".into()),
            self.interrupted.then(|| "this node stopped before it ended".into()),
        ];
        remarks.into_iter().flatten().collect()
    }
}

/// Orders findings of one key: by problem, then by figure, then by how widely they are borne out.
fn gravity(finding: &Finding) -> (u8, f64, usize, usize) {
    let (rank, figure) = match finding.problem {
        Problem::Unreachable => (4, None),
        Problem::Loss => (3, finding.loss),
        Problem::Mtu => (2, finding.mtu.map(|passes| -f64::from(passes))),
        Problem::Delay => (1, finding.delay_ms),
        Problem::Check | Problem::Missing | Problem::FalseReports => (0, None),
    };
    (rank, figure.unwrap_or_default(), finding.nodes.len(), finding.witnesses.len())
}

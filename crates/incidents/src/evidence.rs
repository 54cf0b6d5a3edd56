//! All that one node knew of its cluster at one moment, and the file that holds it.

use std::collections::BTreeMap;

use infer::diagnosis::{Dated, Finding, Table, diagnose};
use infer::{Name, printable};
use serde::{Deserialize, Serialize};

use crate::{History, Timestamp};

const FORMAT: u64 = 1;

/// A table of reports, and what its observer made of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// When.
    pub taken: Timestamp,
    /// The observer's release.
    pub version: String,
    /// The findings that stood. They lag the table's own by seconds, since a node waits before it
    /// shows a doubtful one and before it ends any.
    pub findings: Vec<Dated<Timestamp>>,
    /// Whether the observer reached no more than half of the members.
    pub minority: bool,
    /// What an operator should know.
    pub warnings: Vec<String>,
    /// Whether the findings came from a model fitted on levels, which the table alone cannot repeat.
    pub fitted: bool,
    /// The state of each member and target.
    pub states: BTreeMap<Name, String>,
    /// The observer's incidents.
    pub history: History,
    /// The members and their reports.
    pub table: Table,
}

/// Why a file is no [`Evidence`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EvidenceError {
    /// It is another kind of file, or was cut short or altered.
    #[error("this is not a whole file from `agentctl evidence save` ({0})")]
    Unreadable(String),
    /// It is of a later format.
    #[error(
        "this is evidence format {0}, from a newer agentd; this one reads format {FORMAT}, so upgrade it"
    )]
    Newer(u64),
}

/// All that a later format is sure to share with this one.
#[derive(Deserialize)]
struct FormatTag {
    agentd_evidence: u64,
}

impl Evidence {
    /// The contents of a file.
    pub fn encode(&self) -> serde_json::Result<String> {
        #[derive(Serialize)]
        struct File<'a> {
            agentd_evidence: u64,
            #[serde(flatten)]
            evidence: &'a Evidence,
        }
        Ok(serde_json::to_string(&File { agentd_evidence: FORMAT, evidence: self })? + "\n")
    }

    /// Reads a file, which may hold anything.
    pub fn decode(text: &str) -> Result<Self, EvidenceError> {
        let unreadable =
            |error: serde_json::Error| EvidenceError::Unreadable(printable(&error.to_string()));
        let tag: FormatTag = serde_json::from_str(text).map_err(unreadable)?;
        let mut evidence: Self = match tag.agentd_evidence {
            FORMAT => serde_json::from_str(text).map_err(unreadable)?,
            0 => return Err(EvidenceError::Unreadable("there is no format 0".into())),
            newer => return Err(EvidenceError::Newer(newer)),
        };
        // Everything that prints a summary relies on its being safe to.
        let standing = evidence.findings.iter_mut().map(|it| &mut it.finding);
        let recorded = evidence.history.incidents.iter_mut().map(|it| &mut it.finding);
        for finding in standing.chain(recorded) {
            finding.summary = printable(&finding.summary);
        }
        Ok(evidence)
    }

    /// The same with the conclusions that this release draws from the table alone.
    pub fn diagnosed_afresh(&self) -> Self {
        let outcome = diagnose(&self.table);
        let starts: BTreeMap<_, _> =
            self.findings.iter().map(|it| (it.finding.key(), it.since)).collect();
        let dated = |finding: &Finding| Dated {
            since: starts.get(&finding.key()).copied().unwrap_or(self.taken),
            finding: finding.clone(),
        };
        let states = outcome.verdicts().map(|(name, it)| (name.clone(), it.state.label().into()));
        Self {
            findings: outcome.findings.iter().map(dated).collect(),
            minority: outcome.minority,
            warnings: outcome.warnings.iter().map(|it| it.summary.clone()).collect(),
            fitted: false,
            states: states.collect(),
            ..self.clone()
        }
    }
}

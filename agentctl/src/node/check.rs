//! `check`: a Nagios plugin.

use std::process::ExitCode;

use clap::Args;
use infer::diagnosis::Finding;
use infer::{Classification, Name, printable};
use proto::control::{Isolation, MINORITY, Phase, Scope, Snapshot, Survey};
use serde::Serialize;

use super::classify;
use crate::client::Client;
use crate::terminal::{Printer, render, warn};

/// Blame that is less sure than this is only a warning.
const SURE: f64 = 0.9;

#[derive(Debug, Args)]
pub(crate) struct Arguments {
    /// The node to check [default: every finding of a probing cluster, or else this node]
    #[arg(allow_negative_numbers = true)]
    node: Option<Name>,
    /// Check every member, with or without probes
    #[arg(long, conflicts_with = "node")]
    all: bool,
}

/// The number is the exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "UPPERCASE")]
enum Severity {
    Ok = 0,
    Warning = 1,
    Critical = 2,
    Unknown = 3,
}

#[derive(Debug, Serialize)]
struct Ruling {
    status: Severity,
    summary: String,
    suspects: Vec<Classification>,
}

impl Ruling {
    fn unknown(summary: impl ToString) -> Self {
        Self { status: Severity::Unknown, summary: summary.to_string(), suspects: Vec::new() }
    }
}

pub(super) fn run(client: &Client, output: Printer, arguments: Arguments) -> ExitCode {
    let answer = examine(client, arguments).unwrap_or_else(Ruling::unknown);
    let status = format!("{:?}", answer.status).to_uppercase();
    // A bar would begin the performance data.
    let summary = answer.summary.replace('|', "/");
    let text = format!("AGENTD {status} - {summary} | suspects={}", answer.suspects.len());
    let printed = output.print(&answer, &text);
    let printed =
        printed.inspect_err(|error| warn(format_args!("cannot print the result: {error}")));
    ExitCode::from(printed.map_or(Severity::Unknown, |()| answer.status) as u8)
}

fn examine(client: &Client, arguments: Arguments) -> anyhow::Result<Ruling> {
    let snapshot = client.status()?;
    if snapshot.phase == Phase::Joining {
        return Ok(Ruling::unknown("the node has not met its cluster yet"));
    }
    let answer = assess(client, arguments, &snapshot);
    let Some(Isolation { summary, .. }) = snapshot.isolation else { return answer };
    Ok(match answer {
        Ok(answer) if !answer.suspects.is_empty() => {
            Ruling { summary: format!("{summary}; {}", answer.summary), ..answer }
        }
        _ => Ruling { status: Severity::Warning, summary, suspects: Vec::new() },
    })
}

fn assess(client: &Client, arguments: Arguments, snapshot: &Snapshot) -> anyhow::Result<Ruling> {
    if !snapshot.classification.states.iter().any(|state| state == Classification::HEALTHY) {
        return Ok(Ruling::unknown(format!("the {} model has no healthy state", snapshot.model)));
    }
    let (verdicts, unanswered) = match arguments.node.clone() {
        Some(name) => (vec![classify::report(client, Some(name), false)?.classification], vec![]),
        None if arguments.all => {
            let Survey { reports, unanswered } = client.survey(Scope::All, false)?;
            (reports.into_iter().map(|report| report.classification).collect(), unanswered)
        }
        None if snapshot.suspects.is_empty() => (vec![snapshot.classification.clone()], vec![]),
        None => (snapshot.suspects.clone(), vec![]),
    };
    let mut answer = judge(verdicts);
    if answer.status == Severity::Ok && !unanswered.is_empty() {
        answer.status = Severity::Warning;
    }
    answer = add_findings(answer, snapshot, arguments.node.as_ref());
    // Last, since findings replace the summary.
    for name in render::by_name(&unanswered, |it| it) {
        answer.summary += &format!(", {name} does not answer");
    }
    Ok(answer)
}

/// Puts a probing cluster's own words in place of the verdicts', with what verdicts cannot show:
/// links, missing hosts, and what could not be tested. With `node`, only what concerns it.
fn add_findings(mut answer: Ruling, snapshot: &Snapshot, node: Option<&Name>) -> Ruling {
    let concerns =
        |nodes: &[Name]| node.is_none_or(|node| nodes.is_empty() || nodes.contains(node));
    let findings = snapshot.findings.iter().map(|dated| &dated.finding);
    let mut findings: Vec<&Finding> = findings.filter(|it| concerns(&it.nodes)).collect();
    findings.sort_by_key(|finding| !finding.blames());
    let caveats = snapshot.caveats.iter().filter(|it| concerns(&it.nodes));
    let caveats: Vec<_> = caveats.map(|caveat| caveat.summary.as_str()).collect();
    answer.status = match answer.status {
        Severity::Ok | Severity::Unknown if !findings.is_empty() => Severity::Warning,
        Severity::Ok if !caveats.is_empty() || snapshot.minority => Severity::Unknown,
        status => status,
    };
    let summaries = findings.iter().map(|finding| finding.summary.as_str()).chain(caveats);
    let lines: Vec<_> =
        snapshot.minority.then_some(MINORITY).into_iter().chain(summaries).collect();
    if !lines.is_empty() {
        answer.summary = lines.join("; ");
    }
    answer
}

fn judge(mut verdicts: Vec<Classification>) -> Ruling {
    verdicts.retain(|verdict| verdict.state_index().is_some());
    if verdicts.is_empty() {
        return Ruling::unknown("there are no scores to judge by");
    }
    let all_clear = match &verdicts[..] {
        [only] => format!("{} is healthy", only.node),
        all => format!("{} nodes are healthy", all.len()),
    };
    verdicts.retain(|verdict| verdict.state != Classification::HEALTHY);
    let blame = |verdict: &Classification| -> f64 {
        let states = verdict.states.iter().zip(&verdict.probabilities);
        states.filter(|(state, _)| *state != Classification::HEALTHY).map(|(_, it)| it).sum()
    };
    let mut troubles = Vec::new();
    for verdict in render::by_name(&verdicts, |it| &it.node) {
        troubles.push(format!("{} is {}", verdict.node, printable(&verdict.state)));
    }
    let (status, summary) = match verdicts.iter().any(|verdict| blame(verdict) >= SURE) {
        _ if troubles.is_empty() => (Severity::Ok, all_clear),
        true => (Severity::Critical, troubles.join(", ")),
        false => (Severity::Warning, troubles.join(", ")),
    };
    Ruling { status, summary, suspects: verdicts }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_follows_how_sure_the_blame_is() {
        let method = infer::Settings::default().resolve().unwrap();
        let status = |faulty: f64, scores| {
            let verdict = Classification::new(
                &method,
                "a".parse().unwrap(),
                vec![1.0 - faulty, faulty],
                scores,
                0,
            );
            judge(vec![verdict]).status
        };
        assert_eq!(status(0.1, 3), Severity::Ok);
        assert_eq!(status(0.6, 3), Severity::Warning);
        assert_eq!(status(0.99, 3), Severity::Critical);
        assert_eq!(status(0.99, 0), Severity::Unknown);
    }
}

//! `classify` and `explain`.

use std::thread;

use anyhow::{Context, bail};
use clap::Args;
use infer::diagnosis::Measurement;
use infer::{Classification, Explanation, Influence, Name};
use proto::control::{Phase, Scope, Survey, SurveyEntry};
use serde::Serialize;

use super::findings;
use crate::client::Client;
use crate::terminal::{Printer, bad_input, render, warn};

#[derive(Debug, Args)]
pub(crate) struct Arguments {
    /// Whose verdict [default: this node's]
    #[arg(allow_negative_numbers = true)]
    node: Option<Name>,
    /// Every member's verdict
    #[arg(long, conflicts_with = "node")]
    all: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

#[derive(Serialize)]
struct One {
    #[serde(flatten)]
    classification: Classification,
    phase: Phase,
}

#[derive(Serialize)]
struct All {
    nodes: Vec<Classification>,
    unanswered: Vec<Name>,
}

pub(super) fn run(client: &Client, output: Printer, arguments: Arguments) -> anyhow::Result<()> {
    if arguments.all {
        return all(client, output, arguments.csv);
    }
    let (classification, phase) = match arguments.node {
        None => client.status().map(|it| (it.classification, it.phase))?,
        name => report(client, name, false).map(|it| (it.classification, it.phase))?,
    };
    if arguments.csv {
        return print_csv(vec![classification]);
    }
    let mut text = render::classification(&classification);
    if phase != Phase::Converged {
        text += &format!("\nThe node is still {phase}, so this may change.");
    }
    output.print(&One { classification, phase }, &text)
}

fn all(client: &Client, output: Printer, csv: bool) -> anyhow::Result<()> {
    let survey = client.survey(Scope::All, false)?;
    let unsettled = survey.reports.iter().filter(|report| report.phase != Phase::Converged).count();
    let nodes: Vec<_> = survey.reports.into_iter().map(|report| report.classification).collect();
    let silence = render::no_answer(&survey.unanswered);
    if csv {
        print_csv(nodes)?;
    } else {
        let text = render::survey(&render::by_name(&nodes, |it| &it.node), &survey.unanswered);
        output.print(&All { nodes, unanswered: survey.unanswered }, &text)?;
    }
    if let Some(silence) = silence {
        warn(silence);
    }
    if unsettled > 0 {
        warn(format_args!("{unsettled} of these verdicts have not converged, and may change"));
    }
    Ok(())
}

fn print_csv(nodes: Vec<Classification>) -> anyhow::Result<()> {
    let states = nodes.first().map(|node| node.states.clone()).unwrap_or_default();
    Ok(render::write_csv(std::io::stdout().lock(), &states, nodes)?)
}

/// The report on `name`, or on the node itself.
pub(super) fn report(
    client: &Client,
    name: Option<Name>,
    detail: bool,
) -> anyhow::Result<SurveyEntry> {
    let mut survey = client.survey(name.clone().map_or(Scope::Myself, Scope::One), detail)?;
    match (survey.reports.pop(), survey.unanswered.pop(), name) {
        (Some(report), ..) => Ok(report),
        (None, None, Some(name)) => {
            Err(bad_input(format!("no member is named \"{name}\"; see `agentctl members`")))
        }
        (None, Some(name), _) => bail!("no answer from \"{name}\"; see `agentctl members`"),
        (None, None, None) => Err(crate::client::unexpected()),
    }
}

#[derive(Serialize)]
struct Explained {
    #[serde(flatten)]
    explanation: Explanation,
    /// In a probing cluster.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    measurements: Vec<Measurement>,
}

/// Asks each neighbour for its verdict, all at once since a dead one takes seconds.
fn with_verdicts(client: &Client, explanation: Explanation) -> Explanation {
    let surveys: Vec<Survey> = thread::scope(|scope| {
        let ask = |it: &Influence| {
            let name = it.node.clone();
            scope.spawn(move || client.survey(Scope::One(name), false))
        };
        let asked: Vec<_> = explanation.neighbours.iter().map(ask).collect();
        asked.into_iter().filter_map(|it| it.join().ok()?.ok()).collect()
    });
    if let Some(silence) = render::no_answer(surveys.iter().flat_map(|it| &it.unanswered)) {
        warn(format_args!(
            "{silence}; the state shown for each is a guess by {}",
            explanation.node
        ));
    }
    let verdicts = || surveys.iter().flat_map(|it| &it.reports).map(|it| &it.classification);
    explanation.with_verdicts(|name| verdicts().find(|it| it.node == *name))
}

pub(super) fn explain(client: &Client, output: Printer, name: Option<Name>) -> anyhow::Result<()> {
    let SurveyEntry { classification, explanation, measurements, .. } = report(client, name, true)?;
    let mut explanation = explanation.with_context(|| {
        let (node, state) = (classification.node, infer::printable(&classification.state));
        format!("\"{node}\" is {state}, but no node that answers holds scores to explain that")
    })?;
    // Only in a probing cluster does a node know the verdicts on its neighbours.
    let text = if measurements.is_empty() {
        explanation = with_verdicts(client, explanation);
        render::explanation(&explanation)
    } else {
        findings::explanation(&explanation, &measurements, &client.status()?)
    };
    output.print(&Explained { explanation, measurements }, &text)
}

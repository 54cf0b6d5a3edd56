//! `findings`, and the measurements behind one.

use console::style;
use daemon::api::documents::Findings;
use incidents::Timestamp;
use infer::diagnosis::{Dated, Finding, MAIN_CHECK, Measurement};
use infer::{Explanation, Name, printable};
use proto::control::Snapshot;

use crate::client::{Client, PROMPT};
use crate::terminal::{Printer, render, table, warn_of};

pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    show(output, &client.get("findings", PROMPT)?)
}

pub(super) fn show(output: Printer, document: &Findings) -> anyhow::Result<()> {
    let text = match &document.findings[..] {
        [] if document.warnings.is_empty() => "Nothing is found to be broken.".into(),
        [] => "No findings.".into(),
        findings => lines(findings.iter()),
    };
    output.print(document, &text)?;
    warn_of(&document.warnings);
    Ok(())
}

fn lines<'a>(findings: impl Iterator<Item = &'a Dated<Timestamp>>) -> String {
    let line = |Dated { finding, since }: &Dated<Timestamp>| {
        vec![since.to_string(), problem(finding), finding.summary.clone()]
    };
    table(&[], findings.map(line))
}

/// The name of its problem: in red if it blames anyone, and otherwise in yellow.
pub(super) fn problem(finding: &Finding) -> String {
    let problem = style(finding.problem.label());
    if finding.blames() { problem.red().bold() } else { problem.yellow() }.to_string()
}

/// A verdict, the findings and caveats on its node, and what was measured of that node and by it.
pub(super) fn explanation(of: &Explanation, measured: &[Measurement], status: &Snapshot) -> String {
    let node = &of.node;
    let mut text = format!("{}: {}\n", style(node).bold(), render::state(&of.state, &of.states));
    text += &lines(status.findings.iter().filter(|it| it.finding.nodes.contains(node)));
    for caveat in status.caveats.iter().filter(|it| it.nodes.contains(node)) {
        text += &format!("{}\n", caveat.summary);
    }
    let (of_it, by_it): (Vec<_>, Vec<_>) = measured.iter().partition(|it| it.subject == *node);
    text += &measurements("tested by", &of_it, |it| &it.tester);
    text += &measurements("its tests of", &by_it, |it| &it.subject);
    text + "\nloss, tries: over about the last minute\npasses: the largest IP packet that got through\n"
}

fn measurements(title: &str, rows: &[&Measurement], other: fn(&Measurement) -> &Name) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let cell = |text: Option<String>| text.unwrap_or("-".into());
    let row = |it: &&Measurement| {
        let passes = it.size_tried.map(|tried| match it.size_passed {
            Some(passed) if passed >= tried => passed.to_string(),
            Some(passed) => format!("{passed} of {tried}"),
            None => format!("under {tried}"),
        });
        let why = views::role_remark(it).unwrap_or("steady");
        let check = printable(&it.check);
        vec![
            other(it).to_string(),
            if it.check == MAIN_CHECK { why.into() } else { format!("{check}, {why}") },
            cell(it.loss.map(|loss| format!("{:.1}%", 100.0 * loss))),
            it.tries.to_string(),
            cell(it.rtt_ms.map(|ms| format!("{ms:.1}"))),
            cell(it.usual_rtt_ms.map(|ms| format!("{ms:.1}"))),
            cell(passes),
            format!("{:.0} s", it.age_seconds),
            cell(it.error.as_deref().map(printable)),
        ]
    };
    let header = [title, "test", "loss", "tries", "ms", "usual", "passes", "age", "last error"];
    format!("\n{}", table(&header, views::by_name(rows, |it| other(it)).into_iter().map(row)))
}

//! `status` and `members`.

use std::collections::BTreeMap;

use console::style;
use infer::printable;
use proto::control::{Estimate, MINORITY, Member, MemberCounts, Snapshot, Standing};

use crate::client::Client;
use crate::terminal::render::{self, explained};
use crate::terminal::{Printer, table};

pub(super) fn show(snapshot: &Snapshot, output: Printer) -> anyhow::Result<()> {
    let Snapshot { node, address, classification, model, estimator, classifier, .. } = snapshot;
    let mut rows = Vec::new();
    let mut row = |key: &str, value: String| rows.push(vec![style(key).bold().to_string(), value]);
    row("node", format!("{node} at {address}"));
    row("phase", phase(snapshot));
    row("verdict", render::state(&classification.state, &classification.states));
    row("contributors", explained(snapshot.contributors, "running nodes whose scores count"));
    row("members", member_counts(snapshot.members));
    let method = format!("the {estimator} estimator and the {classifier} classifier");
    row("model", format!("{model}, with {method}"));
    row("phi", render::phi(snapshot.phi.as_deref()));
    row("parameters", render::parameters(&snapshot.parameters, &classification.states));
    if let Some(Estimate { exact: false, spread }) = snapshot.estimate {
        row("estimate", format!("not exact; phi is within {spread:.4} of its neighbours'"));
    }
    if let Some(epochs) = &snapshot.epochs {
        let count = explained(epochs.count, "counts of the cluster's scores");
        row("epochs", format!("{count}; the last: {}", epochs.detail));
    }
    if snapshot.probing {
        let suspects = views::by_name(&snapshot.suspects, |it| &it.node).into_iter();
        row("suspects", list(suspects.map(|it| format!("{} ({})", it.node, printable(&it.state)))));
    }
    let alarming = |text: String| style(text).yellow().to_string();
    if snapshot.minority {
        row("minority", alarming(MINORITY.into()));
    }
    snapshot.findings.iter().for_each(|it| row("finding", it.finding.summary.clone()));
    for refusal in &snapshot.refusals {
        row("refused", alarming(format!("{}: {}", refusal.peer, refusal.reason)));
    }
    snapshot.warnings.iter().for_each(|text| row("warning", alarming(printable(text))));
    output.print(snapshot, &table(&[], rows))
}

fn list(items: impl Iterator<Item = String>) -> String {
    let text = items.collect::<Vec<_>>().join(", ");
    if text.is_empty() { "none".into() } else { text }
}

/// The phase, and what it is waiting for.
pub(super) fn phase(snapshot: &Snapshot) -> String {
    match (&snapshot.waiting_for, snapshot.phase) {
        (Some(reason), phase) => format!("{phase}, waiting for {reason}"),
        (None, phase) => phase.to_string(),
    }
}

fn member_counts(MemberCounts { alive, suspect, down, left }: MemberCounts) -> String {
    let counts = [(alive, "alive"), (suspect, "suspect"), (down, "down"), (left, "left")];
    let present = counts.iter().filter(|(count, _)| *count > 0);
    list(present.map(|(count, word)| format!("{count} {word}")))
}

pub(super) fn members(client: &Client, output: Printer) -> anyhow::Result<()> {
    let members = client.members()?;
    let row = |member: &Member| {
        let status = match member.status {
            Standing::Alive => style(member.status).green(),
            Standing::Suspect => style(member.status).yellow(),
            Standing::Down => style(member.status).red(),
            Standing::Left | Standing::Forgotten => style(member.status).dim(),
        };
        let source = member.connects_from.map(|address| format!("connects from {address}"));
        let cells = [member.name.to_string(), member.address.to_string(), status.to_string()];
        cells.into_iter().chain(source).collect()
    };
    let rows = views::by_name(&members, |it| &it.name).into_iter().map(row);
    let text = table(&["name", "address", "status"], rows);
    output.print(&BTreeMap::from([("members", members)]), &text)
}

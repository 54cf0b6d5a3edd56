//! `status` and `members`.

use console::style;
use infer::printable;
use proto::control::{MINORITY, Member, MemberCounts, Snapshot, Standing};
use serde::Serialize;

use crate::client::Client;
use crate::terminal::{Printer, render, table};

pub(super) fn show(snapshot: &Snapshot, output: Printer) -> anyhow::Result<()> {
    output.print(snapshot, |snapshot| {
        table(
            &[],
            rows(snapshot)
                .into_iter()
                .map(|(key, value)| vec![style(key).bold().to_string(), value]),
        )
    })
}

fn rows(snapshot: &Snapshot) -> Vec<(&'static str, String)> {
    let suspects = render::by_name(&snapshot.suspects, |it| &it.node)
        .into_iter()
        .map(|suspect| format!("{} ({})", suspect.node, printable(&suspect.state)));
    let mut rows = vec![
        ("node", format!("{} at {}", snapshot.node, snapshot.address)),
        ("phase", phase(snapshot)),
        ("verdict", render::state(&snapshot.classification.state, &snapshot.classification.states)),
        (
            "contributors",
            render::explained(snapshot.contributors, "running nodes whose scores count"),
        ),
        ("members", member_counts(snapshot.members)),
        (
            "model",
            format!(
                "{}, with the {} estimator and the {} classifier",
                snapshot.model, snapshot.estimator, snapshot.classifier
            ),
        ),
        ("phi", render::phi(snapshot.phi.as_deref())),
        ("parameters", render::parameters(&snapshot.parameters, &snapshot.classification.states)),
    ];
    let epochs = snapshot.epochs.iter();
    rows.extend(epochs.map(|it| {
        (
            "epochs",
            format!(
                "{}; the last: {}",
                render::explained(it.count, "counts of the cluster's scores"),
                it.detail
            ),
        )
    }));
    rows.extend(snapshot.probing.then(|| ("suspects", list(suspects))));
    let alarming = |text: String| style(text).yellow().to_string();
    rows.extend(snapshot.minority.then(|| ("minority", alarming(MINORITY.into()))));
    rows.extend(snapshot.findings.iter().map(|it| ("finding", it.finding.summary.clone())));
    let refusals =
        snapshot.refusals.iter().map(|refusal| format!("{}: {}", refusal.peer, refusal.reason));
    rows.extend(refusals.map(|text| ("refused", alarming(text))));
    rows.extend(snapshot.warnings.iter().map(|text| ("warning", alarming(printable(text)))));
    rows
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
    list(
        counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, word)| format!("{count} {word}")),
    )
}

pub(super) fn members(client: &Client, output: Printer) -> anyhow::Result<()> {
    #[derive(Serialize)]
    struct Document {
        members: Vec<Member>,
    }
    output.print(&Document { members: client.members()? }, |document| {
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
        let members = render::by_name(&document.members, |it| &it.name);
        table(&["name", "address", "status"], members.into_iter().map(row))
    })
}

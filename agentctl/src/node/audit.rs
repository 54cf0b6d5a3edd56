//! `audit`.

use console::style;
use infer::printable;
use proto::{Audit, AuditedNode};

use crate::client::{Client, PATIENT};
use crate::terminal::{Printer, render, table, warn_of};

pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    let audit: Audit = client.get("audit", PATIENT)?;
    let remark = |AuditedNode { classification, claimed }: &AuditedNode| match claimed {
        None => Some(style("no answer".into()).yellow()),
        Some(state) if audit.disputed.contains(&classification.node) => {
            Some(style(format!("disputed: calls itself {}", printable(state))).red())
        }
        Some(_) => None,
    };
    let nodes = views::by_name(&audit.nodes, |it| &it.classification.node);
    let rows = nodes.iter().map(|it| (&it.classification, remark(it).map(|it| it.to_string())));
    let states = nodes.first().map_or(&[][..], |it| &it.classification.states);
    let fitted = [
        ("phi", render::phi(audit.phi.as_deref())),
        ("parameters", render::parameters(&audit.parameters, states)),
    ];
    let fitted = table(&[], fitted.map(|(key, value)| vec![style(key).bold().to_string(), value]));
    output.print(&audit, &format!("{}\n{fitted}", render::remarked(rows.collect(), &[])))?;
    warn_of(&audit.warnings);
    Ok(())
}

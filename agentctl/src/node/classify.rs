//! `classify` and `explain`.

use clap::Args;
use console::style;
use daemon::api::documents::{AllClassified, BY_AUDIT, Classified, Explained, Verdict, no_answer};
use infer::{Classification, Name};
use proto::control::Phase;

use super::findings;
use crate::client::{Client, PATIENT, PROMPT, about};
use crate::terminal::{Printer, render, warn, warn_of};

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

pub(super) fn run(client: &Client, output: Printer, arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { node, all, csv } = arguments;
    let route = about("classify", node.as_ref(), all);
    if all {
        return show_all(client.get(&route, PATIENT)?, output, csv);
    }
    let document: Classified = client.get(&route, if node.is_some() { PATIENT } else { PROMPT })?;
    let Classified { verdict: Verdict { classification, audited }, phase, warnings } = &document;
    let mark = format!("no answer from {}, so this verdict is {BY_AUDIT}", classification.node);
    let mut text = render::classification(classification);
    if *audited {
        text += &format!("\nThere is {mark}.");
    } else if *phase != Phase::Converged {
        text += &format!("\nThe node is still {phase}, so this may change.");
    }
    if csv {
        print_csv(vec![classification.clone()])?;
        audited.then(|| warn(mark));
    } else {
        output.print(&document, &text)?;
    }
    warn_of(warnings);
    Ok(())
}

fn show_all(document: AllClassified, output: Printer, csv: bool) -> anyhow::Result<()> {
    let AllClassified { nodes, unanswered, audited, warnings } = &document;
    if csv {
        print_csv(nodes.clone())?;
    } else {
        let mark = style(format!("{BY_AUDIT}: no answer")).yellow().to_string();
        let own = views::by_name(nodes, |it| &it.node).into_iter().map(|it| (it, None));
        let others =
            views::by_name(audited, |it| &it.node).into_iter().map(|it| (it, Some(mark.clone())));
        let mut unjudged = unanswered.clone();
        unjudged.retain(|name| audited.iter().all(|it| it.node != *name));
        output.print(&document, &render::remarked(own.chain(others).collect(), &unjudged))?;
    }
    warn_of(no_answer(unanswered));
    // A row of CSV could not be marked.
    let verdict = |it: &Classification| format!("{} is {} {BY_AUDIT}", it.node, it.state);
    warn_of(audited.iter().filter(|_| csv).map(verdict));
    warn_of(warnings);
    Ok(())
}

fn print_csv(nodes: Vec<Classification>) -> anyhow::Result<()> {
    let states = nodes.first().map(|node| node.states.clone()).unwrap_or_default();
    Ok(render::write_csv(std::io::stdout().lock(), &states, nodes)?)
}

pub(super) fn explain(client: &Client, output: Printer, name: Option<Name>) -> anyhow::Result<()> {
    let document: Explained = client.get(&about("explain", name.as_ref(), false), PATIENT)?;
    let text = match &document.measurements[..] {
        [] => render::explanation(&document.explanation),
        measured => findings::explanation(&document.explanation, measured, &client.status()?),
    };
    warn_of(&document.warnings);
    output.print(&document, &text)
}

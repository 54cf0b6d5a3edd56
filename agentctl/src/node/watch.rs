//! `watch`.

use std::collections::BTreeMap;

use daemon::api::documents::{Change, Watched, no_answer};
use infer::{Classification, Name, printable};

use crate::client::Client;
use crate::terminal::{Printer, note, warn_of};

/// Prints every verdict, then each change, until the node stops or the user does.
pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut printed = BTreeMap::<Name, String>::new();
    // The node also ends the stream of a reader that falls behind. The next one begins with every
    // verdict again, so the states that have been printed are kept here.
    loop {
        for line in client.stream("watch?unanswered=true")? {
            match line? {
                Watched::Change(mut change) => {
                    let Classification { node, state, .. } = &change.classification;
                    change.previous = printed.insert(node.clone(), state.clone());
                    if change.previous.as_ref() != Some(state) {
                        output.print(&change, &text(&change))?;
                    }
                }
                Watched::Silence { unanswered, answering } => {
                    warn_of(no_answer(&unanswered));
                    answering.iter().for_each(|name| note(format_args!("{name} answers again")));
                }
            }
        }
    }
}

fn text(Change { time, classification, previous }: &Change) -> String {
    let Classification { node, state, probabilities, .. } = classification;
    let was = previous.as_ref().map_or(String::new(), |it| format!("{} -> ", printable(it)));
    let chance = classification.state_index().and_then(|at| probabilities.get(at));
    let chance = chance.map_or(String::new(), |it| format!(" ({:.1}%)", 100.0 * it));
    format!("{time}  {node}  {was}{}{chance}", printable(state))
}

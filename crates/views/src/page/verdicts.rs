//! The verdicts in words: the headline, the nodes to look at, and the table of all.

use std::collections::BTreeSet;

use maud::{Markup, html};

use crate::scene::{counted, grouped, percent, shown};
use crate::svg::pie_icon;
use crate::{Scene, Vertex, anchor};

const MOST_CARDS: usize = 12;

pub(crate) fn headline(scene: &Scene<'_>) -> String {
    let count =
        |test: &dyn Fn(&Vertex) -> bool| scene.nodes.iter().filter(|node| test(node)).count();
    let nodes = counted(scene.nodes.len(), "node");
    let (suspects, judged) =
        (count(&|node| scene.is_suspect(node)), count(&|node| node.state().is_some()));
    let verdict = match suspects {
        _ if judged == 0 => format!("No verdict yet on {nodes}"),
        _ if !scene.blames() => {
            let states: BTreeSet<_> = scene.nodes.iter().filter_map(Vertex::state).collect();
            format!("{nodes} in {}", counted(states.len(), "state"))
        }
        0 => format!("No suspects among {nodes}"),
        1 => format!("1 of {nodes} is suspect"),
        _ => format!("{} of {nodes} are suspect", grouped(suspects)),
    };
    match count(&|node| node.trouble.is_some() && !scene.is_suspect(node)) {
        0 => verdict,
        silent => format!("{verdict}; {} not answering", grouped(silent)),
    }
}

/// A card for each suspect and each node in trouble, and for each state if the model has groups.
pub(crate) fn cards(scene: &Scene<'_>, by_concern: &[usize]) -> Markup {
    let nodes = by_concern.iter().map(|&node| &scene.nodes[node]);
    let notable: Vec<_> =
        nodes.filter(|node| scene.is_suspect(node) || node.trouble.is_some()).collect();
    html! {
        ul.cards {
            @if !scene.blames() { @for state in 0..scene.method.state_names().len() { (state_card(scene, state)) } }
            @for node in notable.iter().take(MOST_CARDS) {
                li {
                    a.card href={ "#" (anchor(&node.name)) } {
                        (pie_icon(node.probabilities()))
                        span { strong { (shown(&node.name)) } " " span.verdict { (badges(scene, node)) } }
                    }
                }
            }
            @if notable.len() > MOST_CARDS { li.note { "and " (grouped(notable.len() - MOST_CARDS)) " more in the table" } }
        }
    }
}

fn state_card(scene: &Scene<'_>, state: usize) -> Markup {
    let names = scene.method.state_names();
    let certain: Vec<_> = (0..names.len()).map(|other| f64::from(other == state)).collect();
    let members = scene.nodes.iter().filter(|node| node.state() == Some(state)).count();
    html! {
        li.card {
            (pie_icon(&certain))
            span { strong { (scene.state_label(&names[state])) } " " span.verdict { (counted(members, "node")) } }
        }
    }
}

/// The node's state and how sure that is, then any trouble.
pub(crate) fn badges(scene: &Scene<'_>, node: &Vertex) -> Markup {
    html! {
        span.state.suspect[scene.is_suspect(node)] {
            (scene.state_label(node.state_name()))
            @if let Some(certainty) = node.certainty() { " · " (percent(certainty)) }
        }
        @if let Some(trouble) = node.trouble { " " span.trouble { (trouble) } }
    }
}

pub(crate) fn table(scene: &Scene<'_>, listed: &[usize]) -> Markup {
    html! {
        table {
            thead { tr { th { "Node" } th { "Verdict" } th.number { "Received" } th.number { "Gave" } } }
            tbody {
                @for node in listed.iter().map(|&node| &scene.nodes[node]) {
                    tr {
                        td { a href={ "#" (anchor(&node.name)) } { (pie_icon(node.probabilities())) (shown(&node.name)) } }
                        td { (badges(scene, node)) }
                        td.number { @if let Some(verdict) = &node.verdict { (grouped(verdict.received)) } }
                        td.number { @if let Some(verdict) = &node.verdict { (grouped(verdict.given)) } }
                    }
                }
            }
        }
        @if listed.len() < scene.nodes.len() {
            p.note { "The other " (grouped(scene.nodes.len() - listed.len())) " are left out; --json has them all." }
        }
    }
}

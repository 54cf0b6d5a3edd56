//! Why one node got its verdict.

use std::f64::consts::LN_10;

use infer::{Classification, Explanation, Level};
use maud::{Markup, html};

use super::verdicts::badges;
use crate::scene::{counted, percent, shown};
use crate::svg::{bar, pie_icon};
use crate::{Scene, Vertex, anchor, palette};

pub(crate) fn draw(scene: &Scene<'_>, node: &Vertex, explanation: Option<&Explanation>) -> Markup {
    html! {
        div.subject {
            (pie_icon(node.probabilities()))
            h3 { (shown(&node.name)) }
            (badges(scene, node))
            a.close href="#none" aria-label="Close the explanation" { "×" }
        }
        @match &node.verdict {
            None => p.note { "Nobody answered for this node, so there is no verdict." },
            Some(_) if node.state().is_none() => p.note { "No score touches this node." },
            Some(verdict) => {
                p.note { "Received " (counted(verdict.received, "score")) " and gave " (verdict.given) "." }
                (probabilities(scene, node, explanation))
                @match explanation {
                    Some(explanation) => (neighbours(scene, explanation)),
                    None => p.note { "The scores behind this verdict have not arrived." },
                }
            }
        }
    }
}

fn probabilities(scene: &Scene<'_>, node: &Vertex, explanation: Option<&Explanation>) -> Markup {
    html! {
        table.shares {
            @for (state, (name, &chance)) in scene.method.state_names().iter().zip(node.probabilities()).enumerate() {
                tr {
                    th scope="row" { (scene.state_label(name)) }
                    td.wide { (bar(chance, &palette::state_fill(state))) }
                    td.number { (percent(chance)) }
                    @if let Some(&prior) = explanation.and_then(|explanation| explanation.prior.get(state)) {
                        td.note { "prior " (percent(prior)) }
                    }
                }
            }
        }
    }
}

fn neighbours(scene: &Scene<'_>, explanation: &Explanation) -> Markup {
    let score = |level: Option<Level>| {
        level.map_or("–".to_owned(), |level| scene.method.scale().label(level))
    };
    html! {
        table.neighbours {
            caption { "What moved the odds of " (scene.state_label(&explanation.state)) " most" }
            tr { th { "Neighbour" } th { "Score from it" } th { "Score to it" } th.number { "Odds" } }
            @for neighbour in &explanation.neighbours {
                tr {
                    td {
                        a href={ "#" (anchor(&neighbour.node)) } { (shown(&neighbour.node)) }
                        @if neighbour.state != Classification::HEALTHY { " " small { (scene.state_label(&neighbour.state)) } }
                    }
                    td { (score(neighbour.received)) }
                    td { (score(neighbour.given)) }
                    td.number { (odds_factor(neighbour.shift)) }
                }
            }
        }
        @if explanation.omitted > 0 { p.note { "And " (counted(explanation.omitted, "more neighbour")) " with less effect." } }
    }
}

/// `× 12` for a neighbour that speaks for the verdict, `÷ 12` for one against.
fn odds_factor(shift: f64) -> String {
    let sign = if shift < 0.0 { '÷' } else { '×' };
    match shift.abs() / LN_10 {
        digits @ ..1.0 => format!("{sign} {:.1}", 10_f64.powf(digits)),
        digits @ ..4.0 => format!("{sign} {:.0}", 10_f64.powf(digits)),
        _ => format!("{sign} 9999+"),
    }
}

//! The graph with its verdicts, for Gephi, Cytoscape, igraph and NetworkX.

use std::io::{self, Write};

use infer::Fit;
use maud::{Markup, html};

use crate::scene::shown;

/// Writes `fit` as a GraphML document. A node's id is its name.
pub fn graphml(fit: &Fit<'_>, mut out: impl Write) -> io::Result<()> {
    let mut line = |markup: Markup| writeln!(out, "{}", markup.into_string());
    let raw = |text: &str| maud::PreEscaped(text.to_owned());
    line(raw(r#"<?xml version="1.0" encoding="UTF-8"?>"#))?;
    line(raw(r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#))?;
    line(key("label", "label", "node", "string"))?;
    line(key("state", "state", "node", "string"))?;
    line(key("received", "received", "node", "int"))?;
    line(key("given", "given", "node", "int"))?;
    for (at, state) in fit.method().state_names().iter().enumerate() {
        line(key(&format!("p{at}"), &format!("p_{state}"), "node", "double"))?;
    }
    line(key("level", "level", "edge", "int"))?;
    line(key("score", "score", "edge", "string"))?;

    line(raw(r#"<graph id="scores" edgedefault="directed">"#))?;
    let ids: Vec<_> = fit.graph().names().iter().map(id).collect();
    for (verdict, id) in fit.classifications().zip(&ids) {
        line(html! {
            node id=(id) {
                data key="label" { (shown(&verdict.node)) }
                data key="state" { (verdict.state) }
                data key="received" { (verdict.received) }
                data key="given" { (verdict.given) }
                @for (at, chance) in verdict.probabilities.iter().enumerate() { data key={ "p" (at) } { (format!("{chance:?}")) } }
            }
        })?;
    }
    for score in fit.graph().scores() {
        line(html! {
            edge source=(ids[score.scorer as usize]) target=(ids[score.scored as usize]) {
                data key="level" { (score.level) }
                data key="score" { (fit.method().scale().label(score.level)) }
            }
        })?;
    }
    line(raw("</graph>\n</graphml>"))
}

/// The name itself, unless XML cannot hold it. A name never ends in a space, so the escaped one
/// cannot be taken for another node's.
fn id(name: &infer::Name) -> String {
    let shown = shown(name);
    if shown == name.as_str() { shown } else { format!("{shown} {} ", crate::anchor(name)) }
}

fn key(id: &str, name: &str, owner: &str, kind: &str) -> Markup {
    html! { key id=(id) for=(owner) "attr.name"=(name) "attr.type"=(kind) {} }
}

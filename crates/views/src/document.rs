//! What every page shares: one file that needs nothing else, and the parts that its script works on.
//!
//! Each element with `data-part` is one that the script replaces when a newer page differs there.

use infer::printable;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::scene::counted;
use crate::{TrendPoint, chart, palette};

const STYLE: &str = include_str!("../assets/page.css");
const SCRIPT: &str = include_str!("../assets/page.js");
const ICON: &str = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='-8 -8 16 16'%3E\
    %3Ccircle r='8' fill='%236cc3b0'/%3E%3Cpath d='M0 0V-8A8 8 0 0 1 8 0' fill='%23d1432b'/%3E%3C/svg%3E";

/// The parts of a page that only a running node has.
pub struct Live<'a> {
    /// `joining`, `converging` or `converged`.
    pub phase: &'a str,
    /// The nodes that count towards the result.
    pub contributors: usize,
    /// What keeps the node from `converged`.
    pub waiting_for: Option<&'a str>,
    /// The age of the other nodes' answers, if they are overdue.
    pub stale_seconds: Option<f64>,
    /// The parameters so far, oldest first.
    pub history: &'a [TrendPoint],
    /// The [`anchor`](crate::anchor) of the node to explain. A report explains them all.
    pub selected: Option<&'a str>,
    /// What the `Content-Security-Policy` header requires of the script.
    pub nonce: &'a str,
}

pub(crate) struct HtmlPage<'a> {
    /// Pages of one kind have the same parts.
    pub(crate) kind: &'static str,
    pub(crate) headline: String,
    /// How many states need a pattern.
    pub(crate) states: usize,
    pub(crate) header: Markup,
    /// A notice to put before all others.
    pub(crate) alarm: Option<Markup>,
    pub(crate) warnings: &'a [String],
    pub(crate) main: Markup,
    /// A `template` for each node that can be explained.
    pub(crate) explanations: Markup,
    pub(crate) live: Option<&'a Live<'a>>,
}

impl HtmlPage<'_> {
    pub(crate) fn render(self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.headline) " · agentd" }
                    link rel="icon" href=(ICON);
                    style { (PreEscaped(STYLE)) }
                }
                body data-kind=(self.kind) data-live[self.live.is_some()] {
                    svg.patterns aria-hidden="true" { (palette::patterns(self.states)) }
                    header data-part="header" {
                        strong.brand { "agentd" }
                        (self.header)
                        @if let Some(live) = self.live {
                            @let is_converged = live.phase == "converged";
                            span #phase .settled[is_converged] {
                                span aria-hidden="true" { @if is_converged { "✓ " } @else { "… " } }
                                (live.phase) ", " (counted(live.contributors, "contributor"))
                            }
                        }
                    }
                    p #lost .notice.stale role="alert" hidden {}
                    main {
                        div data-part="notices" { (self.notices()) }
                        h1 data-part="headline" aria-live="polite" { (self.headline) }
                        (self.main)
                    }
                    div data-part="explanations" hidden { (self.explanations) }
                    script type="module" nonce=[self.live.map(|live| live.nonce)] { (PreEscaped(SCRIPT)) }
                }
            }
        };
        page.into_string()
    }

    fn notices(&self) -> Markup {
        html! {
            @if let Some(alarm) = &self.alarm { p.notice.stale { (alarm) } }
            @if let Some(seconds) = self.live.and_then(|live| live.stale_seconds) {
                p.notice.stale { strong { "Stale. " } "The other nodes' answers are " (chart::duration(seconds)) " old; newer ones are on their way." }
            }
            @if let Some(reason) = self.live.and_then(|live| live.waiting_for) { p.notice { "Waiting for " (printable(reason)) } }
            @for warning in self.warnings { p.notice { strong { "Warning: " } (printable(warning)) } }
        }
    }
}

/// Drawings, each with an id and a label, of which one is shown at a time.
pub(crate) fn pictures(heading: &str, views: &[(&str, &str, Markup)]) -> Markup {
    html! {
        div.heading {
            h2 { (heading) }
            div.switch {
                @for (view, label, _) in views { button type="button" id={ "show-" (view) } data-show=(view) { (label) } }
            }
        }
        @for (place, (view, _, drawing)) in views.iter().enumerate() {
            figure data-view=(view) hidden[place > 0] { (drawing) }
        }
    }
}

/// A `table` with a box that searches its first two columns.
pub(crate) fn nodes(heading: &str, prompt: &str, table: Markup) -> Markup {
    html! {
        section #nodes {
            div.heading {
                h2 { (heading) }
                input #filter type="search" placeholder=(prompt) aria-label={ (prompt) " by name or state" };
            }
            div.scroll data-part="nodes" { (table) }
        }
    }
}

/// Where the chosen node's `template` is shown, and until then the `hint`.
pub(crate) fn explanation(hint: &str) -> Markup {
    html! {
        section #explanation tabindex="-1" aria-labelledby="why" {
            h2 #why { "Explanation" }
            p #hint .note { (hint) }
            div #reasons {}
        }
    }
}

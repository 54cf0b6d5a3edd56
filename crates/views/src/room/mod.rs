//! The page of a probing cluster: findings in words, then the room, the paths and the incidents.

mod hosts;
mod paths;
mod plan;
mod racks;
mod timeline;
mod words;

use incidents::Evidence;
use infer::diagnosis::measurements_where;
use infer::{Method, Parameters};
use maud::{Markup, html};

use self::paths::Metric;
use self::racks::RoomView;
use crate::document::HtmlPage;
use crate::scene::counted;
use crate::{Live, Scene, chart, document};

/// A running node's model, for the foot of its page.
pub struct Model<'a> {
    /// Which it is.
    pub method: &'a Method,
    /// Its parameters.
    pub parameters: &'a Parameters,
    /// The share of each level.
    pub phi: Option<&'a [f64]>,
}

/// A running node's page, as an HTML document.
pub fn room_page(evidence: &Evidence, live: &Live<'_>, model: &Model<'_>) -> String {
    let scene = Scene { method: model.method, nodes: Vec::new(), scores: Vec::new() };
    let foot = html! {
        section data-part="parameters" {
            h2 { "Parameters of the " (model.method.model_name()) " model" }
            (chart::draw(&scene, model.parameters, model.phi, live.history))
        }
    };
    render(evidence, Some(live), foot)
}

/// The same page from saved evidence, with the explanation of every host.
pub fn room_report(evidence: &Evidence) -> String {
    render(evidence, None, html! {})
}

fn render(evidence: &Evidence, live: Option<&Live<'_>>, foot: Markup) -> String {
    let (room, measured) =
        (RoomView::new(evidence), measurements_where(&evidence.table, |_, _| true));
    let (headline, listed) = (words::headline(&room), hosts::by_concern(&room));
    let heat_maps = [
        ("loss", "Loss", paths::draw(&room, &measured, Metric::Loss)),
        ("time", "Milliseconds", paths::draw(&room, &measured, Metric::Time)),
    ];
    let header = html! {
        strong.brand { "agentd" }
        span.source { "seen from " (evidence.table.observer) }
        span.note {
            (counted(measured.iter().filter(|it| it.counted).count(), "test")) " · times are in UTC"
        }
        @match live {
            Some(live) => (live.badge()),
            None => span #phase { "saved " (evidence.taken.date()) " " (evidence.taken.time_of_day()) },
        }
    };
    let main = html! {
        div data-part="notices" {
            @if evidence.minority {
                p.notice.stale {
                    strong { "Minority. " }
                    "This node reaches no more than half of the members, and may itself be the one cut off."
                }
            }
            @if let Some(live) = live { (live.notices()) }
            (document::warnings(&evidence.warnings))
        }
        h1 data-part="headline" aria-live="polite" { (headline) }
        div #findings data-part="findings" { (words::findings(&room, room.findings.iter().copied())) }
        section #room data-part="room" { h2 { "The room" } (plan::draw(&room)) }
        div.columns.even {
            div {
                section #pictures data-part="pictures" { (document::pictures("Who tested whom", &heat_maps)) }
            }
            div {
                section #timeline data-part="timeline" { h2 { "Incidents" } (timeline::draw(evidence)) }
                (document::explanation("Choose a host to see what was measured of it, and by it."))
                (document::nodes("Hosts", "Find a host", hosts::table(&room, &listed)))
            }
        }
        (foot)
    };
    let explanations = hosts::explanations(&room, &listed, &measured, live);
    let nonce = live.map(|live| live.nonce);
    HtmlPage { kind: "room", title: &headline, states: 0, header, main, explanations, nonce }
        .render()
}

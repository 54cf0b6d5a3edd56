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

pub use self::hosts::role_remark;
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
    let heading = format!("Parameters of the {} model", model.method.model_name());
    let foot = chart::section(&heading, &scene, model.parameters, model.phi, live.history);
    render(evidence, Some(live), foot)
}

/// The same page from saved evidence, with the explanation of every host.
pub fn room_report(evidence: &Evidence) -> String {
    render(evidence, None, html! {})
}

fn render(evidence: &Evidence, live: Option<&Live<'_>>, foot: Markup) -> String {
    let room = RoomView::new(evidence);
    let measured = measurements_where(&evidence.table, |_, _| true);
    let listed = hosts::by_concern(&room);
    let heat_maps = [
        ("loss", "Loss", paths::draw(&room, &measured, &paths::LOSS)),
        ("time", "Milliseconds", paths::draw(&room, &measured, &paths::TIME)),
    ];
    let header = html! {
        span.source { "seen from " (evidence.table.observer) }
        span.note {
            (counted(measured.iter().filter(|it| it.counted).count(), "test")) " · times are in UTC"
        }
        @if live.is_none() { span #phase { "saved " (evidence.taken.date()) " " (evidence.taken.time_of_day()) } }
    };
    let minority = html! {
        strong { "Minority. " }
        "This node reaches no more than half of the members, and may itself be the one cut off."
    };
    let main = html! {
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
    let page = HtmlPage {
        kind: "room",
        headline: words::headline(&room),
        states: 0,
        header,
        alarm: evidence.minority.then_some(minority),
        warnings: &evidence.warnings,
        main,
        explanations: hosts::explanations(&room, &listed, &measured, live),
        live,
    };
    page.render()
}

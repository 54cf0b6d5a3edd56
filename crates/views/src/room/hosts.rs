//! The table of hosts, and for each what was measured of it and by it.

use std::collections::BTreeMap;

use infer::diagnosis::{MAIN_CHECK, Measurement, Role};
use infer::{Classification, Name, printable};
use maud::{Markup, html};

use super::racks::{HostView, RoomView};
use super::words::{self, share};
use crate::page::MOST_LISTED;
use crate::scene::{grouped, shown};
use crate::svg::Px;
use crate::{Live, anchor};

/// The hosts to list, those that most need a look first.
pub(super) fn by_concern<'a>(room: &'a RoomView<'a>) -> Vec<&'a HostView<'a>> {
    let mut hosts: Vec<_> = room.hosts.iter().collect();
    hosts.sort_by_key(|it| {
        (!it.is_blamed(), it.findings.is_empty(), it.state == Classification::HEALTHY)
    });
    hosts.truncate(MOST_LISTED);
    hosts
}

pub(super) fn table(room: &RoomView<'_>, listed: &[&HostView<'_>]) -> Markup {
    html! {
        table {
            thead { tr { th { "Host" } th { "Verdict" } th { "Labels" } } }
            tbody {
                @for host in listed {
                    tr {
                        td { a href={ "#" (anchor(host.name)) } { span.dot.(host.class()) {} (shown(host.name)) } }
                        td { (badges(host)) }
                        td.note { (labels(host)) }
                    }
                }
            }
        }
        @if listed.len() < room.hosts.len() {
            p.note { "The other " (grouped(room.hosts.len() - listed.len())) " are left out." }
        }
    }
}

fn badges(host: &HostView<'_>) -> Markup {
    html! {
        span.state.suspect[host.is_blamed()] { (printable(host.state)) }
        @if let Some(trouble) = host.trouble() { " " span.trouble { (trouble) } }
    }
}

fn labels(host: &HostView<'_>) -> String {
    let labels: Vec<_> = host.labels.iter().map(|(key, value)| format!("{key}={value}")).collect();
    printable(&labels.join(" "))
}

/// A template for the host that a `live` page has selected, or else for each one `listed`.
pub(super) fn explanations(
    room: &RoomView<'_>,
    listed: &[&HostView<'_>],
    measured: &[Measurement],
    live: Option<&Live<'_>>,
) -> Markup {
    let hosts: Vec<_> = match live {
        Some(live) => {
            room.hosts.iter().filter(|it| live.selected == Some(&anchor(it.name))).collect()
        }
        None => listed.to_vec(),
    };
    let mut tests: BTreeMap<&Name, [Vec<&Measurement>; 2]> =
        hosts.iter().map(|host| (host.name, Default::default())).collect();
    for it in measured {
        for (side, name) in [&it.subject, &it.tester].into_iter().enumerate() {
            tests.entry(name).and_modify(|sides| sides[side].push(it));
        }
    }
    html! {
        @for host in hosts {
            @let [of_it, by_it] = &tests[host.name];
            template id={ "about-" (anchor(host.name)) } {
                div.subject {
                    h3 { (shown(host.name)) }
                    (badges(host))
                    span.note { (labels(host)) }
                    a.close href="#none" aria-label="Close the explanation" { "×" }
                }
                (words::findings(room, host.findings.iter().copied()))
                @if of_it.is_empty() { p.note { "Nobody tests this host." } }
                (measurements("Tested by", of_it, |it| &it.tester))
                (measurements("Its tests of", by_it, |it| &it.subject))
            }
        }
    }
}

fn measurements(title: &str, rows: &[&Measurement], other: fn(&Measurement) -> &Name) -> Markup {
    let cell = |text: Option<String>| html! { td.number { (text.as_deref().unwrap_or("–")) } };
    let milliseconds = |time: Option<f32>| cell(time.map(|ms| Px(ms.into()).to_string()));
    html! {
        @if !rows.is_empty() {
            table.measured {
                tr { th { (title) } @for heading in ["Loss", "Tries", "ms", "Usual", "Passes"] { th.number { (heading) } } }
                @for it in rows {
                    tr {
                        td {
                            a href={ "#" (anchor(other(it))) } { (shown(other(it))) }
                            @if it.check != MAIN_CHECK { " " small { (printable(&it.check)) } }
                            @if let Some(remark) = role_remark(it) { " " small { (remark) } }
                            @if let Some(error) = &it.error { br; small.error { (printable(error)) } }
                        }
                        (cell(it.loss.map(share)))
                        (cell(Some(it.tries.to_string())))
                        (milliseconds(it.rtt_ms))
                        (milliseconds(it.usual_rtt_ms))
                        (cell(it.size_passed.map(|bytes| bytes.to_string())))
                    }
                }
            }
        }
    }
}

/// Why a test was made, or that it does not count. `None` for a steady one.
pub fn role_remark(measured: &Measurement) -> Option<&'static str> {
    match measured.role {
        _ if !measured.counted => Some("not counted"),
        None => Some("stated"),
        Some(Role::Steady | Role::Down) => None,
        Some(Role::Opinion) => Some("second opinion"),
        Some(Role::Roving) => Some("roving"),
    }
}

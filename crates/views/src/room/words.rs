//! The headline, and the findings as sentences.

use incidents::{Timestamp, duration};
use infer::Classification;
use infer::diagnosis::{Dated, Finding};
use maud::{Markup, html};

use super::racks::{Found, RoomView};
use crate::anchor;
use crate::scene::{counted, grouped, shown};

const MOST_FINDINGS: usize = 12;
const MOST_NAMES: usize = 12;

pub(super) fn headline(room: &RoomView<'_>) -> String {
    let all = counted(room.hosts.len(), "host");
    let blamed = room.hosts.iter().filter(|host| host.is_blamed()).count();
    let unknown = room.hosts.iter().filter(|host| host.state == Classification::UNKNOWN).count();
    let findings = counted(room.findings.len(), "finding");
    let found = match room.findings.len() {
        0 if unknown == room.hosts.len() => return format!("No verdict yet on {all}"),
        0 => format!("No findings among {all}"),
        _ if blamed == 0 => format!("{findings} among {all}"),
        _ => format!("{findings}, affecting {} of {all}", grouped(blamed)),
    };
    if unknown == 0 { found } else { format!("{found}; no verdict on {}", grouped(unknown)) }
}

pub(super) fn findings<'a>(
    room: &RoomView<'_>,
    findings: impl ExactSizeIterator<Item = &'a Found>,
) -> Markup {
    let (now, more) = (room.evidence.taken, findings.len().saturating_sub(MOST_FINDINGS));
    html! {
        ul.findings {
            @for Dated { finding, since } in findings.take(MOST_FINDINGS) {
                li.finding.(tone(finding)) {
                    p.summary { (badge(finding)) " " (finding.summary) }
                    p.note {
                        "Since " (moment(*since, now)) ", for " (duration(now.since(*since))) " ·"
                        @for name in finding.nodes.iter().take(MOST_NAMES) {
                            " " a href={ "#" (anchor(name)) } { (shown(name)) }
                        }
                        @if finding.nodes.len() > MOST_NAMES { " and " (grouped(finding.nodes.len() - MOST_NAMES)) " more" }
                    }
                }
            }
            @if more > 0 { li.note { "And " (grouped(more)) " more, whose hosts are marked below." } }
        }
    }
}

/// The class of the style sheet that gives a finding's colour.
pub(super) fn tone(finding: &Finding) -> &'static str {
    if finding.blames() { "fault" } else { "caution" }
}

pub(super) fn badge(finding: &Finding) -> Markup {
    html! { span.problem { (finding.problem.label().replace('_', " ")) } }
}

/// The problem in a word or two, with its figure.
pub(super) fn brief(finding: &Finding) -> String {
    match *finding {
        Finding { loss: Some(loss), .. } => format!("{} loss", share(loss)),
        Finding { delay_ms: Some(ms), .. } => format!("+{ms:.0} ms"),
        Finding { mtu: Some(bytes), .. } => format!("MTU {bytes}"),
        _ => finding.problem.label().replace('_', " "),
    }
}

/// Such as `0%`, `0.4%` or `19%`.
pub(super) fn share(share: f64) -> String {
    let percent = 100.0 * share;
    format!("{percent:.*}%", usize::from(percent > 0.0 && percent < 0.95))
}

/// The time of day, and the date too unless it is that of `now`.
pub(super) fn moment(time: Timestamp, now: Timestamp) -> String {
    if time.date() == now.date() {
        time.time_of_day()
    } else {
        format!("{} {}", time.date(), time.time_of_day())
    }
}

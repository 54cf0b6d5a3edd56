//! The latest incidents, each as a bar on one axis of time.

use std::time::Duration;

use incidents::{Evidence, Incident, Timestamp, duration};
use maud::{Markup, html};

use super::words::{badge, moment, tone};
use crate::scene::counted;

const MOST_INCIDENTS: usize = 10;
const LEAST_SPAN: Duration = Duration::from_secs(120);
/// The least share of the axis that a bar takes, so that it can be seen.
const THINNEST: f64 = 0.006;

/// From the past to the present.
struct Axis {
    start: Timestamp,
    now: Timestamp,
}

pub(super) fn draw(Evidence { history, taken: now, .. }: &Evidence) -> Markup {
    let mut shown: Vec<_> = history.incidents.iter().collect();
    // Those that last come first, however long ago they began.
    shown.sort_by_key(|incident| incident.until.is_some());
    shown.truncate(MOST_INCIDENTS);
    let first = shown.iter().map(|it| it.since).min().unwrap_or(history.complete_since);
    let span = (now.since(first) * 21 / 20).max(LEAST_SPAN);
    let axis = Axis { start: now.before(span), now: *now };
    let absences: Vec<_> = history.absences.iter().filter(|it| it.until > axis.start).collect();
    html! {
        @if shown.is_empty() { p.note { "None since " (moment(history.complete_since, *now)) "." } }
        @if !shown.is_empty() || !absences.is_empty() {
            p.note.axis { span { (moment(axis.start, *now)) } span { (now.time_of_day()) } }
        }
        ul.incidents {
            @for incident in &shown { (row(incident, &axis)) }
            @if let Some(last) = absences.first() {
                li.absent {
                    p.note {
                        "This node was not running"
                        @if absences.len() > 1 { " " (absences.len()) " times, last" }
                        " from " (moment(last.since, *now)) " to " (moment(last.until, *now)) "."
                    }
                    svg.bar aria-hidden="true" { @for it in &absences { (axis.bar(it.since, it.until)) } }
                }
            }
        }
        @if history.incidents.len() > shown.len() {
            p.note { "And " (counted(history.incidents.len() - shown.len(), "more incident")) "; agentctl history lists them all." }
        }
    }
}

fn row(incident: &Incident, axis: &Axis) -> Markup {
    let Incident { finding, since, until, .. } = incident;
    let end = until.unwrap_or(axis.now);
    html! {
        li.incident.(tone(finding)).ended[until.is_some()] {
            p { (badge(finding)) " " (finding.summary) }
            svg.bar aria-hidden="true" { (axis.bar(*since, end)) }
            small {
                (moment(*since, axis.now)) " to "
                @match until { Some(until) => (moment(*until, axis.now)), None => "now" }
                " · " (duration(end.since(*since)))
                @for remark in incident.remarks() { " · " (remark) }
            }
        }
    }
}

impl Axis {
    fn bar(&self, from: Timestamp, to: Timestamp) -> Markup {
        let span = self.now.since(self.start).as_secs_f64().max(1.0);
        let share = |time: Timestamp| (time.since(self.start).as_secs_f64() / span).min(1.0);
        let left = share(from).min(1.0 - THINNEST);
        let [x, width] =
            [left, (share(to) - left).max(THINNEST)].map(|it| format!("{:.1}%", 100.0 * it));
        html! { rect x=(x) width=(width) height="100%" {} }
    }
}

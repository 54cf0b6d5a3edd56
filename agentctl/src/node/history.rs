//! `history`.

use std::cmp::Reverse;
use std::time::{Duration, SystemTime};

use clap::Args;
use console::style;
use daemon::api::documents::Incidents;
use incidents::{Absence, History, Incident, Timestamp, duration};
use infer::Name;

use super::findings;
use crate::client::{Client, PATIENT, with_query};
use crate::terminal::{Printer, table, warn_of};

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Debug, Args)]
pub(crate) struct Arguments {
    /// Only the incidents of this host, or of a group such as rack=r2
    #[arg(allow_negative_numbers = true)]
    node: Option<Name>,
    /// Only what lasted until then or later: 12h, 2d, yesterday, 2026-03-01 or "2026-03-01 22:00".
    /// A time with no offset is in UTC
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| moment(text, SystemTime::now().into()))]
    since: Option<Timestamp>,
}

pub(super) fn run(client: &Client, output: Printer, arguments: &Arguments) -> anyhow::Result<()> {
    let (node, since) = (arguments.node.as_ref(), arguments.since.map(|it| it.to_string()));
    let route =
        with_query("history", &[("node", node.map(Name::as_str)), ("since", since.as_deref())]);
    let document: Incidents = client.get(&route, PATIENT)?;
    output.print(&document, &text(&document.history, arguments.since, SystemTime::now().into()))?;
    warn_of(&document.warnings);
    Ok(())
}

fn text(history: &History, since: Option<Timestamp>, now: Timestamp) -> String {
    let incident = |it: &Incident| {
        let (summary, remarks) = (&it.finding.summary, it.remarks().join("; "));
        let what = match &*remarks {
            "" => summary.clone(),
            _ => format!("{summary} {}", style(format!("[{remarks}]")).dim()),
        };
        let until = it.until.map_or("now".into(), |until| until.to_string());
        let lasted = duration(it.until.unwrap_or(now).since(it.since));
        (it.since, [until, lasted, findings::problem(&it.finding), what])
    };
    let absence = |it: &Absence| {
        let what = style("this node was not running").dim().to_string();
        (it.since, [it.until.to_string(), duration(it.duration()), "-".into(), what])
    };
    let incidents = history.incidents.iter().map(incident);
    let mut rows: Vec<_> = incidents.chain(history.absences.iter().map(absence)).collect();
    rows.sort_by_key(|(since, _)| Reverse(*since));
    let rows = rows.into_iter().map(|(since, rest)| [&[since.to_string()], &rest[..]].concat());

    let start = history.complete_since.max(since.unwrap_or_default());
    let mut text = match rows.len() {
        0 => String::new(),
        _ => table(&["from", "until", "lasted", "problem", "at its worst"], rows),
    };
    if history.incidents.is_empty() {
        text += &format!("No incidents since {start}.\n");
    }
    if start == history.complete_since {
        text += &format!("This node's record begins at {start}.");
    }
    text
}

/// Reads a time, or how long before `now` it was.
fn moment(text: &str, now: Timestamp) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let midnight = now.before(Duration::from_secs(now.seconds() % DAY.as_secs()));
    let ago = text.trim_start_matches('-').trim_end_matches("ago").trim();
    // RFC 3339 wants the seconds and the offset, which people leave out.
    let completed = ["", "Z", ":00Z", "T00:00:00Z"]
        .into_iter()
        .find_map(|rest| format!("{}{rest}", text.replacen(' ', "T", 1)).parse().ok());
    let found = match text {
        "today" => Some(midnight),
        "yesterday" => Some(midnight.before(DAY)),
        _ => completed.or_else(|| Some(now.before(humantime::parse_duration(ago).ok()?))),
    };
    found.ok_or("give a time ago such as 90s, 12h or 2d, or a time such as \"2026-03-01 22:00\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_read_as_people_write_it() {
        let read = |text| moment(text, "2026-03-02T10:00:00Z".parse().unwrap());
        let last_night = ["12h", "-12h", "12 hours ago", "11h 60m", "2026-03-01 22:00"];
        for text in
            last_night.into_iter().chain(["2026-03-01T22:00:00", "2026-03-01T23:00:00+01:00"])
        {
            assert_eq!(read(text).unwrap().to_string(), "2026-03-01T22:00:00Z", "{text}");
        }
        assert_eq!(read("yesterday").unwrap(), read("2026-03-01").unwrap());
        assert_eq!(read("1000 years"), Ok(Timestamp::default()));
        assert!(["", "12", "01/03/2026", "2026-02-30"].into_iter().all(|it| read(it).is_err()));
    }
}

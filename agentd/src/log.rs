//! The node's events as lines of the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use infer::{Classification, Name, printable};
use proto::control::MINORITY;
use proto::event::{Event, Transition, VerdictChange};
use tokio::time::{Instant, timeout_at};
use tracing::{Level, debug, info, warn};

use crate::driver::EventStream;

/// Events this close to the first are written together, so that alike ones can share a line.
const BURST: Duration = Duration::from_millis(250);
/// A burst ends early at this many events, which lets all members fail in one line.
const MOST_EVENTS: usize = proto::limits::MEMBERS;
/// Alike events get a line each up to this many.
const MOST_LINES: usize = 3;
/// Names in one line.
const MOST_NAMES: usize = 12;

/// Writes `events` until they end.
pub(crate) async fn write(mut events: EventStream) {
    while let Some(burst) = next_burst(&mut events).await {
        for (level, line) in lines(burst.iter().map(AsRef::as_ref)) {
            match level {
                Level::WARN => warn!("{line}"),
                Level::INFO => info!("{line}"),
                _ => debug!("{line}"),
            }
        }
    }
}

async fn next_burst(events: &mut EventStream) -> Option<Vec<Arc<Event>>> {
    let (mut burst, end) = (vec![events.recv().await?], Instant::now() + BURST);
    while let room @ 1.. = MOST_EVENTS - burst.len()
        && let Ok(1..) = timeout_at(end, events.recv_many(&mut burst, room)).await
    {}
    Some(burst)
}

/// A line for each event, in order, except that many alike are summed up in place of the last.
fn lines<'a>(burst: impl Iterator<Item = &'a Event> + Clone) -> Vec<(Level, String)> {
    let mut alike: BTreeMap<String, (Vec<&Name>, usize)> = BTreeMap::new();
    for (index, (summary, name)) in
        burst.clone().enumerate().filter_map(|(i, it)| Some((i, kind(it)?)))
    {
        let (names, last) = alike.entry(summary).or_default();
        names.push(name);
        *last = index;
    }
    let line = |(index, event)| match kind(event).map(|(summary, _)| (&alike[&summary], summary)) {
        Some(((names, last), summary)) if names.len() > MOST_LINES => (index == *last)
            .then(|| (Level::INFO, format!("{} {summary}: {}", names.len(), list(names)))),
        _ => Some(describe(event)),
    };
    burst.enumerate().filter_map(line).collect()
}

/// What events that are alike have in common, and whom this one is about.
fn kind(event: &Event) -> Option<(String, &Name)> {
    match event {
        Event::Member { name, transition, .. } => {
            Some((format!("members {}", verb(*transition)), name))
        }
        Event::Verdict(VerdictChange { verdict, .. }) => {
            Some((format!("nodes are {}", printable(&verdict.state)), &verdict.node))
        }
        Event::Finding(change, finding) if finding.nodes.len() == 1 => {
            let (verb, problem) = (change.label(), finding.problem.label());
            Some((format!("findings {verb} ({problem})"), &finding.nodes[0]))
        }
        _ => None,
    }
}

fn describe(event: &Event) -> (Level, String) {
    match event {
        Event::Member { name, address, transition } => {
            (Level::INFO, format!("{name} at {address} {}", verb(*transition)))
        }
        Event::Verdict(change) => (Level::INFO, verdict(change)),
        Event::Finding(change, finding) => {
            (Level::INFO, format!("finding {}: {}", change.label(), finding.summary))
        }
        Event::Minority(true) => (Level::WARN, MINORITY.into()),
        Event::Minority(false) => (Level::INFO, "this node reaches most members again".into()),
        Event::Phase(phase) => (Level::INFO, phase.to_string()),
        Event::EpochBegan(cause) => (Level::DEBUG, format!("new epoch: {cause}")),
        Event::EpochConverged => (Level::DEBUG, "the epoch has converged".into()),
        Event::Refused(it) => (Level::WARN, format!("no link with {}: {}", it.peer, it.reason)),
    }
}

fn verb(transition: Transition) -> &'static str {
    match transition {
        Transition::Joined => "joined",
        Transition::Failed => "failed",
        Transition::Left => "left",
        Transition::Returned => "returned",
        Transition::Restarted => "restarted",
        Transition::Forgotten => "got forgotten",
    }
}

fn verdict(VerdictChange { verdict, previous, witnesses }: &VerdictChange) -> String {
    let Classification { node, state, probabilities, received, given, .. } = verdict;
    let mut line = format!("{node} is {}", printable(state));
    if let Some(state) = verdict.state_index() {
        line += &format!(" ({:.1}%)", 100.0 * probabilities[state]);
    }
    if let Some(previous) = previous {
        line += &format!(", was {}", printable(previous));
    }
    match &witnesses[..] {
        [] if received + given == 0 => line,
        [] => format!("{line}; by {received} scores received and {given} given"),
        _ => format!("{line}; witnesses: {}", list(&witnesses.iter().collect::<Vec<_>>())),
    }
}

fn list(names: &[&Name]) -> String {
    let shown: Vec<_> = names.iter().take(MOST_NAMES).map(ToString::to_string).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        rest => format!("{} and {rest} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn member(name: &str, transition: Transition) -> Event {
        Event::Member {
            name: name.parse().unwrap(),
            address: ([127, 0, 0, 1], 1).into(),
            transition,
        }
    }

    #[tokio::test]
    async fn a_flood_of_events_is_taken_in_bounded_bursts() {
        let (sender, mut events) = tokio::sync::mpsc::channel(2 * MOST_EVENTS);
        (0..=MOST_EVENTS).for_each(|_| sender.try_send(Event::EpochConverged.into()).unwrap());
        drop(sender);
        for expected in [Some(MOST_EVENTS), Some(1), None] {
            assert_eq!(next_burst(&mut events).await.map(|burst| burst.len()), expected);
        }
    }

    #[test]
    fn many_alike_share_a_line_and_the_odd_one_keeps_its_own() {
        let mut burst = vec![member("o\ndd", Transition::Left)];
        burst.extend(('a'..='n').map(|name| member(&name.to_string(), Transition::Failed)));
        let said: Vec<_> = lines(burst.iter()).into_iter().map(|(_, line)| line).collect();
        let failed = "14 members failed: a, b, c, d, e, f, g, h, i, j, k, l and 2 more";
        assert_eq!(said, ["o\\ndd at 127.0.0.1:1 left", failed]);
    }
}

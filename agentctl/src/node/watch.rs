//! `watch`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use incidents::Timestamp;
use infer::{Classification, Name, printable};
use proto::control::{Phase, Scope};
use proto::event::Event;
use serde::Serialize;

use crate::client::{Client, Next};
use crate::terminal::{Printer, render};

/// The least time between surveys, each of which asks every member.
const SURVEY_GAP: Duration = Duration::from_secs(1);

/// With `--json`, one of these a line.
#[derive(Serialize)]
struct Document {
    time: Timestamp,
    #[serde(flatten)]
    classification: Classification,
    /// `None` for the first verdict on a node.
    previous: Option<String>,
}

struct Watcher<'a> {
    client: &'a Client,
    output: Printer,
    /// The state last printed for each node.
    printed: BTreeMap<Name, String>,
}

/// Prints every verdict, then each change, until the node stops or the user does.
pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut watcher = Watcher { client, output, printed: BTreeMap::new() };
    // The node also ends the stream of a reader that falls behind, which then starts again.
    loop {
        watcher.follow()?;
    }
}

impl Watcher<'_> {
    /// Members keep their verdicts to themselves, so they are asked whenever an epoch has converged.
    fn follow(&mut self) -> anyhow::Result<()> {
        let mut events = self.client.watch()?;
        let (mut earliest, mut is_wanted, mut probing) = (Instant::now(), true, false);
        loop {
            if is_wanted && Instant::now() >= earliest {
                probing = self.client.status()?.probing;
                is_wanted = !self.survey(probing)?;
                earliest = Instant::now() + SURVEY_GAP;
            }
            match events.next(is_wanted.then_some(earliest))? {
                Next::Event(Event::Verdict(change)) if probing => self.update(change.verdict)?,
                Next::Event(Event::EpochConverged | Event::Member { .. }) => is_wanted = true,
                Next::Event(_) | Next::TimedOut => {}
                Next::Ended => return Ok(()),
            }
        }
    }

    /// Prints the verdicts that stand. Returns whether every running member has given one.
    fn survey(&mut self, probing: bool) -> anyhow::Result<bool> {
        let survey = self.client.survey(Scope::All, false)?;
        let mut running = self.client.members()?.into_iter().filter(|it| it.status.is_active());
        let mut is_complete = running.all(|it| !survey.unanswered.contains(&it.name));
        for report in render::by_name(&survey.reports, |it| &it.classification.node) {
            if probing || report.phase == Phase::Converged {
                self.update(report.classification.clone())?;
            } else {
                is_complete = false;
            }
        }
        Ok(is_complete)
    }

    fn update(&mut self, classification: Classification) -> anyhow::Result<()> {
        let Classification { node, state, probabilities, .. } = &classification;
        let previous = self.printed.insert(node.clone(), state.clone());
        if previous.as_ref() == Some(state) {
            return Ok(());
        }
        let time = SystemTime::now().into();
        let was = previous.as_ref().map_or(String::new(), |it| format!("{} -> ", printable(it)));
        let mut text = format!("{time}  {node}  {was}{}", printable(state));
        if let Some(at) = classification.state_index() {
            text += &format!(" ({:.1}%)", 100.0 * probabilities[at]);
        }
        self.output.print(&Document { time, classification, previous }, &text)
    }
}

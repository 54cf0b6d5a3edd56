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
struct Line {
    time: Timestamp,
    #[serde(flatten)]
    classification: Classification,
    /// `None` for the first verdict on a node.
    previous: Option<String>,
}

/// The state last printed for each node.
struct Printed {
    states: BTreeMap<Name, String>,
    output: Printer,
}

impl Printed {
    fn update(&mut self, classification: Classification) -> anyhow::Result<()> {
        let previous =
            self.states.insert(classification.node.clone(), classification.state.clone());
        if previous.as_ref() == Some(&classification.state) {
            return Ok(());
        }
        let line = Line { time: SystemTime::now().into(), classification, previous };
        self.output.print(&line, &describe(&line))
    }
}

/// Prints every verdict, then each change, until the node stops or the user does.
pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut printed = Printed { states: BTreeMap::new(), output };
    // The node also ends the stream of a reader that falls behind, which then starts again.
    loop {
        follow(client, &mut printed)?;
    }
}

/// Members keep their verdicts to themselves, so they are asked whenever an epoch has converged.
fn follow(client: &Client, printed: &mut Printed) -> anyhow::Result<()> {
    let mut events = client.watch()?;
    let (mut earliest, mut is_wanted, mut probing) = (Instant::now(), true, false);
    loop {
        if is_wanted && Instant::now() >= earliest {
            probing = client.status()?.probing;
            is_wanted = !survey(client, probing, printed)?;
            earliest = Instant::now() + SURVEY_GAP;
        }
        match events.next(is_wanted.then_some(earliest))? {
            Next::Event(Event::Verdict(change)) if probing => printed.update(change.verdict)?,
            Next::Event(Event::EpochConverged | Event::Member { .. }) => is_wanted = true,
            Next::Event(_) | Next::TimedOut => {}
            Next::Ended => return Ok(()),
        }
    }
}

/// Prints the verdicts that stand. Returns whether every running member has given one.
fn survey(client: &Client, probing: bool, printed: &mut Printed) -> anyhow::Result<bool> {
    let survey = client.survey(Scope::All, false)?;
    let mut running = client.members()?.into_iter().filter(|member| member.status.is_active());
    let mut is_complete = running.all(|it| !survey.unanswered.contains(&it.name));
    for report in render::by_name(&survey.reports, |it| &it.classification.node) {
        if probing || report.phase == Phase::Converged {
            printed.update(report.classification.clone())?;
        } else {
            is_complete = false;
        }
    }
    Ok(is_complete)
}

fn describe(Line { time, classification, previous }: &Line) -> String {
    let was = previous.as_ref().map_or(String::new(), |state| format!("{} -> ", printable(state)));
    let sure = classification
        .state_index()
        .map(|state| format!(" ({:.1}%)", 100.0 * classification.probabilities[state]));
    format!(
        "{time}  {}  {was}{}{}",
        classification.node,
        printable(&classification.state),
        sure.unwrap_or_default()
    )
}

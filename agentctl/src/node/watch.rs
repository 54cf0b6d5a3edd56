//! `watch`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use incidents::Timestamp;
use infer::{Classification, Name, printable};
use proto::control::{Member, Phase, Scope, Standing, Survey, SurveyEntry};
use proto::event::Event;
use serde::Serialize;

use crate::client::{Client, Next};
use crate::terminal::{Printer, note, render, warn};

/// Between surveys. Each asks every member, so a larger cluster is asked less often.
const LEAST_GAP: Duration = Duration::from_millis(500);
const GAP_PER_MEMBER: Duration = Duration::from_millis(10);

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
    /// Those that were last said to give no answer.
    silent: BTreeSet<Name>,
}

/// Prints every verdict, then each change, until the node stops or the user does.
pub(super) fn run(client: &Client, output: Printer) -> anyhow::Result<()> {
    let mut watcher = Watcher { client, output, printed: BTreeMap::new(), silent: BTreeSet::new() };
    // The node also ends the stream of a reader that falls behind, which then starts again.
    loop {
        watcher.follow()?;
    }
}

impl Watcher<'_> {
    /// Members keep their verdicts to themselves, so they are asked for as long as those may move.
    fn follow(&mut self) -> anyhow::Result<()> {
        let mut events = self.client.watch()?;
        let (mut earliest, mut is_wanted, mut probing) = (Instant::now(), true, false);
        loop {
            if is_wanted && Instant::now() >= earliest {
                probing = self.client.status()?.probing;
                let (survey, members) =
                    (self.client.survey(Scope::All, false)?, self.client.members()?);
                let is_final = self.print_verdicts(&survey, probing)?;
                let is_complete = self.note_silence(&survey, &members);
                is_wanted = !(is_final && is_complete);
                earliest = Instant::now() + LEAST_GAP.max(GAP_PER_MEMBER * members.len() as u32);
            }
            match events.next(is_wanted.then_some(earliest))? {
                Next::Event(Event::Verdict(change)) if probing => self.update(change.verdict)?,
                Next::Event(Event::EpochConverged | Event::Phase(_) | Event::Member { .. }) => {
                    is_wanted = true;
                }
                Next::Event(_) | Next::TimedOut => {}
                Next::Ended => return Ok(()),
            }
        }
    }

    /// Prints those that rest on the whole cluster's scores. Returns whether all, this node's among
    /// them, will stand until the next event.
    fn print_verdicts(&mut self, survey: &Survey, probing: bool) -> anyhow::Result<bool> {
        let is_final = |report: &SurveyEntry| probing || report.phase == Phase::Converged;
        for report in render::by_name(&survey.reports, |it| &it.classification.node) {
            if report.is_informed || is_final(report) {
                self.update(report.classification.clone())?;
            }
        }
        Ok(survey.reports.iter().all(is_final))
    }

    /// Says who has stopped answering, and who answers again. Returns whether every running member
    /// has answered.
    fn note_silence(&mut self, survey: &Survey, members: &[Member]) -> bool {
        let unanswered = BTreeSet::from_iter(&survey.unanswered);
        let silent = || members.iter().filter(|it| unanswered.contains(&it.name));
        let missed = silent().filter(|it| it.status != Standing::Left).map(|it| &it.name);
        if let Some(silence) =
            render::no_answer(missed.filter(|it| self.silent.insert((*it).clone())))
        {
            warn(silence);
        }
        for name in survey.reports.iter().map(|it| &it.classification.node) {
            if self.silent.remove(name) {
                note(format_args!("{name} answers again"));
            }
        }
        !silent().any(|it| it.status.is_active())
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

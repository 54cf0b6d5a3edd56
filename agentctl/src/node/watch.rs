//! `watch`.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use infer::{Classification, Name, printable};
use proto::control::{Phase, Scope};
use serde::Serialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::client::Client;
use crate::output::Output;

/// Suspects are gossiped, so looking at them costs the cluster nothing.
const POLL: Duration = Duration::from_millis(250);
/// For any other verdict the member has to be asked.
const SURVEY_GAP: Duration = Duration::from_secs(1);
/// With probes, that leaves only the change between healthy and unknown.
const PROBING_SURVEY_GAP: Duration = Duration::from_secs(5);

/// With `--json`, one of these a line.
#[derive(Serialize)]
struct Change {
    time: String,
    #[serde(flatten)]
    classification: Classification,
    /// `None` for the first verdict on a node.
    previous: Option<String>,
}

/// Prints every verdict, then each change, until the node stops or the user does.
pub(super) fn run(client: &Client, output: Output) -> anyhow::Result<()> {
    let mut known: BTreeMap<Name, String> = BTreeMap::new();
    let mut suspects: Vec<Name> = Vec::new();
    let mut next_survey = Instant::now();
    loop {
        let snapshot = client.status()?;
        let cleared = suspects
            .iter()
            .any(|name| snapshot.suspects.iter().all(|suspect| suspect.node != *name));
        suspects = snapshot.suspects.iter().map(|suspect| suspect.node.clone()).collect();
        let mut verdicts = snapshot.suspects;
        if cleared || Instant::now() >= next_survey {
            next_survey =
                Instant::now() + if snapshot.probing { PROBING_SURVEY_GAP } else { SURVEY_GAP };
            let reports = client.survey(Scope::All, false)?.reports.into_iter();
            let settled =
                reports.filter(|report| snapshot.probing || report.phase == Phase::Converged);
            verdicts = settled.map(|report| report.classification).collect();
        }
        for classification in verdicts {
            let previous = known.insert(classification.node.clone(), classification.state.clone());
            if previous.as_ref() != Some(&classification.state) {
                let time = OffsetDateTime::now_utc().replace_nanosecond(0)?.format(&Rfc3339)?;
                output.print(&Change { time, classification, previous }, describe)?;
            }
        }
        sleep(POLL);
    }
}

fn describe(Change { time, classification, previous }: &Change) -> String {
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

//! The routes that stream: each change of a verdict, and each round of push-sum.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use infer::{Classification, Name};
use proto::control::{Member, Phase, Scope, Standing, Survey, SurveyEntry};
use proto::event::Event;
use tokio::time::{Instant, sleep_until};
use views::by_name;

use super::canvass::Canvass;
use super::documents::{Change, Watched};
use super::reply::{Lines, Reply, lines};
use crate::driver::{CLIENT_BACKLOG, EventStream, Handle};

/// Between surveys. Each asks every member, so a larger cluster is asked less often.
const LEAST_GAP: Duration = Duration::from_millis(500);
const GAP_PER_MEMBER: Duration = Duration::from_millis(10);

pub(super) fn rounds(node: &Handle) -> Reply {
    let mut rounds = node.trace();
    lines(|lines| async move {
        loop {
            lines.send(&*rounds.recv().await?).await?;
        }
    })
}

/// Every verdict, then each change. It ends when the node stops, or the client falls far behind.
pub(super) fn verdicts(canvass: Canvass, tells_silence: bool) -> Reply {
    let (events, (told, silent)) = (canvass.node.subscribe(CLIENT_BACKLOG), Default::default());
    lines(|lines| Watcher { canvass, lines, told, silent, tells_silence }.follow(events))
}

struct Watcher {
    canvass: Canvass,
    lines: Lines,
    /// The state last sent for each node.
    told: BTreeMap<Name, String>,
    /// Those that gave no answer when they were last asked.
    silent: BTreeSet<Name>,
    tells_silence: bool,
}

impl Watcher {
    /// Members keep their verdicts to themselves, so they are asked for as long as those may move.
    async fn follow(mut self, mut events: EventStream) -> Option<()> {
        let (mut earliest, mut is_wanted, mut probing) = (Instant::now(), true, false);
        loop {
            // Events come first, so that none is told after a survey that is newer than it.
            tokio::select! {
                biased;
                event = events.recv() => match &*event? {
                    Event::Verdict(change) if probing => self.tell(&change.verdict).await?,
                    Event::EpochConverged | Event::Phase(_) | Event::Member { .. } => is_wanted = true,
                    _ => {}
                },
                () = sleep_until(earliest), if is_wanted => {
                    probing = self.canvass.node.with(|node, _| node.overview().is_some());
                    let survey = self.canvass.survey(&Scope::All).await.ok()?;
                    let members = self.canvass.node.with(|node, _| node.members());
                    let is_final = self.tell_verdicts(&survey, probing).await?;
                    is_wanted = !(self.tell_silence(&survey, &members).await? && is_final);
                    earliest = Instant::now() + LEAST_GAP.max(GAP_PER_MEMBER * members.len() as u32);
                }
            }
        }
    }

    /// Tells those that rest on the whole cluster's scores. Returns whether all, this node's among
    /// them, will stand until the next event.
    async fn tell_verdicts(&mut self, survey: &Survey, probing: bool) -> Option<bool> {
        let is_final = |report: &SurveyEntry| probing || report.phase == Phase::Converged;
        let reports = survey.reports.iter().filter(|it| it.is_informed || is_final(it));
        for report in by_name(reports, |it| &it.classification.node) {
            self.tell(&report.classification).await?;
        }
        Some(survey.reports.iter().all(is_final))
    }

    /// Tells who has stopped answering, and who answers again. Returns whether every running member
    /// has answered.
    async fn tell_silence(&mut self, survey: &Survey, members: &[Member]) -> Option<bool> {
        let silent = members.iter().filter(|it| survey.unanswered.binary_search(&it.name).is_ok());
        let silent: Vec<_> = silent.filter(|it| it.status != Standing::Left).collect();
        let names = silent.iter().map(|it| it.name.clone());
        let unanswered: Vec<_> = names.filter(|it| self.silent.insert(it.clone())).collect();
        let names = survey.reports.iter().map(|it| &it.classification.node);
        let answering: Vec<_> = names.filter_map(|it| self.silent.take(it)).collect();
        if self.tells_silence && !(unanswered.is_empty() && answering.is_empty()) {
            self.lines.send(&Watched::Silence { unanswered, answering }).await?;
        }
        Some(!silent.iter().any(|it| it.status.is_active()))
    }

    async fn tell(&mut self, verdict: &Classification) -> Option<()> {
        let previous = self.told.insert(verdict.node.clone(), verdict.state.clone());
        if previous.as_ref() == Some(&verdict.state) {
            return Some(());
        }
        let (time, classification) = (SystemTime::now().into(), verdict.clone());
        self.lines.send(&Watched::Change(Change { time, classification, previous })).await
    }
}

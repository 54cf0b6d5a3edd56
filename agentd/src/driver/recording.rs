//! Keeping the history of incidents: in memory as findings change, and on disk soon after.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use incidents::{Absence, Evidence, History, Sighting, Timestamp};
use infer::diagnosis::Dated;
use proto::control::NOT_PROBING;
use proto::event::Event;
use proto::{Node, Time};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use super::{EventStream, Handle, LOSSLESS, Shared};
use crate::config::Config;
use crate::lock;
use crate::state::journal::{self, Recovered};
use crate::state::store::StoreError;

/// Between looks at the findings while there are any, since figures move without an event.
const LOOK_GAP: Duration = Duration::from_secs(1);
/// Between heartbeats, and between looks while there are no findings.
const HEARTBEAT_GAP: Duration = Duration::from_secs(5);
/// A node that has not looked for this long was paused.
const PAUSE: Duration = Duration::from_secs(15);
/// The least time between saves that nobody waits for: of news, and of figures alone.
const NEWS_GAP: Duration = Duration::from_secs(1);
const FIGURES_GAP: Duration = Duration::from_secs(30);

pub(super) struct Recorder {
    /// The history and the time of the last look. There is none until the cluster has probed.
    record: Mutex<Option<(History, Timestamp)>>,
    /// The history that is on disk. Held while it is being replaced.
    saved: Mutex<Option<History>>,
    /// An incident or an absence is not yet on disk.
    news: Notify,
    /// What was wrong with the file at the start.
    pub(super) warning: Option<String>,
    is_read_only: bool,
}

impl Recorder {
    pub(super) fn open(config: &Config) -> Self {
        let Recovered { past, warning, is_newer } = journal::recover(&config.state, &config.name);
        warning.iter().for_each(|warning| warn!("{warning}"));
        let (now, news) = (SystemTime::now().into(), Notify::new());
        let record = past.map(|(mut history, last_ran)| {
            history.note_absence(Absence { since: last_ran, until: now });
            news.notify_one();
            (history, now)
        });
        let (record, saved) = (Mutex::new(record), Mutex::default());
        Self { record, saved, news, warning, is_read_only: is_newer }
    }

    fn observe(&self, now: Timestamp, sightings: &[Sighting], minority: bool) {
        let mut record = lock(&self.record);
        let mut has_news = record.is_none();
        let (history, last_look) = record.get_or_insert_with(|| (History::new(now), now));
        let since = std::mem::replace(last_look, now);
        if now.since(since) > PAUSE {
            history.note_absence(Absence { since, until: now });
            has_news = true;
        }
        if history.observe(now, sightings, minority) || has_news {
            self.news.notify_one();
        }
    }

    fn is_recording(&self) -> bool {
        lock(&self.record).is_some()
    }

    fn history(&self) -> Option<History> {
        lock(&self.record).as_ref().map(|(history, _)| history.clone())
    }
}

/// The node's findings at the driver's time `now`, with their starts by the calendar.
pub(super) fn dated_findings(node: &Node, now: Time) -> impl Iterator<Item = Dated<Timestamp>> {
    let today = SystemTime::now();
    node.findings().map(move |Dated { finding, since }| Dated {
        finding: finding.clone(),
        since: today.checked_sub(now.saturating_sub(*since)).unwrap_or(today).into(),
    })
}

impl Handle {
    /// Looking and saving are apart, so that a slow disk hides no incident.
    pub(super) async fn keep_recording(&self) {
        tokio::join!(self.keep_looking(self.subscribe(LOSSLESS)), self.keep_saving_history());
    }

    async fn keep_looking(&self, mut events: EventStream) {
        loop {
            let gap = if self.record() { LOOK_GAP } else { HEARTBEAT_GAP };
            let change = async {
                while !matches!(events.recv().await.as_deref(), Some(Event::Finding(..)) | None) {}
            };
            let _ = timeout(gap, change).await;
            // One look covers a whole burst.
            while events.try_recv().is_ok() {}
        }
    }

    /// Brings the history in memory up to date. Returns whether there are findings.
    pub(super) fn record(&self) -> bool {
        let seen = self.with(|node, now| {
            let overview = node.overview()?;
            let sighting =
                |dated: Dated<_>| Sighting { is_held: overview.is_held(&dated.finding), dated };
            let sightings: Vec<_> = dated_findings(node, now).map(sighting).collect();
            Some((sightings, overview.is_minority()))
        });
        if seen.is_none() && !self.0.recorder.is_recording() {
            return false;
        }
        let (sightings, minority) = seen.unwrap_or_default();
        self.0.recorder.observe(SystemTime::now().into(), &sightings, minority);
        !sightings.is_empty()
    }

    async fn keep_saving_history(&self) {
        // The first news is that there is a history.
        self.0.recorder.news.notified().await;
        loop {
            let has_failed = self.save_history().await.is_some();
            let figures_due = Instant::now() + FIGURES_GAP;
            sleep(NEWS_GAP).await;
            while timeout(HEARTBEAT_GAP, self.0.recorder.news.notified()).await.is_err()
                && Instant::now() < figures_due
                && !has_failed
            {
                let shared = self.0.clone();
                let _ = spawn_blocking(move || shared.beat()).await;
            }
        }
    }

    /// Returns why the disk is not up to date, if it is not.
    pub(super) async fn save_history(&self) -> Option<String> {
        if !self.0.recorder.is_recording() {
            return None;
        }
        let failure = self.blocking(Shared::save_history).await.err();
        let trouble = failure.map(|cause| format!("{cause}; new incidents are only in memory"));
        self.report("history", trouble.clone());
        trouble
    }

    /// The history, and why it may be incomplete. It is saved first, so that what has been shown
    /// outlives a crash.
    pub(crate) async fn history(&self) -> (History, Vec<String>) {
        self.record();
        let history = self.0.recorder.history();
        let unsaved = self.save_history().await;
        let idle = self.with(|node, _| node.overview().is_none().then(|| NOT_PROBING.into()));
        let warnings = [idle, self.0.recorder.warning.clone(), unsaved].into_iter().flatten();
        let history = history.unwrap_or_else(|| History::new(SystemTime::now().into()));
        (history, warnings.collect())
    }

    /// Gives `None` unless the cluster probes.
    pub(crate) fn evidence(&self) -> Option<Box<Evidence>> {
        let snapshot = self.snapshot();
        self.record();
        let refusals = snapshot.refusals.iter().map(|it| format!("{}: {}", it.peer, it.reason));
        self.with(|node, _| {
            let overview = node.overview()?;
            Some(Box::new(Evidence {
                taken: SystemTime::now().into(),
                version: snapshot.process.version,
                findings: snapshot.findings,
                minority: snapshot.minority,
                warnings: snapshot.warnings.into_iter().chain(refusals).collect(),
                fitted: overview.is_fitted(),
                states: overview.states(),
                history: self.0.recorder.history()?,
                table: overview.table().clone(),
            }))
        })
    }
}

impl Shared {
    /// Only while the history is on disk: a time that it leaves out has to count as an absence.
    fn beat(&self) {
        journal::beat(&self.config.state, SystemTime::now().into());
    }

    fn save_history(&self) -> Result<(), StoreError> {
        // Taken before the history is, so that an older one never overwrites a newer.
        let mut on_disk = lock(&self.recorder.saved);
        let history = self.recorder.history();
        if let Some(changed) = history.filter(|it| on_disk.as_ref() != Some(it))
            && !self.recorder.is_read_only
        {
            journal::save(&self.store, changed.clone(), SystemTime::now().into())?;
            *on_disk = Some(changed);
        }
        self.beat();
        Ok(())
    }
}

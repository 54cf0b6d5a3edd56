//! Changing the scores that this node gives: by stating them, or by observing its peers.
//!
//! A stated score is on disk before it is acknowledged or sent. Observations come too fast for
//! that, so they are taken in memory. A task saves them, and states the scores that follow from them.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use infer::Name;
use proto::control::HeldScore;
use proto::{Edit, Fading, Node, Observations, Staged, Time};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::saving::RETRY_GAP;
use super::{Handle, OrderError};
use crate::lock;
use crate::state::store::{OBSERVATIONS, STATEMENTS};

/// The least time between two saves of the observations. It bounds what a crash loses, and how often
/// they can change a score.
const OBSERVATION_GAP: Duration = Duration::from_secs(1);
const TROUBLE: &str = "observations";

pub(super) struct Scorer {
    /// `None` once the node is stopping, when further observations would not be saved.
    observations: Mutex<Option<Observations>>,
    /// The observations on disk. Held from staging any change of scores to committing it.
    saved: tokio::sync::Mutex<Observations>,
    observed: Notify,
    fading: Fading,
    /// The time since 1970 at the node's time zero. The clock may be set meanwhile, and ages must
    /// not jump with it.
    origin: Time,
}

impl Scorer {
    pub(super) fn new(mut stored: Observations, fading: Fading, node: &Node) -> Self {
        let origin = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let saved = stored.clone().into();
        stored.resume(origin, node.ledger());
        Self { observations: Some(stored).into(), saved, observed: Notify::new(), fading, origin }
    }
}

impl Handle {
    /// Calls `call` with the observations and the time on their clock, unless the node is stopping.
    fn with_observations<T>(
        &self,
        call: impl FnOnce(&mut Observations, &Node, Time) -> T,
    ) -> Option<T> {
        let Scorer { observations, origin, .. } = &self.0.scorer;
        self.with(|node, now| lock(observations).as_mut().map(|it| call(it, node, *origin + now)))
    }

    /// The scores that the node gave, then those that it received.
    pub(crate) fn scores(&self) -> Vec<HeldScore> {
        let mut scores = self.with(|node, _| node.scores());
        self.with_observations(|it, node, _| {
            it.show(&self.0.config.name, node.ledger(), &mut scores)
        });
        scores
    }

    /// Takes all of `batch` or none. Returns what is wrong with saving observations, if anything is.
    pub(crate) fn observe(&self, batch: &[(Name, f64)]) -> Result<Option<String>, OrderError> {
        let Scorer { fading, observed, .. } = &self.0.scorer;
        let taken =
            self.with_observations(|it, node, now| it.observe(now, batch, fading, node.ledger()));
        taken.ok_or(OrderError::Stopping)?.map_err(|it| OrderError::Refused(it.to_string()))?;
        observed.notify_one();
        Ok(self.core().troubles.get(TROUBLE).cloned())
    }

    /// States `scores`, which replace whatever has been observed of those peers.
    pub(crate) async fn set_scores(
        &self,
        scores: Vec<(Name, Option<f64>)>,
    ) -> Result<(), OrderError> {
        let mut saved = self.0.scorer.saved.lock().await;
        let peers: Vec<_> = scores.iter().map(|(peer, _)| peer.clone()).collect();
        let staged = self.stage(Edit::Set(scores))?;
        // First, or after a crash the old observations would overrule the acknowledged scores.
        let mut rest = saved.clone();
        if rest.forget(peers.iter()) {
            self.0.scorer.observed.notify_one();
            self.save_observations(rest, &mut saved).await.map_err(unchanged)?;
        }
        self.commit(staged).await?;
        self.with_observations(|it, _, _| it.forget(peers.iter()));
        Ok(())
    }

    pub(super) async fn edit(&self, edit: Edit) -> Result<(), OrderError> {
        let _turn = self.0.scorer.saved.lock().await;
        self.commit(self.stage(edit)?).await
    }

    fn stage(&self, edit: Edit) -> Result<Staged, OrderError> {
        self.with(|node, _| node.ledger().stage(edit))
            .map_err(|it| OrderError::Refused(it.to_string()))
    }

    /// On disk first, so that what is acknowledged outlives a crash.
    async fn commit(&self, staged: Staged) -> Result<(), OrderError> {
        if self.with(|node, _| staged.statements() != node.ledger().statements()) {
            let statements = staged.statements().clone();
            self.blocking(move |it| it.store.save(STATEMENTS, &statements))
                .await
                .map_err(unchanged)?;
        }
        self.with(|node, now| node.commit(now, staged));
        Ok(())
    }

    async fn save_observations(
        &self,
        new: Observations,
        saved: &mut Observations,
    ) -> Result<(), String> {
        if new != *saved {
            *saved =
                self.blocking(move |it| it.store.save(OBSERVATIONS, &new).map(|()| new)).await?;
        }
        Ok(())
    }

    /// Saves the observations, and states what follows from them. Returns whether both succeeded.
    async fn settle(&self, saved: &mut Observations, is_last: bool) -> bool {
        let Scorer { fading, observations, .. } = &self.0.scorer;
        let review = self
            .with_observations(|it, node, now| (it.review(now, fading, node.ledger()), it.clone()));
        lock(observations).take_if(|_| is_last);
        let Some((due, current)) = review else { return true };
        let outcome = async {
            self.save_observations(current, saved).await?;
            if !due.is_empty() {
                let stated = async { self.commit(self.stage(Edit::Set(due))?).await };
                stated.await.map_err(|it| it.to_string())?;
            }
            Ok::<_, String>(())
        };
        let failure = outcome.await.err();
        let is_settled = failure.is_none();
        self.report(TROUBLE, failure.map(|why| format!("observations do not count yet: {why}")));
        is_settled
    }

    /// Sleeps while nothing is observed and nothing expires.
    pub(super) async fn keep_settling(self) {
        let Scorer { saved, observed, fading, .. } = &self.0.scorer;
        loop {
            if !self.settle(&mut *saved.lock().await, false).await {
                sleep(RETRY_GAP).await;
                continue;
            }
            let wait = self.with_observations(|it, _, now| {
                Some(it.next_change(fading, self.0.method.scale())?.saturating_sub(now))
            });
            let next = async {
                match wait.flatten() {
                    Some(wait) => _ = timeout(wait, observed.notified()).await,
                    None => observed.notified().await,
                }
            };
            tokio::join!(next, sleep(OBSERVATION_GAP));
        }
    }

    /// Lets a change under way finish, saves the observations, and lets no other change begin while
    /// the result is held.
    pub(super) async fn stop_scoring(&self) -> impl Sized {
        let mut saved = self.0.scorer.saved.lock().await;
        self.settle(&mut saved, true).await;
        saved
    }
}

fn unchanged(why: String) -> OrderError {
    OrderError::Failed(format!("{why}; the scores are unchanged"))
}

//! Keeping the state folder up to date, away from the node's thread.

use std::sync::Mutex;
use std::time::Duration;

use proto::control::Phase;
use serde::Serialize;
use tokio::time::{sleep, timeout};

use super::{Core, Handle, Shared};
use crate::lock;
use crate::state::store::{MEMORY, REVOCATIONS, USUAL_TIMES};

/// Changes come in bursts, and each save costs two syncs.
const SAVE_GAP: Duration = Duration::from_millis(500);
/// A node that is killed while scores change comes back with an estimate about this old.
const ESTIMATE_GAP: Duration = Duration::from_secs(1);
pub(super) const RETRY_GAP: Duration = Duration::from_secs(5);
/// Usual times are mostly learned soon after a first start, and then drift over hours. The gap
/// between saves doubles from the first of these to the second.
const TIMES_GAPS: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(1800)];

impl Handle {
    /// Runs `work`, which waits for a disk, on a thread of its own.
    pub(super) async fn blocking<T: Send + 'static, E: ToString>(
        &self,
        work: impl FnOnce(&Shared) -> Result<T, E> + Send + 'static,
    ) -> Result<T, String> {
        let shared = self.0.clone();
        let task =
            tokio::task::spawn_blocking(move || work(&shared).map_err(|error| error.to_string()));
        task.await.map_err(|error| error.to_string())?
    }

    pub(super) async fn keep_saving(&self) {
        loop {
            if self.save_memory().await {
                sleep(SAVE_GAP).await;
                self.follow_estimate_until_memory_changes().await;
            } else {
                sleep(RETRY_GAP).await;
            }
        }
    }

    /// Other members' scores move the estimate too, and leave this node's memory as it is.
    async fn follow_estimate_until_memory_changes(&self) {
        while self.core().node.phase() == Phase::Converging {
            if timeout(ESTIMATE_GAP, self.0.memory_changed.notified()).await.is_ok() {
                return;
            }
            self.save_level_counts().await;
        }
        self.0.memory_changed.notified().await;
    }

    /// Returns whether the disk is now up to date.
    pub(super) async fn save_memory(&self) -> bool {
        let is_saved = self.save(MEMORY, |it| &it.saved, |core| Some(core.node.memory())).await;
        self.save_level_counts().await;
        is_saved
    }

    /// The node does without them, so a failure is not reported.
    async fn save_level_counts(&self) {
        let saved = self.blocking(|shared| {
            // Locked before the counts are taken, so that older ones never overwrite newer.
            let _turn = lock(&shared.saved);
            let counts = {
                let node = &lock(&shared.core).node;
                let is_of_use = node.overview().is_none() && node.phase() != Phase::Joining;
                is_of_use.then(|| node.level_counts())
            };
            counts.map_or(Ok(()), |counts| shared.store.save_level_counts(&counts))
        });
        let _ = saved.await;
    }

    pub(super) async fn keep_saving_times(&self) {
        if self.0.config.probe.is_none() {
            return std::future::pending().await;
        }
        let [mut gap, longest] = TIMES_GAPS;
        loop {
            sleep(gap).await;
            self.save_times().await;
            gap = longest.min(2 * gap);
        }
    }

    pub(super) async fn save_times(&self) {
        self.save(USUAL_TIMES, |it| &it.saved_times, |core| core.node.usual_times().clone()).await;
    }

    pub(super) async fn keep_saving_lists(&self) {
        loop {
            self.0.lists_changed.notified().await;
            self.save_lists().await;
        }
    }

    pub(super) async fn save_lists(&self) {
        let lists = |core: &mut Core| {
            let lists = core.credentials.trust.revocation_lists();
            lists.into_values().flatten().map(|it| it.der).collect()
        };
        self.save(REVOCATIONS, |it| &it.saved_lists, lists).await;
    }

    /// Replaces `file` by the `current` value, unless that is `on_disk` already. Returns whether
    /// the disk is now up to date.
    async fn save<T: PartialEq + Serialize + 'static>(
        &self,
        file: &'static str,
        on_disk: fn(&Shared) -> &Mutex<T>,
        current: fn(&mut Core) -> T,
    ) -> bool {
        let saved = self.blocking(move |shared| {
            // Locked before the value is taken, so that an older one never overwrites a newer.
            let mut on_disk = lock(on_disk(shared));
            let current = current(&mut lock(&shared.core));
            match *on_disk == current {
                true => Ok(()),
                false => shared.store.save(file, &current).map(|()| *on_disk = current),
            }
        });
        let saved = saved.await;
        self.report(file, saved.clone().err());
        saved.is_ok()
    }
}

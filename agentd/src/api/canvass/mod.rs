//! Putting clients' questions to the other members, at a cost that does not grow with the number
//! of clients.

mod pooled;

use std::sync::Arc;
use std::time::Duration;

use proto::control::{Scope, Survey};
use proto::{Accounts, Audit};
use tokio::sync::{Mutex, OwnedMutexGuard};

use self::pooled::Pooled;
use super::reply::{ApiError, Outcome};
use crate::driver::Handle;

/// Each member adds this to the least time between two surveys of all, or two audits. The replies
/// to an audit then stay within what a neighbour relays, even if half of them go through one.
const GAP_PER_MEMBER: Duration = Duration::from_millis(4);
const PROBING: &str = "this cluster probes, so every node already judges all members by their \
    signed reports; see `agentctl findings`, or `agentctl evidence save` for the reports";

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Canvass {
    pub(super) node: Handle,
    pools: Arc<Pools>,
    /// One job at a time, so that clients take at most one core.
    heavy_work: Arc<Mutex<()>>,
}

#[derive(Default)]
struct Pools {
    surveys: Pooled<Option<Arc<Survey>>>,
    accounts: Pooled<Option<Arc<Accounts>>>,
    audits: Pooled<Outcome<Arc<Audit>>>,
}

impl Canvass {
    pub(super) fn new(node: Handle) -> Self {
        Self { node, pools: Arc::default(), heavy_work: Arc::default() }
    }

    fn gap(&self) -> Duration {
        GAP_PER_MEMBER * self.node.with(|node, _| node.members().len()) as u32
    }

    /// The members' own verdicts, without detail.
    pub(super) async fn survey(&self, scope: &Scope) -> Outcome<Arc<Survey>> {
        let survey = async { self.node.survey(scope, false).await.map(Arc::new) };
        let survey = match scope {
            Scope::All => self.pools.surveys.get(self.gap(), survey).await,
            Scope::Myself | Scope::One(_) => survey.await,
        };
        survey.ok_or_else(ApiError::stopping)
    }

    pub(super) async fn accounts(&self) -> Outcome<Arc<Accounts>> {
        self.require_scores()?;
        let accounts = async { self.node.accounts().await.map(Arc::new) };
        self.pools.accounts.get(self.gap(), accounts).await.ok_or_else(ApiError::stopping)
    }

    pub(super) async fn audit(&self) -> Outcome<Arc<Audit>> {
        self.require_scores()?;
        let audit = async {
            let (before, accounts) = (self.node.snapshot(), self.accounts().await?);
            let after = self.node.snapshot();
            let fit = move || {
                // The threads of the global pool would stay for as long as the daemon runs.
                let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
                let audit =
                    pool.map_err(ApiError::internal)?.install(|| accounts.audit([&before, &after]));
                audit.map(Arc::new).map_err(ApiError::internal)
            };
            self.turn().await.take(fit).await?
        };
        self.pools.audits.get(self.gap(), audit).await
    }

    fn require_scores(&self) -> Outcome<()> {
        let probes = self.node.with(|node, _| node.overview().is_some());
        if probes { Err(ApiError::conflict(PROBING)) } else { Ok(()) }
    }

    pub(crate) async fn turn(&self) -> Turn {
        Turn(self.heavy_work.clone().lock_owned().await)
    }
}

/// The right to do heavy work.
pub(crate) struct Turn(OwnedMutexGuard<()>);

impl Turn {
    /// Does `work` on another thread, so that it delays no gossip and no probe.
    pub(crate) async fn take<T: Send + 'static>(
        self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Outcome<T> {
        let Self(permit) = self;
        tokio::task::spawn_blocking(move || (work(), permit).0)
            .await
            .map_err(|_| ApiError::stopping())
    }
}

//! Shares one survey of the cluster among all visitors, so that their number makes no difference
//! to the other nodes. With no visitors there are no surveys.

use std::sync::Arc;
use std::time::Duration;

use proto::control::Survey;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

/// How long a survey serves. A larger cluster is asked less often.
const LEAST_LIFE: Duration = Duration::from_secs(2);
const LIFE_PER_NODE: Duration = Duration::from_millis(40);

/// A finished survey.
pub(super) struct DatedSurvey {
    pub(super) survey: Survey,
    taken: Instant,
}

impl DatedSurvey {
    pub(super) fn age(&self) -> Duration {
        self.taken.elapsed()
    }

    /// How long ago it should have been replaced.
    pub(super) fn overdue(&self) -> Duration {
        let nodes = self.survey.reports.len() + self.survey.unanswered.len();
        self.age().saturating_sub(LEAST_LIFE.max(LIFE_PER_NODE * nodes as u32))
    }
}

#[derive(Default)]
struct Demand {
    latest: Option<Arc<DatedSurvey>>,
    /// From a visitor's finding `latest` too old until it has been replaced.
    is_wanted: bool,
}

#[derive(Default)]
pub(super) struct Surveyor(watch::Sender<Demand>);

impl Surveyor {
    /// Calls `survey` whenever one is wanted. A visitor who leaves does not cancel it.
    pub(super) async fn run<F: Future<Output = Option<Survey>>>(&self, survey: impl Fn() -> F) {
        let mut state = self.0.subscribe();
        while state.wait_for(|state| state.is_wanted).await.is_ok() {
            let fresh = survey()
                .await
                .map(|survey| Arc::new(DatedSurvey { survey, taken: Instant::now() }));
            self.0.send_modify(|state| {
                *state = Demand { latest: fresh.or(state.latest.take()), is_wanted: false }
            });
        }
    }

    /// A current survey, or the last one if a new one takes longer than `patience`.
    pub(super) async fn latest(&self, patience: Duration) -> Option<Arc<DatedSurvey>> {
        if self.0.borrow().latest.as_ref().is_none_or(|latest| !latest.overdue().is_zero()) {
            self.0.send_modify(|state| state.is_wanted = true);
            let _ = timeout(patience, self.0.subscribe().wait_for(|state| !state.is_wanted)).await;
        }
        self.0.borrow().latest.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[tokio::test]
    async fn many_visitors_cause_one_survey() {
        let (surveyor, surveys) = (Surveyor::default(), Cell::new(0));
        let survey = || async {
            surveys.set(surveys.get() + 1);
            tokio::task::yield_now().await;
            Some(Survey::default())
        };
        let visit = || async { assert!(surveyor.latest(Duration::from_secs(60)).await.is_some()) };
        let visits = async {
            tokio::task::yield_now().await;
            assert_eq!(surveys.get(), 0);
            tokio::join!(visit(), visit(), visit());
            visit().await;
        };
        tokio::select! {
            () = surveyor.run(survey) => unreachable!(),
            () = visits => assert_eq!(surveys.get(), 1),
        }
    }
}

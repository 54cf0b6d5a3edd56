//! One question to the whole cluster, shared by the clients that ask at about the same time.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep_until};

use crate::lock;

/// However many clients ask, runs begin at a bounded rate. Each client still gets the result of a
/// run that began after it asked, and nothing is kept once all have theirs.
pub(super) struct Pooled<T>(Mutex<Schedule<T>>);

struct Schedule<T> {
    /// The run that has not begun yet.
    next: Weak<OnceCell<T>>,
    earliest: Instant,
}

impl<T> Default for Pooled<T> {
    fn default() -> Self {
        Self(Mutex::new(Schedule { next: Weak::new(), earliest: Instant::now() }))
    }
}

impl<T: Clone> Pooled<T> {
    /// The result of `run`, or of another client's. No other run begins for `gap` after it has.
    pub(super) async fn get(&self, gap: Duration, run: impl Future<Output = T>) -> T {
        let result = {
            let mut schedule = lock(&self.0);
            let result = schedule.next.upgrade().unwrap_or_default();
            schedule.next = Arc::downgrade(&result);
            result
        };
        let in_turn = async {
            while let Some(later) = self.take_turn(gap) {
                sleep_until(later).await;
            }
            run.await
        };
        result.get_or_init(|| in_turn).await.clone()
    }

    /// Returns when to try again, if it is too early.
    fn take_turn(&self, gap: Duration) -> Option<Instant> {
        let (mut schedule, now) = (lock(&self.0), Instant::now());
        if now < schedule.earliest {
            return Some(schedule.earliest);
        }
        *schedule = Schedule { next: Weak::new(), earliest: now + gap };
        None
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[tokio::test]
    async fn those_who_ask_after_a_run_has_begun_share_the_next_one() {
        let (pooled, runs, gap) = (Pooled::default(), Cell::new(0), Duration::from_millis(200));
        let run = async || {
            let number = runs.replace(runs.get() + 1);
            tokio::task::yield_now().await;
            (number, Instant::now())
        };
        let (asked, ask) = (Instant::now(), || pooled.get(gap, run()));
        let (first, second, third) = tokio::join!(biased; ask(), ask(), ask());
        assert_eq!([first.0, second.0, third.0], [0, 1, 1]);
        assert!(second.1 >= asked + gap);
    }
}

//! A timeout that leaves out the time in which this process did not get to run.

use std::time::Duration;

/// The most that one stall of this process takes from a timeout.
const STEP: Duration = Duration::from_millis(50);

/// The outcome of `work`, unless it takes longer than `timeout`.
pub(crate) async fn within<T>(timeout: Duration, work: impl Future<Output = T>) -> Option<T> {
    let mut work = std::pin::pin!(work);
    let mut left = timeout;
    while !left.is_zero() {
        // A step counts for its own length, however late it ends.
        let step = left.min(STEP);
        if let Ok(outcome) = tokio::time::timeout(step, &mut work).await {
            return Some(outcome);
        }
        left -= step;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stall_longer_than_the_timeout_does_not_end_it() {
        let timeout = 6 * STEP;
        let work = async {
            tokio::task::yield_now().await;
            std::thread::sleep(2 * timeout);
            tokio::time::sleep(STEP).await;
        };
        assert_eq!(within(timeout, work).await, Some(()));
        assert_eq!(within(timeout, std::future::pending::<()>()).await, None);
    }
}

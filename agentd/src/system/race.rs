//! Trying a name's addresses side by side, as in Happy Eyeballs (RFC 8305).

use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::timeout;

/// The head start of each attempt over the next.
const STAGGER: Duration = Duration::from_millis(250);

/// The first success among `attempts`, or all their errors. Each begins when the one before has
/// failed or had its head start, and the last no later than `spread` after the first.
pub(crate) async fn first_success<T, E, F>(attempts: Vec<F>, spread: Duration) -> Result<T, Vec<E>>
where
    F: Future<Output = Result<T, E>> + Send + 'static,
    T: Send + 'static,
    E: Send + 'static,
{
    let stagger = STAGGER.min(spread.div_f64(attempts.len().max(1) as f64));
    let (mut waiting, mut running, mut errors) = (attempts.into_iter(), JoinSet::new(), Vec::new());
    loop {
        waiting.next().map(|attempt| running.spawn(attempt));
        let patience = if waiting.len() > 0 { stagger } else { Duration::MAX };
        match timeout(patience, running.join_next()).await {
            Ok(Some(Ok(Ok(success)))) => return Ok(success),
            Ok(Some(Ok(Err(error)))) => errors.push(error),
            Ok(None) => return Err(errors),
            Ok(Some(Err(_))) | Err(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `None` never ends.
    async fn race(outcomes: &[Option<Result<u8, u8>>]) -> Result<u8, Vec<u8>> {
        let attempt = async |outcome| match outcome {
            Some(outcome) => outcome,
            None => std::future::pending().await,
        };
        first_success(outcomes.iter().copied().map(attempt).collect(), STAGGER).await
    }

    #[tokio::test]
    async fn neither_silence_nor_an_error_hides_a_later_success() {
        assert_eq!(race(&[None, Some(Err(1)), None, Some(Ok(2))]).await, Ok(2));
        assert_eq!(race(&[Some(Err(1)), Some(Err(2))]).await, Err(vec![1, 2]));
        assert_eq!(race(&[]).await, Err(vec![]));
    }
}

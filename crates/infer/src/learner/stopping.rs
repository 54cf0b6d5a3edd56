//! When a live node has converged, and when it gives up.

use crate::classify::StopRule;

/// The rounds in a row whose residual must be within the tolerance.
const QUIET_ROUNDS: usize = 5;
/// How many rounds a node goes on after giving up, so that its last changes reach the others.
const DRAIN_ROUNDS: usize = 60;

/// Counts a node's rounds against the schedule's [`StopRule`].
#[derive(Clone, Debug)]
pub(super) struct Stopping {
    limit: StopRule,
    /// The latest rounds in a row whose residual was within the tolerance.
    quiet_rounds: usize,
    /// All the rounds in which the node had not converged. It is never reset.
    spent_rounds: usize,
}

impl Stopping {
    pub(super) fn new(limit: StopRule) -> Self {
        Self { limit, quiet_rounds: 0, spent_rounds: 0 }
    }

    /// One that never gives up.
    pub(super) fn endless(limit: StopRule) -> Self {
        Self::new(StopRule { steps: usize::MAX - DRAIN_ROUNDS, ..limit })
    }

    /// Counts a round that left this `residual`.
    pub(super) fn record(&mut self, residual: f64) {
        self.quiet_rounds = if residual < self.limit.tolerance { self.quiet_rounds + 1 } else { 0 };
        self.spent_rounds += usize::from(!self.has_converged());
    }

    /// Counts a round spent waiting to start.
    pub(super) fn record_wait(&mut self) {
        self.spent_rounds += 1;
    }

    /// Requires convergence to be shown again, because the scores changed.
    pub(super) fn invalidate(&mut self) {
        self.quiet_rounds = 0;
    }

    pub(super) fn spent_rounds(&self) -> usize {
        self.spent_rounds
    }

    pub(super) fn has_converged(&self) -> bool {
        self.quiet_rounds >= QUIET_ROUNDS
    }

    /// Whether the rounds have run out. The node then takes no more E-steps, so its statistics and
    /// messages stay as they are and the others can converge.
    pub(super) fn has_given_up(&self) -> bool {
        self.spent_rounds >= self.limit.steps
    }

    /// Whether the node has converged, or gave up long enough ago.
    pub(super) fn is_settled(&self) -> bool {
        self.has_converged() || self.spent_rounds >= self.limit.steps + DRAIN_ROUNDS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: StopRule = StopRule { tolerance: 0.1, steps: 20 };

    /// Whether the node is settled, and whether it has given up, after more rounds.
    fn run(stopping: &mut Stopping, rounds: usize, residual: f64) -> (bool, bool) {
        (0..rounds).for_each(|_| stopping.record(residual));
        (stopping.is_settled(), stopping.has_given_up())
    }

    #[test]
    fn converged_rounds_do_not_count_towards_giving_up() {
        let mut stopping = Stopping::new(LIMIT);
        assert_eq!(run(&mut stopping, QUIET_ROUNDS - 1, 0.0), (false, false));
        assert_eq!(run(&mut stopping, 1000, 0.0), (true, false));
        stopping.invalidate();
        assert!(!stopping.is_settled());
    }

    #[test]
    fn a_node_that_gave_up_settles_later_and_stays_marked() {
        let mut stopping = Stopping::new(LIMIT);
        assert_eq!(run(&mut stopping, LIMIT.steps - 1, 1.0), (false, false));
        assert_eq!(run(&mut stopping, DRAIN_ROUNDS, 1.0), (false, true));
        assert_eq!(run(&mut stopping, 1, 1.0), (true, true));
        assert_eq!(run(&mut stopping, 1000, 0.0), (true, true));
    }
}

//! When probe scores have moved far enough to be worth an epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Level, Name};

/// How long the jitter of background loss may go uncounted. It sets the cost of a noisy network.
const ROUTINE_GAP: Duration = Duration::from_secs(60);
/// The same while we are blamed, and after a large move, of which the window may have shown only part.
const FOLLOW_UP_GAP: Duration = Duration::from_secs(10);
/// One score that moves by this many levels is counted at once. So are all of them moving the same
/// way by more than a level on average.
const JUMP: i32 = 3;

#[derive(Debug, Default)]
pub(crate) struct Recount {
    has_moved_far: bool,
}

impl Recount {
    /// Whether `fresh` scores should replace those `counted` in an epoch of this `age`.
    pub(crate) fn is_due(
        &mut self,
        age: Duration,
        counted: &BTreeMap<Name, Level>,
        fresh: &BTreeMap<Name, Level>,
        is_blamed: bool,
    ) -> bool {
        let moves = || {
            counted.values().zip(fresh.values()).map(|(old, new)| i32::from(*new) - i32::from(*old))
        };
        let is_far = !counted.keys().eq(fresh.keys())
            || moves().any(|levels| levels.abs() >= JUMP)
            || moves().sum::<i32>().unsigned_abs() as usize > counted.len();
        let is_old =
            age >= if self.has_moved_far || is_blamed { FOLLOW_UP_GAP } else { ROUTINE_GAP };
        self.has_moved_far = is_far || (self.has_moved_far && !is_old);
        is_far || (is_old && counted != fresh)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{name, seconds};

    #[test]
    fn a_jump_is_counted_at_once_and_followed_up_while_jitter_waits() {
        let (mut recount, at) = (Recount::default(), |level| [(name("a"), level)].into());
        assert!(!recount.is_due(seconds(30), &at(0), &at(1), false));
        assert!(recount.is_due(seconds(60), &at(0), &at(1), false));
        assert!(recount.is_due(seconds(3), &at(0), &at(3), false));
        assert!(recount.is_due(seconds(10), &at(3), &at(4), false));
    }
}

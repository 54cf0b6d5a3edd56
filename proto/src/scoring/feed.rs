//! Probes as one more source of scores for push-sum, and when they have moved enough for an epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::time::{FOLLOW_UP_REFRESH_GAP, REFRESH_GAP};
use infer::diagnosis::Table;
use infer::{Level, Method, Name};

/// One score that moves by this many levels is counted at once. So are all of them moving the same
/// way by more than a level on average.
const JUMP: i32 = 3;

/// The scores in the table of reports that name one node, by the other node's name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ProbeScores {
    pub(crate) given: BTreeMap<Name, Level>,
    pub(crate) received: BTreeMap<Name, Level>,
}

impl ProbeScores {
    pub(crate) fn of_observer(table: &Table, method: &Method) -> Self {
        let mut scores = Self::default();
        for (scorer, scored, level) in infer::table_scores(method, table) {
            if *scorer == table.observer {
                scores.given.insert(scored.clone(), level);
            } else if *scored == table.observer {
                scores.received.insert(scorer.clone(), level);
            }
        }
        scores
    }
}

fn is_far(old: &BTreeMap<Name, Level>, new: &BTreeMap<Name, Level>) -> bool {
    let moves =
        || old.values().zip(new.values()).map(|(old, new)| i32::from(*new) - i32::from(*old));
    !old.keys().eq(new.keys())
        || moves().any(|levels| levels.abs() >= JUMP)
        || moves().sum::<i32>().unsigned_abs() as usize > old.len()
}

#[derive(Debug, Default)]
pub(crate) struct Recount {
    fresh: ProbeScores,
    /// Those of the current epoch.
    counted: ProbeScores,
    has_moved_far: bool,
}

impl Recount {
    pub(crate) fn update(&mut self, fresh: ProbeScores) {
        self.fresh = fresh;
    }

    /// The scores for an epoch that is beginning.
    pub(crate) fn freeze(&mut self) -> &ProbeScores {
        self.counted.clone_from(&self.fresh);
        &self.counted
    }

    /// Whether an epoch of this `age` should give way to one that counts the fresh scores.
    pub(crate) fn is_due(&mut self, age: Duration) -> bool {
        let Self { fresh, counted, .. } = self;
        let is_far =
            is_far(&counted.given, &fresh.given) || is_far(&counted.received, &fresh.received);
        let is_old = age >= if self.has_moved_far { FOLLOW_UP_REFRESH_GAP } else { REFRESH_GAP };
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
        let mut recount = Recount::default();
        let mut is_due = |age, levels: [Level; 2]| {
            let at =
                |level| ProbeScores { received: [(name("a"), level)].into(), given: [].into() };
            recount.update(at(levels[0]));
            recount.freeze();
            recount.update(at(levels[1]));
            recount.is_due(seconds(age))
        };
        assert!(!is_due(30, [0, 1]));
        assert!(is_due(60, [0, 1]));
        assert!(is_due(3, [0, 3]));
        assert!(is_due(10, [3, 4]));
    }
}

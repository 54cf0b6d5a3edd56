//! A source of scores that never stops changing, and when it has moved enough for a new epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Level, Name, Tie};

use super::ledger::Ledger;
use crate::time::{FOLLOW_UP_REFRESH_GAP, REFRESH_GAP};

/// A score that moves by this many levels is counted at once. So are the scores together, when they
/// move the same way by more than one level on average.
const JUMP: i32 = 3;

/// The scores that a node gave and received according to its feed, by the other node's name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct FedScores {
    pub(crate) given: BTreeMap<Name, Level>,
    pub(crate) received: BTreeMap<Name, Level>,
}

impl FedScores {
    /// These and the scores in `ledger` together, by the other node's name.
    pub(super) fn with_stated(&self, ledger: &Ledger) -> BTreeMap<Name, Tie> {
        // Each scorer has the last word. So our stated scores override our fed ones, while fed scores
        // that we received override what our own file says about them.
        let given = self.given.iter().map(|(peer, level)| (peer, *level));
        let given = given.chain(ledger.given().map(|entry| (entry.peer, entry.level)));
        let received = ledger.received().map(|entry| (entry.peer, entry.level));
        let received = received.chain(self.received.iter().map(|(peer, level)| (peer, *level)));
        let mut ties = BTreeMap::<Name, Tie>::new();
        given.for_each(|(peer, level)| ties.entry(peer.clone()).or_default().given = Some(level));
        received
            .for_each(|(peer, level)| ties.entry(peer.clone()).or_default().received = Some(level));
        ties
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
pub(crate) struct Feed {
    fresh: FedScores,
    /// The scores that the current epoch counts.
    counted: FedScores,
    has_moved_far: bool,
}

impl Feed {
    pub(crate) fn update(&mut self, fresh: FedScores) {
        self.fresh = fresh;
    }

    /// The scores for an epoch that is beginning.
    pub(crate) fn freeze(&mut self) -> FedScores {
        self.counted.clone_from(&self.fresh);
        self.counted.clone()
    }

    pub(crate) fn has_moved(&self) -> bool {
        self.counted != self.fresh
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
        let mut feed = Feed::default();
        let mut is_due = |age, levels: [Level; 2]| {
            let at = |level| FedScores { received: [(name("a"), level)].into(), given: [].into() };
            feed.update(at(levels[0]));
            feed.freeze();
            feed.update(at(levels[1]));
            feed.is_due(seconds(age))
        };
        assert!(!is_due(30, [0, 1]));
        assert!(is_due(60, [0, 1]));
        assert!(is_due(3, [0, 3]));
        assert!(is_due(10, [3, 4]));
    }
}

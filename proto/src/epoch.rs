//! Epochs: push-sum is right only while mass is conserved, so whenever mass is in doubt the
//! cluster throws it all away and adds up afresh.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::SmallRng;
use serde::{Deserialize, Serialize};

use crate::{Time, is_ahead};

/// The least time between epochs. It doubles while epochs are cut short, up to [`LONGEST_GAP`], so
/// that a stream of changes still lets some finish.
const SHORTEST_GAP: Duration = Duration::from_millis(300);
const LONGEST_GAP: Duration = Duration::from_millis(1200);
/// Many nodes learn of one fault at once; waiting up to this long lets one speak for most.
const JITTER: Duration = Duration::from_millis(100);
/// Past epochs remembered, so as never to add our mass to one twice.
const REMEMBERED: usize = 64;

/// One attempt to add up the cluster. The latest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Epoch {
    /// Raised when the last result may no longer hold.
    pub number: u64,
    /// Raised when it holds, but there are newer probe scores to count.
    pub refresh: u32,
    /// Drawn by the starter, to order epochs started at the same time.
    pub lot: u32,
}

impl Epoch {
    fn beats(self, other: Self) -> bool {
        if self.number == other.number {
            (self.refresh, self.lot) > (other.refresh, other.lot)
        } else {
            is_ahead(self.number, other.number)
        }
    }
}

/// Decides when this node moves to another epoch.
#[derive(Debug)]
pub(crate) struct Epochs {
    current: Epoch,
    entered_at: Time,
    past: VecDeque<Epoch>,
    /// When we will start one, and the number that it has to follow.
    doubt: Option<(Time, u64)>,
    gap: Duration,
    least_gap: Duration,
}

impl Epochs {
    /// `least_gap` keeps epochs further apart than they would be by themselves.
    pub(crate) fn new(least_gap: Duration, rng: &mut SmallRng) -> Self {
        Self {
            current: Epoch { number: 0, refresh: 0, lot: rng.random() },
            entered_at: Time::ZERO,
            past: VecDeque::new(),
            doubt: None,
            gap: SHORTEST_GAP,
            least_gap,
        }
    }

    pub(crate) fn current(&self) -> Epoch {
        self.current
    }

    pub(crate) fn age(&self, now: Time) -> Duration {
        now.saturating_sub(self.entered_at)
    }

    pub(crate) fn in_doubt(&self) -> bool {
        self.doubt.is_some()
    }

    /// Asks for a new epoch. Entering one that a peer started serves as well.
    pub(crate) fn doubt(&mut self, now: Time, rng: &mut SmallRng) {
        if self.doubt.is_none() {
            let earliest = now.max(self.entered_at + self.gap.max(self.least_gap));
            self.doubt = Some((earliest + JITTER.mul_f32(rng.random()), self.current.number));
        }
    }

    /// Notes that the current epoch gave a result.
    pub(crate) fn finish(&mut self) {
        self.gap = SHORTEST_GAP / 2;
    }

    /// Starts the epoch that a doubt asked for, if it is time.
    pub(crate) fn start_if_due(&mut self, now: Time, rng: &mut SmallRng) -> bool {
        let Some((_, after)) = self.doubt.filter(|(due, _)| *due <= now) else { return false };
        self.enter(now, Epoch { number: after.wrapping_add(1), refresh: 0, lot: rng.random() });
        true
    }

    /// Starts an epoch that leaves the last result standing.
    pub(crate) fn start_refresh(&mut self, now: Time, rng: &mut SmallRng) {
        let (refresh, carry) = self.current.refresh.overflowing_add(1);
        let number = self.current.number.wrapping_add(carry.into());
        self.enter(now, Epoch { number, refresh, lot: rng.random() });
    }

    /// Adopts a peer's epoch if it beats ours.
    pub(crate) fn consider(&mut self, now: Time, theirs: Epoch, rng: &mut SmallRng) -> bool {
        if !theirs.beats(self.current) {
            return false;
        }
        if self.past.contains(&theirs) {
            // Only wild numbers, spread around the circle, can beat each other in a ring.
            self.doubt(now, rng);
            self.doubt = self.doubt.map(|(due, _)| (due, theirs.number));
            return false;
        }
        self.enter(now, theirs);
        true
    }

    fn enter(&mut self, now: Time, epoch: Epoch) {
        if self.past.len() == REMEMBERED {
            self.past.pop_front();
        }
        self.past.push_back(self.current);
        // A refresh tells nobody that the last result is stale, so it answers no doubt.
        if epoch.refresh == 0 || epoch.number != self.current.number {
            self.doubt = None;
        }
        if epoch.number != self.current.number {
            self.gap = LONGEST_GAP.min(self.gap * 2);
        }
        self.current = epoch;
        self.entered_at = now;
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    const LATER: Time = Time::from_secs(10);

    fn setup() -> (Epochs, SmallRng) {
        let mut rng = SmallRng::seed_from_u64(1);
        (Epochs::new(Duration::ZERO, &mut rng), rng)
    }

    fn numbered(number: u64) -> Epoch {
        Epoch { number, refresh: 0, lot: 0 }
    }

    #[test]
    fn the_largest_number_has_a_successor() {
        let (mut epochs, mut rng) = setup();
        for number in [u64::MAX / 3, u64::MAX / 3 * 2, u64::MAX] {
            assert!(epochs.consider(Time::ZERO, numbered(number), &mut rng));
        }
        epochs.doubt(Time::ZERO, &mut rng);
        assert!(epochs.start_if_due(LATER, &mut rng));
        assert!(epochs.current().beats(numbered(u64::MAX)));
    }

    #[test]
    fn an_epoch_once_left_is_outbid_rather_than_entered_again() {
        let (mut epochs, mut rng) = setup();
        let ring = [1, u64::MAX / 3, u64::MAX / 3 * 2].map(numbered);
        for epoch in ring {
            assert!(epochs.consider(Time::ZERO, epoch, &mut rng));
        }
        assert!(!epochs.consider(Time::ZERO, ring[0], &mut rng));
        assert!(epochs.start_if_due(LATER, &mut rng));
        assert!(epochs.current().beats(ring[0]));
    }

    #[test]
    fn a_peers_epoch_answers_a_doubt_but_a_refresh_does_not() {
        let (mut epochs, mut rng) = setup();
        epochs.doubt(Time::ZERO, &mut rng);
        assert!(!epochs.start_if_due(Time::ZERO, &mut rng));
        assert!(epochs.consider(Time::ZERO, Epoch { refresh: 1, ..numbered(0) }, &mut rng));
        assert!(epochs.in_doubt());
        assert!(epochs.consider(Time::ZERO, numbered(1), &mut rng));
        assert!(!epochs.in_doubt());
    }
}

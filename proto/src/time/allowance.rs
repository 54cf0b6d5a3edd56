//! How often something may happen that a peer can cause at will.

use std::time::Duration;

use crate::Time;

/// A token bucket: `BURST` at once, and then one every `SECONDS`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Allowance<const BURST: u32, const SECONDS: u64> {
    /// When all that has been taken will have been earned.
    full_at: Time,
}

impl<const BURST: u32, const SECONDS: u64> Allowance<BURST, SECONDS> {
    const EACH: Duration = Duration::from_secs(SECONDS);

    pub(crate) fn has_any(self, now: Time) -> bool {
        self.full_at <= now + Self::EACH * (BURST - 1)
    }

    /// Takes one, and returns whether there was one to take.
    pub(crate) fn take(&mut self, now: Time) -> bool {
        let has_any = self.has_any(now);
        if has_any {
            self.full_at = self.full_at.max(now) + Self::EACH;
        }
        has_any
    }

    pub(crate) fn give_back(&mut self) {
        self.full_at = self.full_at.saturating_sub(Self::EACH);
    }

    /// Takes all that are left, and restarts the wait for the next one.
    pub(crate) fn empty(&mut self, now: Time) {
        self.full_at = now + Self::EACH * BURST;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    #[test]
    fn a_burst_is_followed_by_the_steady_rate() {
        let mut allowance = Allowance::<3, 10>::default();
        let mut taken = |second| (0..9).filter(|_| allowance.take(seconds(second))).count();
        assert_eq!([0, 9, 10, 30, 1000].map(&mut taken), [3, 0, 1, 2, 3]);
    }
}

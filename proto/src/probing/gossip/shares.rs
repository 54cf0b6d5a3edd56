//! How much each author may make the others relay.
//!
//! Every report adds its bytes to its author's backlog, and the backlogs drain at equal rates that
//! add up to a fixed one. So authors that flood share that rate, and delay nobody but each other.

use std::collections::BTreeMap;

use infer::Name;

use crate::Time;
use crate::time::DRAIN_GAP;

/// The rate at which all backlogs drain together. It is above what all honest authors send, even
/// while they give second opinions.
const BYTES_PER_SECOND: f64 = 8000.0;
/// No report is accepted from an author with this backlog. It is large enough for the reports of
/// the first minute of a suspicion.
const BACKLOG_BYTES: f64 = 24_000.0;
/// What a report costs beside its bytes: its announcements, and the check of its signature.
const OVERHEAD_BYTES: usize = 200;

#[derive(Debug, Default)]
pub(super) struct Shares {
    backlogs: BTreeMap<Name, f64>,
    drained_at: Time,
}

impl Shares {
    pub(super) fn has_room(&self, author: &Name) -> bool {
        self.backlogs.get(author).is_none_or(|backlog| *backlog < BACKLOG_BYTES)
    }

    pub(super) fn charge(&mut self, author: &Name, bytes: usize) {
        *self.backlogs.entry(author.clone()).or_default() += (bytes + OVERHEAD_BYTES) as f64;
    }

    pub(super) fn drain(&mut self, now: Time) {
        let elapsed = now.saturating_sub(self.drained_at);
        if elapsed >= DRAIN_GAP {
            let each = BYTES_PER_SECOND * elapsed.as_secs_f64() / self.backlogs.len().max(1) as f64;
            self.backlogs.retain(|_, backlog| {
                *backlog -= each;
                *backlog > 0.0
            });
            self.drained_at = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{name, seconds};

    #[test]
    fn authors_that_flood_share_one_rate_and_delay_no_other() {
        let (mut shares, mut flooded) = (Shares::default(), 0);
        for second in 0..1000 {
            shares.drain(seconds(second));
            for liar in (0..20).map(|index| name(&index.to_string())) {
                while shares.has_room(&liar) {
                    shares.charge(&liar, 1000);
                    flooded += 1000;
                }
            }
            if second % 4 == 0 {
                assert!(shares.has_room(&name("honest")));
                shares.charge(&name("honest"), 1000);
            }
        }
        assert!((5000..8000).contains(&(flooded / 1000)), "{flooded}");
    }
}

//! Each peer's share of the node's one thread.
//!
//! A node reads no clock while it works, so each input is charged an estimate of what it costs.
//! The account is kept by the name in the peer's certificate, so that more links or new ones do not
//! increase the share.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use crate::time::WORK_CREDIT;
use crate::{Time, limits};

/// When each peer's work so far will have been paid for.
#[derive(Debug, Default)]
pub(super) struct Meter(BTreeMap<Name, Time>);

impl Meter {
    pub(super) fn charge(&mut self, now: Time, peer: &Name, cost: Duration) {
        let paid_at = self.0.entry(peer.clone()).or_default();
        *paid_at = now.max(*paid_at) + cost * limits::PEER_SHARE;
    }

    /// How long until `peer` is within its share again. It is zero for any ordinary peer.
    pub(super) fn overdraft(&self, now: Time, peer: &Name) -> Duration {
        let allowed = now + WORK_CREDIT * limits::PEER_SHARE;
        self.0.get(peer).map_or(Duration::ZERO, |paid_at| paid_at.saturating_sub(allowed))
    }

    /// Drops the accounts that owe nothing.
    pub(super) fn prune(&mut self, now: Time) {
        self.0.retain(|_, paid_at| *paid_at > now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{NOW, name, seconds};

    #[test]
    fn a_peer_gets_its_credit_and_then_its_share_and_takes_nothing_from_another() {
        let (mut meter, mut now, mut work) = (Meter::default(), NOW, Duration::ZERO);
        while now < seconds(100) {
            let cost = Duration::from_millis(1);
            meter.charge(now, &name("greedy"), cost);
            (now, work) = (now + meter.overdraft(now, &name("greedy")), work + cost);
            meter.prune(now);
        }
        assert_eq!(work, WORK_CREDIT + seconds(100) / limits::PEER_SHARE);
        assert_eq!(meter.overdraft(NOW, &name("other")), Duration::ZERO);
    }
}

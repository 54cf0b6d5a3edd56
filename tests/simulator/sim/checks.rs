//! The driver's checks: `tcp`, `http` and `command`.

use std::net::SocketAddr;

use proto::probing::Trial;

use super::host::host_at;
use super::{Event, World};

impl World {
    /// Has `tester` run a check of the member at `address`, or of a target.
    pub(super) fn begin_check(&mut self, tester: usize, trial: Trial, address: Option<SocketAddr>) {
        let subject = address.and_then(host_at);
        let (network, rng, now) = (&self.network, &mut self.rng, self.now);
        let connects = subject.is_none_or(|subject| {
            self.hosts[subject].process.is_some()
                && network.passes(rng, now, tester, subject)
                && network.passes(rng, now, subject, tester)
        });
        let (after, result, error) = network.check(tester, subject, connects);
        let life = self.hosts[tester].life;
        self.schedule(after, Event::Checked { host: tester, life, trial, result, error });
    }
}

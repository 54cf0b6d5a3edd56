//! The driver's checks: `tcp`, `http` and `command`.

use std::net::SocketAddr;
use std::time::Duration;

use proto::probing::{Trial, TrialResult};

use super::host::host_at;
use super::{Event, Fault, World};

const TIMEOUT: Duration = Duration::from_secs(1);

impl World {
    /// Has `tester` run a check of the member at `address`, or of a target.
    pub(super) fn begin_check(&mut self, tester: usize, trial: Trial, address: Option<SocketAddr>) {
        let subject = address.and_then(host_at);
        let fault = self.network.faults.iter().find_map(|fault| match (*fault, subject) {
            (Fault::PluginGone(host), _) if host == tester => {
                Some((TrialResult::Nothing, "check_ssh: not found"))
            }
            (Fault::SwitchDown, None) => Some((TrialResult::Failure(1.0), "connection refused")),
            (Fault::Service(host, share), _) if subject == Some(host) => {
                Some((TrialResult::Failure(share), "connection refused"))
            }
            (Fault::Lies(liar, victim), _) if (liar, Some(victim)) == (tester, subject) => {
                Some((TrialResult::Failure(1.0), "connection refused"))
            }
            _ => None,
        });
        // TCP would resend a lost SYN only after the timeout.
        let (network, rng, now) = (&self.network, &mut self.rng, self.now);
        let connects = subject.is_none_or(|subject| {
            self.hosts[subject].process.is_some()
                && network.passes(rng, now, tester, subject)
                && network.passes(rng, now, subject, tester)
        });
        let (after, result, error) = match fault {
            Some((result, error)) => (Duration::ZERO, result, Some(error)),
            None if connects => (Duration::ZERO, TrialResult::Failure(0.0), None),
            None => (TIMEOUT, TrialResult::Failure(1.0), Some("timed out")),
        };
        let life = self.hosts[tester].life;
        self.schedule(after, Event::Checked { host: tester, life, trial, result, error });
    }
}

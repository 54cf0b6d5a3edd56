//! Running the prober, and deciding when its scores are worth counting again.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Level, ModelName, Name};

use super::dial::Urgency;
use super::{Node, Output};
use crate::wire::Datagram;
use crate::{ProbeResult, Subject, Time};

/// The least time between a probing cluster's epochs: enough for each to yield verdicts.
pub(super) const EPOCH_GAP: Duration = Duration::from_millis(2500);
/// How long the jitter of background loss may go uncounted. It sets the cost of a noisy network.
const ROUTINE_GAP: Duration = Duration::from_secs(60);
/// The same after our scores have made news, which they may have done before the window showed all
/// of it, and while we are blamed.
const FOLLOW_UP_GAP: Duration = Duration::from_secs(10);
/// One score that moves by this many levels is news at once. So are all of them moving the same way
/// by more than a level on average.
const JUMP: i32 = 3;

impl Node {
    /// A test that the driver was asked for has ended.
    pub fn handle_probe_result(&mut self, now: Time, subject: &Subject, result: ProbeResult) {
        self.advance(now);
        self.prober.iter_mut().for_each(|prober| prober.handle_result(subject, result));
    }

    /// A peer has shown that it probes. A node with no probes of its own then takes part in
    /// stewardship, if its model is the one made for that. Returns whether this node does.
    pub(super) fn notice_probing(&mut self) -> bool {
        self.probing |= self.method.model_name() == ModelName::Diagnosis;
        self.probing
    }

    pub(super) fn probe_if_due(&mut self) {
        let Some(prober) = self.prober.as_mut().filter(|prober| prober.due <= self.now) else {
            return;
        };
        let tests = prober.begin(self.now);
        for name in &tests.pings {
            self.reach(name, Urgency::Now);
            self.links.send_datagram(name, &Datagram::Ping(tests.sequence));
        }
        self.links.outputs.extend(tests.for_driver.into_iter().map(Output::Probe));
    }

    pub(super) fn follow_ring(&mut self) {
        let Some(count) = self.prober.as_ref().map(|prober| prober.plan.peers) else { return };
        if std::mem::take(&mut self.ring_changed) {
            let peers = self.ring_neighbours(count);
            if let Some(prober) = &mut self.prober {
                prober.assign(self.now, peers.into_iter());
            }
        }
    }

    /// The prober's scores of those that we have not scored by file or by hand.
    pub(super) fn probe_scores(&self) -> BTreeMap<Name, Level> {
        let scores = self.prober.iter().flat_map(|prober| prober.scores());
        scores
            .filter(|(name, ..)| {
                **name != self.name && !self.has_left(name) && self.ledger.statement(name).is_none()
            })
            .map(|(name, _, level)| (name.clone(), level))
            .collect()
    }

    pub(super) fn refresh_if_drifted(&mut self) {
        let age = self.epochs.age(self.now);
        if self.prober.is_none() || self.epochs.in_doubt() || age < EPOCH_GAP {
            return;
        }
        let (counted, fresh) = (&self.run.probe_scores, self.probe_scores());
        let moves = || {
            counted.values().zip(fresh.values()).map(|(old, new)| i32::from(*new) - i32::from(*old))
        };
        let is_news = !counted.keys().eq(fresh.keys())
            || moves().any(|levels| levels.abs() >= JUMP)
            || moves().sum::<i32>().unsigned_abs() as usize > counted.len();
        let is_watchful = self.made_news || self.blame_on(&self.name).is_some();
        let is_due = age >= if is_watchful { FOLLOW_UP_GAP } else { ROUTINE_GAP };
        self.made_news = is_news || (self.made_news && !is_due);
        if is_news || (is_due && *counted != fresh) {
            self.epochs.start_refresh(self.now, &mut self.rng);
            self.begin_run(true);
        }
    }
}

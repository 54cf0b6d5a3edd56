//! The MTUs at both ends of each path, and whose turn it is for a large ping.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;
use infer::diagnosis::Large;

use super::large::SMALL;
use super::path::Path;
use crate::time::LONGEST_LARGE_PING_GAP;
use crate::{Time, limits};

/// The usual jumbo frame. A loopback interface claims 64 KiB.
const LARGEST: u16 = 9000;
/// Bytes a second for routine large pings. Their answers cost as much again.
const BUDGET: f64 = 150.0;

#[derive(Debug, Default)]
pub(super) struct Sizes {
    ours: BTreeMap<Name, u16>,
    theirs: BTreeMap<Name, u16>,
    smallest: Option<u16>,
    next_at: Time,
    /// Whether any path was blocked in the last round.
    blocked: bool,
}

impl Sizes {
    pub(super) fn set_ours(&mut self, peer: &Name, mtu: Option<u16>) {
        if set(&mut self.ours, peer, mtu) {
            self.smallest = self.ours.values().min().copied();
        }
    }

    pub(super) fn set_theirs(&mut self, peer: &Name, mtu: Option<u16>) {
        set(&mut self.theirs, peer, mtu);
    }

    /// Forgets our interfaces towards those that are no longer members.
    pub(super) fn retain(&mut self, is_member: impl Fn(&Name) -> bool) {
        self.ours.retain(|name, _| is_member(name));
        self.smallest = self.ours.values().min().copied();
    }

    /// The size that this node can take from any peer.
    pub(super) fn smallest(&self) -> Option<u16> {
        self.smallest
    }

    /// Gives each path its size, and starts a test of the one that has waited longest if it is time.
    pub(super) fn schedule(&mut self, now: Time, paths: &mut BTreeMap<Name, Path>) {
        for (name, path) in paths.iter_mut() {
            let ends = self.ours.get(name).zip(self.theirs.get(name));
            path.large.set_size(ends.map(|(ours, theirs)| *ours.min(theirs)));
        }
        // When one path is newly blocked, try all the others. They show whether large packets are
        // dropped at this host, at its uplink or at the peer.
        let blocked = paths.values().any(|it| it.large.verdict.is_some_and(Large::is_blocked));
        if blocked && !self.blocked {
            for path in paths.values_mut() {
                path.large.doubt();
                path.large.start(now);
            }
        }
        self.blocked = blocked;
        if now < self.next_at {
            return;
        }
        let ready = paths.values_mut().filter(|path| path.is_answering());
        let sized = ready.filter_map(|path| Some((path.large.size?, path)));
        // A new path counts as having just been tried, or roving tests would take every turn.
        let waited = |path: &Path| path.large.tried_at.unwrap_or(path.created_at);
        if let Some((size, path)) = sized.min_by_key(|(_, path)| waited(path)) {
            path.large.start(now);
            self.next_at =
                now + Duration::from_secs_f64(f64::from(size) / BUDGET).min(LONGEST_LARGE_PING_GAP);
        }
    }
}

/// Returns whether anything changed.
fn set(mtus: &mut BTreeMap<Name, u16>, peer: &Name, mtu: Option<u16>) -> bool {
    let mtu = mtu.filter(|mtu| *mtu > SMALL).map(|mtu| mtu.min(LARGEST));
    let old = match mtu {
        Some(mtu) if mtus.len() < limits::MEMBERS => mtus.insert(peer.clone(), mtu),
        _ => mtus.remove(peer),
    };
    old != mtu
}

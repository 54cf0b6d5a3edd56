//! Conservation of mass. If every node holds exactly what it put in, plus what it was sent, less
//! what it sent, then the cluster's mass changes only by what a broken link swallows. Numbered shares
//! count once however often they are sent, and none may be missing when a later one arrives.

use std::collections::{HashMap, HashSet};

use infer::Name;
use proto::Node;
use proto::wire::{Epoch, Mass, Share};

use super::World;

/// A fault in the handling of mass that every node can be made to show, to see that it is caught.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// A share of another epoch is added to the current one.
    AcceptsStaleShares,
    /// A share is sent once more than it was split off.
    OversendsShares,
    /// A share that was lost with its link is not sent again.
    ResendsNothing,
}

/// A host, and which of its processes.
pub(super) type ProcessId = (usize, u32);

pub(super) struct Books {
    epoch: Epoch,
    past: HashSet<Epoch>,
    /// Received less sent, by component.
    balance: Vec<f64>,
    /// The numbered shares sent to each host's process, and how many have come from each.
    sent: HashMap<(ProcessId, u64), Mass>,
    taken: HashMap<ProcessId, u64>,
    /// By component, the largest number seen in this epoch, which sets the size of rounding errors.
    scale: Vec<f64>,
}

impl Books {
    pub(super) fn open(node: &Node) -> Self {
        let holdings = node.holdings();
        Self {
            epoch: holdings.epoch,
            past: HashSet::new(),
            balance: vec![0.0; holdings.held.values().count()],
            sent: HashMap::new(),
            taken: HashMap::new(),
            scale: vec![1.0; holdings.held.values().count()],
        }
    }

    /// Starts afresh if the node has, and notes the size of its own terms.
    pub(super) fn follow(&mut self, node: &Node) {
        let holdings = node.holdings();
        let epoch = holdings.epoch;
        if epoch != self.epoch {
            self.past.insert(self.epoch);
            assert!(
                !self.past.contains(&epoch),
                "mass is not conserved: {epoch:?} was entered twice"
            );
            self.epoch = epoch;
            self.balance.fill(0.0);
            self.sent.clear();
            self.taken.clear();
            self.scale.fill(1.0);
        }
        self.note_size(holdings.contributed);
    }

    fn note_size(&mut self, mass: &Mass) {
        for (scale, value) in self.scale.iter_mut().zip(mass.values()) {
            *scale = scale.max(value.abs());
        }
    }

    /// Enters a share that came in (`sign` 1) or went out (-1).
    pub(super) fn enter(&mut self, share: &Share, sign: f64) {
        if share.epoch == self.epoch {
            for (balance, value) in self.balance.iter_mut().zip(share.mass.values()) {
                *balance += sign * value;
            }
            self.note_size(&share.mass);
        }
    }

    /// Enters a numbered share that went out. Returns whether it had been sent before.
    pub(super) fn send(&mut self, to: ProcessId, share: &Share, number: u64) -> bool {
        let first = self.sent.insert((to, number), share.mass.clone());
        match &first {
            Some(first) => {
                assert_eq!(*first, share.mass, "mass is not conserved: a share has changed")
            }
            None => self.enter(share, -1.0),
        }
        first.is_some()
    }

    /// Enters a numbered share that came in. An `honest` sender leaves no number out.
    pub(super) fn take(&mut self, from: ProcessId, share: &Share, number: u64, is_honest: bool) {
        let taken = self.taken.entry(from).or_default();
        if share.epoch == self.epoch && number > *taken {
            assert!(number == *taken + 1 || !is_honest, "mass is not conserved: a share was lost");
            *taken = number;
            self.enter(share, 1.0);
        }
    }

    pub(super) fn check(&self, node: &Node, name: &Name) {
        let holdings = node.holdings();
        let terms = holdings.held.values().zip(holdings.contributed.values());
        for (((held, own), balance), scale) in terms.zip(&self.balance).zip(&self.scale) {
            let is_kept = (held - own - balance).abs() <= 1e-9 * scale;
            assert!(
                is_kept,
                "mass is not conserved: {name} holds {held}, having put in {own} and been sent {balance}"
            );
        }
    }
}

impl World {
    /// Once no share is on its way, the hosts together hold all that they have put in.
    pub fn check_no_mass_is_lost(&self) {
        let holdings: Vec<_> =
            self.hosts.iter().map(|host| host.node().unwrap().holdings()).collect();
        for component in 0..holdings[0].held.values().count() {
            let value = |mass: &Mass| mass.values().nth(component).unwrap();
            let held: f64 = holdings.iter().map(|it| value(it.held)).sum();
            let put_in: f64 = holdings.iter().map(|it| value(it.contributed)).sum();
            let is_kept = (held - put_in).abs() <= 1e-9 * put_in.abs().max(1e3);
            assert!(is_kept, "mass is not conserved: the cluster holds {held} of {put_in}");
        }
    }
}

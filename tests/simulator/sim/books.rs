//! Conservation of mass. If every node holds exactly what it put in, plus what it was sent, less
//! what it sent, then the cluster's mass changes only by what a broken link swallows.

use std::collections::HashSet;

use infer::Name;
use proto::Node;
use proto::wire::{Epoch, Share};

/// A fault in the handling of mass that every node can be made to show, to see that it is caught.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// A share of another epoch is added to the current one.
    AcceptsStaleShares,
    /// A share is sent once more than it was split off.
    OversendsShares,
}

pub(super) struct Books {
    epoch: Epoch,
    past: HashSet<Epoch>,
    /// Received less sent, by component.
    balance: Vec<f64>,
    /// The largest number seen, which sets the size of rounding errors.
    scale: f64,
}

impl Books {
    pub(super) fn open(node: &Node) -> Self {
        let audit = node.audit();
        Self {
            epoch: audit.epoch,
            past: HashSet::new(),
            balance: vec![0.0; audit.held.values().count()],
            scale: 1.0,
        }
    }

    /// Starts afresh if the node has.
    pub(super) fn follow(&mut self, node: &Node) {
        let epoch = node.audit().epoch;
        if epoch != self.epoch {
            self.past.insert(self.epoch);
            assert!(
                !self.past.contains(&epoch),
                "mass is not conserved: {epoch:?} was entered twice"
            );
            self.epoch = epoch;
            self.balance.fill(0.0);
        }
    }

    /// Enters a share that came in (`sign` 1) or went out (-1).
    pub(super) fn enter(&mut self, share: &Share, sign: f64) {
        if share.epoch == self.epoch {
            for (balance, value) in self.balance.iter_mut().zip(share.mass.values()) {
                *balance += sign * value;
                self.scale = self.scale.max(value.abs());
            }
        }
    }

    pub(super) fn check(&self, node: &Node, name: &Name) {
        let audit = node.audit();
        for ((held, own), balance) in
            audit.held.values().zip(audit.contributed.values()).zip(&self.balance)
        {
            let is_kept = (held - own - balance).abs() <= 1e-9 * self.scale.max(own.abs());
            assert!(
                is_kept,
                "mass is not conserved: {name} holds {held}, having put in {own} and been sent {balance}"
            );
        }
    }
}

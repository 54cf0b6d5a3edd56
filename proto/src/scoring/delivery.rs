//! Getting each score to the node that it is about, directly or through relays, now or when
//! that node returns.

use std::collections::BTreeMap;

use infer::Name;

use super::ledger::{Ledger, LedgerEntry, LedgerError};
use crate::api::control::HeldScore;
use crate::cluster::{Change, Cluster, Delivery, Outbox, Urgency};
use crate::wire::{CloseReason, Message, Score};

#[derive(Debug)]
pub(super) struct Deliveries {
    pub(super) outbox: Outbox,
    /// The number of our latest statement.
    sequence: u64,
    /// The boot and sequence number of each scorer's latest statement.
    latest: BTreeMap<Name, (u32, u64)>,
}

impl Deliveries {
    /// Every statement is repeated at every start, since its recipient may have lost its state.
    pub(super) fn new(ledger: &Ledger) -> Self {
        let outbox = Outbox::relayed(Urgency::Background);
        let mut deliveries = Self { outbox, sequence: 0, latest: BTreeMap::new() };
        ledger.scored().iter().for_each(|name| deliveries.send(name.clone(), ledger));
        deliveries
    }

    pub(super) fn handle_member_change(&mut self, change: &Change, ledger: &Ledger) {
        if change.has_restarted() && ledger.scored().contains(change.name()) {
            self.send(change.name().clone(), ledger);
        }
    }

    /// Tells `name` our score of it, or that there is none.
    pub(super) fn send(&mut self, name: Name, ledger: &Ledger) {
        self.sequence += 1;
        let score = Score { sequence: self.sequence, value: ledger.statement(&name) };
        self.outbox.insert(name, Message::Score(score));
    }

    /// Takes a scorer's statement. Returns whether that changes its score of us.
    pub(super) fn receive(
        &mut self,
        (scorer, boot): (&Name, u32),
        score: Score,
        ledger: &mut Ledger,
    ) -> Result<bool, CloseReason> {
        // A statement on a slow link can be overtaken by its own correction on a new one.
        let is_later = |&(of, sequence): &(u32, u64)| of == boot && sequence > score.sequence;
        if self.latest.get(scorer).is_some_and(is_later) {
            return Ok(false);
        }
        let changed = ledger.deliver(scorer, score.value).map_err(|error| match error {
            LedgerError::TooMany => CloseReason::OverLimit("scores received".into()),
            other => CloseReason::bad_message(other),
        })?;
        self.latest.insert(scorer.clone(), (boot, score.sequence));
        Ok(changed)
    }

    pub(super) fn held(&self, myself: &Name, ledger: &Ledger) -> Vec<HeldScore> {
        let held = |from: &Name, to: &Name, entry: &LedgerEntry| HeldScore {
            from: from.clone(),
            to: to.clone(),
            value: Some(entry.value),
            level: entry.level,
            source: entry.source,
            pending: self.outbox.delivery(to) != Delivery::Confirmed,
        };
        let given = ledger.given().map(|entry| held(myself, entry.peer, &entry));
        given.chain(ledger.received().map(|entry| held(entry.peer, myself, &entry))).collect()
    }

    /// Warnings about the scores that do not count, or have not arrived.
    pub(super) fn warnings(&self, cluster: &Cluster, ledger: &Ledger) -> Vec<String> {
        let misfits = Some(ledger.misfits()).filter(|count| *count > 0).map(|count| {
            format!("{count} stored scores do not fit this model; they are kept but not counted")
        });
        let cut_off = cluster.unreached(&self.outbox);
        let warning =
            |name| format!("{name} is running but out of reach, and has not got its score");
        misfits.into_iter().chain(cut_off.take(3).map(warning)).collect()
    }
}

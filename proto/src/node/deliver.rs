//! Getting each score to the node that it is about, now or when that node returns.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::Name;

use super::Node;
use super::dial::{Reach, Urgency};
use super::members::UNHURRIED_SAVE;
use super::receive::bad_message;
use crate::links::{Fate, Receipt};
use crate::wire::{Farewell, Message};
use crate::{Ledger, LedgerError, LinkId, Staged, Time};

#[derive(Debug, Default)]
pub(super) struct Deliveries {
    /// Who has yet to confirm our statement, with the receipt of the last attempt.
    pub(super) owed: BTreeMap<Name, Option<Receipt>>,
    sequence: u64,
    /// The boot and sequence number of each scorer's latest statement.
    latest: BTreeMap<Name, (u32, u64)>,
}

impl Deliveries {
    /// Every statement is repeated at every start: the other side may have lost its state.
    pub(super) fn owed_to(scored: &BTreeSet<Name>) -> Self {
        Self { owed: scored.iter().map(|name| (name.clone(), None)).collect(), ..Self::default() }
    }
}

impl Node {
    /// The node's scores, on which to [`stage`](Ledger::stage) a change.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Applies the change that was staged last, once its statements are on disk.
    pub fn commit(&mut self, now: Time, staged: Staged) {
        self.advance(now);
        let (changed, owed) = self.ledger.commit(staged);
        self.deliveries.owed.extend(owed.into_iter().map(|name| (name, None)));
        if self.last_round == Time::ZERO && self.links.peers().next().is_none() {
            // Nobody has seen any of the first epoch, so it can simply begin again.
            self.begin_run(true);
        } else if changed {
            self.doubt();
        }
    }

    pub(super) fn redeliver_to(&mut self, name: &Name) {
        if self.ledger.scored().contains(name) {
            self.deliveries.owed.insert(name.clone(), None);
        }
    }

    /// Returns whether any statement is on its way to a node that can be expected to get it.
    pub(super) fn deliver_scores(&mut self) -> bool {
        let mut owed = std::mem::take(&mut self.deliveries.owed);
        owed.retain(|name, receipt| match receipt.map(|receipt| self.links.fate(receipt)) {
            Some(Fate::Confirmed) => false,
            Some(Fate::Underway) => true,
            Some(Fate::Unknown) | None => {
                *receipt = self.send_score(name);
                true
            }
        });
        self.deliveries.owed = owed;
        self.deliveries.owed.keys().any(|name| self.awaits(name))
    }

    fn send_score(&mut self, name: &Name) -> Option<Receipt> {
        if !self.membership.is_active(name) {
            return None;
        }
        let Reach::Open(id) = self.reach(name, Urgency::Background) else { return None };
        self.deliveries.sequence += 1;
        let score = Message::Score {
            sequence: self.deliveries.sequence,
            value: self.ledger.statement(name),
        };
        Some(self.links.send(id, &score))
    }

    pub(super) fn handle_score(
        &mut self,
        id: LinkId,
        scorer: &Name,
        sequence: u64,
        value: Option<f64>,
    ) -> Result<(), Farewell> {
        let Some((boot, _)) = self.links.get(id).and_then(|link| link.greeting) else {
            return Ok(());
        };
        // A statement on a slow link can be overtaken by its own correction on a new one.
        if self
            .deliveries
            .latest
            .get(scorer)
            .is_some_and(|latest| latest.0 == boot && latest.1 > sequence)
        {
            return Ok(());
        }
        let changed = self.ledger.deliver(scorer, value).map_err(|error| match error {
            LedgerError::TooMany => Farewell::OverLimit("scores received".into()),
            other => bad_message(other),
        })?;
        self.deliveries.latest.insert(scorer.clone(), (boot, sequence));
        self.remember_within(if changed { Duration::ZERO } else { UNHURRIED_SAVE });
        if changed {
            self.doubt();
        }
        Ok(())
    }
}

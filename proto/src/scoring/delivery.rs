//! A node's scores, and getting each to the node that it is about, now or when that node returns.

use std::collections::BTreeMap;

use infer::Name;

use super::ledger::{Ledger, LedgerError, Staged};
use crate::cluster::membership::Change;
use crate::cluster::transport::{Peer, Topic, Transport};
use crate::wire::{CloseReason, Message, Score};

#[derive(Debug)]
pub(crate) struct Scores {
    ledger: Ledger,
    /// Numbers our statements.
    sequence: u64,
    /// The boot and sequence number of each scorer's latest statement.
    latest: BTreeMap<Name, (u32, u64)>,
}

impl Scores {
    /// Every statement is repeated at every start, since its recipient may have lost its state.
    pub(crate) fn new(ledger: Ledger, transport: &mut Transport) -> Self {
        let scored = ledger.scored().clone();
        let mut scores = Self { ledger, sequence: 0, latest: BTreeMap::new() };
        scored.into_iter().for_each(|name| scores.deliver(name, transport));
        scores
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Applies a change of our own. Returns whether any score changed.
    pub(crate) fn commit(&mut self, staged: Staged, transport: &mut Transport) -> bool {
        let (changed, owed) = self.ledger.commit(staged);
        owed.into_iter().for_each(|name| self.deliver(name, transport));
        changed
    }

    pub(crate) fn handle_member_change(&mut self, change: &Change, transport: &mut Transport) {
        if change.has_restarted() && self.ledger.scored().contains(change.name()) {
            self.deliver(change.name().clone(), transport);
        }
    }

    fn deliver(&mut self, name: Name, transport: &mut Transport) {
        self.sequence += 1;
        let score = Score { sequence: self.sequence, value: self.ledger.statement(&name) };
        transport.outbox_mut().insert(Topic::Score, name, Message::Score(score));
    }

    /// Takes a scorer's statement. Returns whether that changes its score of us.
    pub(crate) fn handle_score(&mut self, from: &Peer, score: Score) -> Result<bool, CloseReason> {
        // A statement on a slow link can be overtaken by its own correction on a new one.
        let is_later =
            |&(boot, sequence): &(u32, u64)| boot == from.boot && sequence > score.sequence;
        if self.latest.get(&from.name).is_some_and(is_later) {
            return Ok(false);
        }
        let changed =
            self.ledger.deliver(&from.name, score.value).map_err(|error| match error {
                LedgerError::TooMany => CloseReason::OverLimit("scores received".into()),
                other => CloseReason::bad_message(other),
            })?;
        self.latest.insert(from.name.clone(), (from.boot, score.sequence));
        Ok(changed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Edit;
    use crate::testing::{Bench, NOW, ledger, name, peer, record};
    use crate::wire::Standing::Alive;

    #[test]
    fn a_statement_is_repeated_to_a_member_that_has_restarted() {
        let mut bench = Bench::new(&["a"]);
        let mut scores = Scores::new(ledger(), &mut bench.transport);
        let staged = scores.ledger().stage(Edit::Set(name("a"), Some(2.0))).unwrap();
        assert!(scores.commit(staged, &mut bench.transport));
        bench.transport.flush_outbox(NOW, &bench.members);
        let restart = Change { old: Some(record("a", 0, 0, Alive)), new: record("a", 1, 1, Alive) };
        scores.handle_member_change(&restart, &mut bench.transport);
        bench.transport.flush_outbox(NOW, &bench.members);
        let said =
            |sequence| (bench.link("a"), Message::Score(Score { sequence, value: Some(2.0) }));
        assert_eq!([1, 2].map(said), *bench.sent());
    }

    #[test]
    fn a_statement_that_its_correction_has_overtaken_is_ignored() {
        let mut scores = Scores::new(ledger(), &mut Bench::new(&[]).transport);
        let mut hear = |boot, sequence, value| {
            scores.handle_score(&Peer { boot, ..peer("a") }, Score { sequence, value: Some(value) })
        };
        assert_eq!(
            [hear(1, 5, 4.0), hear(1, 4, 1.0), hear(2, 1, 3.0)],
            [true, false, true].map(Ok)
        );
    }
}

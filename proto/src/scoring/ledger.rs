//! The scores that a node gave and received, and which source of a score overrides which.
//!
//! A score `i → j` belongs to `i`. On `i`, `score set` and `score unset` override the file. On `j`,
//! whatever `i` has delivered, a withdrawal included, overrides the file.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use infer::{Level, Method, Name, Scale, Tie};
use serde::{Deserialize, Serialize};

use crate::api::control::Source;
use crate::limits;
use crate::wire::AccountRow;

/// Raw values by the other node's name, with `None` for a withdrawal.
pub(super) type Stated = BTreeMap<Name, Option<f64>>;

/// The rows of a score file that name this node: raw values by the other node's name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FileScores {
    /// This node's scores of others.
    pub given: BTreeMap<Name, f64>,
    /// Their scores of it.
    pub received: BTreeMap<Name, f64>,
}

/// The scores that this node has stated. They must be on disk before they are acknowledged or sent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Statements {
    /// What `score set`, `score unset` and observations have said.
    #[serde(rename = "overlay")]
    set: Stated,
    /// Everyone that we ever scored. They are owed a withdrawal if the score goes, even if it goes
    /// from the file while we are stopped.
    scored: BTreeSet<Name>,
}

/// A change to a node's own scores.
#[derive(Clone, Debug)]
pub enum Edit {
    /// States scores, or with `None` withdraws them. Of two for one peer, the later counts.
    Set(Vec<(Name, Option<f64>)>),
    /// Replaces the file's rows.
    File(FileScores),
}

/// An [`Edit`] that has been checked. Save its statements, then pass it to `Node::commit`.
#[derive(Clone, Debug)]
pub struct Staged {
    file: Arc<FileScores>,
    statements: Statements,
}

impl Staged {
    /// What has to be on disk first.
    pub fn statements(&self) -> &Statements {
        &self.statements
    }
}

/// Why scores were refused. Nothing has changed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LedgerError {
    /// The peer named is the node itself.
    #[error("a node cannot score itself")]
    SelfScore,
    /// The value is not one of the model's scores.
    #[error("{0}")]
    OutOfRange(String),
    /// See [`limits::SCORES`].
    #[error("a node may give at most {most} scores and receive as many", most = limits::SCORES)]
    TooMany,
}

/// A score, and where it is from.
pub(crate) struct LedgerEntry<'a> {
    pub(crate) peer: &'a Name,
    pub(crate) value: f64,
    pub(crate) level: Level,
    pub(crate) source: Source,
}

/// One node's scores.
#[derive(Debug)]
pub struct Ledger {
    name: Name,
    method: Arc<Method>,
    file: Arc<FileScores>,
    statements: Statements,
    delivered: Stated,
}

impl Ledger {
    /// Resumes from what was stored. The file comes later, as an [`Edit`].
    pub(crate) fn new(
        name: Name,
        method: Arc<Method>,
        statements: Statements,
        delivered: Stated,
    ) -> Self {
        Self { name, method, file: Arc::default(), statements, delivered }
    }

    /// Checks `edit` without applying it.
    pub fn stage(&self, edit: Edit) -> Result<Staged, LedgerError> {
        let mut staged = Staged { file: self.file.clone(), statements: self.statements.clone() };
        match edit {
            Edit::Set(scores) => {
                for (peer, value) in scores {
                    self.check(&peer, value)?;
                    staged.statements.set.insert(peer.clone(), value);
                    staged.statements.scored.insert(peer);
                }
            }
            Edit::File(file) => {
                for (peer, value) in file.given.iter().chain(&file.received) {
                    self.check(peer, Some(*value))?;
                }
                staged.statements.scored.extend(file.given.keys().cloned());
                staged.file = Arc::new(file);
            }
        }
        if staged.statements.scored.len().max(staged.file.received.len()) > limits::SCORES {
            return Err(LedgerError::TooMany);
        }
        Ok(staged)
    }

    pub(super) fn scale(&self) -> &Scale {
        self.method.scale()
    }

    /// What is on disk, or should be.
    pub fn statements(&self) -> &Statements {
        &self.statements
    }

    /// Whether there can be such a score between this node and `peer`.
    pub fn check(&self, peer: &Name, value: Option<f64>) -> Result<(), LedgerError> {
        if *peer == self.name {
            return Err(LedgerError::SelfScore);
        }
        match value.map(|value| self.method.scale().level(value)) {
            Some(Err(error)) => Err(LedgerError::OutOfRange(error.to_string())),
            _ => Ok(()),
        }
    }

    /// Applies `staged`. Returns whether any score changed, and who is owed a new statement.
    pub(crate) fn commit(&mut self, staged: Staged) -> (bool, Vec<Name>) {
        let old_file = std::mem::replace(&mut self.file, staged.file);
        let old = std::mem::replace(&mut self.statements, staged.statements);
        let differs = |peer: &&Name| {
            !old.scored.contains(*peer)
                || lookup(&old.set, &old_file.given, peer) != self.statement(peer)
        };
        let owed: Vec<Name> = self.statements.scored.iter().filter(differs).cloned().collect();
        (!owed.is_empty() || old_file.received != self.file.received, owed)
    }

    /// Stores the score that `scorer` has delivered. Returns whether that changes its score of us.
    pub(crate) fn deliver(
        &mut self,
        scorer: &Name,
        value: Option<f64>,
    ) -> Result<bool, LedgerError> {
        self.check(scorer, value)?;
        if self.delivered.len() >= limits::SCORES && !self.delivered.contains_key(scorer) {
            return Err(LedgerError::TooMany);
        }
        let before = lookup(&self.delivered, &self.file.received, scorer);
        self.delivered.insert(scorer.clone(), value);
        Ok(before != value)
    }

    pub(crate) fn delivered(&self) -> &Stated {
        &self.delivered
    }

    /// Everyone that is owed a statement, be it a score or a withdrawal.
    pub(crate) fn scored(&self) -> &BTreeSet<Name> {
        &self.statements.scored
    }

    /// Whether `value` is what was last [set](Edit::Set) for `peer`.
    pub(super) fn has_set(&self, peer: &Name, value: Option<f64>) -> bool {
        self.statements.set.get(peer) == Some(&value)
    }

    /// One page of this node's account: the rows of the peers that come `after` that one.
    pub(crate) fn rows(&self, after: Option<&Name>) -> Vec<AccountRow> {
        fn page<'a, T>(scores: &'a BTreeMap<Name, T>, after: Option<&Name>) -> Vec<&'a Name> {
            let rest = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
            scores.range::<Name, _>(rest).map(|(peer, _)| peer).take(limits::BATCH).collect()
        }
        let stated = [&self.statements.set, &self.delivered].map(|it| page(it, after));
        let filed = [&self.file.given, &self.file.received].map(|it| page(it, after));
        let peers: BTreeSet<_> = stated.into_iter().chain(filed).flatten().collect();
        let row = |peer: &Name| AccountRow {
            peer: peer.clone(),
            given: self.statement(peer),
            received: self.tie(peer).received,
        };
        peers.into_iter().take(limits::BATCH).map(row).collect()
    }

    /// Our score of `peer`. A stored value that the model has no level for counts as none.
    pub(crate) fn statement(&self, peer: &Name) -> Option<f64> {
        lookup(&self.statements.set, &self.file.given, peer).filter(|value| self.fits(*value))
    }

    /// The levels of our score of `peer`, and of its score of us.
    pub(crate) fn tie(&self, peer: &Name) -> Tie {
        let level = |value: Option<f64>| self.method.scale().level(value?).ok();
        let received = lookup(&self.delivered, &self.file.received, peer);
        Tie { given: level(self.statement(peer)), received: level(received) }
    }

    fn fits(&self, value: f64) -> bool {
        self.method.scale().level(value).is_ok()
    }

    /// How many stored values the model has no level for, as after a change of model.
    pub(crate) fn misfits(&self) -> usize {
        let stored = self.statements.set.values().chain(self.delivered.values());
        stored.flatten().filter(|value| !self.fits(**value)).count()
    }

    pub(crate) fn given(&self) -> impl Iterator<Item = LedgerEntry<'_>> {
        self.entries(&self.statements.set, Source::Set, &self.file.given)
    }

    pub(crate) fn received(&self) -> impl Iterator<Item = LedgerEntry<'_>> {
        self.entries(&self.delivered, Source::Delivered, &self.file.received)
    }

    fn entries<'a>(
        &'a self,
        stated: &'a Stated,
        source: Source,
        file: &'a BTreeMap<Name, f64>,
    ) -> impl Iterator<Item = LedgerEntry<'a>> {
        let overriding =
            stated.iter().filter_map(move |(peer, value)| Some((peer, (*value)?, source)));
        let standing = file.iter().filter(|(peer, _)| !stated.contains_key(*peer));
        let standing = standing.map(|(peer, value)| (peer, *value, Source::File));
        overriding.chain(standing).filter_map(|(peer, value, source)| {
            Some(LedgerEntry { peer, value, level: self.method.scale().level(value).ok()?, source })
        })
    }
}

fn lookup(stated: &Stated, file: &BTreeMap<Name, f64>, peer: &Name) -> Option<f64> {
    stated.get(peer).copied().unwrap_or_else(|| file.get(peer).copied())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    fn ledger(statements: Statements) -> Ledger {
        let method = Arc::new(infer::Settings::default().resolve().unwrap());
        Ledger::new(name("me"), method, statements, Stated::new())
    }

    fn file(given: &[(&str, f64)], received: &[(&str, f64)]) -> Edit {
        let rows =
            |rows: &[(&str, f64)]| rows.iter().map(|(peer, value)| (name(peer), *value)).collect();
        Edit::File(FileScores { given: rows(given), received: rows(received) })
    }

    fn apply(ledger: &mut Ledger, edit: Edit) -> Vec<Name> {
        ledger.commit(ledger.stage(edit).unwrap()).1
    }

    #[test]
    fn a_set_score_outlasts_a_reload() {
        let mut ledger = ledger(Statements::default());
        apply(&mut ledger, Edit::Set(vec![(name("a"), Some(4.0))]));
        assert_eq!(apply(&mut ledger, file(&[("a", 1.0), ("b", 2.0)], &[])), [name("b")]);
        assert_eq!(ledger.statement(&name("a")), Some(4.0));
    }

    #[test]
    fn a_row_removed_while_stopped_is_still_withdrawn() {
        let mut before = ledger(Statements::default());
        apply(&mut before, file(&[("a", 1.0)], &[]));
        let mut after = ledger(before.statements().clone());
        apply(&mut after, file(&[], &[]));
        assert!(after.scored().contains("a"));
        assert_eq!(after.statement(&name("a")), None);
    }

    #[test]
    fn the_scorers_word_overrides_the_file() {
        let mut ledger = ledger(Statements::default());
        apply(&mut ledger, file(&[], &[("a", 1.0), ("b", 1.0), ("c", 1.0)]));
        assert_eq!(ledger.deliver(&name("a"), Some(3.0)), Ok(true));
        assert_eq!(ledger.deliver(&name("b"), None), Ok(true));
        let held: Vec<_> =
            ledger.received().map(|entry| (entry.peer.as_str(), entry.level)).collect();
        assert_eq!(held, [("a", 3), ("c", 1)]);
    }

    #[test]
    fn bad_edits_are_refused() {
        let ledger = ledger(Statements::default());
        let refusal = |edit| ledger.stage(edit).unwrap_err();
        assert_eq!(refusal(Edit::Set(vec![(name("me"), Some(1.0))])), LedgerError::SelfScore);
        for value in [5.0, 0.5, f64::NAN] {
            assert!(matches!(
                refusal(Edit::Set(vec![(name("a"), Some(value))])),
                LedgerError::OutOfRange(_)
            ));
        }
        let received = (0..=limits::SCORES).map(|index| (name(&index.to_string()), 1.0)).collect();
        assert_eq!(
            refusal(Edit::File(FileScores { received, ..FileScores::default() })),
            LedgerError::TooMany
        );
    }
}

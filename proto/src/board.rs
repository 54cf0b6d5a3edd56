//! The verdicts that every node of a probing cluster knows: on whoever is, or lately was, blamed,
//! and on targets that run no daemon.

use std::collections::{BTreeMap, BTreeSet};

use infer::Name;
use serde::{Deserialize, Serialize};

use crate::wire::Opinion;
use crate::{Epoch, is_ahead, limits};

/// A gossiped verdict.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// Whom it is about.
    pub about: Name,
    /// The node itself, or its steward.
    pub author: Name,
    /// One more than that of the verdict which it corrects.
    pub version: u64,
    /// The epoch whose scores it rests on.
    pub epoch: Epoch,
    /// What it says.
    pub opinion: Opinion,
}

impl Verdict {
    fn supersedes(&self, other: &Self) -> bool {
        if self.version == other.version {
            // A steward outranks the node itself; any other tie only needs the same answer everywhere.
            let rank = |verdict: &Self| (verdict.author != verdict.about, verdict.digest());
            rank(self) > rank(other)
        } else {
            is_ahead(self.version, other.version)
        }
    }

    fn digest(&self) -> u64 {
        infer::stable_hash(0, &crate::codec::encode(self))
    }
}

pub(crate) fn is_distribution(shares: &[f64], states: usize) -> bool {
    const ROUNDING: f64 = 1e-6;
    shares.len() == states
        && shares.iter().all(|share| (0.0..=1.0 + ROUNDING).contains(share))
        && (shares.iter().sum::<f64>() - 1.0).abs() < ROUNDING
}

impl Opinion {
    /// Whether this could be a verdict under a model with so many states.
    pub(crate) fn is_valid(&self, states: usize) -> bool {
        is_distribution(&self.probabilities, states)
    }

    /// The most probable state, unless no score touches the node.
    pub(crate) fn state(&self) -> Option<usize> {
        let likeliest =
            self.probabilities.iter().enumerate().rev().max_by(|a, b| a.1.total_cmp(b.1));
        likeliest.filter(|_| self.received > 0 || self.given > 0).map(|(state, _)| state)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Board {
    verdicts: BTreeMap<Name, Verdict>,
    /// The XOR of the verdicts' digests.
    digest: u64,
    news: BTreeSet<Name>,
}

impl Board {
    pub(crate) fn get(&self, about: &Name) -> Option<&Verdict> {
        self.verdicts.get(about)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Verdict> {
        self.verdicts.values()
    }

    pub(crate) fn digest(&self) -> u64 {
        self.digest
    }

    /// Takes `verdict` if it is news.
    pub(crate) fn merge(&mut self, verdict: Verdict) {
        let is_news = match self.get(&verdict.about) {
            Some(old) => verdict.supersedes(old),
            None => self.verdicts.len() < limits::MEMBERS,
        };
        if is_news {
            self.news.insert(verdict.about.clone());
            self.digest ^= verdict.digest();
            if let Some(old) = self.verdicts.insert(verdict.about.clone(), verdict) {
                self.digest ^= old.digest();
            }
        }
    }

    /// Replaces the verdict on `about` with our own.
    pub(crate) fn post(&mut self, about: Name, author: Name, epoch: Epoch, opinion: Opinion) {
        let version = self.get(&about).map_or(0, |old| old.version.wrapping_add(1));
        self.merge(Verdict { about, author, version, epoch, opinion });
    }

    pub(crate) fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    pub(crate) fn take_news(&mut self) -> Vec<Verdict> {
        let news = std::mem::take(&mut self.news);
        news.iter().filter_map(|about| self.get(about).cloned()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name;

    #[test]
    fn boards_agree_whatever_the_order_and_the_steward_wins_a_tie() {
        let verdicts =
            [("sick", 4), ("steward", 4), ("former", 3)].map(|(author, version)| Verdict {
                about: name("sick"),
                author: name(author),
                version,
                epoch: Epoch { number: 1, refresh: 0, lot: 0 },
                opinion: Opinion { probabilities: vec![0.5, 0.5], received: 1, given: 1 },
            });
        let (mut forward, mut backward) = (Board::default(), Board::default());
        verdicts.iter().for_each(|verdict| forward.merge(verdict.clone()));
        verdicts.iter().rev().for_each(|verdict| backward.merge(verdict.clone()));
        assert_eq!(forward.digest(), backward.digest());
        assert_eq!(forward.get(&name("sick")), Some(&verdicts[1]));
    }
}

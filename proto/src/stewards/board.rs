//! The verdicts that every node of a probing cluster knows: on whoever is, or lately was, blamed,
//! and on targets that run no daemon.

use std::collections::{BTreeMap, BTreeSet};

use infer::Name;

use crate::replica::{Replica, batches};
use crate::wire::{Epoch, Message, Opinion, Verdict};
use crate::{is_ahead, limits};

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
}

impl Replica for Board {
    fn digest(&self) -> u64 {
        self.digest
    }

    fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    fn take_news(&mut self) -> Vec<Message> {
        let news = std::mem::take(&mut self.news);
        batches(news.iter().filter_map(|about| self.get(about)), Message::Verdicts)
    }

    fn whole(&self) -> Vec<Message> {
        batches(self.all(), Message::Verdicts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn boards_agree_whatever_the_order_and_the_steward_wins_a_tie() {
        let verdicts =
            [("sick", 4), ("steward", 4), ("former", 3)].map(|(author, version)| Verdict {
                about: name("sick"),
                author: name(author),
                version,
                epoch: Epoch { number: 1, refresh: 0, tie_break: 0 },
                opinion: Opinion { probabilities: vec![0.5, 0.5], received: 1, given: 1 },
            });
        let (mut forward, mut backward) = (Board::default(), Board::default());
        verdicts.iter().for_each(|verdict| forward.merge(verdict.clone()));
        verdicts.iter().rev().for_each(|verdict| backward.merge(verdict.clone()));
        assert_eq!(forward.digest(), backward.digest());
        assert_eq!(forward.get(&name("sick")), Some(&verdicts[1]));
    }
}

//! Gossip of revocation lists. A node tells its neighbours the number of its newest list from each
//! CA, and asks for any that is higher than its own.
//!
//! The lists are opaque here. The driver checks the CA's signature, and only then hands one in, so a
//! node never passes on what it has not verified.

use std::collections::BTreeMap;

use crate::cluster::transport::{Confirm, LinkId, Links};
use crate::wire::{ListNumber, Message};

/// A revocation list that its CA has signed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RevocationList {
    /// Its CRL number.
    pub number: ListNumber,
    /// The list in DER.
    pub der: Vec<u8>,
}

/// Each CA that the node trusts, by a hash of its key, with its newest list if there is any.
pub type RevocationLists = BTreeMap<u64, Option<RevocationList>>;

#[derive(Debug, Default)]
pub(crate) struct Revocations(RevocationLists);

impl Revocations {
    /// Replaces the lists, and tells `neighbours` if that changes them.
    pub(crate) fn set(
        &mut self,
        lists: RevocationLists,
        neighbours: impl Iterator<Item = LinkId>,
        links: &mut Links,
    ) {
        if self.0 != lists {
            self.0 = lists;
            neighbours.for_each(|link| self.announce(link, links));
        }
    }

    pub(crate) fn announce(&self, link: LinkId, links: &mut Links) {
        let held = self.0.iter().filter_map(|(ca, list)| Some((*ca, list.as_ref()?.number)));
        let held: Vec<_> = held.collect();
        if !held.is_empty() {
            links.send(link, &Message::RevocationsHeld(held), Confirm::Never);
        }
    }

    pub(crate) fn handle_announcement(
        &self,
        link: LinkId,
        held: Vec<(u64, ListNumber)>,
        links: &mut Links,
    ) {
        let theirs = BTreeMap::from_iter(held);
        for (ca, ours) in &self.0 {
            if theirs.get(ca) > ours.as_ref().map(|list| &list.number) {
                links.send(link, &Message::RevocationsWanted(*ca), Confirm::Never);
            }
        }
    }

    /// The newest list of `ca`, in DER.
    pub(crate) fn get(&self, ca: u64) -> Option<Vec<u8>> {
        Some(self.0.get(&ca)?.as_ref()?.der.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Cluster;

    #[test]
    fn only_a_higher_number_from_a_trusted_ca_is_asked_for() {
        let (mut revocations, mut cluster) = (Revocations::default(), Cluster::linked(&["a"]));
        let (link, number) = (cluster.link("a"), |byte| ListNumber([byte; 20]));
        let list = Some(RevocationList { number: number(5), der: vec![1] });
        let lists = [(1, list.clone()), (2, list), (3, None)].into();
        revocations.set(lists, [link].into_iter(), &mut cluster.transport.links);
        let held = Message::RevocationsHeld(vec![(1, number(5)), (2, number(5))]);
        assert_eq!(cluster.sent(), [(link, held)]);

        let theirs = [(1, 5), (2, 6), (3, 1), (4, 9)].map(|(ca, byte)| (ca, number(byte)));
        revocations.handle_announcement(link, theirs.into(), &mut cluster.transport.links);
        assert_eq!(cluster.sent(), [2, 3].map(|ca| (link, Message::RevocationsWanted(ca))));
    }
}

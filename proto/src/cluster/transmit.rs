//! How the core takes output from the engines, so that no peer can make a node hold or do much.
//!
//! A link *has room* while few bytes wait for the driver to write them, and its peer is within its
//! share of the thread. Frames are built only for such links. What a peer asks for meanwhile is
//! noted in an [`Owed`], which holds each request once and only so many. If small frames still pile
//! up because the peer reads nothing, the link is closed. [`limits`](crate::limits) has the figures.

use std::collections::{BTreeMap, BTreeSet};

use infer::Name;

use super::Cluster;
use super::transport::{Confirm, LinkId, Outbox};
use crate::wire::Message;

/// Something for the core to send.
#[derive(Debug, PartialEq)]
pub(crate) enum Transmit {
    /// A frame for a link that has room.
    Frame(LinkId, Message, Confirm),
    /// A ping. If there is no link to the member, it is dialled instead.
    Ping { to: Name, sequence: u16 },
    /// A ping of `size` IP bytes, if there is a link to the member and it answers such pings.
    LargePing { to: Name, sequence: u16, size: u16 },
}

/// A part from which the core pulls what to send.
pub(crate) trait Sender {
    /// The next thing to send. The core calls this after every input, until there is nothing.
    fn poll_transmit(&mut self, cluster: &Cluster) -> Option<Transmit>;

    /// The messages that must arrive. The core flushes them in every round.
    fn outboxes(&mut self) -> Vec<&mut Outbox>;
}

/// What each link is owed: at most `MOST` distinct items, each of which will become a frame or
/// part of one. Further items are dropped, as every asker has a timeout after which it goes on.
#[derive(Debug)]
pub(crate) struct Owed<T, const MOST: usize>(BTreeMap<LinkId, BTreeSet<T>>);

impl<T, const MOST: usize> Default for Owed<T, MOST> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord, const MOST: usize> Owed<T, MOST> {
    pub(crate) fn insert(&mut self, link: LinkId, item: T) {
        let items = self.0.entry(link).or_default();
        if items.len() < MOST {
            items.insert(item);
        }
    }

    /// Takes one item for a link that has room.
    pub(crate) fn pop(&mut self, cluster: &Cluster) -> Option<(LinkId, T)> {
        self.take(cluster, 1).and_then(|(link, mut items)| Some((link, items.pop()?)))
    }

    /// Takes up to `count` items for one link that has room.
    pub(crate) fn take(&mut self, cluster: &Cluster, count: usize) -> Option<(LinkId, Vec<T>)> {
        self.0.retain(|link, items| !items.is_empty() && cluster.peer(*link).is_some());
        let (link, items) = self.0.iter_mut().find(|(link, _)| cluster.has_room(**link))?;
        Some((*link, std::iter::from_fn(|| items.pop_first()).take(count).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::{LINK_BACKLOG_BYTES, LINK_ROOM_BYTES};
    use crate::wire::CloseReason;
    use crate::{Closure, Command};

    fn fill(cluster: &mut Cluster, link: LinkId, bytes: usize) {
        cluster.transmit(Transmit::Frame(
            link,
            Message::Revocations(vec![0; bytes]),
            Confirm::Never,
        ));
    }

    #[test]
    fn a_full_link_waits_until_the_driver_has_written_and_delays_no_other() {
        let (mut cluster, mut owed) = (Cluster::linked(&["a", "b"]), Owed::<u8, 9>::default());
        let [a, b] = ["a", "b"].map(|peer| cluster.link(peer));
        fill(&mut cluster, a, LINK_ROOM_BYTES);
        [a, b].into_iter().for_each(|link| owed.insert(link, 1));
        assert_eq!([owed.pop(&cluster), owed.pop(&cluster)], [Some((b, 1)), None]);
        assert!(cluster.handle_written(a, LINK_ROOM_BYTES));
        assert_eq!(owed.pop(&cluster), Some((a, 1)));
    }

    #[test]
    fn a_link_is_owed_each_item_once_and_only_so_many_and_nothing_once_it_has_closed() {
        let (mut cluster, mut owed) = (Cluster::linked(&["a"]), Owed::<u8, 3>::default());
        let link = cluster.link("a");
        [7, 7, 1, 2, 3].into_iter().for_each(|item| owed.insert(link, item));
        assert_eq!(owed.take(&cluster, 9), Some((link, vec![1, 2, 7])));
        owed.insert(link, 1);
        cluster.handle_closed(link, Closure::Lost("reset".into()));
        assert_eq!((owed.pop(&cluster), owed.0.len()), (None, 0));
    }

    #[test]
    fn a_link_on_which_frames_pile_up_is_closed() {
        let mut cluster = Cluster::linked(&["a"]);
        let link = cluster.link("a");
        (0..2).for_each(|_| fill(&mut cluster, link, LINK_BACKLOG_BYTES / 2));
        cluster.drain();
        let commands: Vec<_> = std::iter::from_fn(|| cluster.poll_command()).collect();
        let [(_, Command::Frame(_)), (_, Command::Close(CloseReason::OverLimit(_)))] = commands[..]
        else {
            panic!("{} commands", commands.len())
        };
    }
}

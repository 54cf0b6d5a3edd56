//! The shares that this node and each other process have sent each other in one epoch.
//!
//! Shares are numbered. The sender keeps each until the recipient says that it has taken it, and
//! sends it again if the link breaks first; the recipient takes each number once. So a broken link
//! delays mass, and loses none.

use std::collections::{BTreeMap, VecDeque};

use infer::Name;

use crate::cluster::{Cluster, Confirm, LinkId, Peer, Transmit};
use crate::wire::{Epoch, Mass, Message, Share};

/// The most shares that may be unconfirmed with one peer.
const WINDOW: usize = 4;

#[derive(Debug, Default)]
struct Account {
    /// The number of the last share sent.
    sent: u64,
    /// The last few of those, and the link that they were sent on.
    unconfirmed: VecDeque<Mass>,
    sent_on: Option<LinkId>,
    /// The number of the last share taken.
    taken: u64,
    /// How many shares have come since the peer was told that number, and on which link.
    untold: Option<(usize, LinkId)>,
}

/// The accounts by the peer's name and boot, since a restarted peer has none of what it was sent.
#[derive(Debug, Default)]
pub(super) struct Accounts(BTreeMap<(Name, u32), Account>);

impl Accounts {
    fn with(&mut self, peer: &Peer) -> &mut Account {
        self.0.entry((peer.name.clone(), peer.boot)).or_default()
    }

    /// The shares that may not have arrived.
    pub(super) fn unconfirmed(&self) -> impl Iterator<Item = &Mass> {
        self.0.values().flat_map(|account| &account.unconfirmed)
    }

    /// Whether `peer` may be sent a share of `held` on `link`. Shares must arrive in order, so all that
    /// are unconfirmed go over one link.
    ///
    /// No more is sent once those outweigh what the node holds. Otherwise a link that stops working
    /// would draw off nearly all its mass, and where links take turns little would ever pass from one
    /// to the next.
    pub(super) fn may_send(&self, peer: &Peer, link: LinkId, held: &Mass) -> bool {
        let Some(account) = self.0.get(&(peer.name.clone(), peer.boot)) else { return true };
        let Account { unconfirmed, sent_on, .. } = account;
        let weight: f64 = unconfirmed.iter().map(|mass| mass.node_weight).sum();
        let has_room = unconfirmed.len() < WINDOW && weight < held.node_weight;
        unconfirmed.is_empty() || (has_room && *sent_on == Some(link))
    }

    /// Enters a share that is about to be sent, and returns its number.
    pub(super) fn send(&mut self, peer: &Peer, link: LinkId, mass: Mass) -> u64 {
        let account = self.with(peer);
        account.unconfirmed.push_back(mass);
        (account.sent, account.sent_on) = (account.sent + 1, Some(link));
        account.sent
    }

    /// Enters a share that has come. Returns false if it was taken before.
    pub(super) fn take(&mut self, peer: &Peer, link: LinkId, number: u64) -> bool {
        let account = self.with(peer);
        let is_new = number > account.taken;
        account.taken = account.taken.max(number);
        account.untold = Some((account.untold.map_or(1, |(count, _)| count + 1), link));
        is_new
    }

    pub(super) fn handle_taken(&mut self, peer: &Peer, number: u64) {
        let account = self.with(peer);
        let still_open = account.sent.saturating_sub(number).min(account.unconfirmed.len() as u64);
        account.unconfirmed.drain(..account.unconfirmed.len() - still_open as usize);
    }

    /// Sends again what was lost with a link, and confirms what has come. To save packets, a
    /// confirmation waits for half a window or for another of this round's `frames`, unless it
    /// `is_urgent`.
    pub(super) fn settle(
        &mut self,
        cluster: &Cluster,
        epoch: Epoch,
        is_urgent: bool,
        frames: &mut VecDeque<Transmit>,
    ) {
        for ((name, boot), account) in &mut self.0 {
            if !account.unconfirmed.is_empty()
                && account.sent_on.is_none_or(|link| cluster.peer(link).is_none())
                && let Some(link) = cluster.link_to(name, *boot).filter(|it| cluster.has_room(*it))
            {
                account.sent_on = Some(link);
                let first = account.sent + 1 - account.unconfirmed.len() as u64;
                frames.extend(account.unconfirmed.iter().zip(first..).map(|(mass, number)| {
                    let share = Message::NumberedShare(Share { epoch, mass: mass.clone() }, number);
                    Transmit::Frame(link, share, Confirm::Eventually)
                }));
            }
            let is_used =
                |link| frames.iter().any(|it| matches!(it, Transmit::Frame(on, ..) if *on == link));
            let is_due = |&mut (count, link): &mut (usize, LinkId)| {
                (is_urgent || count >= WINDOW / 2 || is_used(link)) && cluster.has_room(link)
            };
            if let Some((_, link)) = account.untold.take_if(is_due) {
                let taken = Message::Taken(epoch, account.taken);
                frames.push_back(Transmit::Frame(link, taken, Confirm::Never));
            }
        }
    }
}

//! What this node and the peer on each link have told each other of their progress, and the peers
//! whose links have broken.

use std::collections::{BTreeMap, VecDeque};

use infer::Name;

use crate::Time;
use crate::api::event::Trigger;
use crate::cluster::{Cluster, Confirm, LinkId, Outbox, Overlay, Peer, Transmit, Urgency};
use crate::time::MEMBER_SEARCH;
use crate::wire::{Capabilities, Epoch, EpochCause, Mass, Message, Progress, ProgressDetail};

/// A node's progress. The peers of releases 0.1 and 0.2 neither give nor take the detail.
pub(super) type Told = (Progress, Option<ProgressDetail>);

/// Whether `peer` numbers its shares, and tells its progress in detail.
pub(super) fn keeps_accounts(peer: &Peer) -> bool {
    peer.capabilities.include(Capabilities::NUMBERED_SHARES)
}

#[derive(Debug)]
struct Exchange {
    peer: Peer,
    /// What we last told the peer. It is cleared only after the peer has been told that we no
    /// longer choose the link, or the peer would go on waiting for our progress.
    told: Option<Told>,
    /// Whether to tell that again, even if nothing has changed.
    repeats: bool,
    heard: Option<Told>,
    /// Whether the peer has been told why the current epoch began.
    knows_cause: bool,
    /// Whether mass or beliefs have crossed the link in the current epoch.
    carried: bool,
    /// The peer's last share in that epoch.
    share: Option<Mass>,
    /// Whether that came before the learner's last step.
    is_share_used: bool,
}

/// A peer that took part in the current epoch, over a link that has since broken.
#[derive(Debug)]
struct Absence {
    boot: u32,
    since: Time,
    /// Its last progress, which stands until it is back, if the link was part of the overlay.
    heard: Option<Told>,
}

#[derive(Debug)]
pub(super) struct Neighbours {
    links: BTreeMap<LinkId, Exchange>,
    absent: BTreeMap<Name, Absence>,
    /// Holds a harmless message for each absent peer, so that the core dials it.
    pub(super) redials: Outbox,
}

impl Neighbours {
    pub(super) fn new() -> Self {
        Self {
            links: BTreeMap::new(),
            absent: BTreeMap::new(),
            redials: Outbox::new(Urgency::Soon),
        }
    }

    /// The links of the overlay whose peers have answered, with their progress.
    pub(super) fn linked(&self, overlay: &Overlay) -> impl Iterator<Item = (LinkId, &Peer, Told)> {
        overlay.links().filter_map(|link| {
            let exchange = self.links.get(&link)?;
            Some((link, &exchange.peer, exchange.heard?))
        })
    }

    /// The progress of those peers, and of the absent ones.
    pub(super) fn progress(&self, overlay: &Overlay) -> impl Iterator<Item = Told> {
        let absent = self.absent.values().filter_map(|it| it.heard);
        self.linked(overlay).map(|(.., heard)| heard).chain(absent)
    }

    /// Whether mass can flow to and from all of them and, as far as is known, everywhere else.
    pub(super) fn are_in_touch(&self, cluster: &Cluster) -> bool {
        self.absent.is_empty()
            && !cluster.has_suspects()
            && !cluster.overlay.links().any(|link| cluster.is_stalled(link))
    }

    /// The last share from each neighbour that has sent any.
    pub(super) fn shares(&self, overlay: &Overlay) -> impl Iterator<Item = &Mass> {
        overlay.links().filter_map(|link| self.links.get(&link)?.share.as_ref())
    }

    /// Whether each of those has sent another since the learner's last step.
    pub(super) fn are_shares_fresh(&self, overlay: &Overlay) -> bool {
        let mut exchanges = overlay.links().filter_map(|link| self.links.get(&link));
        exchanges.all(|it| it.share.is_none() || !it.is_share_used)
    }

    pub(super) fn note_step(&mut self) {
        self.links.values_mut().for_each(|it| it.is_share_used = true);
    }

    pub(super) fn begin_epoch(&mut self) {
        for exchange in self.links.values_mut() {
            (exchange.knows_cause, exchange.carried, exchange.share) = (false, false, None);
        }
        self.absent.clear();
        self.redials.clear();
    }

    fn on(&mut self, link: LinkId, peer: &Peer) -> &mut Exchange {
        self.links.entry(link).or_insert_with(|| {
            let (told, repeats, heard, knows_cause, carried, share, is_share_used) =
                Default::default();
            Exchange {
                peer: peer.clone(),
                told,
                repeats,
                heard,
                knows_cause,
                carried,
                share,
                is_share_used,
            }
        })
    }

    pub(super) fn note_carried(&mut self, link: LinkId, peer: &Peer) {
        self.on(link, peer).carried = true;
    }

    /// Two links to one peer may both be in the overlay, so its share replaces any on the other.
    pub(super) fn note_share(&mut self, link: LinkId, peer: &Peer, share: Mass) {
        self.links
            .values_mut()
            .filter(|it| it.peer.name == peer.name)
            .for_each(|it| it.share = None);
        let exchange = self.on(link, peer);
        (exchange.share, exchange.is_share_used) = (Some(share), false);
    }

    pub(super) fn note_knows_cause(&mut self, link: LinkId, peer: &Peer) {
        self.on(link, peer).knows_cause = true;
    }

    /// A peer that has only just chosen the link has not been listening, so it is told everything again.
    pub(super) fn hear(&mut self, link: LinkId, peer: &Peer, told: Told) {
        let exchange = self.on(link, peer);
        let before = exchange.heard.replace(told);
        exchange.repeats |= told.0.chosen && !before.is_some_and(|(it, _)| it.chosen);
    }

    /// Forgets a link that has closed. If that may have stranded mass of `epoch` or split the overlay,
    /// the peer is waited for. Returns true if that is of no use, as the peer keeps no accounts.
    pub(super) fn remove(
        &mut self,
        now: Time,
        epoch: Epoch,
        link: LinkId,
        orderly: bool,
        was_in_overlay: bool,
    ) -> bool {
        let Some(Exchange { peer, heard, carried, .. }) = self.links.remove(&link) else {
            return false;
        };
        let heard = heard.filter(|(it, _)| was_in_overlay && it.epoch == epoch);
        if heard.is_none() && (orderly || !carried) {
            return false;
        }
        if keeps_accounts(&peer) {
            self.redials.insert(peer.name.clone(), Message::Taken(epoch, 0));
            let new = Absence { boot: peer.boot, since: now, heard };
            let absence = self.absent.entry(peer.name.clone()).or_insert(new);
            absence.heard = heard.or(absence.heard);
        }
        !keeps_accounts(&peer)
    }

    /// Ends the absences that are over. Returns a peer that will not be back, and why.
    pub(super) fn poll_lost(&mut self, cluster: &Cluster) -> Option<(Trigger, Name)> {
        let mut lost = None;
        for (name, Absence { boot, since, mut heard }) in std::mem::take(&mut self.absent) {
            let is_linked = cluster.link_to(&name, boot).is_some();
            // If nobody has been out of touch by now, another path leads to the peer, and its progress
            // comes that way. A fixed neighbour that is linked again is about to tell it directly.
            let is_bypassed = cluster.now() >= since + cluster.timers().wait(MEMBER_SEARCH)
                && cluster.out_of_touch().next().is_none()
                && !(is_linked && cluster.has_fixed_neighbours());
            heard.take_if(|_| is_bypassed);
            let has_spoken = || {
                self.linked(&cluster.overlay).any(|(_, it, _)| (&it.name, it.boot) == (&name, boot))
            };
            let is_overdue = cluster.now() >= since + cluster.patience();
            if is_linked && (heard.is_none() || has_spoken() || is_overdue) {
                self.redials.withdraw(&name);
                continue;
            }
            let record = cluster.members.get(&name);
            let trigger = match record.filter(|_| !is_linked) {
                Some(it) if it.identity.boot != boot => Some(Trigger::MemberArrived),
                Some(it) if !it.standing.is_active() => Some(Trigger::MemberStopped),
                _ => is_overdue.then_some(Trigger::LinkLost),
            };
            lost = lost.or(trigger.map(|it| (it, name.clone())));
            self.absent.insert(name, Absence { boot, since, heard });
        }
        lost
    }

    /// Tells the overlay whatever is news, and a link that has left it that it is no longer chosen.
    pub(super) fn tell(
        &mut self,
        ours: (Progress, ProgressDetail),
        cause: Option<&EpochCause>,
        cluster: &Cluster,
        frames: &mut VecDeque<Transmit>,
    ) {
        let overlay = &cluster.overlay;
        for link in overlay.links() {
            cluster.peer(link).inspect(|peer| _ = self.on(link, peer));
        }
        for (&link, exchange) in &mut self.links {
            if !(overlay.contains(link) || exchange.told.is_some()) || !cluster.has_room(link) {
                continue;
            }
            if let Some(cause) = cause.filter(|_| !exchange.knows_cause) {
                exchange.knows_cause = true;
                let cause = Message::EpochCause(cause.clone());
                frames.push_back(Transmit::Frame(link, cause, Confirm::Never));
            }
            let progress = Progress { chosen: overlay.has_chosen(link), ..ours.0 };
            let told = (progress, keeps_accounts(&exchange.peer).then_some(ours.1));
            let repeats = std::mem::take(&mut exchange.repeats);
            if exchange.told.replace(told) != Some(told) || repeats {
                let message = match told {
                    (progress, Some(detail)) => Message::DetailedProgress(progress, detail),
                    (progress, None) => Message::Progress(progress),
                };
                frames.push_back(Transmit::Frame(link, message, Confirm::Eventually));
            }
            if !overlay.contains(link) {
                (exchange.told, exchange.heard) = (None, None);
            }
        }
    }
}

//! What this node and the peer on each link have told each other of their progress.

use std::collections::{BTreeMap, VecDeque};

use crate::cluster::{Cluster, Confirm, LinkId, Overlay, Transmit};
use crate::wire::{EpochCause, Message, Progress};

#[derive(Debug, Default)]
struct Exchange {
    /// What we last told the peer. It is cleared only after the peer has been told that we no
    /// longer choose the link, or the peer would go on waiting for our progress.
    told: Option<Progress>,
    /// Whether to tell that again, even if nothing has changed.
    repeats: bool,
    heard: Option<Progress>,
    /// Whether the peer has been told why the current epoch began.
    knows_cause: bool,
    /// Whether mass or beliefs have crossed the link in the current epoch.
    carried: bool,
}

#[derive(Debug, Default)]
pub(super) struct Neighbours {
    links: BTreeMap<LinkId, Exchange>,
}

impl Neighbours {
    /// The links of the overlay whose peers have answered, with their progress.
    pub(super) fn iter(&self, overlay: &Overlay) -> impl Iterator<Item = (LinkId, Progress)> {
        overlay.links().filter_map(|link| Some((link, self.links.get(&link)?.heard?)))
    }

    pub(super) fn begin_epoch(&mut self) {
        for exchange in self.links.values_mut() {
            (exchange.knows_cause, exchange.carried) = (false, false);
        }
    }

    pub(super) fn note_carried(&mut self, link: LinkId) {
        self.links.entry(link).or_default().carried = true;
    }

    pub(super) fn note_knows_cause(&mut self, link: LinkId) {
        self.links.entry(link).or_default().knows_cause = true;
    }

    /// A peer that has only just chosen the link has not been listening, so it is told everything again.
    pub(super) fn hear(&mut self, link: LinkId, progress: Progress) {
        let exchange = self.links.entry(link).or_default();
        let before = exchange.heard.replace(progress);
        exchange.repeats |= progress.chosen && !before.is_some_and(|it| it.chosen);
    }

    /// Forgets a link that has closed. Returns whether that may have lost mass, or split the
    /// overlay.
    pub(super) fn remove(&mut self, link: LinkId, orderly: bool, was_in_overlay: bool) -> bool {
        self.links.remove(&link).is_some_and(|exchange| {
            (exchange.heard.is_some() && was_in_overlay) || (exchange.carried && !orderly)
        })
    }

    /// Tells the overlay whatever is news, and a link that has left it that it is no longer chosen.
    pub(super) fn tell(
        &mut self,
        ours: Progress,
        cause: Option<&EpochCause>,
        cluster: &Cluster,
        frames: &mut VecDeque<Transmit>,
    ) {
        let overlay = &cluster.overlay;
        overlay.links().for_each(|link| _ = self.links.entry(link).or_default());
        for (&link, exchange) in &mut self.links {
            if !(overlay.contains(link) || exchange.told.is_some()) || !cluster.has_room(link) {
                continue;
            }
            if let Some(cause) = cause.filter(|_| !exchange.knows_cause) {
                exchange.knows_cause = true;
                frames.push_back(Transmit::Frame(
                    link,
                    Message::EpochCause(cause.clone()),
                    Confirm::Never,
                ));
            }
            let progress = Progress { chosen: overlay.has_chosen(link), ..ours };
            let repeats = std::mem::take(&mut exchange.repeats);
            if exchange.told.replace(progress) != Some(progress) || repeats {
                frames.push_back(Transmit::Frame(
                    link,
                    Message::Progress(progress),
                    Confirm::Eventually,
                ));
            }
            if !overlay.contains(link) {
                (exchange.told, exchange.heard) = (None, None);
            }
        }
    }
}

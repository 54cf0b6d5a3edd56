//! Push-sum, and knowing when it is done.
//!
//! A node is *settled* when its totals are whole, its neighbours' are the same, its estimate has
//! stopped moving and it has nothing left to tell anyone. Its *calm* is 0 if it is not, and
//! otherwise one more than the least calm among its neighbours. A calm of `n` thus says that every
//! node within `n - 1` hops has settled (Szymanski, Shi and Prywes, 1985), and one beyond the
//! overlay's diameter is `converged`. Converged nodes fall silent; any disagreement lowers the
//! calm around it and so wakes them.

use std::time::Duration;

use infer::Parameters;
use rand::seq::IndexedRandom;

use super::Node;
use crate::mass::Tally;
use crate::wire::{Farewell, Message, Progress};
use crate::{Epoch, LinkId, Mass, Time};

/// Peers pushed to in a round. Two take a third fewer rounds than one.
const FANOUT: usize = 2;
/// Totals that stay fractional this long have lost or gained mass. Healthy ones take under 60.
const STUCK_ROUNDS: u32 = 400;
/// How long to look for members that the head count lacks before doing without them.
const SEARCH: Duration = Duration::from_secs(6);
/// How long the last result is served while the next one does not come.
const PATIENCE: Duration = Duration::from_secs(10);

/// What keeps a node from `converged`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Hold {
    #[error("a new count, since scores or members have changed")]
    Doubt,
    #[error("an answer from its seeds and remembered peers")]
    Contacts,
    #[error("scores to reach the nodes that they are about")]
    Deliveries,
    #[error("the totals to mix")]
    Mixing,
    #[error("{0} more of the running members to be counted")]
    Members(usize),
    #[error("the estimate to settle")]
    Learning,
    #[error("the rest of the cluster to settle")]
    Others,
}

/// The last exact result.
#[derive(Clone, Debug)]
pub(super) struct Outcome {
    pub(super) epoch: Epoch,
    pub(super) tally: Tally,
    pub(super) parameters: Parameters,
    /// When it was last known to hold.
    at: Time,
}

impl Outcome {
    pub(super) fn is_recent(&self, now: Time) -> bool {
        now < self.at + PATIENCE
    }
}

#[derive(Debug)]
pub(super) struct Convergence {
    calm: u8,
    pub(super) hold: Option<Hold>,
    /// How many running members the head count lacks, and since when.
    pub(super) shortfall: Option<(usize, Time)>,
}

impl Default for Convergence {
    fn default() -> Self {
        Self { calm: 0, hold: Some(Hold::Mixing), shortfall: None }
    }
}

impl Convergence {
    pub(super) fn restart(&mut self) {
        (self.calm, self.hold) = (0, Some(Hold::Mixing));
    }

    pub(super) fn is_reached(&self) -> bool {
        self.hold.is_none()
    }

    fn note_missing(&mut self, now: Time, missing: usize) {
        let since = match self.shortfall {
            Some((before, since)) if missing <= before => since,
            _ => now,
        };
        self.shortfall = (missing > 0).then_some((missing, since));
    }
}

/// A calm beyond the diameter of a random overlay of `nodes`, or of any overlay of a few.
fn calm_needed(nodes: f64) -> u8 {
    nodes.min(4.0 + nodes.log2().ceil() / 2.0) as u8
}

impl Node {
    pub(super) fn handle_parcel(
        &mut self,
        id: LinkId,
        epoch: Epoch,
        parcel: &Mass,
    ) -> Result<(), Farewell> {
        if !self.run.mass.admits(parcel) {
            return Err(Farewell::BadMessage("impossible mass".into()));
        }
        if self.share_epoch(epoch) {
            self.run.mass.add(parcel);
            self.note_carried(id);
        }
        Ok(())
    }

    /// Notes that part of this epoch's computation has come in over a link.
    pub(super) fn note_carried(&mut self, id: LinkId) {
        self.run.stirred = true;
        if let Some(link) = self.links.get_mut(id) {
            link.carried = true;
        }
    }

    pub(super) fn handle_progress(&mut self, id: LinkId, progress: Progress) {
        self.share_epoch(progress.epoch);
        let Some(link) = self.links.get_mut(id) else { return };
        if progress.chosen && !link.heard.is_some_and(|before| before.chosen) {
            // The peer has only just begun to listen.
            link.told = None;
        }
        link.heard = Some(progress);
    }

    pub(super) fn learn(&mut self) {
        if self.run.stirred || !self.convergence.is_reached() || self.run.has_unripe_ward() {
            let has_neighbours = self.links.iter().any(|(_, link)| link.neighbour().is_some());
            self.run.step(self.membership.active(), has_neighbours);
        }
        if self.run.rounds_without_tally > STUCK_ROUNDS {
            self.doubt();
        }
    }

    /// Works out our calm, and whether it is enough.
    pub(super) fn judge(&mut self, scores_underway: bool, notes_underway: bool) {
        let agreed = self.agreed();
        if let Some((nodes, _)) = agreed {
            let missing = self.membership.active().saturating_sub(nodes as usize);
            self.convergence.note_missing(self.now, missing);
        }
        let searching = self.convergence.shortfall.filter(|(_, since)| self.now < *since + SEARCH);
        let holds = [
            self.epochs.in_doubt().then_some(Hold::Doubt),
            self.contacts.any_untried().then_some(Hold::Contacts),
            scores_underway.then_some(Hold::Deliveries),
            agreed.is_none().then_some(Hold::Mixing),
            searching.map(|(missing, _)| Hold::Members(missing)),
            (notes_underway || !self.run.voice.learner.settled()).then_some(Hold::Learning),
        ];
        (self.convergence.calm, self.convergence.hold) =
            match (holds.into_iter().flatten().next(), agreed) {
                (None, Some((nodes, least_calm))) => {
                    let calm = least_calm.saturating_add(1).min(calm_needed(nodes));
                    (calm, (calm < calm_needed(nodes)).then_some(Hold::Others))
                }
                (hold, _) => (0, hold),
            };
        self.present();
    }

    /// If our totals are whole and every neighbour has the same: their head count, and the least
    /// calm among the neighbours.
    pub(super) fn agreed(&self) -> Option<(f64, u8)> {
        let tally = self.run.tally.as_ref()?;
        let ours = (self.epochs.current(), tally.digest());
        let mut neighbours = self.links.iter().filter_map(|(_, link)| link.neighbour());
        let least_calm = neighbours.try_fold(u8::MAX, |least, theirs| {
            ((theirs.epoch, theirs.totals) == ours).then_some(least.min(theirs.calm))
        });
        Some((tally.nodes, least_calm?))
    }

    /// Switches to this run's results once they are better than the last run's.
    fn present(&mut self) {
        if let Some(tally) = self.run.tally.clone().filter(|_| self.convergence.is_reached()) {
            let parameters = self.run.voice.learner.parameters();
            self.outcome =
                Some(Outcome { epoch: self.epochs.current(), tally, parameters, at: self.now });
            self.epochs.finish();
            self.memory_due = self.memory_due.map(|due| due.min(self.now));
        }
        // A probing cluster cannot wait for its sick members: they are what the verdicts are about.
        let impatient =
            self.probing || self.outcome.as_ref().is_none_or(|last| !last.is_recent(self.now));
        if self.convergence.is_reached() || (impatient && self.run.voice.is_ripe()) {
            self.run.presentable = true;
            self.last_run = None;
        }
    }

    pub(super) fn push(&mut self) {
        // Mixing is wasted on an epoch that is about to be replaced.
        let is_doomed = !self.probing && (self.epochs.in_doubt() || self.is_crowding());
        if self.convergence.is_reached() || is_doomed {
            return;
        }
        // A link gets mass only once the peer has shown up in this epoch, so a dead one swallows none.
        let (epoch, now) = (self.epochs.current(), self.now);
        let ready = self.links.select(|link| {
            link.neighbour().is_some_and(|theirs| theirs.epoch == epoch) && !link.is_stalled(now)
        });
        let peers: Vec<LinkId> = ready.sample(&mut self.rng, FANOUT).copied().collect();
        let Some(share) = self.run.mass.split(peers.len()) else { return };
        let parcel = Message::Parcel(epoch, share);
        for id in peers {
            self.links.send_unhurried(id, &parcel);
            self.note_carried(id);
        }
    }

    pub(super) fn tell_progress(&mut self) {
        let totals = self.run.tally.as_ref().map_or(0, Tally::digest);
        let ours = Progress {
            epoch: self.epochs.current(),
            calm: self.convergence.calm,
            totals,
            chosen: false,
        };
        for id in self.links.select(|link| link.is_wanted() || link.told.is_some()) {
            let Some(link) = self.links.get_mut(id) else { continue };
            let progress = Progress { chosen: link.chosen, ..ours };
            let is_news = link.told.replace(progress) != Some(progress);
            if !link.is_wanted() {
                (link.told, link.heard) = (None, None);
            }
            if is_news {
                self.links.send_unhurried(id, &Message::Progress(progress));
            }
        }
    }
}

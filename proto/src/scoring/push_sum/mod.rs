//! Push-sum over the overlay, in epochs: adds up each node's terms, and knows when it is done.

mod epoch;
mod mass;
mod neighbours;
mod sums;
mod termination;

use std::collections::VecDeque;
use std::time::Duration;

use infer::{Method, Name};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use self::epoch::{Comparison, EpochSchedule};
pub(crate) use self::mass::Census;
use self::neighbours::Neighbours;
use self::sums::Estimate;
use self::sums::Sums;
pub(crate) use self::sums::Terms;
use self::termination::{Agreement, Shortfall, Termination};
use crate::api::event::{Cause, Trigger};
use crate::cluster::{Cluster, ClusterEvent, Confirm, LinkId, Overlay, Quality, Transmit};
use crate::engine::Obstacle;
use crate::time::{PAUSE, SHORTFALL_GRACE, SUSPICION};
use crate::wire::{CloseReason, Epoch, EpochCause, Mass, Message, Progress, Share};
use crate::{Time, Timers};

/// Peers pushed to in a round. Two take a third fewer rounds than one.
const FANOUT: usize = 2;
/// If the totals are still not whole numbers after this many rounds, the overlay has too few links
/// between its parts. A healthy one takes under 60.
const SLOW_ROUNDS: u32 = 90;
/// If they are still not whole after this many, mass has been lost or gained, and the epoch is
/// void.
const STUCK_ROUNDS: u32 = 400;

#[derive(Debug, PartialEq)]
pub(crate) enum PushSumEvent {
    /// The node has entered an epoch, and must [`contribute`](PushSum::contribute) its terms.
    Began(Cause),
    /// The cause of the current epoch has become known: it is the first epoch, or a peer has told
    /// us.
    Explained(Cause),
    Converged,
}

/// A node's mass, for a checker of conservation.
#[derive(Debug)]
pub struct Audit<'a> {
    /// The epoch that it belongs to.
    pub epoch: Epoch,
    /// What the node holds.
    pub held: &'a Mass,
    /// What it has put in.
    pub contributed: &'a Mass,
    /// False while reports replace push-sum, and shares are dropped.
    pub is_counting: bool,
}

#[derive(Debug)]
pub(crate) struct PushSum {
    name: Name,
    epochs: EpochSchedule,
    /// How many epochs the node has entered. `cause` says why the last one began.
    entered: u64,
    cause: Cause,
    sums: Sums,
    neighbours: Neighbours,
    termination: Termination,
    /// Whether mass or beliefs have moved since the totals were last read.
    has_input: bool,
    events: VecDeque<PushSumEvent>,
    rng: SmallRng,
}

impl PushSum {
    /// Begins an epoch of the node's own.
    pub(crate) fn new(name: Name, method: &Method, mut rng: SmallRng) -> Self {
        let cause = Cause { trigger: Trigger::Start, node: name.clone(), peer: None };
        Self {
            name,
            epochs: EpochSchedule::new(SmallRng::from_rng(&mut rng)),
            entered: 1,
            events: [PushSumEvent::Explained(cause.clone())].into(),
            cause,
            sums: Sums::new(method.levels(), method.statistics_len(), true),
            neighbours: Neighbours::default(),
            termination: Termination::new(),
            has_input: true,
            rng,
        }
    }

    pub(crate) fn poll_event(&mut self) -> Option<PushSumEvent> {
        self.events.pop_front()
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.epochs.current()
    }

    pub(crate) fn epoch_age(&self, now: Time) -> Duration {
        self.epochs.age(now)
    }

    /// How many epochs the node has entered, and why the last began.
    pub(crate) fn history(&self) -> (u64, &Cause) {
        (self.entered, &self.cause)
    }

    pub(crate) fn is_restarting(&self) -> bool {
        self.epochs.is_restarting()
    }

    /// What kept the node from converging in the last round.
    pub(crate) fn obstacle(&self) -> Option<Obstacle> {
        self.termination.obstacle
    }

    pub(crate) fn is_converged(&self) -> bool {
        self.obstacle().is_none()
    }

    /// Whether another round could change anything.
    pub(crate) fn has_work(&self) -> bool {
        self.has_input || !self.is_converged()
    }

    /// The exact totals, once converged.
    pub(crate) fn result(&self) -> Option<&Census> {
        self.sums.census().filter(|_| self.is_converged())
    }

    /// The exact totals, or an estimate for a cluster of `members`.
    pub(crate) fn best_census(&self, members: usize) -> Census {
        self.sums.best_census(members)
    }

    pub(crate) fn audit(&self) -> Audit<'_> {
        Audit {
            epoch: self.epoch(),
            held: &self.sums.held,
            contributed: &self.sums.contributed,
            is_counting: true,
        }
    }

    pub(crate) fn overlay_quality(&self, overlay: &Overlay) -> Quality {
        match self.termination.shortfall {
            Some(Shortfall { missing, searched, .. })
                if searched >= SHORTFALL_GRACE && self.agreement(overlay).is_some() =>
            {
                Quality::Missing(missing)
            }
            _ if self.sums.fractional_rounds > SLOW_ROUNDS => Quality::Slow,
            _ if self.is_converged() => Quality::Good,
            _ => Quality::Unknown,
        }
    }

    /// Asks for a new epoch, because the current one's result may be wrong.
    pub(crate) fn request_restart(&mut self, now: Time, trigger: Trigger, peer: Option<&Name>) {
        self.epochs.request_restart(now, self.own_cause(trigger, peer), None);
    }

    /// Begins the epoch that was asked for, but no sooner than `least_gap` after the last.
    pub(crate) fn restart_if_due(&mut self, now: Time, timers: &Timers, least_gap: Duration) {
        if let Some(cause) = self.epochs.restart_if_due(now, timers, least_gap) {
            self.begin(cause, true);
        }
    }

    /// Begins an epoch that leaves the last result standing.
    pub(crate) fn refresh(&mut self, now: Time) {
        self.epochs.refresh(now);
        self.begin(self.own_cause(Trigger::ProbesMoved, None), true);
    }

    fn own_cause(&self, trigger: Trigger, peer: Option<&Name>) -> Cause {
        Cause { trigger, node: self.name.clone(), peer: peer.cloned() }
    }

    fn begin(&mut self, cause: Cause, is_initiator: bool) {
        let Mass { counts, statistics, .. } = &self.sums.contributed;
        self.sums = Sums::new(counts.len(), statistics.len(), is_initiator);
        self.neighbours.begin_epoch();
        self.termination.restart();
        (self.entered, self.cause, self.has_input) = (self.entered + 1, cause.clone(), true);
        self.events.push_back(PushSumEvent::Began(cause));
    }

    /// Follows `peer` into its epoch if that is the later one. Returns whether we now share it.
    fn follow(&mut self, now: Time, peer: &Name, epoch: Epoch, cause: Option<Cause>) -> bool {
        match self.epochs.compare(epoch) {
            Comparison::NotLater => {}
            Comparison::Later => {
                self.epochs.enter(now, epoch);
                let unknown = Cause { trigger: Trigger::Unknown, node: peer.clone(), peer: None };
                self.begin(cause.unwrap_or(unknown), false);
            }
            Comparison::Reused => {
                let cause = self.own_cause(Trigger::EpochReused, Some(peer));
                self.epochs.request_restart(now, cause, Some(epoch));
            }
        }
        self.epoch() == epoch
    }

    /// Part of an epoch's computation has come in over a link. Returns whether it is this epoch's.
    pub(crate) fn handle_input(
        &mut self,
        now: Time,
        link: LinkId,
        peer: &Name,
        epoch: Epoch,
    ) -> bool {
        let is_current = self.follow(now, peer, epoch, None);
        if is_current {
            self.has_input = true;
            self.neighbours.note_carried(link);
        }
        is_current
    }

    pub(crate) fn handle_share(
        &mut self,
        now: Time,
        link: LinkId,
        peer: &Name,
        share: &Share,
    ) -> Result<(), CloseReason> {
        if !self.sums.held.admits(&share.mass) {
            return Err(CloseReason::bad_message("impossible mass"));
        }
        if self.handle_input(now, link, peer, share.epoch) {
            self.sums.held.add(&share.mass);
        }
        Ok(())
    }

    pub(crate) fn handle_progress(
        &mut self,
        now: Time,
        link: LinkId,
        peer: &Name,
        progress: Progress,
    ) {
        self.follow(now, peer, progress.epoch, None);
        self.neighbours.hear(link, progress);
    }

    pub(crate) fn handle_cause(&mut self, now: Time, link: LinkId, from: &Name, told: EpochCause) {
        let EpochCause { epoch, initiator: node, trigger, peer } = told;
        let cause = Cause { trigger: Trigger::from_number(trigger), node, peer };
        if !self.follow(now, from, epoch, Some(cause.clone())) {
            return;
        }
        self.neighbours.note_knows_cause(link);
        if self.cause.trigger == Trigger::Unknown && cause.trigger != Trigger::Unknown {
            self.cause = cause.clone();
            self.events.push_back(PushSumEvent::Explained(cause));
        }
    }

    /// Asks for a new epoch if `event` may have lost mass, or changed who is to be counted.
    pub(crate) fn handle_event(&mut self, now: Time, event: &ClusterEvent) {
        let (trigger, peer) = match event {
            ClusterEvent::Lagged(lost) if *lost > PAUSE => (Trigger::Paused, None),
            ClusterEvent::Arrived(peer) => (Trigger::MemberArrived, Some(peer)),
            ClusterEvent::Closed { link, peer, orderly, was_in_overlay } => {
                if !self.neighbours.remove(*link, *orderly, *was_in_overlay) {
                    return;
                }
                (Trigger::LinkLost, Some(peer))
            }
            // A younger epoch began after the member fell silent, so it was never counted in it. If
            // it said goodbye, its neighbours have lost their links with it, and begin the epoch.
            ClusterEvent::Member(it) if it.has_stopped() && self.epoch_age(now) > SUSPICION => {
                (Trigger::MemberStopped, Some(it.name()))
            }
            _ => return,
        };
        self.request_restart(now, trigger, peer);
    }

    /// Replaces this node's terms of the sums.
    pub(crate) fn contribute(&mut self, terms: Terms) {
        self.sums.contribute(terms);
    }

    /// The totals for this round.
    pub(crate) fn read(&mut self, cluster: &Cluster) -> Estimate {
        let has_neighbours = self.neighbours.iter(&cluster.overlay).next().is_some();
        // A round without input is not counted towards `STUCK_ROUNDS`, since the neighbours may
        // just be slow.
        let is_waiting = !std::mem::take(&mut self.has_input) && has_neighbours;
        let estimate = self.sums.read(cluster.members.active(), has_neighbours, is_waiting);
        if self.sums.fractional_rounds > STUCK_ROUNDS {
            self.request_restart(cluster.now(), Trigger::MassLost, None);
        }
        estimate
    }

    /// Decides whether the node has converged, given the first obstacle in its other parts.
    pub(crate) fn check_convergence(&mut self, cluster: &Cluster, elsewhere: Option<Obstacle>) {
        let was_converged = self.is_converged();
        let elsewhere = self.is_restarting().then_some(Obstacle::Restart).or(elsewhere);
        let (agreement, running) = (self.agreement(&cluster.overlay), cluster.members.active());
        self.termination.update(cluster.now(), agreement, running, elsewhere, cluster.timers());
        if self.is_converged() && !was_converged {
            self.epochs.finish();
            self.events.push_back(PushSumEvent::Converged);
        }
    }

    fn agreement(&self, overlay: &Overlay) -> Option<Agreement> {
        let census = self.sums.census()?;
        let ours = (self.epoch(), census.digest());
        let least_radius =
            self.neighbours.iter(overlay).try_fold(u8::MAX, |least, (_, theirs)| {
                ((theirs.epoch, theirs.totals) == ours).then_some(least.min(theirs.settled_radius))
            })?;
        Some(Agreement { nodes: census.nodes, least_radius })
    }

    /// Sends shares of our mass to a few neighbours, unless converged.
    pub(crate) fn push(&mut self, cluster: &Cluster, frames: &mut VecDeque<Transmit>) {
        if self.is_converged() {
            return;
        }
        // Mass goes only to peers that have been heard in this epoch, so that none is sent to a
        // dead one.
        let epoch = self.epoch();
        let ready = self.neighbours.iter(&cluster.overlay).filter_map(|(link, theirs)| {
            (theirs.epoch == epoch && cluster.has_room(link) && !cluster.is_stalled(link))
                .then_some(link)
        });
        let ready: Vec<_> = ready.collect();
        let links: Vec<_> = ready.sample(&mut self.rng, FANOUT).copied().collect();
        let Some(mass) = self.sums.held.split(links.len()) else { return };
        let share = Message::Share(Share { epoch, mass });
        for link in links {
            frames.push_back(Transmit::Frame(link, share.clone(), Confirm::Eventually));
            self.neighbours.note_carried(link);
        }
    }

    pub(crate) fn tell_progress(&mut self, cluster: &Cluster, frames: &mut VecDeque<Transmit>) {
        let (epoch, settled_radius) = (self.epoch(), self.termination.radius);
        let totals = self.sums.census().map_or(0, Census::digest);
        let Cause { trigger, node, peer } = self.cause.clone();
        let cause = EpochCause { epoch, initiator: node, trigger: trigger as u8, peer };
        let cause = Some(&cause).filter(|_| trigger != Trigger::Unknown);
        let ours = Progress { epoch, settled_radius, totals, chosen: false };
        self.neighbours.tell(ours, cause, cluster, frames);
    }
}

#[cfg(test)]
mod tests;

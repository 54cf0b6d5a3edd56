//! Push-sum over the overlay: adds up each node's terms, follows their changes, and knows when it is
//! done.
//!
//! `mass` is the arithmetic, and `sums` what one node holds. `accounts` keep a broken link from losing
//! any; when a member takes mass with it, a new `epoch` starts the count again. `neighbours` tell each
//! other their progress, which gives their `agreement`. From that `headcount` sees whether every member
//! takes part, and `termination` whether all have settled. The learner gets a `reading` in each round.

mod accounts;
mod agreement;
mod epoch;
mod headcount;
mod mass;
mod neighbours;
mod reading;
mod sums;
mod termination;

use std::collections::VecDeque;
use std::time::Duration;

use infer::{Method, Name};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use self::accounts::Accounts;
use self::agreement::Agreement;
use self::epoch::{Comparison, EpochSchedule};
use self::headcount::{Headcount, Mismatch};
pub(crate) use self::mass::Census;
use self::neighbours::{Neighbours, Told, keeps_accounts};
use self::reading::Mixing;
pub(crate) use self::reading::Reading;
use self::sums::Sums;
pub(crate) use self::sums::Terms;
use self::termination::Termination;
use crate::api::event::{Cause, Trigger};
use crate::cluster::{Cluster, ClusterEvent, Confirm, LinkId, Outbox, Peer, Quality, Transmit};
use crate::engine::{Obstacle, shares};
use crate::time::{PAUSE, SHORTFALL_GRACE};
use crate::wire::{CloseReason, Epoch, EpochCause, Mass, Message, Progress, ProgressDetail, Share};
use crate::{Time, Timers};

/// Peers pushed to in a round, on a random overlay. Two take a third fewer rounds than one.
const FANOUT: usize = 2;

#[derive(Debug, PartialEq)]
pub(crate) enum PushSumEvent {
    /// The node has entered an epoch, and must [`contribute`](PushSum::contribute) its terms.
    Began(Cause),
    /// The cause of the current epoch has become known: it is the first epoch, or a peer has told
    /// us.
    Explained(Cause),
    /// A score has changed somewhere, for the first time in this epoch.
    Amended,
    Converged,
}

/// A node's mass, for a checker of conservation.
#[derive(Debug)]
pub struct Holdings<'a> {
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
    /// Whether both this epoch and the last began because mass was lost.
    lost_again: bool,
    sums: Sums,
    accounts: Accounts,
    neighbours: Neighbours,
    headcount: Headcount,
    termination: Termination,
    is_amended: bool,
    mixing: Mixing,
    /// Whether anything has changed since the totals were last read.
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
            lost_again: false,
            sums: Sums::new(method.levels(), method.statistics_len(), true),
            accounts: Accounts::default(),
            neighbours: Neighbours::new(),
            headcount: Headcount::default(),
            termination: Termination::new(true),
            is_amended: false,
            mixing: Mixing::default(),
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

    pub(crate) fn is_amended(&self) -> bool {
        self.is_amended
    }

    /// The exact totals, once converged.
    pub(crate) fn result(&self) -> Option<&Census> {
        self.sums.census.as_ref().filter(|_| self.is_converged())
    }

    /// The largest gap between `phi` and a neighbour's.
    pub(crate) fn spread(&self, cluster: &Cluster, phi: &[f64]) -> f64 {
        let theirs = self.neighbours.shares(&cluster.overlay).filter_map(|it| shares(&it.counts));
        let gaps = theirs.flat_map(|it| it.into_iter().zip(phi).map(|(a, b)| (a - b).abs()));
        if self.agreement(cluster).is_full { 0.0 } else { gaps.fold(0.0, f64::max) }
    }

    /// Whether the result lacks scores or beliefs that some node cannot deliver.
    pub(crate) fn is_incomplete(&self) -> bool {
        self.is_converged() && self.termination.complete_radius < self.termination.radius
    }

    /// Whether mass flows out of part of the cluster, and not back. The nodes in that part run dry,
    /// unless those outside it first find it lost, as they then do in every epoch.
    pub(crate) fn is_draining(&self) -> bool {
        !self.is_converged() && (self.sums.held.node_weight < mass::LEAST_WEIGHT || self.lost_again)
    }

    /// The dials that would mend broken links.
    pub(crate) fn redials(&mut self) -> &mut Outbox {
        &mut self.neighbours.redials
    }

    pub(crate) fn holdings(&self) -> Holdings<'_> {
        Holdings {
            epoch: self.epoch(),
            held: &self.sums.held,
            contributed: &self.sums.contributed,
            is_counting: true,
        }
    }

    pub(crate) fn overlay_quality(&self, cluster: &Cluster) -> Quality {
        match self.headcount.mismatch.filter(|_| self.agreement(cluster).counted.is_some()) {
            Some(Mismatch { missing: missing @ 1.., lasted, .. })
                if lasted >= SHORTFALL_GRACE || cluster.out_of_touch().next().is_some() =>
            {
                Quality::Missing(missing)
            }
            _ if self.mixing.is_slow() => Quality::Slow,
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
        self.lost_again = [&self.cause, &cause].iter().all(|it| it.trigger == Trigger::MassLost);
        (self.accounts, self.termination) = (Accounts::default(), Termination::new(is_initiator));
        (self.is_amended, self.mixing) = (false, Mixing::default());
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
        peer: &Peer,
        epoch: Epoch,
    ) -> bool {
        let is_current = self.follow(now, &peer.name, epoch, None);
        if is_current {
            self.has_input = true;
            self.neighbours.note_carried(link, peer);
        }
        is_current
    }

    /// Adds a share to our mass, unless its `number` shows that it has come before.
    pub(crate) fn handle_share(
        &mut self,
        now: Time,
        link: LinkId,
        peer: &Peer,
        share: Share,
        number: Option<u64>,
    ) -> Result<(), CloseReason> {
        if !self.sums.held.admits(&share.mass) {
            return Err(CloseReason::bad_message("impossible mass"));
        }
        if self.handle_input(now, link, peer, share.epoch)
            && number.is_none_or(|number| self.accounts.take(peer, link, number))
        {
            self.sums.held.add(&share.mass);
            self.neighbours.note_share(link, peer, share.mass);
            self.mixing.has_new_mass = true;
        }
        Ok(())
    }

    pub(crate) fn handle_taken(&mut self, peer: &Peer, epoch: Epoch, number: u64) {
        if epoch == self.epoch() {
            self.accounts.handle_taken(peer, number);
        }
    }

    pub(crate) fn handle_progress(&mut self, now: Time, link: LinkId, peer: &Peer, told: Told) {
        let (Progress { epoch, .. }, detail) = told;
        if self.follow(now, &peer.name, epoch, None)
            && detail.is_some_and(|it| it.is_amended)
            && !self.is_amended
        {
            self.note_amended();
        }
        self.neighbours.hear(link, peer, told);
    }

    pub(crate) fn handle_cause(&mut self, now: Time, link: LinkId, from: &Peer, told: EpochCause) {
        let EpochCause { epoch, initiator: node, trigger, peer } = told;
        let cause = Cause { trigger: Trigger::from_number(trigger), node, peer };
        if !self.follow(now, &from.name, epoch, Some(cause.clone())) {
            return;
        }
        self.neighbours.note_knows_cause(link, from);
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
                if !self.neighbours.remove(now, self.epoch(), *link, *orderly, *was_in_overlay) {
                    return;
                }
                (Trigger::LinkLost, Some(peer))
            }
            _ => return,
        };
        self.request_restart(now, trigger, peer);
    }

    /// Replaces this node's terms of the sums.
    pub(crate) fn contribute(&mut self, terms: Terms) {
        self.sums.contribute(terms);
    }

    /// Notes that a score has changed, so that the last result no longer holds.
    pub(crate) fn note_amended(&mut self) {
        self.has_input = true;
        self.termination.unsettle(Obstacle::Mixing);
        if !std::mem::replace(&mut self.is_amended, true) {
            self.events.push_back(PushSumEvent::Amended);
        }
    }

    fn agreement(&self, cluster: &Cluster) -> Agreement {
        Agreement::new(self.epoch(), &self.sums, self.neighbours.progress(&cluster.overlay))
    }

    /// Begins a round: looks at what has come in, and asks for a new epoch if this one cannot end.
    pub(crate) fn review(&mut self, cluster: &Cluster) {
        let (now, epoch) = (cluster.now(), self.epoch());
        if let Some((trigger, peer)) = self.neighbours.poll_lost(cluster) {
            self.request_restart(now, trigger, Some(&peer));
        }
        self.sums.read();
        let neighbours = self.neighbours.progress(&cluster.overlay);
        self.termination.measure(neighbours.filter(|(it, _)| it.epoch == epoch));

        let agreement @ Agreement { counted, has_neighbours, .. } = self.agreement(cluster);
        // The members behind one that is out of touch may yet be back.
        if cluster.out_of_touch().next().is_some() {
            self.headcount.pause();
        }
        self.headcount.update(now, counted, cluster.members.active(), cluster.timers());
        if self.headcount.take_surplus() {
            self.request_restart(now, Trigger::MemberStopped, None);
        }
        // Where no way leads to the initiator, depths rise without end.
        if counted.is_some_and(|nodes| usize::from(self.termination.depth) > nodes) {
            self.request_restart(now, Trigger::LinkLost, None);
        }
        self.mixing.count_round(cluster, &self.sums, agreement);
        // A round without new mass shows nothing, since the neighbours may just be slow.
        let could_move = self.mixing.has_new_mass || !has_neighbours;
        if could_move && self.neighbours.are_in_touch(cluster) && self.sums.is_stuck() {
            self.request_restart(now, Trigger::MassLost, None);
        }
    }

    /// The sums for this round.
    pub(crate) fn read(&mut self, cluster: &Cluster) -> Reading {
        self.has_input = false;
        let (agreement, has_searched) =
            (self.agreement(cluster), self.headcount.obstacle().is_none());
        // Where links take turns, the sums are those of one side until the other has pushed again,
        // and a learner that stepped on them would swing between the two sides' optima. One that
        // follows changing scores gets a median of the sums, and must not wait for a dead neighbour.
        let has_every_side = !cluster.has_fixed_neighbours()
            || self.is_amended
            || self.neighbours.are_shares_fresh(&cluster.overlay);
        let reading =
            self.mixing.read(cluster, &self.sums, agreement, has_searched, has_every_side);
        if reading.may_learn {
            self.neighbours.note_step();
        }
        reading
    }

    /// Decides whether the node has converged, given the first obstacle in its other parts. It
    /// `is_complete` if all its scores and beliefs get through.
    pub(crate) fn check_convergence(
        &mut self,
        cluster: &Cluster,
        elsewhere: Option<Obstacle>,
        is_complete: bool,
    ) {
        let was_converged = self.is_converged();
        // A share that is still on its way can change the result, unless it shows that very result.
        let census = self.sums.census.as_ref();
        let is_harmless = |mass: &Mass| mass.census(census).as_ref() == census;
        let is_mixed =
            self.agreement(cluster).is_full && self.accounts.unconfirmed().all(is_harmless);
        let own = if is_mixed { self.headcount.obstacle() } else { Some(Obstacle::Mixing) };
        let restart = self.is_restarting().then_some(Obstacle::Restart);
        match ([restart, own, elsewhere].into_iter().flatten().min(), census) {
            (None, Some(census)) => {
                self.termination.settle(
                    census.nodes,
                    is_complete,
                    self.neighbours.progress(&cluster.overlay),
                );
            }
            (obstacle, _) => self.termination.unsettle(obstacle.unwrap_or(Obstacle::Mixing)),
        }
        if self.is_converged() && !was_converged {
            self.epochs.finish();
            self.events.push_back(PushSumEvent::Converged);
        }
    }

    /// Sends shares of our mass, unless converged: to each fixed neighbour, as the paper has it, or
    /// else to a few of the overlay.
    pub(crate) fn push(&mut self, cluster: &Cluster, frames: &mut VecDeque<Transmit>) {
        if self.is_converged() {
            return;
        }
        let (epoch, is_fixed) = (self.epoch(), cluster.has_fixed_neighbours());
        // Mass goes only to peers that have been heard in this epoch, so that none is sent to a
        // dead one.
        let ready = self.neighbours.linked(&cluster.overlay).filter(|(link, peer, (theirs, _))| {
            theirs.epoch == epoch
                && (!is_fixed || cluster.overlay.has_chosen(*link))
                && cluster.has_room(*link)
                && (keeps_accounts(peer) || !cluster.is_stalled(*link))
                && self.accounts.may_send(peer, *link, &self.sums.held)
        });
        let mut ready: Vec<_> = ready.map(|(link, peer, _)| (link, peer)).collect();
        ready.sort_by_key(|(_, peer)| &peer.name);
        ready.dedup_by_key(|(_, peer)| &peer.name);
        let count = if is_fixed { ready.len() } else { FANOUT };
        let chosen =
            ready.sample(&mut self.rng, count).map(|(link, peer)| (*link, (*peer).clone()));
        let chosen: Vec<_> = chosen.collect();
        let Some(mass) = self.sums.held.split(chosen.len()) else { return };
        for (link, peer) in chosen {
            let share = Share { epoch, mass: mass.clone() };
            let message = match keeps_accounts(&peer) {
                true => {
                    Message::NumberedShare(share, self.accounts.send(&peer, link, mass.clone()))
                }
                false => Message::Share(share),
            };
            frames.push_back(Transmit::Frame(link, message, Confirm::Eventually));
            self.neighbours.note_carried(link, &peer);
        }
    }

    /// Tells the neighbours our progress, and settles the accounts with them.
    pub(crate) fn tell(&mut self, cluster: &Cluster, frames: &mut VecDeque<Transmit>) {
        let (epoch, Termination { radius, complete_radius, depth, height, .. }) =
            (self.epoch(), &self.termination);
        let settled_radius = u8::try_from(*radius).unwrap_or(u8::MAX);
        let progress =
            Progress { epoch, settled_radius, totals: self.sums.digest(), chosen: false };
        let detail = ProgressDetail {
            settled_radius: *radius,
            complete_radius: *complete_radius,
            depth: *depth,
            height: *height,
            counted: self.sums.headcount.unwrap_or(0.0) as u32,
            is_amended: self.is_amended,
        };
        let Cause { trigger, node, peer } = self.cause.clone();
        let cause = EpochCause { epoch, initiator: node, trigger: trigger as u8, peer };
        let cause = Some(&cause).filter(|_| trigger != Trigger::Unknown);
        self.neighbours.tell((progress, detail), cause, cluster, frames);
        // Once the totals are whole, an unconfirmed share may be all that its sender waits for. With
        // fixed neighbours the sender may have no other link to push on.
        let is_urgent = self.sums.census.is_some() || cluster.has_fixed_neighbours();
        self.accounts.settle(cluster, epoch, is_urgent, frames);
    }
}

#[cfg(test)]
mod tests;

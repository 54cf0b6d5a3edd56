//! The node: the core, the switch with the engines behind it, and the routing between them.
//!
//! An input goes to the part that it concerns, and so does each event that follows, until none is
//! left. Then the core pulls what the engines have to send. Work that can wait is done in the next
//! [round](Node::round), where each part compares what is with what should be and sends what is
//! missing. A retry thus takes the same path as a first attempt.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::Dated;
use infer::{Classification, Method, Name};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::api::control::{HeldScore, Member, Phase, Scope, Snapshot};
use crate::api::event::{Event, Trigger};
use crate::api::memory::Memory;
use crate::cluster::condition::Condition;
use crate::cluster::revocations::RevocationLists;
use crate::cluster::{
    Closure, Cluster, ClusterEvent, ClusterSetup, Confirm, LinkId, Owed, Remote, Transmit,
};
use crate::driver::{ForgetError, Output, Setup};
use crate::engine::Verdicts;
use crate::probing::{Probing, Trial, TrialResult, UsualTimes};
use crate::scoring::audit::AuditId;
use crate::scoring::{Holdings, Ledger, Scoring, Staged, SurveyId};
use crate::status::Status;
use crate::status::announcer::Announcer;
use crate::status::overview::Overview;
use crate::status::queries::{self, Query};
use crate::switch::{EngineEvent, Switch};
use crate::time::{IDLE_ROUND, PAUSE, Rounds, SAVE_DELAY};
use crate::wire::{CloseReason, Identity, Keys, Message, Parting, Standing};
use crate::{Time, limits};

/// One member of a cluster, without I/O.
///
/// A driver makes one with [`new`](Self::new) and gives it its score file through
/// [`ledger`](Self::ledger) and [`commit`](Self::commit). Then, for ever, it
///
/// 1. carries out every [`poll_output`](Self::poll_output), in order;
/// 2. saves [`memory`](Self::memory) soon, if it [`has_new_memory`](Self::has_new_memory);
/// 3. waits for an input or for [`poll_timeout`](Self::poll_timeout), and calls the matching
///    `handle_*` method.
///
/// Time starts at zero and never runs backwards.
pub struct Node {
    method: Arc<Method>,
    cluster: Cluster,
    switch: Switch,
    rounds: Rounds,
    /// When the [`Memory`] should next be saved, if it may have changed.
    save_at: Option<Time>,
    queries: Owed<Query, { limits::QUESTIONS }>,
    announcer: Announcer,
    outputs: VecDeque<Output>,
}

impl Node {
    /// A node with no scores yet, at time zero.
    pub fn new(setup: Setup) -> Self {
        let Setup { name, keys, method, address, seeds, neighbours, patience, timers, .. } = setup;
        let Setup { probing: plan, missing_after, forget_after, usual_times, .. } = setup;
        let Setup { level_counts, statements, memory, seed, .. } = setup;
        let mut rng = SmallRng::seed_from_u64(seed);
        let identity = Identity {
            name: name.clone(),
            generation: memory.generation,
            boot: rng.random(),
            address,
        };
        let probing = Probing::new(
            name.clone(),
            keys.clone(),
            method.clone(),
            plan,
            missing_after,
            usual_times,
            rng.random(),
        );
        let core = ClusterSetup {
            identity,
            keys,
            method: method.describe(),
            seeds,
            neighbours,
            patience,
            forget_after,
            timers,
        };
        let mut cluster = Cluster::new(core, &memory, &mut rng);
        let ledger = Ledger::new(name.clone(), method.clone(), statements, memory.delivered);
        let scoring =
            Scoring::new(name, method.clone(), ledger, level_counts, SmallRng::from_rng(&mut rng));
        let mut switch = Switch { scoring, probing };
        switch.follow_mode(&mut cluster);
        let (rounds, save_at, queries, announcer, outputs) = Default::default();
        Self { method, cluster, switch, rounds, save_at, queries, announcer, outputs }
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        let command = self.cluster.poll_command();
        command
            .map(|(link, command)| Output::Link(link, command))
            .or_else(|| self.cluster.poll_lookup().map(Output::Resolve))
            .or_else(|| self.outputs.pop_front())
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), if nothing happens before.
    pub fn poll_timeout(&self) -> Time {
        self.cluster.clock.outer(self.due())
    }

    /// Whether the node has been paused, and has yet to notice. What it says is then out of date.
    pub fn is_overdue(&self, now: Time) -> bool {
        now > self.poll_timeout() + PAUSE
    }

    /// Does whatever is due. It is harmless to call this early.
    pub fn handle_timeout(&mut self, now: Time) {
        if self.cluster.has_left() {
            return;
        }
        self.input(now, |node| {
            node.cluster.handle_timeout();
            node.route();
            node.switch.handle_timeout(&node.cluster);
            node.route();
            if node.cluster.now() >= node.rounds.due() {
                node.round();
            }
        });
    }

    /// Tells how many tasks now wait for each core of the machine. A driver that can know calls this
    /// before each [`handle_timeout`](Self::handle_timeout).
    pub fn note_run_queue(&mut self, now: Time, waiting: u32) {
        self.cluster.clock.note_run_queue(now, waiting);
    }

    /// Names an incoming connection. With `None` the node is full, and the driver refuses it.
    pub fn accept(&mut self, now: Time) -> Option<LinkId> {
        self.input(now, |node| node.cluster.accept())
    }

    /// A link's handshake has ended.
    pub fn handle_connected(&mut self, now: Time, link: LinkId, remote: Remote) {
        self.input(now, |node| node.cluster.handle_connected(link, remote));
    }

    /// A connection from `peer` has failed in its handshake, for `reason`.
    pub fn handle_refusal(&mut self, now: Time, peer: SocketAddr, reason: &str) {
        self.input(now, |node| node.cluster.handle_refusal(peer, reason));
    }

    /// A frame has arrived on a link's stream. One that no honest node would send ends the link.
    ///
    /// Returns how long the driver must wait before it reads the link's next frame. That is zero
    /// unless the peer has used more than its share of the thread.
    pub fn handle_frame(&mut self, now: Time, link: LinkId, bytes: &[u8]) -> Duration {
        self.input_on(now, link, |node| {
            let Some((peer, message)) = node.cluster.handle_frame(link, bytes)? else {
                return Ok(());
            };
            if let Some(query) = Query::of(&message) {
                node.queries.insert(link, query);
            } else {
                let cost = node.switch.handle_message(&node.cluster, link, &peer, message)?;
                node.cluster.charge(link, cost);
            }
            Ok(())
        });
        self.cluster.overdraft(link)
    }

    /// The driver has written so many `bytes` of a link's frames, their headers included.
    pub fn handle_written(&mut self, now: Time, link: LinkId, bytes: usize) {
        if self.cluster.handle_written(link, bytes) {
            self.input(now, |_| ());
        }
    }

    /// A datagram has arrived on a link.
    pub fn handle_datagram(&mut self, now: Time, link: LinkId, bytes: &[u8]) {
        self.input_on(now, link, |node| {
            if let Some((peer, sequence)) = node.cluster.handle_datagram(link, bytes)? {
                node.switch.probing.handle_pong(&node.cluster, &peer, sequence);
            }
            Ok(())
        });
    }

    /// A link has ended, or its dial has failed.
    pub fn handle_closed(&mut self, now: Time, link: LinkId, closure: Closure) {
        self.input(now, |node| node.cluster.handle_closed(link, closure));
    }

    /// The lookup of a seed has ended.
    pub fn handle_resolved(
        &mut self,
        now: Time,
        seed: &str,
        found: Result<Vec<SocketAddr>, String>,
    ) {
        self.input(now, |node| node.cluster.handle_resolved(seed, found));
    }

    /// Advertises `ip` from now on, whatever peers see.
    pub fn advertise(&mut self, now: Time, ip: IpAddr) {
        self.input(now, |node| node.cluster.advertise(ip));
    }

    /// Tells the node which revocation lists to offer to its peers.
    pub fn set_revocations(&mut self, now: Time, lists: RevocationLists) {
        self.input(now, |node| node.cluster.set_revocations(lists));
    }

    /// A check has ended. `error` says why it did not succeed.
    pub fn handle_check_result(
        &mut self,
        now: Time,
        trial: &Trial,
        result: TrialResult,
        error: Option<&str>,
    ) {
        self.input(now, |node| {
            node.switch.probing.prober.handle_result(node.cluster.now(), trial, result, error)
        });
    }

    /// Whether the node has a use for [`set_mtu`](Self::set_mtu).
    pub fn wants_mtu(&self) -> bool {
        self.switch.probing.pings
    }

    /// Tells the MTU of our interface towards the peer on a connected link.
    pub fn set_mtu(&mut self, now: Time, link: LinkId, mtu: Option<u16>) {
        self.input(now, |node| {
            node.cluster
                .remote(link)
                .inspect(|it| node.switch.probing.prober.set_mtu(&it.name, mtu));
        });
    }

    /// Closes a link on the driver's order.
    pub fn close(&mut self, now: Time, link: LinkId, reason: CloseReason) {
        self.input_on(now, link, |_| Err(reason));
    }

    /// Dials `target` once. [`Output::Joined`] tells how it went, unless the node is full.
    pub fn join(&mut self, now: Time, target: String) -> Option<LinkId> {
        self.input(now, |node| node.cluster.join(target))
    }

    /// Signs and verifies with `keys` from now on.
    pub fn set_keys(&mut self, keys: Arc<dyn Keys>) {
        self.cluster.set_keys(keys.clone());
        self.switch.probing.set_keys(keys);
    }

    /// Tells the cluster that the node stops. [`Output::Parted`] follows, within a second.
    pub fn part(&mut self, now: Time, parting: Parting) {
        self.input(now, |node| {
            node.cluster.members.is_parting = true;
            node.switch.probing.part(&node.cluster, parting);
            node.cluster.flush(&mut node.switch);
        });
    }

    /// Says goodbye on every link, after which the node makes no link and runs no timer.
    pub fn leave(&mut self) {
        self.cluster.leave();
    }

    /// Removes a stopped member from every node's view. A target goes by itself once nobody tests it.
    pub fn forget(&mut self, now: Time, name: &Name) -> Result<(), ForgetError> {
        self.input(now, |node| {
            let now = node.cluster.now();
            match node.cluster.members.standing(name) {
                // Its testers may see it answer, whatever the member list says.
                Some(it)
                    if it.is_active()
                        || node.switch.judge().is_some_and(|it| it.is_healthy(name)) =>
                {
                    return Err(ForgetError::Running(name.clone()));
                }
                Some(_) => node.cluster.members.declare(now, name, Standing::Forgotten),
                None if node.announcer.has_judged(name) => {}
                None => return Err(ForgetError::Unknown(name.clone())),
            }
            Ok(())
        })
    }

    /// Begins to collect verdicts. One on a name that nobody knows ends with an empty survey.
    pub fn survey(&mut self, now: Time, scope: &Scope, detail: bool) -> SurveyId {
        self.input(now, |node| {
            let sources = node.status().sources(scope, detail);
            let id = node.switch.scoring.survey(&node.cluster, sources, detail);
            node.cluster.flush(&mut node.switch);
            id
        })
    }

    /// Begins to collect every running member's account of its scores.
    pub fn audit(&mut self, now: Time) -> AuditId {
        self.input(now, |node| {
            let (claim, Scoring { audits, ledger, .. }) =
                (queries::claim(node.status()), &mut node.switch.scoring);
            let id = audits.begin(&node.cluster, claim, ledger);
            node.cluster.flush(&mut node.switch);
            id
        })
    }

    /// The node's scores, on which to [`stage`](Ledger::stage) a change.
    pub fn ledger(&self) -> &Ledger {
        &self.switch.scoring.ledger
    }

    /// Applies the change that was staged last, once its statements are on disk.
    pub fn commit(&mut self, now: Time, staged: Staged) {
        self.input(now, |node| node.switch.commit(&node.cluster, staged, node.rounds.have_begun()));
    }

    /// Has the cluster count from the start, in a new epoch.
    pub fn recount(&mut self, now: Time) {
        self.input(now, |it| it.switch.scoring.request_restart(&it.cluster, Trigger::Requested));
    }

    /// Sets whether each round gives an [`Output::Round`].
    pub fn set_tracing(&mut self, is_tracing: bool) {
        self.switch.scoring.is_tracing = is_tracing;
    }

    /// The cluster's scores at each level as the node now serves them, to keep for the next start.
    pub fn level_counts(&self) -> Vec<f64> {
        self.switch.scoring.summary(&self.cluster).level_counts
    }

    /// Whether there may be something new to keep since [`memory`](Self::memory) was last called.
    pub fn has_new_memory(&self) -> bool {
        self.save_at.is_some_and(|due| due <= self.cluster.now())
    }

    /// What to keep for the next start.
    pub fn memory(&mut self) -> Memory {
        self.save_at = None;
        Memory { delivered: self.ledger().delivered().clone(), ..self.cluster.memory() }
    }

    /// The round-trip times to keep for the next start.
    pub fn usual_times(&self) -> &UsualTimes {
        self.switch.probing.prober.usual_times()
    }

    /// How far the node has come.
    pub fn phase(&self) -> Phase {
        self.status().phase()
    }

    /// The node's state. The driver, which knows the date, fills in `findings` and `process`.
    pub fn snapshot(&self) -> Snapshot {
        self.status().snapshot(&self.switch.scoring)
    }

    /// The verdict on `name`, if it is known without asking anyone.
    pub fn verdict(&self, name: &Name) -> Option<Classification> {
        self.switch.verdicts().classification(name)
    }

    /// The findings that stand, each with the driver's time at which it began.
    pub fn findings(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.switch.verdicts().findings().into_iter()
    }

    /// What the node knows of the whole cluster, if that probes.
    pub fn overview(&self) -> Option<Overview<'_>> {
        Some(Overview { status: self.status(), judge: self.switch.judge()? })
    }

    /// Every member that has not been forgotten, by name.
    pub fn members(&self) -> Vec<Member> {
        Condition(&self.cluster).members()
    }

    /// Whether `name` is among the [`members`](Self::members).
    pub fn is_member(&self, name: &Name) -> bool {
        self.cluster.members.standing(name).is_some_and(|it| it != Standing::Forgotten)
    }

    /// Whether `name` is a member, or anything else that the cluster judges, such as a target.
    pub fn is_subject(&self, name: &Name) -> bool {
        self.is_member(name) || self.switch.verdicts().subjects().contains(&name)
    }

    /// The scores that the node gave, then those that it received.
    pub fn scores(&self) -> Vec<HeldScore> {
        let (mut scores, myself) = (self.switch.scores(), self.cluster.name());
        scores.sort_by_cached_key(|it| (it.from != *myself, it.from.clone(), it.to.clone()));
        scores
    }

    /// The node's mass, for a checker of conservation.
    pub fn holdings(&self) -> Holdings<'_> {
        self.switch.holdings()
    }

    fn status(&self) -> Status<'_> {
        Status { method: &self.method, cluster: &self.cluster, verdicts: self.switch.verdicts() }
    }

    fn due(&self) -> Time {
        let timers = [self.cluster.members.poll_timeout(), self.switch.poll_timeout(&self.cluster)];
        timers.into_iter().flatten().fold(self.rounds.due(), Time::min)
    }

    /// Whether rounds should come at their full pace.
    fn is_busy(&self) -> bool {
        self.cluster.is_busy() || self.switch.is_busy()
    }

    /// Every input passes through here: it sets the clock, calls `handle`, and routes what follows.
    fn input<T>(&mut self, now: Time, handle: impl FnOnce(&mut Self) -> T) -> T {
        if let Some(lagged) = self.cluster.set_time(now, self.due()) {
            self.route_cluster_event(lagged);
        }
        let result = handle(self);
        self.route();
        if self.is_busy() {
            self.rounds.wake(self.cluster.now(), self.cluster.timers().round());
        }
        let phase = self.phase();
        self.outputs.extend(self.announcer.phase(phase).map(Output::Event));
        result
    }

    /// An input that closes `link` if it fails.
    fn input_on(
        &mut self,
        now: Time,
        link: LinkId,
        handle: impl FnOnce(&mut Self) -> Result<(), CloseReason>,
    ) {
        self.input(now, |node| handle(node).unwrap_or_else(|why| node.cluster.close(link, why)));
    }

    /// Routes events and sends what there is room for, until there is nothing left to do.
    fn route(&mut self) {
        loop {
            if let Some(event) = self.cluster.poll_event() {
                self.route_cluster_event(event);
            } else if let Some(event) = self.switch.poll_event(&mut self.cluster) {
                self.route_engine_event(event);
            } else if let Some((link, query)) = self.queries.pop(&self.cluster) {
                let answer = self.answer(link, query);
                self.cluster.transmit(Transmit::Frame(link, answer, Confirm::Never));
            } else {
                self.cluster.pull(&mut self.switch);
                // The engines may have changed the member list, and a frame may have closed a link.
                let Some(event) = self.cluster.poll_event() else { return };
                self.route_cluster_event(event);
            }
        }
    }

    fn route_cluster_event(&mut self, event: ClusterEvent) {
        self.switch.handle_event(&self.cluster, &event);
        match event {
            ClusterEvent::FirstContact => self.save_at = Some(Time::ZERO),
            ClusterEvent::Member(change) => {
                if let Some(transition) = change.transition() {
                    let Identity { name, address, .. } = change.new.identity;
                    self.announce(Event::Member { name, address, transition });
                }
            }
            ClusterEvent::Joined(link, result) => {
                self.outputs.push_back(Output::Joined(link, result))
            }
            ClusterEvent::Refused(refusal) => self.announce(Event::Refused(refusal)),
            ClusterEvent::Revocations(list) => self.outputs.push_back(Output::Revocations(list)),
            ClusterEvent::Relayed(request) if !request.is_reply => {
                let query = Query::of(&request.message);
                let reply = query.map_or(Message::Checked, |it| self.answer(request.link, it));
                self.cluster.reply(&request, &reply);
            }
            ClusterEvent::Lagged(_)
            | ClusterEvent::Arrived(_)
            | ClusterEvent::Closed { .. }
            | ClusterEvent::Relayed(_) => {}
        }
    }

    fn route_engine_event(&mut self, event: EngineEvent) {
        match event {
            EngineEvent::Output(output) => self.outputs.push_back(output),
            EngineEvent::Judged => {
                let mut announcer = std::mem::take(&mut self.announcer);
                self.outputs
                    .extend(announcer.changes(self.status()).into_iter().map(Output::Event));
                self.announcer = announcer;
            }
            EngineEvent::Delivered { has_changed: true } => self.save_at = Some(Time::ZERO),
            EngineEvent::Delivered { has_changed: false } => self.save_later(),
            EngineEvent::Converged => {
                self.save_at = self.save_at.map(|_| Time::ZERO);
                self.announce(Event::EpochConverged);
            }
        }
    }

    fn save_later(&mut self) {
        self.save_at.get_or_insert(self.cluster.now() + SAVE_DELAY);
    }

    fn announce(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    /// The answer to a query that came over `link`, whose peer is charged for it.
    fn answer(&mut self, link: LinkId, query: Query) -> Message {
        let (answer, cost) = query.answer(self.status(), self.ledger());
        self.cluster.charge(link, cost);
        answer
    }

    /// Links are chosen before anything is sent over them, and checks cover all that was sent.
    fn round(&mut self) {
        let now = self.cluster.now();
        if self.rounds.begin(now, self.cluster.timers()) {
            self.cluster.tidy();
            self.route();
            self.cluster.explore(self.switch.overlay_quality(&self.cluster));
        }
        self.cluster.begin_round();
        self.route();
        self.switch.round(&mut self.cluster);
        self.cluster.flush(&mut self.switch);
        self.cluster.pull(&mut self.switch);
        self.switch.scoring.expire_surveys(&self.cluster);
        if self.cluster.members.has_news() {
            self.save_later();
        }
        self.cluster.end_round();
        let timers = self.cluster.timers();
        match self.is_busy() {
            true => self.rounds.end(now + timers.round()),
            false => {
                self.rounds.end_idle(now, timers.gap(IDLE_ROUND), self.cluster.members.deadlines())
            }
        }
    }
}

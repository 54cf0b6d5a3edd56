//! The node: it holds the clock and the parts, and routes between them. `docs/architecture.md`
//! shows the parts.
//!
//! An input goes to the part that it concerns, and the events that follow go to the parts that they
//! concern, until there are none left. What has to be answered is answered at once. The rest waits
//! for the next [round](Node::round), in which each part compares what is with what should be and
//! sends what is missing, so that a retry takes the same path as a first attempt.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use infer::{Classification, Level, Method, Name};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::clock::Clock;
use crate::control::{HeldScore, Member, Phase, Scope, Snapshot};
use crate::discovery::Discovery;
use crate::driver::{ForgetError, Output, Setup};
use crate::event::{Event, Trigger};
use crate::inference::{Inference, check_belief, is_belief};
use crate::membership::{self, Change, Membership};
use crate::memory::{Memory, SaveTimer};
use crate::overlay::{self, Overlay};
use crate::probe::{ProbeResult, Prober, Subject};
use crate::push_sum::{self, Audit, Obstacle, PushSum};
use crate::queries::{Queries, SurveyId};
use crate::recount::Recount;
use crate::replica::Replica;
use crate::rounds::Rounds;
use crate::scores::{Ledger, Scores, Staged, is_score};
use crate::status::Status;
use crate::stewards::Stewards;
use crate::transport::{self, Closure, Confirm, LinkId, Origin, Peer, Remote, Transport, Urgency};
use crate::verdicts::Announced;
use crate::wire::{CloseReason, Datagram, Digest, Identity, Message, Question, Route, Standing};
use crate::{Time, Timers};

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
    timers: Timers,
    clock: Clock,
    /// The time by `clock`, as of the last input.
    now: Time,
    rounds: Rounds,
    saving: SaveTimer,

    members: Membership,
    transport: Transport,
    discovery: Discovery,
    overlay: Overlay,
    scores: Scores,
    push_sum: PushSum,
    inference: Inference,
    queries: Queries,
    prober: Option<Prober>,
    recount: Recount,
    stewards: Stewards,

    announced: Announced,
    announced_phase: Option<Phase>,
    outputs: VecDeque<Output>,
}

impl Node {
    /// A node with no scores yet, at time zero.
    pub fn new(setup: Setup) -> Self {
        let Setup { name, method, address, timers, memory, .. } = setup;
        let mut rng = SmallRng::seed_from_u64(setup.seed);
        let generation = memory.generation;
        let identity = Identity { name: name.clone(), generation, boot: rng.random(), address };
        let prober = setup.probes.map(|plan| {
            let first = plan.interval.mul_f32(rng.random());
            Prober::new(plan, method.clone(), first)
        });
        let mut rng = || SmallRng::from_rng(&mut rng);
        let mut transport = Transport::new(method.describe(), address, timers);
        let ledger = Ledger::new(name.clone(), method.clone(), setup.statements, memory.delivered);
        let mut node = Self {
            timers,
            clock: Clock::new(timers.pause),
            now: Time::ZERO,
            rounds: Rounds::default(),
            saving: SaveTimer::default(),
            members: Membership::new(identity, &timers, rng()),
            discovery: Discovery::new(setup.seeds, memory.peers, memory.joined, rng()),
            overlay: Overlay::new(rng()),
            scores: Scores::new(ledger, &mut transport),
            transport,
            push_sum: PushSum::new(name.clone(), &method, &timers, prober.is_some(), rng()),
            inference: Inference::new(name.clone(), method.clone()),
            queries: Queries::new(method.clone()),
            recount: Recount::default(),
            stewards: Stewards::new(name, method.clone(), prober.is_some()),
            prober,
            announced: Announced::default(),
            announced_phase: None,
            outputs: VecDeque::new(),
            method,
        };
        node.route_events();
        node
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        let command = self.transport.poll_command();
        command
            .map(|(link, command)| Output::Link(link, command))
            .or_else(|| self.outputs.pop_front())
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), if nothing happens before.
    pub fn poll_timeout(&self) -> Time {
        self.clock.outer(self.due())
    }

    /// Does whatever is due. It is harmless to call this early.
    pub fn handle_timeout(&mut self, now: Time) {
        self.input(now, |node| {
            node.members.handle_timeout(node.now, node.clock.slowdown());
            node.route_events();
            node.probe();
            if node.now >= node.rounds.due() {
                node.round();
            }
        });
    }

    /// Names an incoming connection. With `None` the node is full, and the driver refuses it.
    pub fn accept(&mut self, now: Time) -> Option<LinkId> {
        self.input(now, |node| node.transport.accept(node.now))
    }

    /// A link's handshake has ended.
    pub fn handle_connected(&mut self, now: Time, link: LinkId, remote: Remote) {
        self.input(now, |node| {
            node.transport.handle_connected(link, remote, &node.members.myself().identity);
        });
    }

    /// A connection from `peer` has failed in its handshake, for `reason`.
    pub fn handle_refusal(&mut self, now: Time, peer: SocketAddr, reason: &str) {
        self.input(now, |node| node.transport.note_refusal(node.now, peer.to_string(), reason));
    }

    /// A frame has arrived on a link's stream. One that no honest node would send ends the link.
    pub fn handle_frame(&mut self, now: Time, link: LinkId, bytes: &[u8]) {
        self.input_on(now, link, |node| {
            let received = node.transport.handle_frame(node.now, link, bytes, &node.members)?;
            received.map_or(Ok(()), |(peer, message)| node.route_message(link, &peer, message))
        });
    }

    /// A datagram has arrived on a link.
    pub fn handle_datagram(&mut self, now: Time, link: LinkId, bytes: &[u8]) {
        self.input_on(now, link, |node| {
            let received = node.transport.handle_datagram(node.now, link, bytes)?;
            received.map_or(Ok(()), |(peer, datagram)| node.route_datagram(&peer, datagram))
        });
    }

    /// A link has ended, or its dial has failed.
    pub fn handle_closed(&mut self, now: Time, link: LinkId, closure: Closure) {
        self.input(now, |node| {
            node.transport.handle_closed(node.now, link, closure, &node.members)
        });
    }

    /// A test that the driver was asked for has ended.
    pub fn handle_probe_result(&mut self, now: Time, subject: &Subject, result: ProbeResult) {
        self.input(now, |node| {
            node.prober.iter_mut().for_each(|prober| prober.handle_result(subject, result));
        });
    }

    /// Closes a link on the driver's order.
    pub fn close(&mut self, now: Time, link: LinkId, reason: CloseReason) {
        self.input_on(now, link, |_| Err(reason));
    }

    /// Dials `target` once. [`Output::Joined`] tells how it went, unless the node is full.
    pub fn join(&mut self, now: Time, target: String) -> Option<LinkId> {
        self.input(now, |node| node.transport.dial(node.now, Origin::Join, target))
    }

    /// Says goodbye on every link. The driver then stops the node.
    pub fn leave(&mut self) {
        self.transport.leave();
    }

    /// Removes a stopped member, or a target that is no longer probed, from every node's view.
    pub fn forget(&mut self, now: Time, name: &Name) -> Result<(), ForgetError> {
        self.input(now, |node| {
            match node.members.standing(name) {
                Some(it) if it.is_active() => return Err(ForgetError::Running(name.clone())),
                Some(_) => node.members.declare(node.now, name, Standing::Forgotten),
                None if node.stewards.board().get(name).is_some() => {
                    node.stewards.withdraw(name.clone(), node.push_sum.epoch(), &node.inference);
                }
                None => return Err(ForgetError::Unknown(name.clone())),
            }
            Ok(())
        })
    }

    /// Begins to collect verdicts. One on a name that nobody knows ends with an empty survey.
    pub fn survey(&mut self, now: Time, scope: &Scope, detail: bool) -> SurveyId {
        self.input(now, |node| {
            let sources = node.status().verdicts().sources(scope, detail);
            let probing = node.stewards.is_probing();
            let id = node.queries.begin(node.now, sources, detail, probing, &mut node.transport);
            node.transport.flush_outbox(node.now, &node.members);
            id
        })
    }

    /// The node's scores, on which to [`stage`](Ledger::stage) a change.
    pub fn ledger(&self) -> &Ledger {
        self.scores.ledger()
    }

    /// Applies the change that was staged last, once its statements are on disk.
    pub fn commit(&mut self, now: Time, staged: Staged) {
        self.input(now, |node| {
            let has_changed = node.scores.commit(staged, &mut node.transport);
            if !node.rounds.have_begun() {
                // Nobody has seen any of the epoch, so it can simply begin again.
                node.begin_epoch();
            } else if has_changed {
                node.push_sum.request_restart(node.now, Trigger::ScoreChanged, None);
            }
        });
    }

    /// Whether there may be something new to keep since [`memory`](Self::memory) was last called.
    pub fn has_new_memory(&self) -> bool {
        self.saving.is_due(self.now)
    }

    /// What to keep for the next start.
    pub fn memory(&mut self) -> Memory {
        self.saving = SaveTimer::default();
        Memory {
            generation: self.members.myself().identity.generation,
            joined: self.discovery.has_joined(),
            peers: self.discovery.to_remember(&self.members),
            delivered: self.ledger().delivered().clone(),
        }
    }

    /// How far the node has come.
    pub fn phase(&self) -> Phase {
        self.status().phase()
    }

    /// The node's state. The driver fills in [`Snapshot::process`].
    pub fn snapshot(&self) -> Snapshot {
        self.status().snapshot()
    }

    /// The verdict on `name`, if it is known without asking anyone.
    pub fn verdict(&self, name: &Name) -> Option<Classification> {
        self.status().verdicts().known().into_iter().find(|verdict| verdict.node == *name)
    }

    /// Every member that has not been forgotten, by name.
    pub fn members(&self) -> Vec<Member> {
        self.status().members()
    }

    /// The scores that the node gave, then those that it received.
    pub fn scores(&self) -> Vec<HeldScore> {
        self.status().scores()
    }

    /// The node's mass, for a checker of conservation.
    pub fn audit(&self) -> Audit<'_> {
        self.push_sum.audit()
    }

    /// Makes the node faulty, to show that a checker notices.
    #[cfg(feature = "planted-bugs")]
    pub fn plant(&mut self, bug: crate::Bug) {
        self.push_sum.bug = Some(bug);
    }

    fn status(&self) -> Status<'_> {
        let Self { now, method, transport, members, discovery, push_sum, inference, .. } = self;
        let (ledger, prober, stewards) = (self.ledger(), self.prober.as_ref(), &self.stewards);
        Status {
            now: *now,
            method,
            transport,
            members,
            discovery,
            ledger,
            push_sum,
            inference,
            prober,
            stewards,
        }
    }

    fn due(&self) -> Time {
        let timers = [self.members.poll_timeout(), self.prober.as_ref().map(Prober::due)];
        timers.into_iter().flatten().fold(self.rounds.due(), Time::min)
    }

    /// Every input: reads the clock, calls `handle`, and routes the events that follow.
    fn input<T>(&mut self, now: Time, handle: impl FnOnce(&mut Self) -> T) -> T {
        let lost = self.clock.note_call(now, self.now, self.due());
        self.now = self.now.max(self.clock.inner(now));
        if let Some(prober) = self.prober.as_mut().filter(|_| !lost.is_zero()) {
            prober.discard_pending(self.now);
        }
        if lost > self.timers.pause {
            self.push_sum.request_restart(self.now, Trigger::Paused, None);
        }
        let result = handle(self);
        self.route_events();
        if self.is_busy() {
            self.wake();
        }
        let phase = self.phase();
        if self.announced_phase.replace(phase) != Some(phase) {
            self.announce(Event::Phase(phase));
        }
        result
    }

    /// An input that closes `link` if it fails.
    fn input_on(
        &mut self,
        now: Time,
        link: LinkId,
        handle: impl FnOnce(&mut Self) -> Result<(), CloseReason>,
    ) {
        self.input(now, |node| {
            if let Err(reason) = handle(node) {
                node.transport.close(node.now, link, reason, &node.members);
            }
        });
    }

    /// Whether rounds should come at their full pace.
    fn is_busy(&self) -> bool {
        self.push_sum.has_work()
            || self.push_sum.is_restarting()
            || self.stewards.has_work()
            || self.has_news()
            || !self.queries.is_idle()
    }

    fn has_news(&self) -> bool {
        self.members.has_news() || self.stewards.board().has_news()
    }

    /// Has the next round come as soon as the pace of rounds allows.
    fn wake(&mut self) {
        self.rounds.wake(self.now, self.clock.stretch(self.timers.round));
    }

    fn announce(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    fn route_message(
        &mut self,
        link: LinkId,
        peer: &Peer,
        message: Message,
    ) -> Result<(), CloseReason> {
        let (now, name) = (self.now, &peer.name);
        match message {
            Message::Members(records) => {
                records.into_iter().for_each(|record| self.members.merge(now, record));
            }
            Message::Digest(Digest { members, verdicts }) => {
                overlay::reconcile(link, members, &self.members, &mut self.transport);
                overlay::reconcile(link, verdicts, self.stewards.board(), &mut self.transport);
            }
            Message::Progress(progress) => {
                let just_chosen = self.overlay.handle_choice(link, progress.chosen);
                self.push_sum.handle_progress(now, link, name, progress, just_chosen);
                self.wake();
            }
            Message::EpochCause(cause) => self.push_sum.handle_cause(now, link, name, cause),
            Message::Share(share) => self.push_sum.handle_share(now, link, name, &share)?,
            Message::Score(score) => {
                self.saving.save_later(now);
                if self.scores.handle_score(peer, score)? {
                    self.saving.hurry();
                    self.push_sum.request_restart(now, Trigger::ScoreChanged, None);
                }
            }
            Message::Belief(belief) => {
                check_belief(&belief, &self.method)?;
                let is_of_probes = belief.route != Route::Direct || belief.given.is_some();
                let is_heeded = !is_of_probes || self.stewards.notice_probing();
                if self.push_sum.handle_input(now, link, name, belief.epoch) && is_heeded {
                    // The belief may have begun its epoch here.
                    self.route_events();
                    self.inference.handle_belief(name, &belief);
                    self.stewards.handle_belief(name, &belief);
                }
            }
            Message::Verdicts(verdicts) => self.stewards.handle_verdicts(verdicts)?,
            Message::Question(Question { about, detail }) => {
                let answer = self.status().verdicts().answer(&about, detail).map(Box::new);
                self.transport.send(link, &Message::Answer(about, answer), Confirm::Never);
            }
            Message::Answer(about, answer) => {
                self.queries.handle_answer(name, &about, answer.as_deref(), &mut self.transport)?;
            }
            Message::Hello(..) | Message::Visit => {
                return Err(CloseReason::bad_message("a second greeting"));
            }
            // The transport's own.
            Message::Check | Message::Checked | Message::Namesake(_) => {}
        }
        Ok(())
    }

    fn route_datagram(&mut self, peer: &Name, datagram: Datagram) -> Result<(), CloseReason> {
        match (datagram, &mut self.prober) {
            (Datagram::Swim(packet), _) => {
                self.members
                    .handle_packet(self.now, peer, &packet)
                    .map_err(CloseReason::bad_message)?;
            }
            (Datagram::Pong(sequence), Some(prober)) => {
                prober.handle_pong(self.now, peer, sequence)
            }
            (Datagram::Ping(_) | Datagram::Pong(_), _) => {}
        }
        Ok(())
    }

    fn route_events(&mut self) {
        loop {
            if let Some(event) = self.transport.poll_event() {
                self.route_transport_event(event);
            } else if let Some(event) = self.members.poll_event() {
                self.route_membership_event(event);
            } else if let Some(event) = self.push_sum.poll_event() {
                self.route_push_sum_event(event);
            } else if let Some(overlay::Event::DigestDue(link)) = self.overlay.poll_event() {
                let (members, verdicts) = (self.members.digest(), self.stewards.board().digest());
                let digest = Message::Digest(Digest { members, verdicts });
                self.transport.send(link, &digest, Confirm::Soon);
            } else if let Some((id, survey)) = self.queries.poll_event() {
                self.outputs.push_back(Output::Surveyed(id, survey));
            } else {
                return;
            }
        }
    }

    fn route_transport_event(&mut self, event: transport::Event) {
        let now = self.now;
        match event {
            transport::Event::Opened { link, origin, peer } => {
                self.learn_address();
                if !self.discovery.has_joined() {
                    self.saving.save_now();
                }
                self.discovery.handle_opened(now, &origin, &peer.name);
                self.overlay.handle_opened(
                    link,
                    &origin,
                    &peer,
                    &mut self.transport,
                    &self.members,
                );
                if !self.members.is_running_as(&peer.name, peer.boot) {
                    self.push_sum.request_restart(now, Trigger::MemberArrived, Some(&peer.name));
                }
                if origin == Origin::Join {
                    self.outputs.push_back(Output::Joined(link, Ok(peer.name)));
                }
            }
            transport::Event::Closed { link, peer, orderly } => {
                self.push_sum.handle_closed(now, link, &peer, orderly, &self.overlay);
                self.overlay.handle_closed(link);
                self.learn_address();
            }
            transport::Event::Failed { link, origin, error, reached_ourselves } => {
                self.discovery.handle_failed(now, &origin, &error, reached_ourselves);
                if origin == Origin::Join {
                    self.outputs.push_back(Output::Joined(link, Err(error)));
                }
            }
            transport::Event::Left(name) => self.members.declare(now, &name, Standing::Left),
            transport::Event::Refused(refusal) => self.announce(Event::Refused(refusal)),
        }
        self.wake();
    }

    fn learn_address(&mut self) {
        if let Some(ip) = self.transport.better_address(&self.members.myself().identity) {
            self.members.move_to(self.now, ip);
        }
    }

    fn route_membership_event(&mut self, event: membership::Event) {
        match event {
            membership::Event::Send { to, packet, urgent } => {
                if urgent {
                    self.transport.reach(self.now, &to, Urgency::Now, &self.members);
                }
                self.transport.send_datagram(&to, &Datagram::Swim(packet));
            }
            membership::Event::Changed(change) => self.route_member_change(&change),
            membership::Event::Suspected => {
                self.stewards.note_suspicion(self.now, self.members.myself().name());
            }
        }
    }

    fn route_member_change(&mut self, change: &Change) {
        let (now, stretch) = (self.now, |period| self.clock.stretch(period));
        let news_delay = 2 * stretch(self.timers.round) + stretch(self.timers.flood_gap);
        self.transport.handle_member_change(change);
        self.discovery.handle_member_change(change);
        self.overlay.handle_member_change(now, change, &self.members, news_delay);
        self.scores.handle_member_change(change, &mut self.transport);
        self.push_sum.handle_member_change(now, change);
        self.prober.iter_mut().for_each(|prober| prober.handle_member_change(now, change));
        if change.new.standing == Standing::Suspect {
            self.stewards.note_suspicion(now, change.name());
        }
        if let Some(transition) = change.transition() {
            let Identity { name, address, .. } = change.new.identity.clone();
            self.announce(Event::Member { name, address, transition });
        }
    }

    fn route_push_sum_event(&mut self, event: push_sum::Event) {
        match event {
            push_sum::Event::Began(cause) => {
                self.begin_epoch();
                self.announce(Event::EpochBegan(cause));
            }
            push_sum::Event::Explained(cause) => self.announce(Event::EpochBegan(cause)),
            push_sum::Event::Converged => {
                self.saving.hurry();
                self.announce(Event::EpochConverged);
            }
        }
    }

    fn begin_epoch(&mut self) {
        self.stewards.begin_epoch(self.inference.is_published());
        self.inference.begin_epoch(self.scores.ledger(), self.probe_scores(), &mut self.transport);
        self.push_sum.contribute(self.inference.terms());
    }

    /// The prober's scores of those that we have not scored by file or by hand.
    fn probe_scores(&self) -> BTreeMap<Name, Level> {
        let counts = |name: &Name| {
            name != self.members.myself().name()
                && !self.members.has_left(name)
                && self.ledger().statement(name).is_none()
        };
        let scores = self.prober.iter().flat_map(Prober::scores).filter(|(name, ..)| counts(name));
        scores.map(|(name, _, level)| (name.clone(), level)).collect()
    }

    fn probe(&mut self) {
        let Some(prober) = self.prober.as_mut().filter(|it| it.due() <= self.now) else { return };
        let tests = prober.begin(self.now);
        for name in &tests.pings {
            self.transport.reach(self.now, name, Urgency::Now, &self.members);
            self.transport.send_datagram(name, &Datagram::Ping(tests.sequence));
        }
        self.outputs.extend(tests.for_driver.into_iter().map(Output::Probe));
    }

    /// Each step needs the one before it: the epoch is settled before anything is computed in it,
    /// beliefs are in the outbox before convergence is judged, and checks cover all that was sent.
    fn round(&mut self) {
        let now = self.now;
        if self.rounds.begin(now) {
            self.chores();
        }
        self.push_sum.restart_if_due(now);
        self.overlay.fill(now, &mut self.transport, &self.members);
        self.route_events();
        let verdicts_may_move = self.is_busy();
        self.compute();
        self.gossip();
        if verdicts_may_move || self.has_news() {
            self.announce_verdicts();
        }
        self.flood();
        self.queries.handle_timeout(now, &mut self.transport);
        self.transport.send_checks(now);
        let pace = if self.is_busy() { self.timers.round } else { self.timers.idle_round };
        self.rounds.end(now + self.clock.stretch(pace));
    }

    fn chores(&mut self) {
        let now = self.now;
        self.transport.close_unused(now, |link| self.overlay.contains(link), &self.members);
        self.route_events();
        if !self.overlay.expects_arrivals(now) {
            self.discovery.dial(now, &mut self.transport, &self.members);
        }
        let quality = self.push_sum.overlay_quality(now, &self.overlay);
        self.overlay.maintain(now, quality, &mut self.transport, &self.members);
        let Some(prober) = &mut self.prober else { return };
        prober.follow_ring(now, &self.members);
        let age = self.push_sum.epoch_age(now);
        if !self.push_sum.is_restarting() && age >= self.timers.probing_epoch_gap {
            let blame = self.stewards.blame_on(self.members.myself().name(), &self.members);
            let (counted, fresh) = (self.inference.probe_scores(), self.probe_scores());
            if self.recount.is_due(age, counted, &fresh, blame.is_some()) {
                self.push_sum.refresh(now);
            }
        }
    }

    /// Takes a step on the totals, tells score neighbours, and decides whether that was the last.
    fn compute(&mut self) {
        let Self { members, transport, overlay, push_sum, inference, stewards, .. } = self;
        let (now, epoch) = (self.now, push_sum.epoch());
        if push_sum.has_work() || stewards.has_work() {
            let estimate = push_sum.read(now, members.active(), overlay);
            inference.step(&estimate);
            stewards.step(&estimate);
            push_sum.contribute(inference.terms());
        }
        inference.send_beliefs(epoch, transport);
        let told_ourselves = stewards.send_beliefs(now, epoch, inference, transport, members);
        transport.flush_outbox(now, members);
        let is_learning = told_ourselves
            || transport.is_delivering(is_belief, members)
            || !inference.current().learner().settled();
        let obstacles = [
            self.discovery.has_untried().then_some(Obstacle::Contacts),
            transport.is_delivering(is_score, members).then_some(Obstacle::Deliveries),
            is_learning.then_some(Obstacle::Learning),
        ];
        let obstacle = obstacles.into_iter().flatten().next();
        push_sum.check_convergence(now, members.active(), overlay, obstacle);
        inference.publish(now, epoch, push_sum.result(), stewards.is_probing());
        stewards.post(now, epoch, inference, members);
    }

    fn gossip(&mut self) {
        // Mixing is wasted on an epoch that is about to be replaced, unless probes need its verdicts.
        let is_doomed = self.push_sum.is_restarting() || self.overlay.expects_arrivals(self.now);
        if !is_doomed || self.stewards.is_probing() {
            self.push_sum.push(self.now, &self.overlay, &mut self.transport);
        }
        self.push_sum.tell_progress(&self.overlay, &mut self.transport);
    }

    fn announce_verdicts(&mut self) {
        let mut announced = std::mem::take(&mut self.announced);
        let changes = announced.changes(&self.status().verdicts());
        self.announced = announced;
        changes.into_iter().for_each(|change| self.announce(Event::Verdict(change)));
    }

    fn flood(&mut self) {
        if self.members.has_news() {
            self.saving.save_later(self.now);
        }
        let tables: &mut [&mut dyn Replica] = &mut [&mut self.members, self.stewards.board_mut()];
        let gap = self.clock.stretch(self.timers.flood_gap);
        self.overlay.flood(self.now, gap, tables, &mut self.transport);
    }
}

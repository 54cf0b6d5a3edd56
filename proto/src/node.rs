//! The node: it holds the clock and the parts, and routes between them. `docs/architecture.md`
//! shows the parts.
//!
//! An input goes to the part that it concerns, and the events that follow go to the parts that they
//! concern, until there are none left. What has to be answered is answered at once. The rest waits
//! for the next [round](Node::round), in which each part compares what is with what should be and
//! sends what is missing, so that a retry takes the same path as a first attempt.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use infer::diagnosis::Dated;
use infer::{Classification, Method, Name};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::Time;
use crate::api::memory::{Memory, SaveTimer};
use crate::cluster::discovery::Discovery;
use crate::cluster::expiry::Expiry;
use crate::cluster::membership::{self, Change, Membership};
use crate::cluster::overlay::{self, Overlay};
use crate::cluster::revocations::{RevocationLists, Revocations};
use crate::cluster::transport::{
    self, Closure, Confirm, LinkId, Origin, Peer, Remote, Transport, Urgency,
};
use crate::control::{HeldScore, Member, Phase, Scope, Snapshot};
use crate::driver::{ForgetError, Output, Setup};
use crate::event::{Event, Trigger};
use crate::probing::{self as mesh, Mesh};
use crate::probing::{Trial, TrialResult, UsualTimes};
use crate::scoring::delivery::Scores;
use crate::scoring::feed::ProbeScores;
use crate::scoring::ledger::{Ledger, Staged};
use crate::scoring::push_sum::Audit;
use crate::scoring::surveys::{Queries, SurveyId};
use crate::scoring::{self as estimation, Context, Estimation};
use crate::status::Status;
use crate::status::announcer::Announcer;
use crate::status::overview::Overview;
use crate::time::{Clock, IDLE_ROUND, PAUSE, Rounds};
use crate::wire::Keys;
use crate::wire::{CloseReason, Datagram, Digest, Identity, Message, Parting, Question, Standing};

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
    clock: Clock,
    /// The time by `clock`, as of the last input.
    now: Time,
    rounds: Rounds,
    saving: SaveTimer,

    members: Membership,
    transport: Transport,
    discovery: Discovery,
    expiry: Expiry,
    overlay: Overlay,
    revocations: Revocations,
    scores: Scores,
    estimation: Estimation,
    queries: Queries,
    mesh: Mesh,

    announcer: Announcer,
    outputs: VecDeque<Output>,
}

impl Node {
    /// A node with no scores yet, at time zero.
    pub fn new(setup: Setup) -> Self {
        let Setup { name, method, address, timers, memory, .. } = setup;
        let mut rng = SmallRng::seed_from_u64(setup.seed);
        let generation = memory.generation;
        let identity = Identity { name: name.clone(), generation, boot: rng.random(), address };
        let mesh = Mesh::new(
            name.clone(),
            setup.keys,
            method.clone(),
            setup.probing,
            setup.missing_after,
            setup.usual_times,
            rng.random(),
        );
        let mut rng = || SmallRng::from_rng(&mut rng);
        let mut transport = Transport::new(method.describe(), address, timers);
        let ledger = Ledger::new(name.clone(), method.clone(), setup.statements, memory.delivered);
        let mut node = Self {
            clock: Clock::new(timers),
            now: Time::ZERO,
            rounds: Rounds::default(),
            saving: SaveTimer::default(),
            members: Membership::new(identity, &timers, rng()),
            discovery: Discovery::new(setup.seeds, memory.peers, memory.joined, rng()),
            expiry: Expiry::new(setup.forget_after),
            overlay: Overlay::new(rng()),
            revocations: Revocations::default(),
            scores: Scores::new(ledger, &mut transport),
            transport,
            estimation: Estimation::new(
                name,
                method.clone(),
                &timers,
                mesh.judge().is_some(),
                rng(),
            ),
            queries: Queries::new(method.clone()),
            mesh,
            announcer: Announcer::default(),
            outputs: VecDeque::new(),
            method,
        };
        node.estimation.load_scores(node.scores.ledger(), &mut node.transport);
        node.members.set_guarded(node.mesh.replaces_push_sum());
        node
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        let command = self.transport.poll_command();
        command
            .map(|(link, command)| Output::Link(link, command))
            .or_else(|| self.discovery.poll_lookup().map(Output::Resolve))
            .or_else(|| self.outputs.pop_front())
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), if nothing happens before.
    pub fn poll_timeout(&self) -> Time {
        self.clock.outer(self.due())
    }

    /// Whether the node has been paused, and has yet to notice. What it says is then out of date.
    pub fn is_overdue(&self, now: Time) -> bool {
        now > self.poll_timeout() + PAUSE
    }

    /// Does whatever is due. It is harmless to call this early.
    pub fn handle_timeout(&mut self, now: Time) {
        if self.transport.has_left() {
            return;
        }
        self.input(now, |node| {
            let members_arrive = node.overlay.expects_arrivals(node.now);
            node.members.handle_timeout(node.now, node.clock.timers(), members_arrive);
            node.route_events();
            node.mesh.handle_timeout(
                node.now,
                node.clock.timers(),
                &node.overlay,
                &mut node.transport,
                &node.members,
            );
            node.route_events();
            if node.now >= node.rounds.due() {
                node.round();
            }
        });
    }

    /// Tells how many tasks now wait for each core of the machine. A driver that can know calls this
    /// before each [`handle_timeout`](Self::handle_timeout).
    pub fn note_run_queue(&mut self, now: Time, waiting: u32) {
        self.clock.note_run_queue(now, waiting);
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

    /// The lookup of a seed has ended.
    pub fn handle_resolved(
        &mut self,
        now: Time,
        seed: &str,
        found: Result<Vec<SocketAddr>, String>,
    ) {
        self.input(now, |node| {
            node.discovery.handle_resolved(node.now, seed, found);
            node.seek_members();
        });
    }

    /// Advertises `ip` from now on, whatever peers see.
    pub fn advertise(&mut self, now: Time, ip: IpAddr) {
        self.input(now, |node| {
            node.transport.stop_learning_address();
            if node.members.myself().identity.address.ip() != ip {
                node.members.move_to(node.now, ip);
            }
        });
    }

    /// Tells the node which revocation lists to offer to its peers.
    pub fn set_revocations(&mut self, now: Time, lists: RevocationLists) {
        self.input(now, |node| {
            node.revocations.set(lists, node.overlay.links(), &mut node.transport)
        });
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
            node.mesh.prober_mut().handle_result(node.now, trial, result, error)
        });
    }

    /// Whether the node has a use for [`set_mtu`](Self::set_mtu).
    pub fn wants_mtu(&self) -> bool {
        self.mesh.pings()
    }

    /// Tells the MTU of our interface towards the peer on a connected link.
    pub fn set_mtu(&mut self, now: Time, link: LinkId, mtu: Option<u16>) {
        self.input(now, |node| {
            let remote = node.transport.remote(link);
            remote.inspect(|remote| node.mesh.prober_mut().set_mtu(&remote.name, mtu));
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

    /// Signs and verifies with `keys` from now on.
    pub fn set_keys(&mut self, keys: Arc<dyn Keys>) {
        self.mesh.set_keys(keys);
    }

    /// Tells the cluster that the node stops. [`Output::Parted`] follows, within a second.
    pub fn part(&mut self, now: Time, parting: Parting) {
        self.input(now, |node| {
            node.members.part();
            node.mesh.part(node.now, parting, &node.overlay, &mut node.transport, &node.members);
        });
    }

    /// Says goodbye on every link, after which the node makes no link and runs no timer.
    pub fn leave(&mut self) {
        self.transport.leave();
    }

    /// Removes a stopped member from every node's view. A target goes by itself once nobody tests it.
    pub fn forget(&mut self, now: Time, name: &Name) -> Result<(), ForgetError> {
        self.input(now, |node| {
            match node.members.standing(name) {
                Some(it) if it.is_active() || node.mesh.is_answering(name) => {
                    return Err(ForgetError::Running(name.clone()));
                }
                Some(_) => node.members.declare(node.now, name, Standing::Forgotten),
                None if node.announcer.has_judged(name) => {}
                None => return Err(ForgetError::Unknown(name.clone())),
            }
            Ok(())
        })
    }

    /// Begins to collect verdicts. One on a name that nobody knows ends with an empty survey.
    pub fn survey(&mut self, now: Time, scope: &Scope, detail: bool) -> SurveyId {
        self.input(now, |node| {
            let sources = node.status().verdicts().sources(scope, node.mesh.targets(), detail);
            let id = node.queries.begin(node.now, sources, detail, &mut node.transport);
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
            let stated = node.scores.ledger().given().map(|it| (it.peer.clone(), it.level));
            node.mesh.prober_mut().set_stated(node.now, stated);
            if !node.rounds.have_begun() {
                // Nobody has seen any of the epoch, so it can simply begin again.
                node.estimation.load_scores(node.scores.ledger(), &mut node.transport);
            } else if has_changed {
                node.request_restart(Trigger::ScoreChanged, None);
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

    /// The round-trip times to keep for the next start.
    pub fn usual_times(&self) -> &UsualTimes {
        self.mesh.prober().usual_times()
    }

    /// How far the node has come.
    pub fn phase(&self) -> Phase {
        self.status().phase()
    }

    /// The node's state. The driver, which knows the date, fills in `findings` and `process`.
    pub fn snapshot(&self) -> Snapshot {
        self.status().snapshot()
    }

    /// The verdict on `name`, if it is known without asking anyone.
    pub fn verdict(&self, name: &Name) -> Option<Classification> {
        self.status().verdicts().classification(name)
    }

    /// The findings that stand, each with the driver's time at which it began.
    pub fn findings(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.mesh.judge().into_iter().flat_map(|judge| judge.findings())
    }

    /// What the node knows of the whole cluster, if that probes.
    pub fn overview(&self) -> Option<Overview<'_>> {
        Overview::new(self.status())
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
        Audit { is_counting: !self.mesh.replaces_push_sum(), ..self.estimation.push_sum().audit() }
    }

    /// Makes the node faulty, to show that a checker notices.
    #[cfg(feature = "test-support")]
    pub fn plant(&mut self, bug: crate::Bug) {
        self.estimation.push_sum_mut().bug = Some(bug);
    }

    fn status(&self) -> Status<'_> {
        let Self { method, transport, members, discovery, overlay, estimation, mesh, .. } = self;
        let (push_sum, inference) = (estimation.push_sum(), estimation.inference());
        let (now, ledger) = (self.now, self.ledger());
        Status {
            now,
            method,
            transport,
            members,
            discovery,
            overlay,
            ledger,
            push_sum,
            inference,
            mesh,
        }
    }

    fn due(&self) -> Time {
        let timers = [self.members.poll_timeout(), self.mesh.poll_timeout()];
        timers.into_iter().flatten().fold(self.rounds.due(), Time::min)
    }

    /// Every input: reads the clock, calls `handle`, and routes the events that follow.
    fn input<T>(&mut self, now: Time, handle: impl FnOnce(&mut Self) -> T) -> T {
        let lost = self.clock.note_call(now, self.now, self.due());
        self.now = self.now.max(self.clock.inner(now));
        self.transport.set_timers(*self.clock.timers());
        self.estimation.push_sum_mut().set_timers(*self.clock.timers());
        self.mesh.set_load(&self.clock);
        if !lost.is_zero() {
            self.mesh.handle_lag(self.now, lost);
        }
        if lost > PAUSE {
            self.request_restart(Trigger::Paused, None);
        }
        let result = handle(self);
        self.route_events();
        if self.is_busy() {
            self.wake();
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
        self.input(now, |node| {
            if let Err(reason) = handle(node) {
                node.transport.close(node.now, link, reason, &node.members);
            }
        });
    }

    /// Whether rounds should come at their full pace.
    fn is_busy(&self) -> bool {
        (self.estimation.is_busy() && !self.mesh.replaces_push_sum())
            || self.members.has_news()
            || !self.queries.is_idle()
            || self.mesh.is_parting()
    }

    fn request_restart(&mut self, trigger: Trigger, peer: Option<&Name>) {
        self.estimation.push_sum_mut().request_restart(self.now, trigger, peer);
    }

    fn estimation(&mut self) -> (&mut Estimation, Context<'_>) {
        let Self { estimation, members, scores, overlay, transport, .. } = self;
        (
            estimation,
            Context { now: self.now, members, ledger: scores.ledger(), overlay, transport },
        )
    }

    /// Has the next round come as soon as the pace of rounds allows.
    fn wake(&mut self) {
        self.rounds.wake(self.now, self.clock.timers().round());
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
                self.overlay.handle_members(link);
                self.members.handle_records(now, name, &records);
            }
            Message::Digest(digest) => {
                overlay::reconcile(link, digest.members, &self.members, &mut self.transport);
            }
            Message::Choice(chosen) => _ = self.overlay.handle_choice(link, chosen),
            Message::ReportsHeld(ids) => {
                self.mesh.handle_announcement(now, link, ids, &mut self.transport, &self.members);
            }
            Message::ReportsWanted(requests) => {
                self.mesh.handle_request(now, link, &requests, &mut self.transport);
            }
            Message::Report(envelope) => {
                self.mesh.handle_report(now, link, envelope, &mut self.members)
            }
            // From peers that count, because they are released ones or have yet to hear of probes.
            Message::Progress(progress) if self.mesh.replaces_push_sum() => {
                self.overlay.handle_choice(link, progress.chosen);
            }
            Message::Progress(_)
            | Message::EpochCause(_)
            | Message::Share(_)
            | Message::Belief(_)
            | Message::Fallback(_) => {
                if !self.mesh.replaces_push_sum() {
                    let (estimation, mut context) = self.estimation();
                    estimation.handle_message(link, name, message, &mut context)?;
                    self.wake();
                }
            }
            Message::Score(score) => {
                self.saving.save_later(now);
                if self.scores.handle_score(peer, score)? {
                    self.saving.hurry();
                    self.request_restart(Trigger::ScoreChanged, None);
                }
            }
            Message::RevocationsHeld(held) => {
                self.revocations.handle_announcement(link, held, &mut self.transport);
            }
            Message::RevocationsWanted(ca) => {
                self.revocations.handle_request(link, ca, &mut self.transport);
            }
            Message::Revocations(list) => self.outputs.push_back(Output::Revocations(list)),
            Message::Question(Question { about, detail }) => {
                let report = self.status().verdicts().report(&about, detail);
                let answer = Message::Answer(about, report.map(|report| Box::new(report.into())));
                self.transport.send(link, &answer, Confirm::Never);
            }
            Message::Answer(about, answer) => {
                self.queries.handle_answer(name, &about, answer.as_deref(), &mut self.transport)?;
            }
            Message::Hello(..) | Message::Visit => {
                return Err(CloseReason::bad_message("a second greeting"));
            }
            Message::Verdicts(_) => {}
            // The transport's own.
            Message::Check | Message::Checked | Message::Namesake(_) => {}
        }
        Ok(())
    }

    fn route_datagram(&mut self, peer: &Peer, datagram: Datagram) -> Result<(), CloseReason> {
        let (now, name) = (self.now, &peer.name);
        match datagram {
            Datagram::Swim(packet) => {
                self.members.handle_packet(now, name, &packet).map_err(CloseReason::bad_message)?;
            }
            Datagram::ShortSwim(short) => {
                if let Some(packet) = self.members.expand(name, peer.boot, short) {
                    self.route_datagram(peer, Datagram::Swim(packet))?;
                }
            }
            Datagram::Pong(sequence) => self.mesh.prober_mut().handle_pong(now, name, sequence),
            // The transport's own.
            Datagram::Ping(_) | Datagram::LargePing(..) => {}
        }
        Ok(())
    }

    fn route_events(&mut self) {
        loop {
            if let Some(event) = self.transport.poll_event() {
                self.route_transport_event(event);
            } else if let Some(event) = self.members.poll_event() {
                self.route_membership_event(event);
            } else if let Some(event) = self.estimation.poll_event() {
                self.route_estimation_event(event);
            } else if let Some(overlay::Event::DigestDue(link)) = self.overlay.poll_event() {
                let digest =
                    Message::Digest(Digest { members: self.members.digest(), verdicts: 0 });
                self.revocations.announce(link, &mut self.transport);
                self.transport.send(link, &digest, Confirm::Soon);
            } else if let Some(event) = self.mesh.poll_event() {
                self.route_mesh_event(event);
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
                    self.request_restart(Trigger::MemberArrived, Some(&peer.name));
                }
                if origin == Origin::Join {
                    self.outputs.push_back(Output::Joined(link, Ok(peer.name)));
                }
            }
            transport::Event::Closed { link, peer, orderly } => {
                self.estimation.push_sum_mut().handle_closed(
                    now,
                    link,
                    &peer,
                    orderly,
                    &self.overlay,
                );
                self.overlay.handle_closed(link);
                self.mesh.handle_closed(link);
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
            membership::Event::Send { to, packet, short, urgent } => {
                if urgent {
                    self.transport.reach(self.now, &to, Urgency::Now, &self.members);
                }
                let ours = &self.members.myself().identity;
                let short = short.filter(|_| self.transport.takes_short_swim(&to, ours));
                let datagram = short.map_or(Datagram::Swim(packet), Datagram::ShortSwim);
                self.transport.send_datagram(&to, &datagram);
            }
            membership::Event::Verify(address) => {
                _ = self.transport.dial(self.now, Origin::Claim, address.to_string())
            }
            membership::Event::Changed(change) => self.route_member_change(&change),
        }
    }

    fn route_member_change(&mut self, change: &Change) {
        let (now, timers) = (self.now, self.clock.timers());
        let news_delay = 2 * timers.round() + timers.flood_gap();
        self.transport.handle_member_change(change);
        self.discovery.handle_member_change(change);
        self.expiry.handle_member_change(now, change);
        self.overlay.handle_member_change(now, change, &self.members, news_delay);
        self.scores.handle_member_change(change, &mut self.transport);
        self.estimation.push_sum_mut().handle_member_change(now, change);
        self.mesh.handle_member_change(now, change);
        if let Some(transition) = change.transition() {
            let Identity { name, address, .. } = change.new.identity.clone();
            self.announce(Event::Member { name, address, transition });
        }
    }

    fn route_estimation_event(&mut self, event: estimation::Event) {
        match event {
            estimation::Event::Began(cause) => self.announce(Event::EpochBegan(cause)),
            estimation::Event::Stepped => self.announce_verdicts(),
            estimation::Event::Published => self.share_parameters(),
            estimation::Event::Converged => {
                self.saving.hurry();
                self.share_parameters();
                self.announce(Event::EpochConverged);
            }
        }
    }

    fn route_mesh_event(&mut self, event: mesh::Event) {
        match event {
            mesh::Event::Check(trial, address) => {
                self.outputs.push_back(Output::Check { trial, address })
            }
            mesh::Event::Parted => self.outputs.push_back(Output::Parted),
            mesh::Event::Switched => {
                self.members.set_guarded(self.mesh.replaces_push_sum());
                self.request_restart(Trigger::ProbesMoved, None);
                self.route_mesh_event(mesh::Event::Judged);
            }
            mesh::Event::Suspected(name) => self.members.corroborate(&name),
            mesh::Event::Judged => {
                let judge = self.mesh.judge().filter(|_| !self.mesh.replaces_push_sum());
                let scores =
                    judge.map(|it| ProbeScores::of_observer(it.diagnosis().table(), &self.method));
                self.estimation.set_probe_scores(scores.unwrap_or_default());
                self.announce_verdicts();
            }
        }
    }

    /// Lets the table of reports classify the nodes that cannot speak for themselves.
    fn share_parameters(&mut self) {
        if self.mesh.judge().is_some() {
            self.mesh.set_parameters(
                self.now,
                self.estimation.inference().served().learner().parameters(),
            );
        }
    }

    /// Links are chosen before anything is sent over them, and checks cover all that was sent.
    fn round(&mut self) {
        let now = self.now;
        if self.rounds.begin(now, self.clock.timers()) {
            self.chores();
        }
        self.overlay.fill(now, &mut self.transport, &self.members);
        self.route_events();
        if self.mesh.replaces_push_sum() {
            self.overlay.tell_choices(&mut self.transport);
            self.transport.flush_outbox(now, &self.members);
        } else {
            let is_probing = self.mesh.judge().is_some();
            let seeks_contacts = self.discovery.has_untried() || self.overlay.has_strangers();
            let (estimation, mut context) = self.estimation();
            estimation.round(is_probing, seeks_contacts, &mut context);
        }
        self.flood();
        self.queries.handle_timeout(now, &mut self.transport);
        self.transport.send_checks(now);
        if self.is_busy() {
            self.rounds.end(now + self.clock.timers().round());
        } else {
            let gap = self.clock.timers().gap(IDLE_ROUND);
            self.rounds.end_idle(now, gap, self.members.deadlines());
        }
    }

    fn chores(&mut self) {
        let now = self.now;
        self.transport.close_unused(now, |link| self.overlay.contains(link), &self.members);
        for name in self.expiry.take_expired(now) {
            self.members.declare(now, &name, Standing::Forgotten);
        }
        self.route_events();
        self.seek_members();
        let quality = match self.mesh.replaces_push_sum() {
            true => self.mesh.overlay_quality(),
            false => self.estimation.push_sum().overlay_quality(&self.overlay),
        };
        self.overlay.maintain(now, quality, &mut self.transport, &self.members);
    }

    fn seek_members(&mut self) {
        if !self.overlay.expects_arrivals(self.now) {
            self.discovery.dial(self.now, &mut self.transport, &self.members);
        }
    }

    fn announce_verdicts(&mut self) {
        let mut announcer = std::mem::take(&mut self.announcer);
        let changes = announcer.changes(&self.status().verdicts());
        self.outputs.extend(changes.into_iter().map(Output::Event));
        self.announcer = announcer;
    }

    fn flood(&mut self) {
        if self.members.has_news() {
            self.saving.save_later(self.now);
        }
        let gap = self.clock.timers().flood_gap();
        self.overlay.flood(self.now, gap, &mut self.members, &mut self.transport);
    }
}

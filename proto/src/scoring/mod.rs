//! The engine that runs the paper's scheme.
//!
//! The `ledger` holds the scores that this node gave and received, `delivery` takes each to the
//! node that it is about, and a `feed` may add more. `push_sum` adds up every node's terms, and
//! `inference` fits the model to the totals as they mix. A score that changes amends both in place.
//! Each node learns only its own verdict, so `surveys` ask the others for theirs, and an `audit`
//! asks for their scores instead. `observations` turn many measurements of a peer into one score.

pub(crate) mod audit;
mod delivery;
mod feed;
mod inference;
mod ledger;
pub(crate) mod observations;
mod push_sum;
mod surveys;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use infer::{Classification, Explanation, Learner, Level, Method, Name, Parameters};
use rand::rngs::SmallRng;

use self::audit::{Accounts, AuditId, Audits};
use self::delivery::Deliveries;
pub(crate) use self::feed::FedScores;
use self::feed::Feed;
use self::inference::Inference;
pub use self::ledger::{Edit, FileScores, Ledger, LedgerError, Staged, Statements};
pub use self::push_sum::Holdings;
use self::push_sum::{PushSum, PushSumEvent, Reading};
pub(crate) use self::surveys::Sources;
pub use self::surveys::SurveyId;
use self::surveys::Surveys;
use crate::api::control::{Epochs, HeldScore, Round, Survey};
use crate::api::event::{Cause, Trigger};
use crate::cluster::{
    Arrival, Cluster, ClusterEvent, LinkId, Outbox, Peer, Quality, Sender, Transmit,
};
use crate::engine::{Engine, Obstacle, Summary, Verdicts, shares};
use crate::time::{ENTRY_COST, EPOCH_COST};
use crate::wire::{CloseReason, Epoch, Message, Score};
use crate::{Time, limits};

/// Changes have stopped when the totals have been whole and agreed for this many rounds, which is
/// longer than a change takes to reach every node of a random overlay.
const STILL_ROUNDS: u32 = 6;
const DRAINING: &str = "mass flows out of part of the cluster and not back, so the totals cannot \
    mix: the graph of the running members' neighbours is not strongly connected";
const INCOMPLETE: &str = "some members cannot get their scores or beliefs to others, and each says \
    so in its status; the result may differ from that of `agentctl fit`";

#[derive(Debug)]
pub(crate) enum ScoringEvent {
    /// An epoch has begun, or it has become known why the current one did.
    Began(Cause),
    /// The verdict that is served may have moved.
    Stepped,
    /// The parameters that are served are now those of a new epoch.
    Published,
    Converged,
    /// A scorer has delivered a statement.
    Delivered {
        has_changed: bool,
    },
    Surveyed(SurveyId, Survey),
    Audited(AuditId, Accounts),
    Traced(Box<Round>),
}

pub(crate) struct Scoring {
    pub(crate) name: Name,
    method: Arc<Method>,
    pub(crate) ledger: Ledger,
    deliveries: Deliveries,
    feed: Option<Feed>,
    push_sum: PushSum,
    inference: Inference,
    surveys: Surveys,
    pub(crate) audits: Audits,
    /// Whether a message of an epoch has come since the last round.
    has_heard: bool,
    /// The latest rounds in a row in which the totals were agreed.
    still_rounds: u32,
    pub(crate) is_tracing: bool,
    /// The last round's frames: a few for each link of the overlay that had room.
    frames: VecDeque<Transmit>,
    events: VecDeque<ScoringEvent>,
}

impl Scoring {
    pub(crate) fn new(
        name: Name,
        method: Arc<Method>,
        ledger: Ledger,
        level_counts: Vec<f64>,
        rng: SmallRng,
    ) -> Self {
        let mut scoring = Self {
            deliveries: Deliveries::new(&ledger),
            ledger,
            feed: None,
            push_sum: PushSum::new(name.clone(), &method, rng),
            inference: Inference::new(name.clone(), method.clone(), level_counts),
            surveys: Surveys::new(method.clone()),
            audits: Audits::new(method.clone()),
            has_heard: false,
            still_rounds: 0,
            is_tracing: false,
            frames: VecDeque::new(),
            events: VecDeque::new(),
            name,
            method,
        };
        scoring.load_scores();
        scoring
    }

    /// Whether `message` is of use only while push-sum runs.
    pub(crate) fn is_of_an_epoch(message: &Message) -> bool {
        !matches!(message, Message::Score(_) | Message::Answer(..) | Message::Account(_))
    }

    /// The scores in the ledger, and whether each has been delivered.
    pub(crate) fn held(&self) -> Vec<HeldScore> {
        self.deliveries.held(&self.name, &self.ledger)
    }

    pub(crate) fn ledger_warnings(&self, cluster: &Cluster) -> Vec<String> {
        self.deliveries.warnings(cluster, &self.ledger)
    }

    pub(crate) fn epochs(&self) -> Epochs {
        let (count, cause) = self.push_sum.history();
        Epochs { count, cause: cause.trigger, detail: cause.to_string() }
    }

    /// The parameters behind the verdict that is served.
    pub(crate) fn parameters(&self) -> Parameters {
        self.learner().parameters()
    }

    pub(crate) fn holdings(&self) -> Holdings<'_> {
        self.push_sum.holdings()
    }

    pub(crate) fn poll_event(&mut self) -> Option<ScoringEvent> {
        let ended = || self.surveys.poll_ended().map(|(id, it)| ScoringEvent::Surveyed(id, it));
        let audited = || self.audits.poll_ended().map(|(id, it)| ScoringEvent::Audited(id, it));
        self.events.pop_front().or_else(ended).or_else(audited)
    }

    /// Applies a change of the node's own scores. Until the first round `has_begun`, no peer has
    /// seen anything of the epoch, so they are simply the scores that it starts from.
    pub(crate) fn commit(&mut self, cluster: &Cluster, staged: Staged, has_begun: bool) {
        let (has_changed, owed) = self.ledger.commit(staged);
        owed.into_iter().for_each(|name| self.deliveries.send(name, &self.ledger));
        if !has_begun {
            self.load_scores();
        } else if has_changed {
            self.amend(cluster, None);
        }
    }

    /// Takes a scorer's statement.
    fn receive(
        &mut self,
        cluster: &Cluster,
        scorer: (&Name, u32),
        score: Score,
    ) -> Result<(), CloseReason> {
        let has_changed = self.deliveries.receive(scorer, score, &mut self.ledger)?;
        if has_changed {
            self.amend(cluster, Some(scorer.0));
        }
        self.events.push_back(ScoringEvent::Delivered { has_changed });
        Ok(())
    }

    fn handle_relayed(&mut self, cluster: &Cluster, arrival: &Arrival) -> Result<(), CloseReason> {
        let Arrival { author, boot, ticket, is_reply, message, .. } = arrival;
        match (message, is_reply) {
            (Message::Score(score), false) => self.receive(cluster, (author, *boot), *score)?,
            (Message::Checked, true) if self.deliveries.outbox.awaits(author, *ticket) => {
                self.deliveries.outbox.withdraw(author);
            }
            (Message::Account(page), true) => {
                self.audits.handle_page(cluster.now(), author, page.clone())?
            }
            (Message::Answer(..), true) => {
                self.surveys.handle_answer(author, Some(*ticket), message)?
            }
            _ => {}
        }
        Ok(())
    }

    /// Follows a change in the ledger: of the scores with one `peer`, or of any.
    fn amend(&mut self, cluster: &Cluster, peer: Option<&Name>) {
        // An epoch counts a feed as it stood at the start, and its result stands meanwhile.
        if self.feed.is_some() {
            return self.request_restart(cluster, Trigger::ScoreChanged);
        }
        let has_changed = match peer {
            Some(peer) => self.inference.set_tie(peer, self.ledger.tie(peer)),
            None => self.inference.set_ties(FedScores::default().with_stated(&self.ledger)),
        };
        // The node's terms follow in the next round, before it looks at the totals.
        if has_changed {
            self.push_sum.note_amended();
            self.route_events(cluster.now());
            self.events.push_back(ScoringEvent::Stepped);
        }
    }

    /// Takes the latest scores from a source that keeps changing, or with `None` ends that feed.
    pub(crate) fn set_feed(&mut self, scores: Option<FedScores>) {
        match scores {
            Some(scores) => self.feed.get_or_insert_default().update(scores),
            None => self.feed = None,
        }
    }

    pub(crate) fn request_restart(&mut self, cluster: &Cluster, trigger: Trigger) {
        self.push_sum.request_restart(cluster.now(), trigger, None);
    }

    pub(crate) fn survey(
        &mut self,
        cluster: &Cluster,
        subjects: BTreeMap<Name, Sources>,
        detail: bool,
    ) -> SurveyId {
        self.surveys.begin(cluster.now(), subjects, detail)
    }

    pub(crate) fn is_surveying(&self) -> bool {
        !(self.surveys.is_idle() && self.audits.is_idle())
    }

    /// Gives up on the nodes that are out of reach, or late with their answers.
    pub(crate) fn expire_surveys(&mut self, cluster: &Cluster) {
        self.surveys.handle_timeout(cluster);
        self.audits.handle_timeout(cluster);
    }

    fn learner(&self) -> &Learner {
        &self.inference.served().learner
    }

    /// Starts the current epoch from the scores as they are now.
    fn load_scores(&mut self) {
        let fed = self.feed.as_mut().map(Feed::freeze).unwrap_or_default();
        self.inference.set_ties(fed.with_stated(&self.ledger));
        self.push_sum.contribute(self.inference.terms());
        self.trace();
    }

    fn trace(&mut self) {
        if self.is_tracing {
            let learner = &self.inference.current.learner;
            self.events.push_back(ScoringEvent::Traced(Box::new(Round {
                epoch: self.push_sum.epoch(),
                cause: self.push_sum.history().1.trigger,
                number: self.inference.rounds,
                phi: shares(&self.push_sum.holdings().held.counts),
                parameters: learner.parameters(),
                probabilities: learner.classification().probabilities,
                is_converged: self.push_sum.is_converged(),
            })));
        }
    }

    /// Follows a peer into its `epoch` if that is later than ours. Returns whether we now share it.
    fn enter(&mut self, now: Time, link: LinkId, peer: &Peer, epoch: Epoch) -> bool {
        let is_current = self.push_sum.handle_input(now, link, peer, epoch);
        self.route_events(now);
        is_current
    }

    fn route_events(&mut self, now: Time) {
        while let Some(event) = self.push_sum.poll_event() {
            match event {
                PushSumEvent::Began(cause) => {
                    self.inference.begin_epoch(now);
                    self.load_scores();
                    self.events.push_back(ScoringEvent::Began(cause));
                }
                PushSumEvent::Explained(cause) => self.events.push_back(ScoringEvent::Began(cause)),
                PushSumEvent::Amended => self.inference.track(),
                PushSumEvent::Converged => self.events.push_back(ScoringEvent::Converged),
            }
        }
    }

    /// Whether the learner has followed changes, so that only a new one can give `fit`'s result.
    fn needs_cold_start(&self) -> bool {
        self.push_sum.is_amended() && self.method.depends_on_path()
    }

    fn step(&mut self, cluster: &Cluster, reading: &Reading) {
        self.inference.step(reading, self.push_sum.is_amended(), self.feed.is_some());
        self.push_sum.contribute(self.inference.terms());
        self.events.push_back(ScoringEvent::Stepped);
        let is_still = reading.is_agreed && self.needs_cold_start();
        self.still_rounds = if is_still { self.still_rounds + 1 } else { 0 };
        if self.still_rounds >= STILL_ROUNDS {
            self.request_restart(cluster, Trigger::ScoreChanged);
        }
    }

    /// Begins another epoch if one is due. Returns whether mixing is worth its traffic.
    fn settle_epoch(&mut self, cluster: &Cluster) -> bool {
        let (now, timers) = (cluster.now(), cluster.timers());
        if let Some(feed) = &mut self.feed {
            let (age, gap) = (self.push_sum.epoch_age(now), timers.fed_epoch_gap());
            if !self.push_sum.is_restarting() && age >= gap && feed.is_due(age) {
                self.push_sum.refresh(now);
            }
            self.push_sum.restart_if_due(now, timers, gap);
        } else if !cluster.expects_arrivals() {
            // While members arrive, the next of them would only replace a new epoch.
            self.push_sum.restart_if_due(now, timers, Duration::ZERO);
        }
        self.route_events(now);
        // An epoch that is about to be replaced is useless, unless a feed needs its verdicts now.
        self.feed.is_some() || !(self.push_sum.is_restarting() || cluster.expects_arrivals())
    }

    /// Whether all our scores and beliefs get through to the members that are running.
    fn is_complete(&self, cluster: &Cluster) -> bool {
        let outboxes = [&self.deliveries.outbox, &self.inference.beliefs];
        outboxes.into_iter().all(|outbox| cluster.unreached(outbox).next().is_none())
    }

    /// A warning about the graph, unless this node's own warnings say more.
    fn graph_warning(&self, cluster: &Cluster) -> Option<String> {
        let is_draining = cluster.has_fixed_neighbours() && self.push_sum.is_draining();
        let is_incomplete = self.push_sum.is_incomplete() && self.is_complete(cluster);
        is_draining.then_some(DRAINING).or(is_incomplete.then_some(INCOMPLETE)).map(Into::into)
    }

    /// The first obstacle to convergence that lies outside push-sum.
    fn outer_obstacle(&self, cluster: &Cluster) -> Option<Obstacle> {
        let obstacles = [
            (cluster.seeks_contacts(), Obstacle::Contacts),
            (cluster.is_delivering(&self.deliveries.outbox), Obstacle::Deliveries),
            (self.needs_cold_start(), Obstacle::Changes),
            (self.inference.is_learning(cluster), Obstacle::Learning),
        ];
        obstacles.into_iter().find_map(|(holds, obstacle)| holds.then_some(obstacle))
    }
}

impl Sender for Scoring {
    fn poll_transmit(&mut self, _: &Cluster) -> Option<Transmit> {
        self.frames.pop_front()
    }

    fn outboxes(&mut self) -> Vec<&mut Outbox> {
        let own =
            [&mut self.deliveries.outbox, &mut self.inference.beliefs, self.push_sum.redials()];
        self.surveys.outboxes().chain(self.audits.outboxes()).chain(own).collect()
    }
}

impl Engine for Scoring {
    fn handle_message(
        &mut self,
        cluster: &Cluster,
        link: LinkId,
        peer: &Peer,
        message: Message,
    ) -> Result<Duration, CloseReason> {
        let (now, name, epoch) = (cluster.now(), &peer.name, self.push_sum.epoch());
        self.has_heard |= Self::is_of_an_epoch(&message);
        match message {
            Message::Score(score) => self.receive(cluster, (name, peer.boot), score)?,
            Message::Answer(..) => self.surveys.handle_answer(name, None, &message)?,
            Message::Account(page) => self.audits.handle_page(now, name, page)?,
            Message::Progress(it) => self.push_sum.handle_progress(now, link, peer, (it, None)),
            Message::DetailedProgress(progress, detail) => {
                self.push_sum.handle_progress(now, link, peer, (progress, Some(detail)));
            }
            Message::EpochCause(cause) => self.push_sum.handle_cause(now, link, peer, cause),
            Message::Share(share) => self.push_sum.handle_share(now, link, peer, share, None)?,
            Message::NumberedShare(share, number) => {
                self.push_sum.handle_share(now, link, peer, share, Some(number))?;
            }
            Message::Taken(epoch, number) => self.push_sum.handle_taken(peer, epoch, number),
            Message::Belief(belief) => {
                if let Some(probabilities) = self.inference.check(&belief)?
                    && self.enter(now, link, peer, belief.epoch)
                {
                    self.inference.current.hear(name, probabilities);
                }
            }
            Message::Fallback(epoch) if self.enter(now, link, peer, epoch) => {
                self.inference.current.learner.fall_back();
            }
            _ => {}
        }
        self.route_events(now);
        // Each epoch builds a learner from all the scores, and a peer can begin one at will.
        let has_followed = self.push_sum.epoch() != epoch;
        Ok((EPOCH_COST + ENTRY_COST * self.inference.current.ties.len() as u32)
            * has_followed.into())
    }

    fn handle_event(&mut self, cluster: &Cluster, event: &ClusterEvent) {
        self.push_sum.handle_event(cluster.now(), event);
        match event {
            ClusterEvent::Member(change) => {
                self.deliveries.handle_member_change(change, &self.ledger)
            }
            // A bad frame is dropped, since there is no link to its author to close.
            ClusterEvent::Relayed(arrival) => _ = self.handle_relayed(cluster, arrival),
            _ => {}
        }
    }

    /// One round. The order matters: the epoch is settled before anything is computed in it,
    /// beliefs are in the outbox before convergence is judged, and neighbours are told the result.
    fn handle_timeout(&mut self, cluster: &Cluster) {
        self.has_heard = false;
        let is_worth_mixing = self.settle_epoch(cluster);
        let (now, epoch, has_work) =
            (cluster.now(), self.push_sum.epoch(), self.push_sum.has_work());
        if has_work {
            self.push_sum.contribute(self.inference.terms());
        }
        self.push_sum.review(cluster);
        let reading = has_work.then(|| self.push_sum.read(cluster));
        reading.iter().for_each(|reading| self.step(cluster, reading));
        self.inference.tell(cluster, epoch, &mut self.frames);

        self.push_sum.check_convergence(
            cluster,
            self.outer_obstacle(cluster),
            self.is_complete(cluster),
        );
        let (result, is_mixed) = (self.push_sum.result(), reading.is_some_and(|it| it.is_mixed));
        if self.inference.publish(now, epoch, result, is_mixed, self.feed.is_some()) {
            self.events.push_back(ScoringEvent::Published);
        }
        if has_work {
            self.trace();
        }
        if is_worth_mixing {
            self.push_sum.push(cluster, &mut self.frames);
        }
        self.push_sum.tell(cluster, &mut self.frames);
        self.route_events(now);
    }

    fn is_busy(&self) -> bool {
        self.has_heard || self.push_sum.has_work() || self.push_sum.is_restarting()
    }

    fn overlay_quality(&self, cluster: &Cluster) -> Quality {
        self.push_sum.overlay_quality(cluster)
    }
}

impl Verdicts for Scoring {
    fn obstacle(&self, cluster: &Cluster) -> Option<Obstacle> {
        if self.push_sum.is_restarting() {
            return Some(Obstacle::Restart);
        }
        // A feed never stops changing, so the last result stands while it is counted again.
        let (epoch, last) = (self.push_sum.epoch(), self.inference.last_result.as_ref());
        let stands =
            |last: Epoch| last == epoch || (last.number == epoch.number && epoch.refresh > 0);
        if self.feed.is_some() && last.is_some_and(|it| stands(it.epoch)) {
            return None;
        }
        // The member list can change between rounds.
        let has_surplus =
            last.is_some_and(|it| it.census.nodes as usize > cluster.members.active());
        let out_of_touch = Some(cluster.out_of_touch().count()).filter(|count| *count > 0);
        let obstacle = self.push_sum.obstacle().or(has_surplus.then_some(Obstacle::Surplus));
        obstacle.or(out_of_touch.map(Obstacle::OutOfTouch))
    }

    fn summary(&self, cluster: &Cluster) -> Summary {
        let (inference, running) = (&self.inference, cluster.members.active());
        let result = inference.last_result.as_ref().filter(|_| self.obstacle(cluster).is_none());
        let (nodes, level_counts, parameters) = match result {
            Some(it) => (it.census.nodes as usize, it.census.counts.clone(), it.parameters.clone()),
            None => (
                inference.nodes.unwrap_or(running),
                inference.level_counts().into(),
                self.parameters(),
            ),
        };
        let warnings = self.learner().warnings().into_iter().map(|it| it.to_string());
        Summary {
            contributors: nodes.min(running),
            spread: self.push_sum.spread(cluster, &shares(&level_counts).unwrap_or_default()),
            level_counts,
            parameters,
            is_refreshing: !self.push_sum.is_converged() || self.feed.iter().any(Feed::has_moved),
            probing: false,
            suspects: Vec::new(),
            caveats: Vec::new(),
            warnings: warnings
                .chain(inference.warning(cluster))
                .chain(self.graph_warning(cluster))
                .collect(),
        }
    }

    fn is_informed(&self, cluster: &Cluster) -> bool {
        !cluster.is_joining() && self.inference.has_verdict()
    }

    fn states(&self, cluster: &Cluster) -> Vec<(&Name, Option<usize>)> {
        let state = || (&self.name, self.learner().classification().state_index());
        Vec::from_iter(self.is_informed(cluster).then(state))
    }

    fn classification(&self, name: &Name) -> Option<Classification> {
        (*name == self.name).then(|| self.learner().classification())
    }

    fn unknown(&self, name: &Name) -> Classification {
        Classification::new(&self.method, name.clone(), self.parameters().prior, 0, 0)
    }

    fn explanation(&self, name: &Name) -> Option<Explanation> {
        (*name == self.name).then(|| self.learner().explain())
    }

    fn received(&self, name: &Name) -> Vec<(Name, Level)> {
        let most = if *name == self.name { limits::REPORTED_SCORES } else { 0 };
        self.inference.served().received().take(most).map(|(by, it)| (by.clone(), it)).collect()
    }

    fn witnesses(&self, name: &Name) -> Vec<Name> {
        let neighbours = self.explanation(name).into_iter().flat_map(|it| it.neighbours);
        neighbours.filter(|it| it.shift > 0.0).map(|it| it.node).collect()
    }

    fn is_worth_asking(&self, _: &Name) -> bool {
        true
    }
}

//! The engine that runs the paper's scheme.
//!
//! The `ledger` holds the scores that this node gave and received, `delivery` takes each to the
//! node that it is about, and a `feed` may add more. For each epoch the scores are frozen.
//! `push_sum` then adds up every node's terms, while `inference` fits the model to the totals as
//! they mix. Each node learns only its own verdict, so `surveys` ask the others for theirs.

mod delivery;
mod feed;
mod inference;
mod ledger;
mod push_sum;
mod surveys;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use infer::{Classification, Explanation, Learner, Level, Method, Name, Parameters};
use rand::rngs::SmallRng;

use self::delivery::Deliveries;
pub(crate) use self::feed::FedScores;
use self::feed::Feed;
use self::inference::Inference;
pub use self::ledger::{Edit, FileScores, Ledger, LedgerError, Staged, Statements};
pub use self::push_sum::Audit;
use self::push_sum::{PushSum, PushSumEvent};
pub(crate) use self::surveys::Sources;
pub use self::surveys::SurveyId;
use self::surveys::Surveys;
use crate::api::control::{Epochs, HeldScore, Round, Survey};
use crate::api::event::{Cause, Trigger};
use crate::cluster::{Cluster, ClusterEvent, LinkId, Outbox, Peer, Quality, Sender, Transmit};
use crate::engine::{Engine, Obstacle, Summary, Verdicts};
use crate::limits;
use crate::time::{ENTRY_COST, EPOCH_COST};
use crate::wire::{CloseReason, Epoch, Message};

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
    /// Whether a message of an epoch has come since the last round.
    has_heard: bool,
    pub(crate) is_tracing: bool,
    /// The last round's frames: a few for each link of the overlay that had room.
    frames: VecDeque<Transmit>,
    events: VecDeque<ScoringEvent>,
}

impl Scoring {
    pub(crate) fn new(name: Name, method: Arc<Method>, ledger: Ledger, rng: SmallRng) -> Self {
        let mut scoring = Self {
            deliveries: Deliveries::new(&ledger),
            ledger,
            feed: None,
            push_sum: PushSum::new(name.clone(), &method, rng),
            inference: Inference::new(name.clone(), method.clone()),
            surveys: Surveys::new(method.clone()),
            has_heard: false,
            is_tracing: false,
            frames: VecDeque::new(),
            events: VecDeque::new(),
            name,
            method,
        };
        scoring.load_scores();
        scoring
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

    pub(crate) fn audit(&self) -> Audit<'_> {
        self.push_sum.audit()
    }

    pub(crate) fn poll_event(&mut self) -> Option<ScoringEvent> {
        let ended = || self.surveys.poll_ended().map(|(id, it)| ScoringEvent::Surveyed(id, it));
        self.events.pop_front().or_else(ended)
    }

    /// Applies a change of the node's own scores. Until the first round `has_begun`, no peer has
    /// seen anything of the epoch, so it can simply start again.
    pub(crate) fn commit(&mut self, cluster: &Cluster, staged: Staged, has_begun: bool) {
        let (has_changed, owed) = self.ledger.commit(staged);
        owed.into_iter().for_each(|name| self.deliveries.send(name, &self.ledger));
        if !has_begun {
            self.load_scores();
        } else if has_changed {
            self.request_restart(cluster, Trigger::ScoreChanged);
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
        !self.surveys.is_idle()
    }

    /// Gives up on the nodes that are out of reach, or late with their answers.
    pub(crate) fn expire_surveys(&mut self, cluster: &Cluster) {
        self.surveys.handle_timeout(cluster.now());
    }

    fn learner(&self) -> &Learner {
        &self.inference.served().learner
    }

    /// Starts the current epoch from the scores as they are now.
    fn load_scores(&mut self) {
        let fed = self.feed.as_mut().map(Feed::freeze).unwrap_or_default();
        self.inference.begin_epoch(&self.ledger, &fed);
        self.push_sum.contribute(self.inference.terms());
        self.trace();
    }

    fn trace(&mut self) {
        if self.is_tracing {
            let learner = &self.inference.current.learner;
            self.events.push_back(ScoringEvent::Traced(Box::new(Round {
                epoch: self.push_sum.epoch(),
                cause: self.push_sum.history().1.trigger,
                number: self.inference.current.rounds,
                phi: crate::engine::shares(&self.push_sum.best_census(1).counts),
                parameters: learner.parameters(),
                probabilities: learner.classification().probabilities,
                is_converged: self.push_sum.is_converged(),
            })));
        }
    }

    /// Follows a peer into its `epoch` if that is later than ours. Returns whether we now share it.
    fn enter(&mut self, cluster: &Cluster, link: LinkId, peer: &Name, epoch: Epoch) -> bool {
        let is_current = self.push_sum.handle_input(cluster.now(), link, peer, epoch);
        self.route_events();
        is_current
    }

    fn route_events(&mut self) {
        while let Some(event) = self.push_sum.poll_event() {
            if matches!(event, PushSumEvent::Began(_)) {
                self.load_scores();
            }
            self.events.push_back(match event {
                PushSumEvent::Began(it) | PushSumEvent::Explained(it) => ScoringEvent::Began(it),
                PushSumEvent::Converged => ScoringEvent::Converged,
            });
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
        self.route_events();
        // An epoch that is about to be replaced is useless, unless a feed needs its verdicts now.
        self.feed.is_some() || !(self.push_sum.is_restarting() || cluster.expects_arrivals())
    }

    /// The first obstacle to convergence that lies outside push-sum.
    fn outer_obstacle(&self, cluster: &Cluster) -> Option<Obstacle> {
        let obstacles = [
            (cluster.seeks_contacts(), Obstacle::Contacts),
            (cluster.is_delivering(&self.deliveries.outbox), Obstacle::Deliveries),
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
        let own = [&mut self.deliveries.outbox, &mut self.inference.beliefs];
        self.surveys.outboxes().chain(own).collect()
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
        self.has_heard |= !matches!(message, Message::Score(_) | Message::Answer(..));
        match message {
            Message::Score(score) => {
                let has_changed = self.deliveries.receive(peer, score, &mut self.ledger)?;
                if has_changed {
                    self.request_restart(cluster, Trigger::ScoreChanged);
                }
                self.events.push_back(ScoringEvent::Delivered { has_changed });
            }
            Message::Answer(about, it) => {
                self.surveys.handle_answer(name, &about, it.as_deref())?
            }
            Message::Progress(progress) => self.push_sum.handle_progress(now, link, name, progress),
            Message::EpochCause(cause) => self.push_sum.handle_cause(now, link, name, cause),
            Message::Share(share) => self.push_sum.handle_share(now, link, name, &share)?,
            Message::Belief(belief) => {
                if let Some(probabilities) = self.inference.check(&belief)?
                    && self.enter(cluster, link, name, belief.epoch)
                {
                    self.inference.current.hear(name, probabilities);
                }
            }
            Message::Fallback(epoch) if self.enter(cluster, link, name, epoch) => {
                self.inference.current.learner.fall_back();
            }
            _ => {}
        }
        self.route_events();
        // Each epoch builds a learner from all the scores, and a peer can begin one at will.
        let has_followed = self.push_sum.epoch() != epoch;
        Ok((EPOCH_COST + ENTRY_COST * self.inference.current.ties.len() as u32)
            * has_followed.into())
    }

    fn handle_event(&mut self, cluster: &Cluster, event: &ClusterEvent) {
        self.push_sum.handle_event(cluster.now(), event);
        if let ClusterEvent::Member(change) = event {
            self.deliveries.handle_member_change(change, &self.ledger);
        }
    }

    /// One round. The order matters: the epoch is settled before anything is computed in it,
    /// beliefs are in the outbox before convergence is judged, and neighbours are told the result.
    fn handle_timeout(&mut self, cluster: &Cluster) {
        self.has_heard = false;
        let is_worth_mixing = self.settle_epoch(cluster);
        let epoch = self.push_sum.epoch();
        let has_work = self.push_sum.has_work();
        if has_work {
            self.inference.current.step(&self.push_sum.read(cluster).totals());
            self.push_sum.contribute(self.inference.terms());
            self.events.push_back(ScoringEvent::Stepped);
        }
        self.inference.tell(cluster, epoch, &mut self.frames);

        self.push_sum.check_convergence(cluster, self.outer_obstacle(cluster));
        if self.inference.publish(cluster.now(), epoch, self.push_sum.result(), self.feed.is_some())
        {
            self.events.push_back(ScoringEvent::Published);
        }
        if has_work {
            self.trace();
        }
        if is_worth_mixing {
            self.push_sum.push(cluster, &mut self.frames);
        }
        self.push_sum.tell_progress(cluster, &mut self.frames);
        self.route_events();
    }

    fn is_busy(&self) -> bool {
        self.has_heard || self.push_sum.has_work() || self.push_sum.is_restarting()
    }

    fn overlay_quality(&self, cluster: &Cluster) -> Quality {
        self.push_sum.overlay_quality(&cluster.overlay)
    }
}

impl Verdicts for Scoring {
    fn obstacle(&self, _: &Cluster) -> Option<Obstacle> {
        if self.push_sum.is_restarting() {
            return Some(Obstacle::Restart);
        }
        // A feed never stops changing, so the last result stands while it is counted again.
        let epoch = self.push_sum.epoch();
        let stands = self.inference.last_result.as_ref().is_some_and(|last| {
            last.epoch == epoch || (last.epoch.number == epoch.number && epoch.refresh > 0)
        });
        self.push_sum.obstacle().filter(|_| !(self.feed.is_some() && stands))
    }

    /// Gives the last converged result while that is recent, and then the running estimate.
    fn summary(&self, cluster: &Cluster) -> Summary {
        let is_converged = !cluster.is_joining() && self.obstacle(cluster).is_none();
        let last = self.inference.last_result.as_ref();
        let (census, parameters) =
            match last.filter(|it| is_converged || it.is_recent(cluster.now())) {
                Some(last) => (last.census.clone(), last.parameters.clone()),
                None => (self.push_sum.best_census(cluster.members.active()), self.parameters()),
            };
        Summary {
            contributors: census.nodes as usize,
            level_counts: census.counts,
            parameters,
            probing: false,
            suspects: Vec::new(),
            caveats: Vec::new(),
            warnings: self.learner().warnings().iter().map(ToString::to_string).collect(),
        }
    }

    fn states(&self, cluster: &Cluster) -> Vec<(&Name, Option<usize>)> {
        let has_verdict = !cluster.is_joining() && self.inference.has_verdict();
        Vec::from_iter(
            has_verdict.then(|| (&self.name, self.learner().classification().state_index())),
        )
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

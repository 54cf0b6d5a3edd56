//! The one place that knows which engine runs.
//!
//! Both engines exist in every node, because a cluster can begin or cease to probe at any time. The
//! one that does not run still keeps its inputs: `Scoring` the scores that are stated and
//! delivered, and `Probing` the reports that arrive.

mod joint;

use std::time::Duration;

use crate::Time;
use crate::api::control::HeldScore;
use crate::api::event::{Event, Trigger};
use crate::cluster::{Cluster, ClusterEvent, LinkId, Outbox, Peer, Quality, Sender, Transmit};
use crate::driver::Output;
use crate::engine::{Engine, Verdicts};
use crate::probing::{Judge, Probing, ProbingEvent};
use crate::scoring::{Holdings, Scoring, ScoringEvent, Staged};
use crate::wire::{CloseReason, Message};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    /// Nobody probes, and `Scoring` gives the verdicts.
    Scores,
    /// The cluster probes under the `diagnosis` model, and `Probing` gives the verdicts.
    Probes,
    /// The cluster probes under another model, so both engines run, as `joint` describes.
    ProbesAsScores,
}

/// What the node has to act on.
#[derive(Debug)]
pub(crate) enum EngineEvent {
    Output(Output),
    /// Verdicts or findings may have changed.
    Judged,
    /// A scorer has delivered a statement, which has to be stored.
    Delivered {
        has_changed: bool,
    },
    Converged,
}

/// An input that belongs to one engine, whether or not it runs, goes straight to that engine.
pub(crate) struct Switch {
    pub(crate) scoring: Scoring,
    pub(crate) probing: Probing,
}

impl Switch {
    fn mode(&self) -> Mode {
        match &self.probing {
            probing if !probing.is_probing() => Mode::Scores,
            probing if probing.judge.needs_parameters() => Mode::ProbesAsScores,
            _ => Mode::Probes,
        }
    }

    /// Whether push-sum runs.
    fn counts(&self) -> bool {
        self.mode() != Mode::Probes
    }

    /// Sets the core and `Scoring` up for the present mode.
    pub(crate) fn follow_mode(&mut self, cluster: &mut Cluster) {
        // Signed reports are the only proof of a member's record that can be relayed.
        cluster.members.is_guarded = self.mode() == Mode::Probes;
        self.feed_scoring();
    }

    fn feed_scoring(&mut self) {
        let scores = (self.mode() == Mode::ProbesAsScores).then(|| self.probe_scores());
        self.scoring.set_feed(scores);
    }

    pub(crate) fn verdicts(&self) -> &dyn Verdicts {
        match self.mode() {
            Mode::Scores => &self.scoring,
            Mode::Probes => &self.probing.judge,
            Mode::ProbesAsScores => self,
        }
    }

    /// The table of reports and its diagnosis, if the cluster probes.
    pub(crate) fn judge(&self) -> Option<&Judge> {
        (self.mode() != Mode::Scores).then_some(&self.probing.judge)
    }

    /// The scores that the node gave and received, stated or measured.
    pub(crate) fn scores(&self) -> Vec<HeldScore> {
        match self.mode() {
            Mode::Scores => self.scoring.held(),
            Mode::Probes | Mode::ProbesAsScores => self.held_scores(),
        }
    }

    pub(crate) fn holdings(&self) -> Holdings<'_> {
        Holdings { is_counting: self.counts(), ..self.scoring.holdings() }
    }

    /// Applies a change of the node's own scores, which its reports list too.
    pub(crate) fn commit(&mut self, cluster: &Cluster, staged: Staged, has_begun: bool) {
        self.scoring.commit(cluster, staged, has_begun);
        self.probing.prober.set_stated(
            cluster.now(),
            self.scoring.ledger.given().map(|it| (it.peer.clone(), it.level)),
        );
    }

    pub(crate) fn handle_message(
        &mut self,
        cluster: &Cluster,
        link: LinkId,
        peer: &Peer,
        message: Message,
    ) -> Result<Duration, CloseReason> {
        match message {
            Message::ReportsHeld(_) | Message::ReportsWanted(_) | Message::Report(_) => {
                self.probing.handle_message(cluster, link, peer, message)
            }
            _ if self.counts() || !Scoring::is_of_an_epoch(&message) => {
                self.scoring.handle_message(cluster, link, peer, message)
            }
            // A peer still runs push-sum if it is of release 0.1, or has not yet heard of the probes.
            _ => Ok(Duration::ZERO),
        }
    }

    pub(crate) fn handle_event(&mut self, cluster: &Cluster, event: &ClusterEvent) {
        self.scoring.handle_event(cluster, event);
        self.probing.handle_event(cluster, event);
    }

    pub(crate) fn poll_timeout(&self, cluster: &Cluster) -> Option<Time> {
        self.probing.poll_timeout(cluster)
    }

    /// `Probing` keeps its own timers, where `Scoring` works in rounds.
    pub(crate) fn handle_timeout(&mut self, cluster: &Cluster) {
        self.probing.handle_timeout(cluster);
    }

    pub(crate) fn round(&mut self, cluster: &mut Cluster) {
        match self.counts() {
            true => self.scoring.handle_timeout(cluster),
            false => cluster.tell_choices(),
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        (self.counts() && self.scoring.is_busy())
            || self.scoring.is_surveying()
            || self.probing.is_busy()
    }

    pub(crate) fn overlay_quality(&self, cluster: &Cluster) -> Quality {
        match self.counts() {
            true => self.scoring.overlay_quality(cluster),
            false => self.probing.overlay_quality(cluster),
        }
    }

    /// Routes the engines' events to the core and to each other, until one concerns the node.
    pub(crate) fn poll_event(&mut self, cluster: &mut Cluster) -> Option<EngineEvent> {
        loop {
            let routed = match self.scoring.poll_event() {
                Some(event) => self.route_scoring_event(cluster, event),
                None => {
                    let event = self.probing.poll_event(cluster)?;
                    self.route_probing_event(cluster, event)
                }
            };
            if routed.is_some() {
                return routed;
            }
        }
    }

    fn route_scoring_event(
        &mut self,
        cluster: &Cluster,
        event: ScoringEvent,
    ) -> Option<EngineEvent> {
        if matches!(event, ScoringEvent::Published | ScoringEvent::Converged)
            && self.mode() == Mode::ProbesAsScores
        {
            self.probing
                .judge
                .set_parameters(cluster.clock.driver_time(), self.scoring.parameters());
        }
        Some(match event {
            ScoringEvent::Began(cause) => {
                EngineEvent::Output(Output::Event(Event::EpochBegan(cause)))
            }
            ScoringEvent::Surveyed(id, survey) => EngineEvent::Output(Output::Surveyed(id, survey)),
            ScoringEvent::Audited(id, it) => EngineEvent::Output(Output::Audited(id, it)),
            ScoringEvent::Traced(round) => EngineEvent::Output(Output::Round(round)),
            ScoringEvent::Delivered { has_changed } => EngineEvent::Delivered { has_changed },
            ScoringEvent::Stepped | ScoringEvent::Published => EngineEvent::Judged,
            ScoringEvent::Converged => EngineEvent::Converged,
        })
    }

    fn route_probing_event(
        &mut self,
        cluster: &mut Cluster,
        event: ProbingEvent,
    ) -> Option<EngineEvent> {
        let now = cluster.now();
        match event {
            ProbingEvent::Check(trial, address) => {
                return Some(EngineEvent::Output(Output::Check { trial, address }));
            }
            ProbingEvent::Parted => return Some(EngineEvent::Output(Output::Parted)),
            ProbingEvent::Judged => {
                self.feed_scoring();
                return Some(EngineEvent::Judged);
            }
            ProbingEvent::Switched => {
                self.follow_mode(cluster);
                self.scoring.request_restart(cluster, Trigger::ProbesMoved);
                return Some(EngineEvent::Judged);
            }
            ProbingEvent::Suspected(name) => cluster.members.corroborate(&name),
            // Under another model the member list goes by hearsay, as in a cluster of scores.
            ProbingEvent::Signed { .. } if self.probing.judge.needs_parameters() => {}
            ProbingEvent::Signed { author, has_left, age } => {
                cluster.members.handle_signed(now, &author, has_left, age);
            }
        }
        None
    }
}

impl Sender for Switch {
    fn poll_transmit(&mut self, cluster: &Cluster) -> Option<Transmit> {
        self.scoring.poll_transmit(cluster).or_else(|| self.probing.poll_transmit(cluster))
    }

    fn outboxes(&mut self) -> Vec<&mut Outbox> {
        self.scoring.outboxes().into_iter().chain(self.probing.outboxes()).collect()
    }
}

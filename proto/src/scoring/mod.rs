//! The paper's scheme: push-sum adds up every node's terms, while each node fits the model to the
//! totals as they mix. This routes between those two parts, and freezes the scores for each epoch.

pub(crate) mod delivery;
pub(crate) mod feed;
pub(crate) mod inference;
pub(crate) mod ledger;
pub(crate) mod push_sum;
pub(crate) mod surveys;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name};
use rand::rngs::SmallRng;

use self::push_sum::{Obstacle, PushSum};
use crate::cluster::membership::Membership;
use crate::cluster::overlay::Overlay;
use crate::cluster::transport::{LinkId, Topic, Transport};
use crate::event::Cause;
use crate::scoring::feed::{ProbeScores, Recount};
use crate::scoring::inference::Inference;
use crate::scoring::ledger::Ledger;
use crate::wire::{CloseReason, Epoch, Message};
use crate::{Time, Timers};

#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    /// An epoch has begun, or it has become known why the current one did.
    Began(Cause),
    /// The verdict that is served may have moved.
    Stepped,
    /// The parameters that are served are of a new epoch.
    Published,
    Converged,
}

/// The parts on which estimation stands.
pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) members: &'a Membership,
    pub(crate) ledger: &'a Ledger,
    pub(crate) overlay: &'a mut Overlay,
    pub(crate) transport: &'a mut Transport,
}

pub(crate) struct Estimation {
    push_sum: PushSum,
    inference: Inference,
    recount: Recount,
    /// See [`Timers::fed_epoch_gap`].
    refresh_gap: Duration,
    events: VecDeque<Event>,
}

impl Estimation {
    pub(crate) fn new(
        name: Name,
        method: Arc<Method>,
        timers: &Timers,
        probes: bool,
        rng: SmallRng,
    ) -> Self {
        Self {
            push_sum: PushSum::new(name.clone(), &method, timers, probes, rng),
            inference: Inference::new(name, method),
            recount: Recount::default(),
            refresh_gap: timers.fed_epoch_gap(),
            events: VecDeque::new(),
        }
    }

    pub(crate) fn push_sum(&self) -> &PushSum {
        &self.push_sum
    }

    /// For what can only ask for a restart.
    pub(crate) fn push_sum_mut(&mut self) -> &mut PushSum {
        &mut self.push_sum
    }

    pub(crate) fn inference(&self) -> &Inference {
        &self.inference
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.push_sum.has_work() || self.push_sum.is_restarting()
    }

    /// Takes the probe scores that the next epoch will count.
    pub(crate) fn set_probe_scores(&mut self, scores: ProbeScores) {
        self.recount.update(scores);
    }

    /// Starts the current epoch from the scores as they are now.
    pub(crate) fn load_scores(&mut self, ledger: &Ledger, transport: &mut Transport) {
        self.inference.begin_epoch(ledger, self.recount.freeze(), transport);
        self.push_sum.contribute(self.inference.terms());
    }

    /// Takes one of the kinds that belong to an epoch.
    pub(crate) fn handle_message(
        &mut self,
        link: LinkId,
        peer: &Name,
        message: Message,
        context: &mut Context,
    ) -> Result<(), CloseReason> {
        let now = context.now;
        match message {
            Message::Progress(progress) => {
                let just_chosen = context.overlay.handle_choice(link, progress.chosen);
                self.push_sum.handle_progress(now, link, peer, progress, just_chosen);
            }
            Message::EpochCause(cause) => self.push_sum.handle_cause(now, link, peer, cause),
            Message::Share(share) => self.push_sum.handle_share(now, link, peer, &share)?,
            Message::Belief(belief) => {
                if let Some(probabilities) = self.inference.check(&belief)?
                    && self.enter(belief.epoch, link, peer, context)
                {
                    self.inference.hear(peer, probabilities);
                }
            }
            Message::Fallback(epoch) if self.enter(epoch, link, peer, context) => {
                self.inference.fall_back()
            }
            _ => {}
        }
        self.route_events(context);
        Ok(())
    }

    /// Follows a peer into a later epoch, before its input is used. Returns whether that is ours.
    fn enter(&mut self, epoch: Epoch, link: LinkId, peer: &Name, context: &mut Context) -> bool {
        let is_current = self.push_sum.handle_input(context.now, link, peer, epoch);
        self.route_events(context);
        is_current
    }

    fn route_events(&mut self, context: &mut Context) {
        while let Some(event) = self.push_sum.poll_event() {
            if matches!(event, push_sum::Event::Began(_)) {
                self.load_scores(context.ledger, context.transport);
            }
            self.events.push_back(match event {
                push_sum::Event::Began(cause) | push_sum::Event::Explained(cause) => {
                    Event::Began(cause)
                }
                push_sum::Event::Converged => Event::Converged,
            });
        }
    }

    /// The order matters: the epoch is settled before anything is computed in it, beliefs are in the
    /// outbox before convergence is judged, and neighbours are told of the outcome.
    pub(crate) fn round(&mut self, is_probing: bool, seeks_contacts: bool, context: &mut Context) {
        let (now, age) = (context.now, self.push_sum.epoch_age(context.now));
        if !self.push_sum.is_restarting() && age >= self.refresh_gap && self.recount.is_due(age) {
            self.push_sum.refresh(now);
        }
        // The next arrival would only replace the epoch. Probes need verdicts meanwhile.
        let awaits_members = !is_probing && context.overlay.expects_arrivals(now);
        if !awaits_members {
            self.push_sum.restart_if_due(now);
        }
        self.route_events(context);

        let Context { members, overlay, transport, .. } = context;
        let Self { push_sum, inference, events, .. } = self;
        let epoch = push_sum.epoch();
        if push_sum.has_work() {
            inference.step(&push_sum.read(now, members.active(), overlay));
            push_sum.contribute(inference.terms());
            events.push_back(Event::Stepped);
        }
        inference.send_beliefs(epoch, transport);
        inference.spread_fallback(epoch, overlay, transport);
        transport.flush_outbox(now, members);

        let is_learning =
            transport.is_delivering(Topic::Belief, members) || !inference.is_settled();
        let obstacles = [
            seeks_contacts.then_some(Obstacle::Contacts),
            transport.is_delivering(Topic::Score, members).then_some(Obstacle::Deliveries),
            is_learning.then_some(Obstacle::Learning),
        ];
        push_sum.check_convergence(
            now,
            members.active(),
            overlay,
            obstacles.into_iter().flatten().next(),
        );
        let is_new = inference.publish(now, epoch, push_sum.result(), is_probing);
        events.extend(is_new.then_some(Event::Published));

        // Mixing is wasted on an epoch that is about to be replaced, unless probes need its verdicts.
        if is_probing || !(push_sum.is_restarting() || awaits_members) {
            push_sum.push(now, overlay, transport);
        }
        push_sum.tell_progress(overlay, transport);
        self.route_events(context);
    }
}

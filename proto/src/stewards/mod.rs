//! Verdicts on nodes that cannot speak for themselves.
//!
//! In a probing cluster, a node that is down, lately suspected or blamed is *ailing*, as is a target
//! with no daemon. Its neighbours tell a healthy member, its steward, what they would tell the node,
//! and the steward answers for this *ward* and gossips the verdict.

mod board;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, ModelName, Name};

use self::board::Board;
use crate::inference::{Inference, LocalInference, SentBeliefs};
use crate::membership::Membership;
use crate::push_sum::Estimate;
use crate::transport::Transport;
use crate::wire::{Belief, CloseReason, Epoch, Opinion, Record, Route, Standing, Verdict};
use crate::{Time, limits, ring};

/// A node that loses most of its packets is suspected again and again; this bridges the gaps.
const SUSPICION_LASTS: Duration = Duration::from_secs(15);
/// Two stewards that disagree, while their views differ, correct each other no faster than this.
const POST_GAP: Duration = Duration::from_secs(1);
/// A change of probability worth gossiping when the state stays the same.
const NOTABLE: f64 = 0.1;
/// A ward of which nobody has told us for this long has no testers left.
const UNTESTED_AFTER: Duration = Duration::from_secs(2);
/// One witness may be the sick one itself.
const WITNESSES: usize = 2;

/// What a steward knows in one epoch.
#[derive(Default)]
struct Wards {
    inferences: BTreeMap<Name, LocalInference>,
    /// Since when we are the steward of these, and nobody has told us anything about them.
    untested_since: BTreeMap<Name, Time>,
    /// When we last gossiped the verdict on each, and on ourselves.
    posted_at: BTreeMap<Name, Time>,
    sent: SentBeliefs,
}

pub(crate) struct Stewards {
    name: Name,
    method: Arc<Method>,
    /// Whether the cluster probes, be it without us.
    probing: bool,
    board: Board,
    suspected_at: BTreeMap<Name, Time>,
    wards: Wards,
    /// An earlier epoch's, which are served until the current one has verdicts.
    previous: BTreeMap<Name, LocalInference>,
}

impl Stewards {
    pub(crate) fn new(name: Name, method: Arc<Method>, probing: bool) -> Self {
        let (board, suspected_at, wards, previous) = Default::default();
        Self { name, method, probing, board, suspected_at, wards, previous }
    }

    pub(crate) fn is_probing(&self) -> bool {
        self.probing
    }

    pub(crate) fn board(&self) -> &Board {
        &self.board
    }

    pub(crate) fn board_mut(&mut self) -> &mut Board {
        &mut self.board
    }

    pub(crate) fn has_work(&self) -> bool {
        self.wards.inferences.values().any(|ward| !ward.is_publishable())
    }

    /// A peer has shown that it probes. A node with no probes of its own then takes part in
    /// stewardship, if its model is the one made for that. Returns whether this node does.
    pub(crate) fn notice_probing(&mut self) -> bool {
        self.probing |= self.method.model_name() == ModelName::Diagnosis;
        self.probing
    }

    pub(crate) fn note_suspicion(&mut self, now: Time, name: &Name) {
        if self.probing {
            self.suspected_at.retain(|_, at| now < *at + SUSPICION_LASTS);
            self.suspected_at.insert(name.clone(), now);
        }
    }

    pub(crate) fn blames(&self, opinion: &Opinion) -> bool {
        let states = self.method.healthy_state().zip(opinion.state());
        states.is_some_and(|(healthy, state)| state != healthy)
    }

    /// The gossiped verdict on `name`, if it blames it.
    pub(crate) fn blame_on(&self, name: &Name, members: &Membership) -> Option<&Verdict> {
        self.board.get(name).filter(|it| self.blames(&it.opinion) && !members.has_left(name))
    }

    fn is_ailing(&self, now: Time, name: &Name, members: &Membership) -> bool {
        match members.standing(name) {
            None | Some(Standing::Suspect | Standing::Down) => true,
            Some(Standing::Left | Standing::Forgotten) => false,
            Some(Standing::Alive) => {
                self.suspected_at.get(name).is_some_and(|at| now < *at + SUSPICION_LASTS)
                    || self.blame_on(name, members).is_some()
            }
        }
    }

    /// Who speaks for `name`, if it does not speak for itself.
    pub(crate) fn steward_of<'a>(
        &self,
        now: Time,
        name: &Name,
        members: &'a Membership,
    ) -> Option<&'a Name> {
        if !self.probing || !self.is_ailing(now, name, members) {
            return None;
        }
        let running = members.all().filter(|record| record.standing.is_active());
        let others = running.map(Record::name).filter(|other| *other != name);
        let well = others.clone().filter(|other| !self.is_ailing(now, other, members));
        ring::steward(name, well).or_else(|| ring::steward(name, others))
    }

    /// Our inference for `name`, if we are its steward and know enough.
    pub(crate) fn ward(&self, now: Time, name: &Name, of: &Membership) -> Option<&LocalInference> {
        let mut known = [&self.wards.inferences, &self.previous].into_iter();
        known.find_map(|wards| wards.get(name).filter(|ward| self.can_judge(now, name, ward, of)))
    }

    fn can_judge(&self, now: Time, name: &Name, ward: &LocalInference, of: &Membership) -> bool {
        let needed = match of.standing(name) {
            Some(standing) => WITNESSES.min(of.active() - usize::from(standing.is_active())),
            None => 1,
        };
        ward.is_publishable()
            && ward.ties().len() >= needed
            && self.steward_of(now, name, of) == Some(&self.name)
    }

    pub(crate) fn begin_epoch(&mut self, last_was_published: bool) {
        let last = std::mem::take(&mut self.wards);
        if last_was_published {
            self.previous = last.inferences;
        }
    }

    pub(crate) fn handle_verdicts(&mut self, verdicts: Vec<Verdict>) -> Result<(), CloseReason> {
        if !verdicts.iter().all(|verdict| verdict.opinion.is_possible(&self.method)) {
            return Err(CloseReason::bad_message("an impossible verdict"));
        }
        if self.notice_probing() {
            verdicts.into_iter().for_each(|verdict| self.board.merge(verdict));
        }
        Ok(())
    }

    /// Takes a belief that is meant for a ward, which comes into being with the first.
    pub(crate) fn handle_belief(&mut self, sender: &Name, belief: &Belief) {
        let (Route::ToWard(name), wards) = (&belief.route, &mut self.wards.inferences) else {
            return;
        };
        let has_room = wards.len() < limits::WARDS || wards.contains_key(name);
        if has_room && name != sender && *name != self.name {
            let new = || LocalInference::new(self.method.clone(), name.clone());
            let ward = wards.entry(name.clone()).or_insert_with(new);
            ward.add_scores(sender, belief.received, belief.given);
            ward.hear(sender, belief.probabilities.as_deref(), false);
        }
    }

    /// Stewards add nothing to the totals: a ward that runs is counted already.
    pub(crate) fn step(&mut self, estimate: &Estimate) {
        self.wards.inferences.values_mut().for_each(|ward| ward.step(&estimate.totals()));
    }

    /// Tells our neighbours' stewards, and our wards' neighbours. Returns whether we told ourselves
    /// anything, which takes another round to digest.
    pub(crate) fn send_beliefs(
        &mut self,
        now: Time,
        epoch: Epoch,
        inference: &mut Inference,
        transport: &mut Transport,
        members: &Membership,
    ) -> bool {
        let (ours, mut due) = (inference.current(), Vec::new());
        for (neighbour, tie) in ours.ties().iter().filter(|_| self.probing) {
            if let Some(steward) = self.steward_of(now, neighbour, members) {
                let (route, given, received) =
                    (Route::ToWard(neighbour.clone()), tie.given, tie.received);
                let probabilities = ours.learner().message_for(neighbour);
                due.push((
                    steward.clone(),
                    Belief { epoch, route, given, received, probabilities },
                ));
            }
        }
        for (name, ward) in &self.wards.inferences {
            due.extend(ward.ties().keys().map(|witness| {
                let (route, probabilities) =
                    (Route::FromWard(name.clone()), ward.learner().message_for(witness));
                (
                    witness.clone(),
                    Belief { epoch, route, given: None, received: None, probabilities },
                )
            }));
        }
        let mut told_ourselves = false;
        for (recipient, belief) in due {
            if recipient != self.name {
                self.wards.sent.send(&recipient, belief, &self.method, transport);
            } else if self.wards.sent.record(&recipient, &belief, &self.method) {
                self.handle_belief(&recipient, &belief);
                inference.handle_belief(&recipient, &belief);
                told_ourselves = true;
            }
        }
        told_ourselves
    }

    /// Corrects the gossip on ourselves and on our wards.
    pub(crate) fn post(&mut self, now: Time, epoch: Epoch, own: &Inference, members: &Membership) {
        if !self.probing || !own.is_published() {
            return;
        }
        self.previous.clear();
        let overruled = self
            .board
            .get(&self.name)
            .is_some_and(|it| it.epoch == epoch && it.author != self.name);
        let myself = (!overruled && self.steward_of(now, &self.name, members).is_none())
            .then_some((&self.name, own.current()));
        let wards = self.wards.inferences.iter();
        let judged = wards.filter(|(name, ward)| self.can_judge(now, name, ward, members));
        let due = judged.chain(myself).filter_map(|(name, inference)| {
            Some((name.clone(), self.correction(now, name, inference, members)?))
        });
        for (name, opinion) in due.collect::<Vec<_>>() {
            self.wards.posted_at.insert(name.clone(), now);
            self.board.post(name, self.name.clone(), epoch, opinion);
        }
        for name in self.untested(now, members) {
            self.withdraw(name, epoch, own);
        }
    }

    /// Our opinion of `name`, if the cluster should hear it.
    fn correction(
        &self,
        now: Time,
        name: &Name,
        inference: &LocalInference,
        members: &Membership,
    ) -> Option<Opinion> {
        let posted_at = self.wards.posted_at.get(name);
        if posted_at.is_some_and(|at| now < *at + POST_GAP) {
            return None;
        }
        let ours = inference.opinion();
        // Healthy members answer for themselves, so gossip about them needs only the right state.
        let is_of_interest = self.blames(&ours) || members.get(name).is_none();
        let is_news = match self.board.get(name).map(|last| &last.opinion) {
            None => is_of_interest,
            Some(last) if is_of_interest => {
                let mut pairs = ours.probabilities.iter().zip(&last.probabilities);
                let recounted = posted_at.is_none()
                    && (ours.received, ours.given) != (last.received, last.given);
                pairs.any(|(a, b)| (a - b).abs() > NOTABLE)
                    || recounted
                    || ours.state() != last.state()
            }
            Some(last) => ours.state() != last.state(),
        };
        is_news.then_some(ours)
    }

    /// Those of our wards that have a verdict, and that nobody has tested for a while.
    fn untested(&mut self, now: Time, members: &Membership) -> Vec<Name> {
        let standing = self.board.all().filter(|verdict| {
            let is_target =
                members.get(&verdict.about).is_none() && verdict.opinion.state().is_some();
            is_target || self.blames(&verdict.opinion)
        });
        let silent = standing.map(|verdict| &verdict.about).filter(|name| {
            !self.wards.inferences.contains_key(*name)
                && self.steward_of(now, name, members) == Some(&self.name)
        });
        let since = |name: &Name| self.wards.untested_since.get(name).copied().unwrap_or(now);
        let (untested, waiting): (BTreeMap<_, _>, _) = silent
            .map(|name| (name.clone(), since(name)))
            .partition(|(_, since)| now >= *since + UNTESTED_AFTER);
        self.wards.untested_since = waiting;
        untested.into_keys().collect()
    }

    /// Replaces the gossiped verdict on `name` with none.
    pub(crate) fn withdraw(&mut self, name: Name, epoch: Epoch, own: &Inference) {
        self.board.post(name, self.name.clone(), epoch, no_opinion(own));
    }
}

/// The verdict on a node that no score touches.
pub(crate) fn no_opinion(own: &Inference) -> Opinion {
    Opinion { probabilities: own.served().learner().parameters().prior, received: 0, given: 0 }
}

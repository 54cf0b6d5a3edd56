//! Verdicts on nodes that cannot speak for themselves.
//!
//! In a probing cluster, a node that is down, lately suspected or blamed is *ailing*, as is a target
//! with no daemon. Its neighbours tell a healthy member, its steward, what they would tell the node,
//! and the steward answers in its place and gossips the verdict.

use std::time::Duration;

use infer::Name;

use super::Node;
use super::receive::bad_message;
use crate::membership::{Record, Standing};
use crate::ring;
use crate::voice::Voice;
use crate::wire::{Farewell, Opinion, Verdict};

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

impl Node {
    pub(super) fn note_suspicion(&mut self, name: Name) {
        if self.probing {
            self.suspected_at.retain(|_, at| self.now < *at + SUSPICION_LASTS);
            self.suspected_at.insert(name, self.now);
        }
    }

    pub(super) fn has_left(&self, name: &Name) -> bool {
        self.membership.standing(name).is_some_and(|standing| standing >= Standing::Left)
    }

    pub(super) fn blames(&self, opinion: &Opinion) -> bool {
        self.method
            .healthy_state()
            .zip(opinion.state())
            .is_some_and(|(healthy, state)| state != healthy)
    }

    /// The gossiped verdict on `name`, if it blames it.
    pub(super) fn blame_on(&self, name: &Name) -> Option<&Verdict> {
        self.board.get(name).filter(|verdict| self.blames(&verdict.opinion) && !self.has_left(name))
    }

    fn is_ailing(&self, name: &Name) -> bool {
        match self.membership.standing(name) {
            None | Some(Standing::Suspect | Standing::Down) => true,
            Some(Standing::Left | Standing::Forgotten) => false,
            Some(Standing::Alive) => {
                let suspected =
                    self.suspected_at.get(name).is_some_and(|at| self.now < *at + SUSPICION_LASTS);
                suspected || self.blame_on(name).is_some()
            }
        }
    }

    /// Who speaks for `name`, if it does not speak for itself.
    pub(super) fn steward_of(&self, name: &Name) -> Option<&Name> {
        if !self.probing || !self.is_ailing(name) {
            return None;
        }
        let running = self.membership.all().filter(|record| record.standing.is_active());
        let others = running.map(Record::name).filter(|other| *other != name);
        let well = others.clone().filter(|other| !self.is_ailing(other));
        ring::steward(name, well).or_else(|| ring::steward(name, others))
    }

    pub(super) fn handle_verdicts(&mut self, verdicts: Vec<Verdict>) -> Result<(), Farewell> {
        let states = self.method.state_names().len();
        if !verdicts.iter().all(|verdict| verdict.opinion.is_valid(states)) {
            return Err(bad_message("an impossible verdict"));
        }
        if self.notice_probing() {
            verdicts.into_iter().for_each(|verdict| self.board.merge(verdict));
            self.wake();
        }
        Ok(())
    }

    /// Corrects the gossip on ourselves and on our wards.
    pub(super) fn post_verdicts(&mut self) {
        if !self.probing || !self.run.presentable {
            return;
        }
        let epoch = self.epochs.current();
        let overruled = self
            .board
            .get(&self.name)
            .is_some_and(|last| last.epoch == epoch && last.author != self.name);
        let myself = (!overruled && self.steward_of(&self.name).is_none())
            .then_some((&self.name, &self.run.voice));
        let wards = self.run.wards.iter().filter(|(ward, voice)| self.can_judge(ward, voice));
        let due = wards
            .chain(myself)
            .filter_map(|(name, voice)| Some((name.clone(), self.correction(name, voice)?)));
        for (name, opinion) in due.collect::<Vec<_>>() {
            self.run.wards.get_mut(&name).unwrap_or(&mut self.run.voice).posted_at = Some(self.now);
            self.board.post(name, self.name.clone(), epoch, opinion);
        }
        self.clear_untested();
    }

    pub(super) fn can_judge(&self, ward: &Name, voice: &Voice) -> bool {
        let needed = match self.membership.standing(ward) {
            Some(standing) => {
                WITNESSES.min(self.membership.active() - usize::from(standing.is_active()))
            }
            None => 1,
        };
        voice.is_ripe() && voice.ties().len() >= needed && self.steward_of(ward) == Some(&self.name)
    }

    /// Our opinion of `name`, if the cluster should hear it.
    fn correction(&self, name: &Name, voice: &Voice) -> Option<Opinion> {
        if voice.posted_at.is_some_and(|at| self.now < at + POST_GAP) {
            return None;
        }
        let ours = voice.opinion();
        // Healthy members answer for themselves, so gossip about them needs only the right state.
        let is_of_interest = self.blames(&ours) || self.membership.get(name).is_none();
        let is_news = match self.board.get(name).map(|last| &last.opinion) {
            None => is_of_interest,
            Some(last) if is_of_interest => {
                let moved = ours
                    .probabilities
                    .iter()
                    .zip(&last.probabilities)
                    .any(|(a, b)| (a - b).abs() > NOTABLE);
                let recounted = voice.posted_at.is_none()
                    && (ours.received, ours.given) != (last.received, last.given);
                moved || recounted || ours.state() != last.state()
            }
            Some(last) => ours.state() != last.state(),
        };
        is_news.then_some(ours)
    }

    /// Withdraws the verdicts on those of our wards that nobody tests any more.
    fn clear_untested(&mut self) {
        let standing = self.board.all().filter(|verdict| {
            let is_target =
                self.membership.get(&verdict.about).is_none() && verdict.opinion.state().is_some();
            is_target || self.blames(&verdict.opinion)
        });
        let silent = standing.map(|verdict| &verdict.about).filter(|name| {
            !self.run.wards.contains_key(*name) && self.steward_of(name) == Some(&self.name)
        });
        let since = |name: &Name| self.run.untested_since.get(name).copied().unwrap_or(self.now);
        let untested: Vec<_> = silent.map(|name| (name.clone(), since(name))).collect();
        self.run.untested_since.clear();
        for (name, since) in untested {
            if self.now >= since + UNTESTED_AFTER {
                self.post_untested(&name);
            } else {
                self.run.untested_since.insert(name, since);
            }
        }
    }

    pub(super) fn post_untested(&mut self, name: &Name) {
        self.board.post(name.clone(), self.name.clone(), self.epochs.current(), self.no_opinion());
    }

    pub(super) fn no_opinion(&self) -> Opinion {
        let probabilities = self.served().voice.learner.parameters().prior;
        Opinion { probabilities, received: 0, given: 0 }
    }
}

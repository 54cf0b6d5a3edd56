//! Notes between score neighbours: beliefs, and in a probing cluster the probe scores themselves.
//!
//! A probe score travels in every epoch and lasts for that epoch alone. So each epoch counts one
//! consistent snapshot, and the scores of a node that has fallen silent expire by themselves.

use infer::{Level, Name};

use super::Node;
use super::dial::{Reach, Urgency};
use super::receive::bad_message;
use crate::links::Fate;
use crate::voice::Voice;
use crate::wire::{Farewell, Message, Note, Route};
use crate::{LinkId, limits};

impl Node {
    /// Returns whether any note is on its way to a node that can be expected to get it.
    pub(super) fn send_notes(&mut self) -> bool {
        if !self.method.exchanges_beliefs() && !self.probing {
            return false;
        }
        let mut underway = false;
        for (recipient, note) in self.notes_due() {
            underway |= !self.offer(&recipient, note) && self.awaits(&recipient);
        }
        underway
    }

    /// What each neighbour and steward should have heard last.
    fn notes_due(&self) -> Vec<(Name, Note)> {
        let epoch = self.epochs.current();
        let mut notes = Vec::new();
        for (neighbour, tie) in self.run.voice.ties() {
            let belief = self.run.voice.learner.message_for(neighbour);
            if let Some(steward) = self.steward_of(neighbour) {
                let (route, belief) = (Route::ToWard(neighbour.clone()), belief.clone());
                notes.push((
                    steward.clone(),
                    Note { epoch, route, given: tie.given, received: tie.received, belief },
                ));
            }
            let given = self.run.probe_scores.get(neighbour).copied();
            notes.push((
                neighbour.clone(),
                Note { epoch, route: Route::Direct, given, received: None, belief },
            ));
        }
        for (ward, voice) in &self.run.wards {
            for witness in voice.ties().keys() {
                let (route, belief) =
                    (Route::FromWard(ward.clone()), voice.learner.message_for(witness));
                notes.push((
                    witness.clone(),
                    Note { epoch, route, given: None, received: None, belief },
                ));
            }
        }
        notes.retain(|(recipient, note)| {
            let has_content =
                note.given.is_some() || note.received.is_some() || note.belief.is_some();
            has_content && self.membership.is_active(recipient)
        });
        notes
    }

    /// Sends `note` unless the recipient has one much like it. Returns whether it is known to have.
    fn offer(&mut self, recipient: &Name, note: Note) -> bool {
        let key = (recipient.clone(), note.route.clone());
        let is_news = self.run.notes.get(&key).is_none_or(|(last, _)| self.differs(last, &note));
        if let Some((_, receipt)) = self.run.notes.get_mut(&key).filter(|_| !is_news) {
            match receipt.map_or(Fate::Confirmed, |receipt| self.links.fate(receipt)) {
                Fate::Confirmed => {
                    // The link may now be closed as idle without the note being sent again.
                    *receipt = None;
                    return true;
                }
                Fate::Underway => return false,
                Fate::Unknown => {}
            }
        }
        if *recipient == self.name {
            self.take_note(recipient, &note);
            self.run.notes.insert(key, (note, None));
        } else if let Reach::Open(id) = self.reach(recipient, Urgency::Background)
            && self.links.get(id).is_some_and(|link| !link.is_stalled(self.now))
        {
            let receipt = self.links.send(id, &Message::Note(note.clone()));
            self.run.notes.insert(key, (note, Some(receipt)));
        }
        false
    }

    fn differs(&self, last: &Note, next: &Note) -> bool {
        let moved = match (&last.belief, &next.belief) {
            (Some(old), Some(new)) => self.method.message_moved(old, new),
            (old, new) => old.is_some() != new.is_some(),
        };
        moved || (last.given, last.received) != (next.given, next.received)
    }

    pub(super) fn handle_note(
        &mut self,
        id: LinkId,
        sender: &Name,
        note: Note,
    ) -> Result<(), Farewell> {
        let is_level = |level: Level| self.method.has_level(level);
        let is_belief = |belief: &Vec<f64>| {
            belief.len() == self.method.message_len()
                && belief.iter().all(|value| value.is_finite())
        };
        if !note.given.into_iter().chain(note.received).all(is_level)
            || !note.belief.iter().all(is_belief)
        {
            return Err(bad_message("an impossible score or belief"));
        }
        let is_heeded =
            (note.route == Route::Direct && note.given.is_none()) || self.notice_probing();
        if self.share_epoch(note.epoch) && is_heeded {
            self.take_note(sender, &note);
            self.note_carried(id);
        }
        Ok(())
    }

    fn take_note(&mut self, sender: &Name, note: &Note) {
        self.run.stirred = true;
        let Some(voice) = self.listener(sender, &note.route) else { return };
        let speaker = match &note.route {
            Route::Direct => {
                voice.add_scores(sender, None, note.given);
                sender
            }
            Route::ToWard(_) => {
                voice.add_scores(sender, note.received, note.given);
                sender
            }
            Route::FromWard(ward) => ward,
        };
        if let Some(belief) = &note.belief {
            voice.hear(speaker, belief, matches!(note.route, Route::FromWard(_)));
        }
    }

    /// Whom a note is for. A ward comes into being with the first note about it.
    fn listener(&mut self, sender: &Name, route: &Route) -> Option<&mut Voice> {
        let Route::ToWard(ward) = route else { return Some(&mut self.run.voice) };
        let has_room = self.run.wards.len() < limits::WARDS || self.run.wards.contains_key(ward);
        (has_room && ward != sender && *ward != self.name).then(|| {
            let new = || Voice::new(self.method.clone(), ward.clone());
            self.run.wards.entry(ward.clone()).or_insert_with(new)
        })
    }
}

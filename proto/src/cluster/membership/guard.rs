//! The rules by which a probing cluster accepts what one member says about another.
//!
//! A member's identity, its address and its departure are accepted only from the member itself:
//! over its own link, or in a signed report. A rumour that it is down is accepted once it has had
//! time to object.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use super::claims::Claims;
use crate::time::{Allowance, RUMOUR_GRACE};
use crate::wire::{Identity, Record, Standing};
use crate::{Time, Timers};

#[derive(Debug, Default)]
struct Dossier {
    /// The boot number of the member's process that last signed a report.
    signer: Option<u32>,
    /// When its record last changed.
    since: Time,
    /// Limits the suspicions that are heeded, since each is flooded, and so is its refutation.
    suspicions: Allowance<4, 30>,
}

#[derive(Debug, Default)]
pub(super) struct Guard {
    dossiers: BTreeMap<Name, Dossier>,
    /// The records that will stand unless their members object in time.
    deferred: BTreeMap<Name, (Time, Record)>,
    pub(super) claims: Claims,
    /// Limits how often rumours can make this node take a new identity, since it then has to
    /// publish a report.
    pub(super) renewals: Allowance<8, 10>,
}

impl Guard {
    /// Given a `rumour` that is newer than the record `held`, returns the record to store now, if
    /// any.
    pub(super) fn weigh(
        &mut self,
        now: Time,
        held: Option<&Record>,
        rumour: Record,
        timers: &Timers,
    ) -> Option<Record> {
        let Some(held) = held.filter(|held| held.identity == rumour.identity) else {
            self.claims.insert(now, rumour);
            return None;
        };
        let dossier = self.dossiers.entry(rumour.name().clone()).or_default();
        let can_sign = dossier.signer == Some(held.identity.boot);
        let is_suspect = held.standing == Standing::Suspect;
        match rumour.standing {
            Standing::Alive => Some(rumour),
            Standing::Left => (!can_sign).then_some(rumour),
            _ if !held.standing.is_active() => Some(rumour),
            Standing::Down | Standing::Forgotten if is_suspect => {
                let due = dossier.since + timers.wait(RUMOUR_GRACE);
                self.deferred.insert(rumour.name().clone(), (due, rumour));
                None
            }
            // A higher incarnation would restart the wait, and so keep a dead member suspect for ever.
            Standing::Suspect if is_suspect && can_sign => None,
            // A member that has refuted many suspicions is not suspected again until the rumours
            // pause.
            _ if !dossier.suspicions.take(now) => {
                dossier.suspicions.empty(now);
                None
            }
            Standing::Suspect => Some(rumour),
            _ => {
                let due = now + timers.wait(RUMOUR_GRACE);
                self.deferred.insert(rumour.name().clone(), (due, rumour));
                Some(held.with(Standing::Suspect))
            }
        }
    }

    /// Notes that `old` was replaced by `new`.
    pub(super) fn handle_change(&mut self, now: Time, old: Option<&Record>, new: &Record) {
        let is_accused = old.is_some_and(|old| *new == old.with(Standing::Suspect));
        if !is_accused {
            self.deferred.remove(new.name());
        }
        self.dossiers.entry(new.name().clone()).or_default().since = now;
    }

    /// Given the record `signed` from a report of this `age`, returns what should replace `held`,
    /// if anything.
    pub(super) fn handle_signed(
        &mut self,
        now: Time,
        held: Option<&Record>,
        signed: Record,
        age: Duration,
    ) -> Option<Record> {
        let claimed = self.claims.settle(&signed.identity);
        let dossier = self.dossiers.entry(signed.name().clone()).or_default();
        dossier.signer = Some(signed.identity.boot);
        let is_alive = signed.standing == Standing::Alive;
        match held {
            // The last report of a dead member is still relayed, so it does not show that the
            // member is alive.
            None if is_alive && claimed == Some(Standing::Down) => {
                Some(signed.with(Standing::Down))
            }
            Some(held) if !signed.supersedes(held) => {
                // If a rumour reached only this node, its subject never hears of it and cannot
                // object. So a report that was signed well after the rumour counts as an objection.
                let is_refuted = is_alive
                    && held.identity == signed.identity
                    && matches!(held.standing, Standing::Suspect | Standing::Down)
                    && now >= dossier.since + 2 * RUMOUR_GRACE + age;
                is_refuted.then(|| held.with(Standing::Alive))
            }
            _ => Some(signed),
        }
    }

    pub(super) fn can_sign(&self, identity: &Identity) -> bool {
        self.dossiers.get(&identity.name).is_some_and(|it| it.signer == Some(identity.boot))
    }

    /// Heeds rumours about `name` again, since signed reports point to it too.
    pub(super) fn corroborate(&mut self, name: &Name) {
        if let Some(dossier) = self.dossiers.get_mut(name) {
            dossier.suspicions = Allowance::default();
        }
    }

    pub(super) fn remove(&mut self, name: &Name) {
        self.dossiers.remove(name);
        self.deferred.remove(name);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.deferred.values().map(|(due, _)| *due).min()
    }

    /// The deferred records to which nobody has objected.
    pub(super) fn take_due(&mut self, now: Time) -> Vec<Record> {
        let due = self.deferred.values().filter(|(due, _)| *due <= now);
        let records = due.map(|(_, record)| record.clone()).collect();
        self.deferred.retain(|_, (due, _)| *due > now);
        records
    }
}

//! Members and processes that are known only by hearsay.
//!
//! Most soon prove themselves with a signed report. The rest, such as peers of release 0.1, which
//! do not sign, are dialled. A real member then shows its certificate and states its own record.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use infer::Name;

use crate::time::{Allowance, CLAIM_LIFETIME, CLAIM_PATIENCE, CLAIM_RETRY};
use crate::wire::{Identity, Record, Standing};
use crate::{Time, Timers, limits};

#[derive(Debug)]
struct Claim {
    record: Record,
    heard_at: Time,
    due: Time,
    was_dialled: bool,
}

#[derive(Debug, Default)]
pub(super) struct Claims {
    all: BTreeMap<Name, Claim>,
    /// Limits the handshakes. One that finds its member is not counted, so only false claims are
    /// slowed.
    handshakes: Allowance<16, 1>,
    not_before: Time,
}

impl Claims {
    pub(super) fn insert(&mut self, now: Time, record: Record) {
        let has_room = self.all.len() < limits::MEMBERS;
        match self.all.get_mut(record.name()) {
            _ if record.standing > Standing::Down => _ = self.all.remove(record.name()),
            Some(claim) => (claim.record, claim.heard_at) = (record, now),
            None if has_room => {
                let claim =
                    Claim { record, heard_at: now, due: now + CLAIM_PATIENCE, was_dialled: false };
                self.all.insert(claim.record.name().clone(), claim);
            }
            None => {}
        }
    }

    /// Ends the claim on a member that has spoken for itself, and returns the standing claimed.
    pub(super) fn settle(&mut self, identity: &Identity) -> Option<Standing> {
        self.all.get(&identity.name).filter(|claim| !claim.record.identity.succeeds(identity))?;
        let claim = self.all.remove(&identity.name)?;
        if claim.was_dialled {
            self.handshakes.give_back();
        }
        (claim.record.identity == *identity).then_some(claim.record.standing)
    }

    /// Puts off all handshakes. While reports of new members keep coming, the others' are likely to
    /// follow.
    pub(super) fn postpone(&mut self, now: Time, timers: &Timers) {
        self.not_before = now + timers.wait(2 * CLAIM_PATIENCE);
    }

    /// The next address to try, if any is due.
    pub(super) fn take_due(&mut self, now: Time) -> Option<SocketAddr> {
        if now < self.not_before || !self.handshakes.has_any(now) {
            return None;
        }
        self.all.retain(|_, claim| now < claim.heard_at + CLAIM_LIFETIME);
        let running = self.all.values_mut().filter(|claim| claim.record.standing.is_active());
        let claim = running.filter(|claim| claim.due <= now).min_by_key(|claim| claim.due)?;
        (claim.due, claim.was_dialled) = (now + CLAIM_RETRY, true);
        self.handshakes.take(now);
        Some(claim.record.identity.address)
    }

    /// The names that have had time to prove themselves, and have not.
    pub(super) fn overdue(&self, now: Time) -> impl Iterator<Item = &Name> {
        let is_overdue = move |claim: &Claim| {
            now < claim.heard_at + CLAIM_LIFETIME
                && (claim.was_dialled || now >= claim.due + CLAIM_RETRY)
        };
        self.all.iter().filter(move |(_, claim)| is_overdue(claim)).map(|(name, _)| name)
    }
}

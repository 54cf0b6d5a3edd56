//! Following the member list: acting on its changes, and remembering enough of it to come back.

use std::net::SocketAddr;
use std::time::Duration;

use infer::Name;

use super::dial::Urgency;
use super::{Memory, Node};
use crate::membership::{Event, Record, SUSPICION, Standing};
use crate::wire::Datagram;
use crate::{Time, ring};

/// Members whose addresses outlive the process. They are our neighbours on a ring, so together the
/// nodes' memories join up the whole cluster.
const REMEMBERED_PEERS: usize = 24;

/// Members tend to start together, so for this long after one arrives we expect more.
const CROWDING: Duration = Duration::from_millis(300);
/// What is not urgent is saved at the next convergence, or after this long.
pub(super) const UNHURRIED_SAVE: Duration = Duration::from_secs(10);

/// Why a name cannot be forgotten.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ForgetError {
    /// There is nothing of that name.
    #[error("no member is named {0}")]
    Unknown(Name),
    /// It would only come back.
    #[error("{0} is running; stop it first, or wait until it is shown as down")]
    Running(Name),
}

impl Node {
    /// Removes a stopped member, or a target that is no longer probed, from every node's view.
    pub fn forget(&mut self, now: Time, name: &Name) -> Result<(), ForgetError> {
        self.advance(now);
        match self.membership.standing(name) {
            Some(standing) if standing.is_active() => {
                return Err(ForgetError::Running(name.clone()));
            }
            Some(_) => self.membership.declare(self.now, name, Standing::Forgotten),
            None if self.board.get(name).is_some() => self.post_untested(name),
            None => return Err(ForgetError::Unknown(name.clone())),
        }
        self.follow_membership();
        self.wake();
        Ok(())
    }

    /// Whether there may be something new to keep since [`memory`](Self::memory) was last called.
    pub fn has_new_memory(&self) -> bool {
        self.memory_due.is_some_and(|due| due <= self.now)
    }

    pub(super) fn remember_within(&mut self, delay: Duration) {
        self.memory_due = Some(self.memory_due.unwrap_or(Time::MAX).min(self.now + delay));
    }

    /// Whether members are still arriving, so that work which depends on who they are can wait.
    pub(super) fn is_crowding(&self) -> bool {
        self.now < self.crowding_until
    }

    /// What to keep for the next start.
    pub fn memory(&mut self) -> Memory {
        self.memory_due = None;
        let near = self.ring_neighbours(REMEMBERED_PEERS);
        let peers = near.into_iter().chain(self.contacts.remembered()).take(2 * REMEMBERED_PEERS);
        Memory {
            generation: self.membership.myself().identity.generation,
            joined: self.joined,
            peers: peers.collect(),
            delivered: self.ledger.delivered().clone(),
        }
    }

    /// Our nearest on the ring of members. One that crashed keeps its place; one that left does not.
    pub(super) fn ring_neighbours(&self, count: usize) -> Vec<(Name, SocketAddr)> {
        let present = self.membership.others().filter(|record| record.standing <= Standing::Down);
        let near = ring::neighbours(&self.name, present.map(Record::name), count);
        let address = |name: &Name| self.membership.get(name).map(|record| record.identity.address);
        near.into_iter().filter_map(|name| Some((name.clone(), address(&name)?))).collect()
    }

    /// Acts on whatever the member list has to say.
    pub(super) fn follow_membership(&mut self) {
        while let Some(event) = self.membership.poll_event() {
            match event {
                Event::Send { to, packet, urgent } => {
                    if urgent {
                        self.reach(&to, Urgency::Now);
                    }
                    self.links.send_datagram(&to, &Datagram::Swim(packet));
                }
                Event::Changed { old, new } => self.follow_change(old.as_ref(), &new),
                Event::Suspected => self.note_suspicion(self.name.clone()),
            }
        }
        if self.membership.has_news() {
            self.remember_within(UNHURRIED_SAVE);
            self.wake();
        }
    }

    fn follow_change(&mut self, old: Option<&Record>, new: &Record) {
        let (name, identity) = (new.name(), &new.identity);
        self.ring_changed = true;
        if old.is_none_or(|old| old.identity != *identity) {
            self.contacts.supersede(name);
        }
        if old.is_some_and(|old| old.identity.boot != identity.boot) && new.standing.is_active() {
            self.close_links_to_predecessors(
                name,
                identity.boot,
                identity.generation,
                identity.address,
            );
            self.redeliver_to(name);
            self.prober.iter_mut().for_each(|prober| prober.reset(self.now, name));
        }
        if old.is_none() {
            self.crowding_until = self.now
                + CROWDING.max(2 * self.clock.stretch(self.round_period) + self.flood_gap());
        }
        if old.is_some_and(|old| !old.standing.is_active()) && new.standing.is_active() {
            self.welcome_back(name);
        }
        if new.standing == Standing::Suspect {
            self.note_suspicion(name.clone());
        }
        if old.is_some_and(|old| old.standing.is_active()) && !new.standing.is_active() {
            for id in self.links.all_to(name).to_vec() {
                self.links.challenge(id);
            }
            // A younger epoch began after the member fell silent. If it only left, its neighbours know.
            if self.epochs.age(self.now) > SUSPICION {
                self.doubt();
            }
        }
    }
}

//! Who is in the cluster.
//!
//! foca (SWIM) detects failures, but the list is kept here, and foca is shown only our neighbours
//! on a ring. Left to itself it would probe and gossip to members at random, at the price of a
//! handshake each; this way it uses the same few links in a cluster of any size. News spreads by
//! flooding the overlay instead. Every record, from a peer or from foca, goes through `store`.
//! In a cluster that probes, a [`Guard`] first weighs those that are only hearsay.

mod change;
mod claims;
mod guard;
mod news;
mod packet;
mod record;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use foca::{AccumulatingRuntime, Foca, Message, NoCustomBroadcast, OwnedNotification, Timer};
use infer::Name;
use rand::rngs::SmallRng;

pub(crate) use self::change::Change;
use self::guard::Guard;
use self::news::News;
use self::packet::{Codec, Packet};
use crate::DecodeError;
use crate::api::control::MemberCounts;
use crate::cluster::ring;
use crate::time::{RING_GAP, SWIM_PERIOD};
use crate::wire::{Identity, Record, ShortSwim, Standing};
use crate::{Time, Timers, limits};

/// How many members the failure detector probes in turn. About as many probe this node. In a
/// cluster that probes they are the same that the prober pings, so they need no further links.
const WATCHED: usize = 8;
/// Leaves room for the datagram's own tag and length.
const PACKET_BYTES: NonZeroUsize = NonZeroUsize::new(limits::DATAGRAM_BYTES - 8).unwrap();

/// What the node has to act on.
#[derive(Debug)]
pub(crate) enum MembershipEvent {
    /// A packet of the failure detector. If it is `urgent`, the member is dialled when there is no
    /// link. `short` may be sent instead to a peer that knows our identity.
    Send { to: Name, packet: Vec<u8>, short: Option<ShortSwim>, urgent: bool },
    /// A member is said to be at this address, and a handshake would show whether it is.
    Verify(SocketAddr),
    /// This record says that a member is down, yet peers say that it has objected since. Only the
    /// member can undo that, and has to be shown the record first.
    Disputed(Record),
    /// The record of a member other than this node was replaced.
    Changed(Change),
}

pub(crate) struct Membership {
    foca: Foca<Identity, Codec, SmallRng, NoCustomBroadcast>,
    runtime: AccumulatingRuntime<Identity>,
    /// The timers that foca has set, and when each is due.
    alarms: Vec<(Time, Timer<Identity>)>,
    timers: Timers,
    myself: Record,
    others: BTreeMap<Name, Record>,
    /// Those of `others` that are not running. The last is the first to go when the list is full.
    stopped: BTreeSet<(Standing, Name)>,
    /// The XOR of the digests of `others`, and of those among them that are forgotten.
    digest: u64,
    forgotten_digest: u64,
    guard: Guard,
    /// Whether hearsay is weighed, as it is where members sign their reports.
    pub(crate) is_guarded: bool,
    /// After its goodbye, the node no longer objects to being listed as stopped.
    pub(crate) is_parting: bool,
    news: News,
    events: VecDeque<MembershipEvent>,
    /// The members to watch in place of those on the ring, if the node has fixed neighbours.
    neighbours: Option<Vec<Name>>,
    /// Whether foca may be watching the wrong members, and when that was last put right.
    ring_changed: bool,
    ring_followed_at: Option<Time>,
}

impl Membership {
    pub(crate) fn new(
        identity: Identity,
        patience: Duration,
        timers: &Timers,
        rng: SmallRng,
    ) -> Self {
        let config = foca::Config {
            probe_period: SWIM_PERIOD,
            probe_rtt: SWIM_PERIOD * 2 / 5,
            suspect_to_down_after: patience,
            remove_down_after: None,
            max_packet_size: PACKET_BYTES,
            notify_down_members: true,
            ..foca::Config::simple()
        };
        Self {
            foca: Foca::new(identity.clone(), config, rng, Codec),
            runtime: AccumulatingRuntime::new(),
            alarms: Vec::new(),
            timers: *timers,
            myself: Record { identity, incarnation: 0, standing: Standing::Alive },
            others: BTreeMap::new(),
            stopped: BTreeSet::new(),
            digest: 0,
            forgotten_digest: 0,
            guard: Guard::default(),
            is_guarded: false,
            is_parting: false,
            news: News::default(),
            events: VecDeque::new(),
            neighbours: None,
            ring_changed: false,
            ring_followed_at: None,
        }
    }

    pub(crate) fn myself(&self) -> &Record {
        &self.myself
    }

    pub(crate) fn get(&self, name: &Name) -> Option<&Record> {
        self.others.get(name).or_else(|| (name == self.myself.name()).then_some(&self.myself))
    }

    pub(crate) fn standing(&self, name: &Name) -> Option<Standing> {
        self.get(name).map(|record| record.standing)
    }

    pub(crate) fn is_active(&self, name: &Name) -> bool {
        self.standing(name).is_some_and(Standing::is_active)
    }

    /// Every record but our own.
    pub(crate) fn others(&self) -> impl Iterator<Item = &Record> + Clone {
        self.others.values()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Record> + Clone {
        self.others().chain([&self.myself])
    }

    /// How many members are taken to be running, this node included.
    pub(crate) fn active(&self) -> usize {
        self.others.len() - self.stopped.len() + 1
    }

    pub(crate) fn counts(&self) -> MemberCounts {
        let count = |standing| self.all().filter(|record| record.standing == standing).count();
        MemberCounts {
            alive: count(Standing::Alive),
            suspect: count(Standing::Suspect),
            down: count(Standing::Down),
            left: count(Standing::Left),
        }
    }

    /// Whether `name` is taken to be running, in the process that drew `boot`.
    pub(crate) fn is_running_as(&self, name: &Name, boot: u32) -> bool {
        self.get(name).is_some_and(|it| it.standing.is_active() && it.identity.boot == boot)
    }

    pub(crate) fn address(&self, name: &Name) -> Option<SocketAddr> {
        self.get(name).map(|record| record.identity.address)
    }

    /// Our nearest on the ring of members. One that crashed keeps its place; one that left does not.
    pub(crate) fn ring_neighbours(&self, count: usize) -> Vec<(Name, SocketAddr)> {
        let present = self.others().filter(|record| record.standing <= Standing::Down);
        let near = ring::neighbours(self.myself.name(), present.map(Record::name), count);
        near.into_iter().filter_map(|name| Some((name.clone(), self.address(&name)?))).collect()
    }

    pub(crate) fn poll_event(&mut self) -> Option<MembershipEvent> {
        self.events.pop_front()
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        self.deadlines().chain(self.guard.poll_timeout()).min()
    }

    /// When the failure detector will want to be called.
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = Time> {
        self.alarms.iter().map(|(due, _)| *due)
    }

    /// While `members_arrive`, the watched members are not changed. Each new one would cost a
    /// handshake, and soon be replaced by a nearer one.
    pub(crate) fn handle_timeout(&mut self, now: Time, timers: &Timers, members_arrive: bool) {
        // Rescale the waits that have already begun. Otherwise a short burst of load would stretch
        // one of them for long after the burst.
        for (due, _) in self.alarms.iter_mut().filter(|(due, _)| *due > now) {
            *due = now + timers.wait(self.timers.discount(*due - now));
        }
        self.timers = *timers;
        self.guard.take_due(now).into_iter().for_each(|record| self.impose(now, record));
        while let Some(address) = self.guard.claims.take_due(now) {
            self.events.push_back(MembershipEvent::Verify(address));
        }
        if self.ring_changed
            && !members_arrive
            && self.ring_followed_at.is_none_or(|at| now >= at + RING_GAP)
        {
            self.follow_ring(now);
        }
        self.alarms.sort_by(|a, b| b.cmp(a));
        let due = self.alarms.partition_point(|(due, _)| *due > now);
        for (_, timer) in self.alarms.split_off(due).into_iter().rev() {
            if !self.is_refuted(&timer) {
                // foca's errors here report a probe cycle cut short, from which it recovers.
                let _ = self.foca.handle_timer(timer, &mut self.runtime);
                self.drain(now);
            }
        }
    }

    pub(crate) fn watch_only(&mut self, neighbours: Vec<Name>) {
        self.ring_changed |= self.neighbours.as_ref() != Some(&neighbours);
        self.neighbours = Some(neighbours);
    }

    /// Probes a member out of turn, and tells it if it is suspected.
    pub(crate) fn probe(&mut self, name: &Name) {
        if let Some(record) = self.others.get(name).filter(|it| it.standing.is_active()) {
            self.send(name.clone(), packet::probe(&self.myself, record));
        }
    }

    /// Has foca watch our running neighbours, and nobody else.
    fn follow_ring(&mut self, now: Time) {
        let running = self.others().filter(|record| record.standing.is_active()).map(Record::name);
        let watched = match &self.neighbours {
            Some(fixed) => running.filter(|name| fixed.contains(name)).cloned().collect(),
            None => ring::neighbours(self.myself.name(), running, WATCHED),
        };
        watched.iter().for_each(|name| self.show(now, name));
        let shown = self.foca.iter_membership_state().map(|member| member.id().clone());
        for identity in
            shown.filter(|identity| !watched.contains(&identity.name)).collect::<Vec<_>>()
        {
            // foca removes only members that are down. So it is told that this one is, and its
            // notices of that are discarded below.
            let down = foca::Member::new(identity.clone(), 0, foca::State::Down);
            let _ = self.foca.apply_many([down].into_iter(), false, &mut self.runtime);
            let _ = self.foca.handle_timer(Timer::RemoveDown(identity), &mut self.runtime);
        }
        while self.runtime.to_notify().is_some() {}
        (self.ring_changed, self.ring_followed_at) = (false, Some(now));
    }

    fn is_shown(&self, name: &Name) -> bool {
        self.foca.iter_membership_state().any(|member| member.id().name == *name)
    }

    /// Tells foca what the list says of a member.
    fn show(&mut self, now: Time, name: &Name) {
        let member = self.others.get(name).map(foca::Member::from);
        let _ = self.foca.apply_many(member.into_iter(), false, &mut self.runtime);
        self.drain(now);
    }

    /// Whether `timer` ends a suspicion that has been refuted. Such a timer is dropped, because
    /// foca would still tell the member that it is down.
    fn is_refuted(&self, timer: &Timer<Identity>) -> bool {
        let Timer::ChangeSuspectToDown { member_id, incarnation, .. } = timer else { return false };
        self.get(&member_id.name).is_none_or(|record| {
            record.identity != *member_id || record.incarnation != *incarnation
        })
    }

    /// Handles a packet from the member whose certificate names it `sender`.
    pub(crate) fn handle_packet(
        &mut self,
        now: Time,
        sender: &Name,
        bytes: &[u8],
    ) -> Result<(), DecodeError> {
        let Packet { header, bare, updates } = Packet::parse(bytes)?;
        if header.src.name != *sender {
            return Err(DecodeError("a membership packet in another's name".into()));
        }
        if matches!(header.message, Message::Announce | Message::Feed | Message::Broadcast) {
            return Err(DecodeError("a kind of membership packet that is not in use".into()));
        }
        if header.message == Message::TurnUndead && !self.may_renew(now) {
            return Ok(());
        }
        let (identity, incarnation) = (header.src, header.src_incarnation);
        self.hear(now, sender, Record { identity, incarnation, standing: Standing::Alive });
        if self.others.contains_key(sender) {
            self.ring_changed |= !self.is_shown(sender);
            self.show(now, sender);
            // An error means a request that makes no sense, such as to probe ourselves.
            let _ = self.foca.handle_data(bare, &mut self.runtime);
            self.drain(now);
        }
        for record in self.with_one_of_ours(&updates) {
            self.hear(now, sender, record.clone());
        }
        Ok(())
    }

    /// The packet that `short` stands for, if the process that sent it is the one in the list.
    pub(crate) fn expand(&self, sender: &Name, boot: u32, short: ShortSwim) -> Option<Vec<u8>> {
        let known = self.others.get(sender).filter(|record| record.identity.boot == boot)?;
        Some(packet::expand(short, known.identity.clone(), self.myself.identity.clone()))
    }

    /// Takes the records that `sender` has flooded or listed.
    pub(crate) fn handle_records(&mut self, now: Time, sender: &Name, records: &[Record]) {
        for record in self.with_one_of_ours(records) {
            self.hear(now, sender, record.clone());
            self.news.note_teller(sender, record);
        }
    }

    /// Leaves out all but the first record about this node. An honest list has no more, and each
    /// could make the node send an objection to several members.
    fn with_one_of_ours<'a>(
        &self,
        records: &'a [Record],
    ) -> impl Iterator<Item = &'a Record> + use<'a> {
        let (myself, mut is_first) = (self.myself.name().clone(), true);
        records.iter().filter(move |it| *it.name() != myself || std::mem::take(&mut is_first))
    }

    /// Takes a record from `sender`, if it is newer than ours and can be believed.
    pub(crate) fn hear(&mut self, now: Time, sender: &Name, record: Record) {
        if record.name() == sender {
            self.guard.claims.settle(&record.identity);
        }
        if !self.is_guarded || [sender, self.myself.name()].contains(&record.name()) {
            return self.merge(now, record);
        }
        let held = self.others.get(record.name());
        if held.is_none_or(|held| record.supersedes(held))
            && let Some(record) = self.guard.weigh(now, held, record, &self.timers)
        {
            self.impose(now, record);
        }
    }

    /// Takes a member's own record, from a report that it signed `age` ago.
    pub(crate) fn handle_signed(&mut self, now: Time, of: &Identity, left: bool, age: Duration) {
        let standing = if left { Standing::Left } else { Standing::Alive };
        let signed = Record { identity: of.clone(), incarnation: 0, standing };
        let held = self.others.get(&of.name);
        if held.is_none() {
            self.guard.claims.postpone(now, &self.timers);
        }
        match self.guard.handle_signed(now, held, signed, age) {
            Some(record) if held.is_some_and(|held| held.supersedes(&record)) => {
                self.replace(now, record);
            }
            Some(record) => self.impose(now, record),
            None => {}
        }
    }

    /// Notes that signed reports point to `name`.
    pub(crate) fn corroborate(&mut self, name: &Name) {
        self.guard.corroborate(name);
    }

    /// If hearsay is weighed: the running members that have signed no report, about which peers can
    /// still lie.
    pub(crate) fn unsigned(&self) -> impl Iterator<Item = &Name> {
        let running = self.others().filter(|it| self.is_guarded && it.standing.is_active());
        running.filter(|it| !self.guard.can_sign(&it.identity)).map(Record::name)
    }

    /// The names that peers list as members, and that have shown no certificate.
    pub(crate) fn unproven(&self, now: Time) -> impl Iterator<Item = &Name> {
        self.guard.claims.overdue(now).filter(|name| !self.others.contains_key(*name))
    }

    fn may_renew(&mut self, now: Time) -> bool {
        !self.is_parting && (!self.is_guarded || self.guard.renewals.take(now))
    }

    /// Takes a record on trust, if it is newer than ours.
    pub(crate) fn merge(&mut self, now: Time, mut record: Record) {
        if record.name() == self.myself.name() {
            return self.answer(now, &record);
        }
        // A node that was cut off thinks that everyone is down. So the first report of a death is
        // taken only as a suspicion.
        let unsuspected =
            |ours: &Record| ours.identity == record.identity && ours.standing == Standing::Alive;
        if record.standing == Standing::Down && self.get(record.name()).is_some_and(unsuspected) {
            record.standing = Standing::Suspect;
        }
        let disputed = self.others.get(record.name()).filter(|held| record.disputes(held));
        self.events.extend(disputed.cloned().map(MembershipEvent::Disputed));
        self.impose(now, record);
    }

    /// Declares the standing of a member on this node's own authority.
    pub(crate) fn declare(&mut self, now: Time, name: &Name, standing: Standing) {
        if let Some(record) = self.others.get(name) {
            self.impose(now, record.with(standing));
        }
    }

    /// Advertises another IP address from now on.
    pub(crate) fn move_to(&mut self, now: Time, ip: IpAddr) {
        let address = SocketAddr::new(ip, self.myself.identity.address.port());
        self.renew(now, self.myself.identity.generation, address);
    }

    fn impose(&mut self, now: Time, record: Record) {
        let name = record.name().clone();
        if self.store(now, record) && self.is_shown(&name) {
            self.show(now, &name);
        }
    }

    /// Objects to a wrong record of ourselves.
    fn answer(&mut self, now: Time, record: &Record) {
        if !record.supersedes(&self.myself) {
            return;
        }
        let ours = self.myself.identity.clone();
        if record.identity == ours && record.standing == Standing::Suspect {
            // foca has no incarnation left to object with, and takes a new identity.
            if record.incarnation == u16::MAX && !self.may_renew(now) {
                return;
            }
            // foca objects only if it has someone to tell.
            if self.foca.num_members() == 0 {
                self.follow_ring(now);
            }
            let _ = self.foca.apply_many([record.into()].into_iter(), false, &mut self.runtime);
            self.drain(now);
        } else if (record.identity.boot == ours.boot || !record.standing.is_active())
            && self.may_renew(now)
        {
            // If another running process has our name, we do not object. Otherwise each would raise
            // its generation to beat the other, for ever.
            self.renew(now, record.identity.generation, ours.address);
        }
    }

    fn renew(&mut self, now: Time, after: u64, address: SocketAddr) {
        let generation = after.wrapping_add(1);
        let identity = Identity { generation, address, ..self.myself.identity.clone() };
        let _ = self.foca.change_identity(identity, &mut self.runtime);
        self.drain(now);
    }

    fn store(&mut self, now: Time, new: Record) -> bool {
        let fits = match self.others.get(new.name()) {
            Some(old) => new.supersedes(old),
            None => {
                self.others.len() + 1 < limits::MEMBERS
                    || (new.standing.is_active() && self.evict())
            }
        };
        if fits {
            self.replace(now, new);
        }
        fits
    }

    fn replace(&mut self, now: Time, new: Record) {
        let old = self.others.insert(new.name().clone(), new.clone());
        old.iter().chain([&new]).for_each(|record| self.toggle_digests(record));
        if let Some(old) = &old {
            self.stopped.remove(&(old.standing, old.name().clone()));
        }
        self.stopped
            .extend((!new.standing.is_active()).then(|| (new.standing, new.name().clone())));
        self.ring_changed = true;
        // Under guard, a record that only raises a live member's incarnation is not passed on. A
        // liar could make up such records without end.
        let is_idle = |old: &Record| {
            old.standing == Standing::Alive
                && *old == Record { incarnation: old.incarnation, ..new.clone() }
        };
        if !(self.is_guarded && old.as_ref().is_some_and(is_idle)) {
            self.news.insert(&new);
        }
        if self.is_guarded {
            self.guard.handle_change(now, old.as_ref(), &new);
        }
        self.events.push_back(MembershipEvent::Changed(Change { old, new }));
    }

    fn toggle_digests(&mut self, record: &Record) {
        self.digest ^= record.digest();
        if record.standing == Standing::Forgotten {
            self.forgotten_digest ^= record.digest();
        }
    }

    /// Drops a member that is not running, if there is one, and has the other parts forget it too.
    fn evict(&mut self) -> bool {
        let Some(old) = self.stopped.pop_last().and_then(|(_, name)| self.others.remove(&name))
        else {
            return false;
        };
        self.guard.remove(old.name());
        self.news.remove(old.name());
        self.toggle_digests(&old);
        let new = old.with(Standing::Forgotten);
        self.events.push_back(MembershipEvent::Changed(Change { old: Some(old), new }));
        true
    }

    /// Carries out what foca has asked for, and copies what it has decided.
    fn drain(&mut self, now: Time) {
        if *self.foca.identity() != self.myself.identity {
            self.myself.identity = self.foca.identity().clone();
            self.myself.incarnation = 0;
            self.news.insert(&self.myself);
            // Under a new identity foca stops probing until it next looks at its list.
            let _ = self.foca.apply_many([].into_iter(), false, &mut self.runtime);
        }
        while let Some((after, timer)) = self.runtime.to_schedule() {
            if let Timer::ChangeSuspectToDown { member_id, incarnation, .. } = &timer {
                let (identity, incarnation) = (member_id.clone(), *incarnation);
                self.store(now, Record { identity, incarnation, standing: Standing::Suspect });
            }
            self.alarms.push((now + self.timers.wait(after), timer));
        }
        while let Some(notification) = self.runtime.to_notify() {
            if let OwnedNotification::MemberDown(identity) = notification
                && let Some(record) = self.others.get(&identity.name)
            {
                self.store(now, Record { identity, ..record.with(Standing::Down) });
            }
        }
        while let Some((to, packet)) = self.runtime.to_send() {
            self.send(to.name, packet.into());
        }
    }

    fn send(&mut self, to: Name, packet: Vec<u8>) {
        let Ok(parsed) = Packet::parse(&packet) else { return };
        let (short, header) = (parsed.shorten(), parsed.header);
        // foca shows its incarnation only in what it sends.
        if header.src == self.myself.identity && header.src_incarnation > self.myself.incarnation {
            self.myself.incarnation = header.src_incarnation;
            self.news.insert(&self.myself);
        }
        let urgent = !matches!(header.message, Message::Gossip | Message::TurnUndead);
        self.events.push_back(MembershipEvent::Send { to, packet, short, urgent });
    }

    /// A hash of the list, which is the same on every node that has the same list. Under guard it
    /// leaves out forgotten members, since a node never learns of those forgotten before it
    /// started.
    pub(crate) fn digest(&self) -> u64 {
        self.digest ^ self.myself.digest() ^ if self.is_guarded { self.forgotten_digest } else { 0 }
    }

    pub(crate) fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    /// Whether the news has a suspicion or an objection, which races the suspect's time.
    pub(crate) fn has_urgent_news(&self) -> bool {
        !self.is_guarded && self.news.records().any(Record::is_contested)
    }

    pub(crate) fn take_news(&mut self) -> Vec<news::Item> {
        self.news.take()
    }

    /// One frame of the list: the records that follow the name `after`, and where to go on if they
    /// are not the last. Our own record ends the list.
    pub(crate) fn batch(&self, after: Option<&Name>) -> (Vec<Record>, Option<Name>) {
        let rest = self.others.range::<Name, _>((after.map_or(Unbounded, Excluded), Unbounded));
        let rest = rest.map(|(_, record)| record).chain([&self.myself]);
        let records: Vec<_> = rest.take(limits::BATCH).cloned().collect();
        let last = records.last().map(Record::name).filter(|name| *name != self.myself.name());
        let last = last.cloned();
        (records, last)
    }
}

#[cfg(test)]
mod tests;

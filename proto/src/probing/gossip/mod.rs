//! Gossiping reports, so that every node holds the latest of each member.
//!
//! A report is much larger than its id, and flooded whole it would reach each node over every link.
//! So nodes announce ids, and ask one announcer for the body. Streams are reliable and each link is
//! told of every report that has come since it was last told, so no digest is needed.

mod author;
mod fetcher;
mod opened;
mod shares;

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

pub(super) use self::author::Author;
use self::fetcher::Fetcher;
pub(super) use self::opened::Opened;
use self::opened::{PROOF, hash};
use self::shares::Shares;
use crate::cluster::{Cluster, Confirm, LinkId, Membership, Overlay, Owed, Transmit};
use crate::time::{ANNOUNCEMENT_DELAY, ANNOUNCEMENT_GAP, SIGNATURE_COST};
use crate::wire::limits::{BATCH, MEMBERS};
use crate::wire::{Content, Envelope, Keys, Message, ReportId, ReportRequest};
use crate::{Time, is_ahead};

/// A genuine report, and the links whose peers are known to have it.
type Accepted = (Opened, Vec<LinkId>);

#[derive(Debug)]
struct Held {
    report: Opened,
    certificate_hash: Option<u32>,
    arrived_at: Time,
    /// Its place in the order of arrival.
    serial: u64,
    /// The links whose peers are known to have it.
    holders: Vec<LinkId>,
}

#[derive(Debug, Default)]
pub(super) struct Reports {
    held: BTreeMap<Name, Held>,
    /// The authors of the reports held, by serial.
    arrivals: BTreeMap<u64, Name>,
    fetcher: Fetcher,
    shares: Shares,
    /// The last serial that each link has been told of.
    told: BTreeMap<LinkId, u64>,
    serial: u64,
    announce_at: Option<Time>,
    not_before: Time,
    /// The links that are to be told of the reports that are new to them.
    to_tell: Owed<(), 1>,
    /// The authors whose reports each link is to be asked for.
    to_ask: Owed<Name, MEMBERS>,
    /// The authors whose reports each link has asked for, and whether it lacks their certificates.
    to_relay: Owed<(Name, bool), MEMBERS>,
}

/// Whether `id` is newer than the report held, or has the same numbers and another content.
fn is_news(held: &BTreeMap<Name, Held>, id: &ReportId) -> bool {
    held.get(&id.author).map(|held| &held.report.id).is_none_or(|held| {
        match id.generation == held.generation {
            true => held.sequence != PROOF && id.sequence >= held.sequence && id != held,
            false => is_ahead(id.generation, held.generation),
        }
    })
}

impl Reports {
    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub(super) fn get(&self, author: &Name) -> Option<&Content> {
        self.held.get(author).map(|held| &held.report.content)
    }

    fn certificate(&self, author: &Name) -> Option<&Vec<u8>> {
        self.held.get(author)?.report.envelope.certificate.as_ref()
    }

    /// Accepts the report in `envelope`, if it is news and its author signed it. Also returns what
    /// the checks of signatures cost.
    pub(super) fn open(
        &mut self,
        now: Time,
        link: LinkId,
        envelope: Envelope,
        keys: &dyn Keys,
    ) -> (Option<Accepted>, Duration) {
        let Some(new) = Opened::new(envelope).filter(|new| self.is_worth_checking(now, link, new))
        else {
            return (None, Duration::ZERO);
        };
        let cost = SIGNATURE_COST * if new.envelope.twin.is_some() { 2 } else { 1 };
        (self.check(now, link, new, keys), cost)
    }

    fn is_worth_checking(&mut self, now: Time, link: LinkId, new: &Opened) -> bool {
        if self.held.get(&new.id.author).is_some_and(|held| held.report.id == new.id) {
            self.fetcher.handle_delivery(link, &new.id);
        }
        self.shares.has_room(&new.id.author)
            && self.fetcher.is_credible(now, link)
            && is_news(&self.held, &new.id)
    }

    fn check(
        &mut self,
        now: Time,
        link: LinkId,
        mut new: Opened,
        keys: &dyn Keys,
    ) -> Option<Accepted> {
        let (author, bytes) = (new.id.author.clone(), new.bytes());
        if new.envelope.certificate.is_none() {
            new.envelope.certificate = self.certificate(&author).cloned();
        }
        if !new.is_genuine(keys) {
            self.fetcher.handle_forgery(now, link);
            return None;
        }
        self.shares.charge(&author, bytes);
        let mut holders = self.fetcher.handle_delivery(link, &new.id);
        holders.push(link);
        let Some(held) = self.held.get(&author) else { return Some((new, holders)) };
        // A relay could make a report expire by overstating its age. So it counts as no older than
        // the time since its predecessor arrived.
        new.envelope.age_ms = new.envelope.age_ms.min(milliseconds(now, held.arrived_at));
        match new.against(&held.report).filter(|proof| proof.is_genuine(keys)) {
            Some(proof) => Some((proof, Vec::new())),
            None => Some((new, holders)),
        }
    }

    /// Replaces its author's report, and has it announced to all but its `holders`.
    pub(super) fn insert(&mut self, now: Time, report: Opened, holders: Vec<LinkId>) {
        let is_urgent = report.content.urgent || report.id.sequence == PROOF;
        let due = (now + if is_urgent { Duration::ZERO } else { ANNOUNCEMENT_DELAY })
            .max(self.not_before);
        self.announce_at = Some(self.announce_at.map_or(due, |other| other.min(due)));
        let author = report.id.author.clone();
        self.remove(&author);
        self.serial += 1;
        self.arrivals.insert(self.serial, author.clone());
        let certificate_hash = report.envelope.certificate.as_deref().map(hash);
        self.held.insert(
            author,
            Held { report, certificate_hash, arrived_at: now, serial: self.serial, holders },
        );
    }

    pub(super) fn remove(&mut self, author: &Name) {
        if let Some(held) = self.held.remove(author) {
            self.arrivals.remove(&held.serial);
        }
    }

    pub(super) fn handle_announcement(
        &mut self,
        now: Time,
        link: LinkId,
        ids: Vec<ReportId>,
        members: &Membership,
    ) {
        self.shares.drain(now);
        for id in ids {
            if is_news(&self.held, &id) {
                let author = id.author.clone();
                self.fetcher.handle_offer(link, id, members.get(&author).is_some());
                self.fetch_one(now, &author);
            } else if let Some(held) = self.held.get_mut(&id.author)
                && held.report.id == id
                && !held.holders.contains(&link)
            {
                held.holders.push(link);
            }
        }
    }

    /// Asks again for the reports that have not come, or that had to wait.
    pub(super) fn fetch(&mut self, now: Time) {
        self.shares.drain(now);
        self.fetcher.authors().iter().for_each(|author| self.fetch_one(now, author));
    }

    fn fetch_one(&mut self, now: Time, author: &Name) {
        let has_room = self.shares.has_room(author);
        for link in self.fetcher.requests(now, author, |id| is_news(&self.held, id), has_room) {
            self.to_ask.insert(link, author.clone());
        }
    }

    pub(super) fn handle_requests(&mut self, link: LinkId, requests: Vec<ReportRequest>) {
        for ReportRequest { author, certificate } in requests {
            if let Some(Held { report, certificate_hash, .. }) = self.held.get(&author) {
                self.to_relay
                    .insert(link, (report.id.author.clone(), certificate != *certificate_hash));
            }
        }
    }

    /// The report of `author`, with its age as of `now`.
    pub(super) fn relay(
        &self,
        now: Time,
        author: &Name,
        with_certificate: bool,
    ) -> Option<Message> {
        let held = self.held.get(author)?;
        let mut envelope = held.report.envelope.clone();
        envelope.certificate.take_if(|_| !with_certificate);
        envelope.age_ms = envelope.age_ms.saturating_add(milliseconds(now, held.arrived_at));
        Some(Message::Report(envelope))
    }

    pub(super) fn handle_closed(&mut self, link: LinkId) {
        self.told.remove(&link);
        self.held.values_mut().for_each(|held| held.holders.retain(|other| *other != link));
        self.fetcher.handle_closed(link);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.announce_at
    }

    /// Tells the overlay of the reports that are new to it, if that is due, and a new link at once.
    pub(super) fn announce(&mut self, now: Time, overlay: &Overlay) {
        let is_due = self.announce_at.take_if(|due| *due <= now).is_some();
        if is_due {
            self.not_before = now + ANNOUNCEMENT_GAP;
        }
        for link in overlay.links().filter(|link| is_due || !self.told.contains_key(link)) {
            self.to_tell.insert(link, ());
        }
    }

    /// The next request, announcement or report for a link that has room.
    pub(super) fn poll_transmit(&mut self, now: Time, cluster: &Cluster) -> Option<Transmit> {
        loop {
            let (link, message) = if let Some((link, authors)) = self.to_ask.take(cluster, BATCH) {
                let request = |author: Name| {
                    let certificate = self.held.get(&author).and_then(|it| it.certificate_hash);
                    ReportRequest { author, certificate }
                };
                (link, Some(Message::ReportsWanted(authors.into_iter().map(request).collect())))
            } else if let Some((link, ())) = self.to_tell.pop(cluster) {
                (link, self.announcement(link))
            } else {
                let (link, (author, with_certificate)) = self.to_relay.pop(cluster)?;
                (link, self.relay(now, &author, with_certificate))
            };
            if let Some(message) = message {
                return Some(Transmit::Frame(link, message, Confirm::Never));
            }
        }
    }

    /// One frame of the ids that `link` has not been told of, if there are any.
    fn announcement(&mut self, link: LinkId) -> Option<Message> {
        let told = self.told.entry(link).or_default();
        let since = self.arrivals.range(*told + 1..).map(|(_, author)| &self.held[author]);
        let batch: Vec<_> =
            since.filter(|held| !held.holders.contains(&link)).take(BATCH).collect();
        *told = batch.get(BATCH - 1).map_or(self.serial, |last| last.serial);
        if *told < self.serial {
            self.to_tell.insert(link, ());
        }
        let ids = batch.iter().map(|held| held.report.id.clone()).collect();
        (!batch.is_empty()).then_some(Message::ReportsHeld(ids))
    }
}

fn milliseconds(now: Time, since: Time) -> u32 {
    now.saturating_sub(since).as_millis().try_into().unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests;

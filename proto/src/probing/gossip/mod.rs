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
use crate::cluster::membership::Membership;
use crate::cluster::overlay::Overlay;
use crate::cluster::transport::{Confirm, LinkId, Transport};
use crate::time::{ANNOUNCEMENT_DELAY, ANNOUNCEMENT_GAP};
use crate::wire::Keys;
use crate::wire::{Content, Envelope, Message, ReportId, ReportRequest, batches};
use crate::{Time, is_ahead};

#[derive(Debug)]
struct Held {
    report: Opened,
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

    /// The report in `envelope` and the links that have it, if it is news and its author signed it.
    pub(super) fn open(
        &mut self,
        now: Time,
        link: LinkId,
        envelope: Envelope,
        keys: &dyn Keys,
    ) -> Option<(Opened, Vec<LinkId>)> {
        let mut new = Opened::new(envelope)?;
        let (author, bytes) = (new.id.author.clone(), new.bytes());
        let held = self.held.get(&author);
        if held.is_some_and(|held| held.report.id == new.id) {
            self.fetcher.handle_delivery(link, &new.id);
        }
        let may_check = self.shares.has_room(&author) && self.fetcher.is_credible(now, link);
        if !may_check || !is_news(&self.held, &new.id) {
            return None;
        }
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
        let Some(held) = held else { return Some((new, holders)) };
        // No relay may make a report expire by overstating its age.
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
        self.held.insert(author, Held { report, arrived_at: now, serial: self.serial, holders });
    }

    pub(super) fn remove(&mut self, author: &Name) {
        if let Some(held) = self.held.remove(author) {
            self.arrivals.remove(&held.serial);
        }
    }

    pub(super) fn handle_announcement(&mut self, link: LinkId, id: ReportId, members: &Membership) {
        if is_news(&self.held, &id) {
            let is_member = members.get(&id.author).is_some();
            self.fetcher.handle_offer(link, id, is_member);
        } else if let Some(held) = self.held.get_mut(&id.author)
            && held.report.id == id
            && !held.holders.contains(&link)
        {
            held.holders.push(link);
        }
    }

    /// Asks for the reports that are wanted.
    pub(super) fn fetch(&mut self, now: Time, transport: &mut Transport) {
        self.shares.drain(now);
        let (held, shares) = (&self.held, &self.shares);
        let due = self.fetcher.requests(now, |id| is_news(held, id), |it| shares.has_room(it));
        for (link, authors) in due {
            let request = |author: Name| {
                let certificate = self.certificate(&author).map(|it| hash(it));
                ReportRequest { author, certificate }
            };
            let requests: Vec<_> = authors.into_iter().map(request).collect();
            let messages = batches(requests.iter(), Message::ReportsWanted);
            messages.iter().for_each(|message| transport.send(link, message, Confirm::Never));
        }
    }

    /// The report that `request` asks for, with its age as of `now`.
    pub(super) fn answer(&self, now: Time, request: &ReportRequest) -> Option<Message> {
        let held = self.held.get(&request.author)?;
        let mut envelope = held.report.envelope.clone();
        envelope.certificate.take_if(|it| request.certificate == Some(hash(it)));
        envelope.age_ms = envelope.age_ms.saturating_add(milliseconds(now, held.arrived_at));
        Some(Message::Report(envelope))
    }

    pub(super) fn handle_closed(&mut self, link: LinkId) {
        self.told.remove(&link);
        self.fetcher.handle_closed(link);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.announce_at
    }

    /// Tells the overlay of the reports that are new to it, if that is due, and a new link at once.
    pub(super) fn announce(&mut self, now: Time, overlay: &Overlay, transport: &mut Transport) {
        let is_due = self.announce_at.take_if(|due| *due <= now).is_some();
        if is_due {
            self.not_before = now + ANNOUNCEMENT_GAP;
        }
        for link in overlay.links() {
            if !is_due && self.told.contains_key(&link) {
                continue;
            }
            let told = self.told.insert(link, self.serial).unwrap_or(0);
            let since = self.arrivals.range(told + 1..).map(|(_, author)| &self.held[author]);
            let ids = since.filter(|held| !held.holders.contains(&link)).map(|it| &it.report.id);
            for message in batches(ids, Message::ReportsHeld) {
                transport.send(link, &message, Confirm::Never);
            }
        }
    }
}

fn milliseconds(now: Time, since: Time) -> u32 {
    now.saturating_sub(since).as_millis().try_into().unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests;

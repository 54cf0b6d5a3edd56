//! Gossiping reports, so that every node holds the latest of each member.
//!
//! A report is much larger than its id, and flooded whole it would reach each node over every link.
//! So nodes announce ids, and ask one announcer for the body. Streams are reliable and each link is
//! told of every report that has come since it was last told, so no digest is needed.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use crate::membership::Membership;
use crate::overlay::Overlay;
use crate::replica::batches;
use crate::transport::{Confirm, LinkId, Transport};
use crate::wire::{Envelope, Message, ReportId, Standing};
use crate::{Time, is_ahead, limits};

/// The least time between announcements.
const URGENT_GAP: Duration = Duration::from_millis(100);
/// How long a routine report waits for others, since a packet costs more than the ids in it.
const ROUTINE_DELAY: Duration = Duration::from_secs(4);
/// After this long a report is asked of its next announcer.
const FETCH_TIMEOUT: Duration = Duration::from_millis(500);

pub(super) fn is_newer(id: &ReportId, other: &ReportId) -> bool {
    match id.generation == other.generation {
        true => id.sequence > other.sequence,
        false => is_ahead(id.generation, other.generation),
    }
}

#[derive(Debug)]
struct Held {
    envelope: Envelope,
    arrived_at: Time,
    /// Its place in the order of arrival.
    serial: u64,
    /// The links whose peers are known to have it.
    holders: Vec<LinkId>,
}

/// A report that has been announced, and has yet to come.
#[derive(Debug)]
struct Wanted {
    id: ReportId,
    announcers: Vec<LinkId>,
    /// How many of them have been asked, and when the last was.
    asked: usize,
    asked_at: Option<Time>,
}

#[derive(Debug, Default)]
pub(super) struct Reports {
    held: BTreeMap<Name, Held>,
    /// The authors of the reports held, by serial.
    arrivals: BTreeMap<u64, Name>,
    wanted: BTreeMap<Name, Wanted>,
    /// The last serial that each link has been told of.
    told: BTreeMap<LinkId, u64>,
    serial: u64,
    announce_at: Option<Time>,
    not_before: Time,
}

impl Reports {
    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub(super) fn get(&self, author: &Name) -> Option<&Envelope> {
        self.held.get(author).map(|held| &held.envelope)
    }

    pub(super) fn is_news(&self, id: &ReportId) -> bool {
        self.get(&id.author).is_none_or(|held| is_newer(id, &held.id))
    }

    /// Replaces its author's report, and has it announced.
    pub(super) fn insert(&mut self, now: Time, envelope: Envelope) {
        let delay = if envelope.urgent { Duration::ZERO } else { ROUTINE_DELAY };
        self.announce_by((now + delay).max(self.not_before));
        let author = envelope.id.author.clone();
        let wanted = self.wanted.get(&author).is_some_and(|it| !is_newer(&it.id, &envelope.id));
        let wanted = wanted.then(|| self.wanted.remove(&author)).flatten();
        let holders = wanted.map(|wanted| wanted.announcers).unwrap_or_default();
        self.remove(&author);
        self.serial += 1;
        self.arrivals.insert(self.serial, author.clone());
        self.held.insert(author, Held { envelope, arrived_at: now, serial: self.serial, holders });
    }

    pub(super) fn remove(&mut self, author: &Name) {
        if let Some(held) = self.held.remove(author) {
            self.arrivals.remove(&held.serial);
        }
    }

    fn announce_by(&mut self, time: Time) {
        self.announce_at = Some(self.announce_at.map_or(time, |due| due.min(time)));
    }

    pub(super) fn handle_announcement(&mut self, link: LinkId, id: ReportId) {
        if !self.is_news(&id) {
            if let Some(held) = self.held.get_mut(&id.author)
                && held.envelope.id == id
                && !held.holders.contains(&link)
            {
                held.holders.push(link);
            }
            return;
        }
        let has_room = self.wanted.len() < limits::MEMBERS;
        match self.wanted.get_mut(&id.author) {
            Some(wanted) if wanted.id == id && !wanted.announcers.contains(&link) => {
                wanted.announcers.push(link);
            }
            Some(wanted) if !is_newer(&id, &wanted.id) => {}
            None if !has_room => {}
            _ => {
                let wanted = Wanted { id, announcers: vec![link], asked: 0, asked_at: None };
                self.wanted.insert(wanted.id.author.clone(), wanted);
            }
        }
    }

    /// Asks for the reports that are wanted. That of a stranger waits until it is a member.
    pub(super) fn fetch(&mut self, now: Time, transport: &mut Transport, members: &Membership) {
        let mut requests = BTreeMap::<LinkId, Vec<Name>>::new();
        self.wanted.retain(|author, wanted| {
            let standing = members.standing(author);
            let is_due =
                standing.is_some() && wanted.asked_at.is_none_or(|at| now >= at + FETCH_TIMEOUT);
            let mut unasked = wanted.announcers.iter().enumerate().skip(wanted.asked);
            let next = unasked.find(|(_, link)| transport.peer(**link).is_some());
            match next {
                _ if standing == Some(Standing::Forgotten) => false,
                Some((index, link)) if is_due => {
                    requests.entry(*link).or_default().push(author.clone());
                    (wanted.asked, wanted.asked_at) = (index + 1, Some(now));
                    true
                }
                // Whoever gets it next will announce it again.
                None => standing.is_some() && !is_due,
                Some(_) => true,
            }
        });
        for (link, authors) in requests {
            let messages = batches(authors.iter(), Message::ReportsWanted);
            messages.iter().for_each(|message| transport.send(link, message, Confirm::Never));
        }
    }

    /// The report of `author`, with its age as of `now`.
    pub(super) fn message(&self, now: Time, author: &Name) -> Option<Message> {
        let held = self.held.get(author)?;
        let waited = u32::try_from(now.saturating_sub(held.arrived_at).as_millis());
        let age_ms = held.envelope.age_ms.saturating_add(waited.unwrap_or(u32::MAX));
        Some(Message::Report(Envelope { age_ms, ..held.envelope.clone() }))
    }

    pub(super) fn handle_closed(&mut self, link: LinkId) {
        self.told.remove(&link);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.announce_at
    }

    /// Tells the overlay of the reports that are new to it, if that is due, and a new link at once.
    pub(super) fn announce(&mut self, now: Time, overlay: &Overlay, transport: &mut Transport) {
        let is_due = self.announce_at.take_if(|due| *due <= now).is_some();
        if is_due {
            self.not_before = now + URGENT_GAP;
        }
        for link in overlay.links() {
            if !is_due && self.told.contains_key(&link) {
                continue;
            }
            let told = self.told.insert(link, self.serial).unwrap_or(0);
            let since = self.arrivals.range(told + 1..).map(|(_, author)| &self.held[author]);
            let ids = since.filter(|held| !held.holders.contains(&link)).map(|it| &it.envelope.id);
            for message in batches(ids, Message::ReportsHeld) {
                transport.send(link, &message, Confirm::Never);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Bench, NOW, name, rng};

    fn id(author: &str, sequence: u64) -> ReportId {
        ReportId { author: name(author), generation: 1, sequence }
    }

    fn envelope(id: ReportId, urgent: bool) -> Envelope {
        Envelope { id, boot: 1, urgent, retired: false, age_ms: 5, body: vec![] }
    }

    /// A node whose overlay is its links to `a`, `b` and `c`.
    fn node() -> (Reports, Overlay, Bench) {
        let (mut overlay, mut bench) = (Overlay::new(rng()), Bench::new(&["a", "b", "c"]));
        overlay.fill(NOW, &mut bench.transport, &bench.members);
        let mut reports = Reports::default();
        reports.announce(NOW, &overlay, &mut bench.transport);
        (reports, overlay, bench)
    }

    #[test]
    fn a_body_is_asked_of_one_announcer_at_a_time_and_announced_to_the_rest() {
        let (mut reports, overlay, mut bench) = node();
        let [a, b, c] = ["a", "b", "c"].map(|peer| bench.link(peer));
        for (now, asked) in [(NOW, a), (FETCH_TIMEOUT, b)] {
            [a, b].into_iter().for_each(|link| reports.handle_announcement(link, id("c", 1)));
            (0..2).for_each(|_| reports.fetch(now, &mut bench.transport, &bench.members));
            assert_eq!(bench.sent(), [(asked, Message::ReportsWanted(vec![name("c")]))]);
        }
        reports.insert(FETCH_TIMEOUT, envelope(id("c", 1), true));
        reports.announce(FETCH_TIMEOUT, &overlay, &mut bench.transport);
        assert_eq!(bench.sent(), [(c, Message::ReportsHeld(vec![id("c", 1)]))]);
    }

    #[test]
    fn routine_reports_wait_and_only_the_latest_is_announced() {
        let (mut reports, overlay, mut bench) = node();
        (1..=2).for_each(|sequence| reports.insert(NOW, envelope(id("a", sequence), false)));
        reports.announce(URGENT_GAP, &overlay, &mut bench.transport);
        assert_eq!(bench.sent(), []);
        reports.announce(ROUTINE_DELAY, &overlay, &mut bench.transport);
        assert_eq!(bench.sent()[0].1, Message::ReportsHeld(vec![id("a", 2)]));
        let relayed = Envelope { age_ms: 4005, ..envelope(id("a", 2), false) };
        assert_eq!(reports.message(ROUTINE_DELAY, &name("a")), Some(Message::Report(relayed)));
    }

    #[test]
    fn a_strangers_report_is_not_fetched() {
        let (mut reports, _, mut bench) = node();
        reports.handle_announcement(bench.link("a"), id("stranger", 1));
        reports.fetch(NOW, &mut bench.transport, &bench.members);
        assert_eq!(bench.sent(), []);
    }
}

//! Which link to ask for each report that has been announced.
//!
//! A peer may announce a report that it does not have. So each link's announcement is kept
//! separately, and a false one cannot hide a true one. If a link has failed to deliver before, the
//! next one is asked at the same time.

use std::collections::BTreeMap;

use infer::Name;

use crate::cluster::LinkId;
use crate::time::{Allowance, FETCH_TIMEOUT};
use crate::wire::ReportId;
use crate::{Time, limits};

/// A link's debt rises by two for a request that it fails, and falls by one for a report.
const UNRELIABLE_DEBT: u8 = 4;
const MOST_DEBT: u8 = 16;

/// The announcements of one author's reports.
#[derive(Debug, Default)]
struct Wanted {
    /// The announcements from links that have not been asked yet.
    offers: Vec<(LinkId, ReportId)>,
    asked: Vec<(LinkId, Time)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Conduct {
    debt: u8,
    /// Limits the reports with a bad signature. An honest relay can send a few, as when it has not
    /// yet heard of a revocation.
    forgeries: Allowance<32, 1>,
}

#[derive(Debug, Default)]
pub(super) struct Fetcher {
    wanted: BTreeMap<Name, Wanted>,
    conduct: BTreeMap<LinkId, Conduct>,
}

impl Fetcher {
    /// Notes that `link` has a report that we lack, whose author may be no known member yet.
    pub(super) fn handle_offer(&mut self, link: LinkId, id: ReportId, is_member: bool) {
        if is_member || (is_reliable(&self.conduct, link) && self.wanted.len() < limits::MEMBERS) {
            let offers = &mut self.wanted.entry(id.author.clone()).or_default().offers;
            offers.retain(|(other, _)| *other != link);
            offers.push((link, id));
        }
    }

    /// Whether what `link` sends is worth the check of a signature.
    pub(super) fn is_credible(&self, now: Time, link: LinkId) -> bool {
        self.conduct.get(&link).is_none_or(|conduct| conduct.forgeries.has_any(now))
    }

    pub(super) fn handle_forgery(&mut self, now: Time, link: LinkId) {
        self.conduct.entry(link).or_default().forgeries.take(now);
    }

    /// Notes that `link` has sent the report `id`, and returns the others that have announced it.
    pub(super) fn handle_delivery(&mut self, link: LinkId, id: &ReportId) -> Vec<LinkId> {
        self.conduct.entry(link).and_modify(|it| it.debt = it.debt.saturating_sub(1));
        let Some(wanted) = self.wanted.get_mut(&id.author) else { return Vec::new() };
        wanted.asked.retain(|(other, _)| *other != link);
        wanted.offers.iter().filter(|(_, offer)| offer == id).map(|(link, _)| *link).collect()
    }

    pub(super) fn handle_closed(&mut self, link: LinkId) {
        self.conduct.remove(&link);
        for wanted in self.wanted.values_mut() {
            wanted.offers.retain(|(other, _)| *other != link);
            wanted.asked.retain(|(other, _)| *other != link);
        }
    }

    pub(super) fn authors(&self) -> Vec<Name> {
        self.wanted.keys().cloned().collect()
    }

    /// The links to ask for the report of `author` now. None are asked unless `has_room` for it.
    pub(super) fn requests(
        &mut self,
        now: Time,
        author: &Name,
        is_news: impl Fn(&ReportId) -> bool,
        has_room: bool,
    ) -> Vec<LinkId> {
        let (mut links, conduct) = (Vec::new(), &mut self.conduct);
        let Some(Wanted { offers, asked }) = self.wanted.get_mut(author) else { return links };
        for (link, _) in asked.extract_if(.., |(_, at)| now >= *at + FETCH_TIMEOUT) {
            let debt = &mut conduct.entry(link).or_default().debt;
            *debt = MOST_DEBT.min(*debt + 2);
        }
        offers.retain(|(_, id)| is_news(id));
        while has_room && !asked.iter().any(|(link, _)| is_reliable(conduct, *link)) {
            let is_unasked = |link: &LinkId| asked.iter().all(|(other, _)| other != link);
            let unasked = (0..offers.len()).filter(|index| is_unasked(&offers[*index].0));
            let Some(next) = unasked.min_by_key(|it| !is_reliable(conduct, offers[*it].0)) else {
                break;
            };
            let (link, _) = offers.remove(next);
            links.push(link);
            asked.push((link, now));
        }
        if offers.is_empty() && asked.is_empty() {
            self.wanted.remove(author);
        }
        links
    }
}

fn is_reliable(conduct: &BTreeMap<LinkId, Conduct>, link: LinkId) -> bool {
    conduct.get(&link).is_none_or(|conduct| conduct.debt < UNRELIABLE_DEBT)
}

//! What one node has seen: incidents, and the times at which it could see nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::Name;
use infer::diagnosis::{Dated, Finding};
use serde::{Deserialize, Serialize};

use crate::{Incident, Timestamp};

/// The room for incidents that have ended. Those that last are bounded by the cluster's size.
const MOST_BYTES: usize = 1 << 20;
const MOST_ABSENCES: usize = 500;

/// One node's record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// Newest first.
    pub incidents: Vec<Incident>,
    /// When this node was not running, newest first.
    pub absences: Vec<Absence>,
    /// Before this, nothing was recorded, or some of it has made room for what came later.
    pub complete_since: Timestamp,
}

/// A time in which a node was stopped or paused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Absence {
    /// When it was last known to run.
    pub since: Timestamp,
    /// When it ran again.
    pub until: Timestamp,
}

/// A finding that stands.
#[derive(Clone, Debug)]
pub struct Sighting {
    /// The finding.
    pub dated: Dated<Timestamp>,
    /// Whether its evidence has lapsed, and it stands only in case that returns.
    pub is_held: bool,
}

impl History {
    /// One that begins `now`.
    pub fn new(now: Timestamp) -> Self {
        Self { incidents: Vec::new(), absences: Vec::new(), complete_since: now }
    }

    /// Takes all the findings that stand `now`. Returns whether an incident began, came back or
    /// ended; figures may have moved even if none did.
    pub fn observe(&mut self, now: Timestamp, sightings: &[Sighting], minority: bool) -> bool {
        let mut unmatched: BTreeMap<_, _> =
            sightings.iter().map(|it| (it.dated.finding.key(), it)).collect();
        let mut has_news = false;
        for incident in self.incidents.iter_mut().filter(|it| it.until.is_none()) {
            match take(&mut unmatched, &incident.finding, |_| true) {
                Some(it) => incident.follow(&it.dated.finding, it.is_held, minority),
                None => {
                    incident.end(now, false);
                    has_news = true;
                }
            }
        }
        if unmatched.is_empty() && !has_news {
            return false;
        }
        for incident in &mut self.incidents {
            let recurs = |it: &Sighting| incident.recurs_as(&it.dated);
            if let Some(it) = take(&mut unmatched, &incident.finding, recurs) {
                incident.resume();
                incident.follow(&it.dated.finding, it.is_held, minority);
            }
        }
        let begun = unmatched.into_values().map(|it| {
            let mut incident = Incident::begin(it.dated.clone());
            incident.follow(&it.dated.finding, it.is_held, minority);
            incident
        });
        self.incidents.splice(..0, begun);
        self.tidy();
        true
    }

    /// Notes that the node did not run for a while. It cannot know what became of the incidents
    /// that were open, so they end there, until they are found again.
    pub fn note_absence(&mut self, absence: Absence) {
        let open = self.incidents.iter_mut().filter(|it| it.until.is_none());
        open.for_each(|incident| incident.end(absence.since, true));
        self.absences.insert(0, Absence { since: absence.since.min(absence.until), ..absence });
        self.tidy();
    }

    /// Puts the newest first, and drops what ended longest ago until the rest fits.
    fn tidy(&mut self) {
        self.incidents.sort_by_key(|incident| std::cmp::Reverse(incident.since));
        let ends = self.incidents.iter().zip(0..).filter_map(|(it, at)| Some((it.until?, at)));
        let mut ends: Vec<(Timestamp, usize)> = ends.collect();
        ends.sort_by_key(|(until, _)| std::cmp::Reverse(*until));
        let (mut bytes, mut is_kept) = (0, vec![true; self.incidents.len()]);
        for (until, at) in ends {
            bytes += self.incidents[at].bytes();
            if bytes > MOST_BYTES {
                is_kept[at] = false;
                self.complete_since = self.complete_since.max(until);
            }
        }
        let mut is_kept = is_kept.into_iter();
        self.incidents.retain(|_| is_kept.next() == Some(true));
        if let Some(dropped) = self.absences.get(MOST_ABSENCES) {
            self.complete_since = self.complete_since.max(dropped.until);
            self.absences.truncate(MOST_ABSENCES);
        }
    }

    /// Keeps only what lasted until `start` or later.
    pub fn keep_since(&mut self, start: Timestamp) {
        self.incidents.retain(|incident| incident.until.is_none_or(|until| until >= start));
        self.absences.retain(|absence| absence.until >= start);
    }

    /// Keeps only the incidents that are called `name`, or have held one of `hosts`.
    pub fn keep_about(&mut self, name: &str, hosts: &BTreeSet<Name>) {
        let concerns =
            |it: &Finding| it.name == name || it.nodes.iter().any(|it| hosts.contains(it));
        self.incidents.retain(|incident| concerns(&incident.finding));
    }
}

type IncidentKey<'a> = (infer::diagnosis::About, &'a str, Option<&'a str>);

/// Removes the sighting that has the key of `finding`, if it is `wanted`.
fn take<'a>(
    sightings: &mut BTreeMap<IncidentKey<'a>, &'a Sighting>,
    finding: &Finding,
    wanted: impl FnOnce(&Sighting) -> bool,
) -> Option<&'a Sighting> {
    // Through a shared borrow, a key of any lifetime can be looked up.
    let shared: &BTreeMap<IncidentKey<'_>, &'a Sighting> = sightings;
    let sighting = shared.get(&finding.key()).copied().filter(|it| wanted(it))?;
    sightings.remove(&sighting.dated.finding.key())
}

impl Absence {
    /// How long it lasted.
    pub fn duration(self) -> Duration {
        self.until.since(self.since)
    }
}

#[cfg(test)]
mod tests;

//! Keeps findings steady: when each began, and whether it has really ended.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::Name;
use infer::diagnosis::{About, Dated, Finding, Problem};

use crate::Time;
use crate::time::CONFIRMATION;

type Key = (About, String, Option<String>);

#[derive(Debug)]
struct Tracked {
    dated: Dated<Time>,
    is_shown: bool,
    /// The nodes that the evidence no longer supports, and since when.
    lapsed: BTreeMap<Name, Time>,
    /// Whether it was last found by a minority, which may have been wrong.
    from_minority: bool,
}

#[derive(Debug, Default)]
pub(super) struct Holder {
    all: BTreeMap<Key, Tracked>,
    deadline: Option<Time>,
}

impl Holder {
    pub(super) fn shown(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.all.values().filter(|tracked| tracked.is_shown).map(|tracked| &tracked.dated)
    }

    pub(super) fn is_held(&self, finding: &Finding) -> bool {
        self.all.get(&key(finding)).is_some_and(|it| it.lapsed.len() == finding.nodes.len())
    }

    /// When the mere passing of time will next show or end a finding.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Takes the findings of the moment. `hold` says how long a node stays in one that has lapsed.
    pub(super) fn update(
        &mut self,
        now: Time,
        findings: Vec<Finding>,
        minority: bool,
        hold: impl Fn(&Name, Problem) -> Duration,
    ) {
        let mut old = std::mem::take(&mut self.all);
        let found: BTreeMap<Key, Finding> = findings.into_iter().map(|it| (key(&it), it)).collect();
        for (key, tracked) in &mut old {
            tracked.note_lapses(now, found.get(key), minority, &hold);
        }
        // The hosts of a group recover one by one. Those that recover last must not get a finding
        // of their own.
        let groups = old.values().filter(|it| it.dated.finding.about == About::Group);
        let recovering: BTreeSet<(Name, Problem)> = groups
            .flat_map(|it| it.lapsed.keys().map(|node| (node.clone(), it.dated.finding.problem)))
            .collect();

        for (key, finding) in found {
            let is_recovering = |node: &Name| recovering.contains(&(node.clone(), finding.problem));
            let old = old.remove(&key);
            if old.is_some() || key.0 != About::Host || !finding.nodes.iter().all(is_recovering) {
                self.all.insert(key, Tracked::renew(now, old, finding, minority));
            }
        }
        self.hold_or_end(old);
        let hold = &hold;
        let deadlines = self.all.values().flat_map(|tracked| {
            let problem = tracked.dated.finding.problem;
            let lapses =
                tracked.lapsed.iter().map(move |(node, since)| *since + hold(node, problem));
            lapses.chain((!tracked.is_shown).then(|| tracked.dated.since + CONFIRMATION))
        });
        self.deadline = deadlines.min();
    }

    /// Decides on the findings whose evidence has `lapsed`. One is kept if all its nodes are still
    /// within their hold, and no other finding names any of them.
    fn hold_or_end(&mut self, lapsed: BTreeMap<Key, Tracked>) {
        if lapsed.is_empty() {
            return;
        }
        let of_hosts = self.shown().map(|it| &it.finding).filter(|it| it.about != About::Link);
        let named: BTreeSet<Name> = of_hosts.flat_map(|it| it.nodes.iter().cloned()).collect();
        for (key, tracked) in lapsed.into_iter().filter(|(_, tracked)| tracked.is_shown) {
            let is_held = |node| tracked.lapsed.contains_key(node) && !named.contains(node);
            if tracked.dated.finding.nodes.iter().all(is_held) {
                self.all.insert(key, tracked);
            }
        }
    }
}

impl Tracked {
    /// Notes which of its nodes `found` lacks, and lets go of those that have been held long enough.
    fn note_lapses(
        &mut self,
        now: Time,
        found: Option<&Finding>,
        minority: bool,
        hold: impl Fn(&Name, Problem) -> Duration,
    ) {
        let may_hold = self.is_shown
            && (minority || !self.from_minority)
            && self.dated.finding.problem != Problem::Missing;
        let is_found = |node| found.is_some_and(|found| found.nodes.binary_search(node).is_ok());
        self.lapsed = (self.dated.finding.nodes.iter())
            .filter(|node| may_hold && !is_found(node))
            .map(|node| (node.clone(), self.lapsed.get(node).copied().unwrap_or(now)))
            .filter(|(node, since)| now < *since + hold(node, self.dated.finding.problem))
            .collect();
    }

    /// Begins to track `finding`, or continues its `old` entry.
    fn renew(now: Time, old: Option<Self>, mut finding: Finding, from_minority: bool) -> Self {
        let (since, lapsed, was_shown) = match old {
            Some(old) => (old.dated.since, old.lapsed, old.is_shown),
            None => (now, BTreeMap::new(), false),
        };
        finding.nodes.extend(lapsed.keys().cloned());
        finding.nodes.sort();
        let is_shown = was_shown || !finding.tentative || now >= since + CONFIRMATION;
        Self { dated: Dated { finding, since }, is_shown, lapsed, from_minority }
    }
}

fn key(finding: &Finding) -> Key {
    let (about, name, check) = finding.key();
    (about, name.to_owned(), check.map(str::to_owned))
}

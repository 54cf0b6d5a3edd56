//! Keeps findings steady: when each began, and whether it has really ended.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::Name;
use infer::diagnosis::{About, Dated, Finding, Problem};

use crate::Time;

/// How long a tentative finding must stand: time for the failure detector, and a round of reports.
const CONFIRMATION: Duration = Duration::from_secs(6);
/// How long a finding outlasts its evidence, so that a fault that comes and goes is one incident.
const HOLD: Duration = Duration::from_secs(20);

/// What happened to a finding.
#[derive(Clone, Debug, PartialEq)]
pub enum FindingChange {
    /// It is new.
    Began(Dated<Time>),
    /// Its problem or its nodes have changed. Its figures may change without an event.
    Changed(Dated<Time>),
    /// It is over, or another has taken its place.
    Ended(Dated<Time>),
}

type Key = (About, String, Option<String>);

#[derive(Debug)]
struct Incident {
    dated: Dated<Time>,
    is_shown: bool,
    /// Since when the evidence has no longer supported it.
    lapsed_at: Option<Time>,
    /// Whether it was last found by a minority, which may have been wrong.
    from_minority: bool,
}

#[derive(Debug, Default)]
pub(super) struct Incidents(BTreeMap<Key, Incident>);

impl Incidents {
    pub(super) fn shown(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.0.values().filter(|incident| incident.is_shown).map(|incident| &incident.dated)
    }

    /// When the mere passing of time will next show or end a finding.
    pub(super) fn deadline(&self) -> Option<Time> {
        let deadline = |incident: &Incident| match incident.is_shown {
            true => Some(incident.lapsed_at? + HOLD),
            false => Some(incident.dated.since + CONFIRMATION),
        };
        self.0.values().filter_map(deadline).min()
    }

    /// Takes the findings of the moment. `is_tested` says whether a node can still be judged.
    pub(super) fn update(
        &mut self,
        now: Time,
        findings: Vec<Finding>,
        minority: bool,
        is_tested: impl Fn(&Name) -> bool,
    ) -> Vec<FindingChange> {
        let mut lapsed = std::mem::take(&mut self.0);
        let mut changes = Vec::new();
        let recovering = recovering(now, &lapsed, &findings);
        for finding in findings {
            let is_covered = |node| recovering.contains(&(Name::clone(node), finding.problem));
            let key = key(&finding);
            if finding.about == About::Host
                && !lapsed.contains_key(&key)
                && finding.nodes.iter().all(is_covered)
            {
                continue;
            }
            let old = lapsed.remove(&key);
            let since = old.as_ref().map_or(now, |old| old.dated.since);
            let shown = old.filter(|old| old.is_shown).map(|old| old.dated.finding);
            let is_shown = shown.is_some() || !finding.tentative || now >= since + CONFIRMATION;
            let differs =
                |old: Finding| old.problem != finding.problem || old.nodes != finding.nodes;
            let has_changed = shown.map(differs);
            let dated = Dated { finding, since };
            match has_changed {
                None if is_shown => changes.push(FindingChange::Began(dated.clone())),
                Some(true) => changes.push(FindingChange::Changed(dated.clone())),
                _ => {}
            }
            let incident = Incident { dated, is_shown, lapsed_at: None, from_minority: minority };
            self.0.insert(key, incident);
        }

        let findings = self.shown().map(|dated| &dated.finding);
        let of_hosts = findings.filter(|finding| finding.about != About::Link);
        let named: BTreeSet<Name> = of_hosts.flat_map(|it| it.nodes.iter().cloned()).collect();
        let mut ended = Vec::new();
        for (key, mut incident) in lapsed.into_iter().filter(|(_, incident)| incident.is_shown) {
            let finding = &incident.dated.finding;
            let is_held = now < *incident.lapsed_at.get_or_insert(now) + HOLD
                && (minority || !incident.from_minority)
                && finding.problem != Problem::Missing
                && finding.nodes.iter().all(|node| is_tested(node) && !named.contains(node));
            if is_held {
                self.0.insert(key, incident);
            } else {
                ended.push(FindingChange::Ended(incident.dated));
            }
        }
        ended.extend(changes);
        ended
    }
}

fn key(finding: &Finding) -> Key {
    let (about, name, check) = finding.key();
    (about, name.to_owned(), check.map(str::to_owned))
}

/// The members and problems of groups that are no longer found, but held. Such members recover one
/// by one, and the last of them are no new incidents.
fn recovering(
    now: Time,
    old: &BTreeMap<Key, Incident>,
    found: &[Finding],
) -> BTreeSet<(Name, Problem)> {
    let found: BTreeSet<_> =
        found.iter().filter(|it| it.about == About::Group).map(Finding::key).collect();
    (old.values())
        .filter(|it| it.is_shown && it.lapsed_at.is_none_or(|at| now < at + HOLD))
        .map(|incident| &incident.dated.finding)
        .filter(|finding| finding.about == About::Group && !found.contains(&finding.key()))
        .flat_map(|finding| finding.nodes.iter().map(|node| (node.clone(), finding.problem)))
        .collect()
}

//! The hosts of the evidence, sorted into racks, each with what is known against it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use incidents::{Evidence, Timestamp};
use infer::diagnosis::{About, Dated, Presence};
use infer::{Classification, Name, printable};

use crate::Natural;
use crate::scene::shown;

pub(super) type Found = Dated<Timestamp>;

pub(super) struct RoomView<'a> {
    pub(super) evidence: &'a Evidence,
    /// Those that blame first, and among them the widest.
    pub(super) findings: Vec<&'a Found>,
    /// Members and targets, rack by rack.
    pub(super) hosts: Vec<HostView<'a>>,
    pub(super) racks: Vec<Rack<'a>>,
    places: BTreeMap<&'a Name, usize>,
}

pub(super) struct HostView<'a> {
    pub(super) name: &'a Name,
    pub(super) state: &'a str,
    /// `None` for a target.
    pub(super) presence: Option<Presence>,
    pub(super) labels: &'a BTreeMap<String, String>,
    /// In the order of the room's.
    pub(super) findings: Vec<&'a Found>,
}

pub(super) struct Rack<'a> {
    /// Such as `rack=r2`; safe to show.
    pub(super) title: String,
    /// Whether its hosts share a label, rather than the lack of one.
    pub(super) is_group: bool,
    /// Into the room's hosts.
    pub(super) hosts: Range<usize>,
    /// A finding on this group, or on a wider one that holds all its hosts.
    pub(super) finding: Option<&'a Found>,
}

/// Where a host is drawn, in the order of the drawing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shelf<'a> {
    /// By the label's value.
    Labelled(Natural<'a>),
    Unlabelled,
    Targets,
}

impl<'a> RoomView<'a> {
    pub(super) fn new(evidence: &'a Evidence) -> Self {
        static NO_LABELS: BTreeMap<String, String> = BTreeMap::new();
        let table = &evidence.table;
        let names: BTreeSet<_> = table.members.keys().chain(evidence.states.keys()).collect();
        let host = |name| HostView {
            name,
            state: evidence.states.get(name).map_or(Classification::UNKNOWN, String::as_str),
            presence: table.members.get(name).map(|member| member.presence),
            labels: table.reports.get(name).map_or(&NO_LABELS, |aged| &aged.report.labels),
            findings: Vec::new(),
        };
        let mut hosts: Vec<_> = names.into_iter().map(host).collect();
        let key = rack_key(&hosts);
        hosts.sort_by_key(|host| (host.shelf(key), Natural(host.name.as_str())));
        let places: BTreeMap<_, _> = hosts.iter().map(|host| host.name).zip(0..).collect();

        let mut findings: Vec<_> = evidence.findings.iter().collect();
        findings.sort_by_key(|Dated { finding, .. }| {
            (!finding.blames(), usize::MAX - finding.nodes.len(), Natural(&finding.name))
        });
        for found in &findings {
            let named = found.finding.nodes.iter().filter_map(|name| places.get(name));
            named.for_each(|place: &usize| hosts[*place].findings.push(found));
        }

        let mut racks: Vec<Rack> = Vec::new();
        for together in hosts.chunk_by(|a, b| a.shelf(key) == b.shelf(key)) {
            let start = racks.last().map_or(0, |rack| rack.hosts.end);
            racks.push(Rack::new(key, together, start));
        }
        Self { evidence, findings, hosts, racks, places }
    }

    /// The index of `name` among the hosts.
    pub(super) fn place(&self, name: &Name) -> Option<usize> {
        self.places.get(name).copied()
    }
}

/// The label to draw racks by: `rack`, or else the one that makes the most groups of several hosts.
fn rack_key<'a>(hosts: &[HostView<'a>]) -> Option<&'a str> {
    let mut sizes = BTreeMap::<&str, BTreeMap<&str, usize>>::new();
    for (key, value) in hosts.iter().flat_map(|host| host.labels) {
        *sizes.entry(key).or_default().entry(value).or_default() += 1;
    }
    let merits = sizes.into_iter().map(|(key, groups)| {
        (key.eq_ignore_ascii_case("rack"), groups.values().filter(|size| **size > 1).count(), key)
    });
    merits.filter(|(is_rack, groups, _)| *is_rack || *groups > 0).max().map(|(.., key)| key)
}

impl<'a> Rack<'a> {
    fn new(key: Option<&str>, hosts: &[HostView<'a>], start: usize) -> Self {
        let (title, is_group) = match (hosts[0].shelf(key), key) {
            (Shelf::Labelled(Natural(value)), Some(key)) => (format!("{key}={value}"), true),
            (Shelf::Targets, _) => ("targets".into(), false),
            (_, Some(key)) => (format!("no {key}"), false),
            (_, None) => ("hosts".into(), false),
        };
        let covers = |found: &&Found| {
            let holds = |host: &HostView| host.findings.iter().any(|it| std::ptr::eq(*it, *found));
            is_group
                && found.finding.about == About::Group
                && (found.finding.name == title || hosts.iter().all(holds))
        };
        let finding = hosts.iter().flat_map(|host| &host.findings).copied().find(covers);
        Self { title: printable(&title), is_group, hosts: start..start + hosts.len(), finding }
    }
}

impl<'a> HostView<'a> {
    fn shelf(&self, key: Option<&str>) -> Shelf<'a> {
        match key.and_then(|key| self.labels.get(key)) {
            Some(value) => Shelf::Labelled(Natural(value)),
            None if self.presence.is_some() => Shelf::Unlabelled,
            None => Shelf::Targets,
        }
    }

    pub(super) fn is_blamed(&self) -> bool {
        ![Classification::HEALTHY, Classification::UNKNOWN].contains(&self.state)
    }

    /// The class of the style sheet that gives its colours.
    pub(super) fn class(&self) -> &'static str {
        match self.state {
            "accuser" => "accuser",
            _ if self.is_blamed() => "faulty",
            _ if self.findings.iter().any(|it| it.finding.about != About::Link) => "missing",
            Classification::HEALTHY => "healthy",
            _ => "unknown",
        }
    }

    /// What the member list has against it.
    pub(super) fn trouble(&self) -> Option<&'static str> {
        match self.presence? {
            Presence::Running => None,
            Presence::Down => Some("down"),
            Presence::Stopped(_) => Some("stopped"),
        }
    }

    /// Such as `birch: faulty, down`.
    pub(super) fn describe(&self) -> String {
        let trouble = self.trouble().map(|trouble| format!(", {trouble}")).unwrap_or_default();
        format!("{}: {}{trouble}", shown(self.name), printable(self.state))
    }
}

//! The *room*: the members of a table, numbered, and the groups that their labels define.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::Name;
use crate::diagnosis::{Presence, Report, Table};

pub(crate) struct Room<'a> {
    /// In the order of their names.
    pub(crate) hosts: Vec<HostEntry<'a>>,
    /// How many of them run.
    pub(crate) running: usize,
    numbers: HashMap<&'a Name, usize>,
    groups: OnceCell<Groups>,
}

pub(crate) struct HostEntry<'a> {
    pub(crate) name: &'a Name,
    pub(crate) presence: Presence,
    /// Its report, if that is current and the host runs.
    pub(crate) report: Option<&'a Report>,
    pub(crate) labels: Option<&'a BTreeMap<String, String>>,
}

pub(crate) struct Groups {
    /// The groups with at least two members that are not stopped, smallest first.
    pub(crate) all: Vec<LabelGroup>,
    /// For each host, its groups in that order.
    pub(crate) of: Vec<Vec<usize>>,
}

pub(crate) struct LabelGroup {
    /// Such as `rack=r2`.
    pub(crate) name: String,
    /// Sorted.
    pub(crate) members: Vec<usize>,
}

impl<'a> Room<'a> {
    pub(crate) fn new(table: &'a Table) -> Self {
        let mut reports = table.reports.iter().peekable();
        let mut hosts = Vec::with_capacity(table.members.len());
        for (name, member) in &table.members {
            while reports.next_if(|(other, _)| *other < name).is_some() {}
            let aged = reports.next_if(|(other, _)| *other == name).map(|(_, aged)| aged);
            let counts = member.can_report && member.presence == Presence::Running;
            hosts.push(HostEntry {
                name,
                presence: member.presence,
                report: aged.filter(|aged| counts && aged.is_current()).map(|aged| &aged.report),
                labels: aged.map(|aged| &aged.report.labels),
            });
        }
        let numbers: HashMap<_, _> = hosts.iter().map(|host| host.name).zip(0..).collect();
        let running = hosts.iter().filter(|host| host.presence == Presence::Running).count();
        Self { hosts, running, numbers, groups: OnceCell::new() }
    }

    pub(crate) fn number(&self, name: &Name) -> Option<usize> {
        self.numbers.get(name).copied()
    }

    pub(crate) fn name(&self, host: usize) -> &'a Name {
        self.hosts[host].name
    }

    /// The names of `hosts`, sorted and without duplicates.
    pub(crate) fn names(&self, hosts: impl IntoIterator<Item = usize>) -> Vec<Name> {
        BTreeSet::from_iter(hosts).into_iter().map(|host| self.name(host).clone()).collect()
    }

    pub(crate) fn runs(&self, host: usize) -> bool {
        self.hosts[host].presence == Presence::Running
    }

    /// The hosts whose measurements count.
    pub(crate) fn reports(&self) -> impl Iterator<Item = (usize, &'a Report)> {
        self.hosts.iter().enumerate().filter_map(|(number, host)| Some((number, host.report?)))
    }

    pub(crate) fn groups(&self) -> &Groups {
        self.groups.get_or_init(|| Groups::new(&self.hosts))
    }
}

impl Groups {
    fn new(hosts: &[HostEntry]) -> Self {
        let mut labelled: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (number, host) in hosts.iter().enumerate() {
            if !matches!(host.presence, Presence::Stopped(_)) {
                for label in host.labels.into_iter().flatten() {
                    labelled.entry(label).or_default().push(number);
                }
            }
        }
        let mut all: Vec<LabelGroup> = (labelled.into_iter())
            .filter(|(_, members)| members.len() > 1)
            .map(|((key, value), members)| LabelGroup { name: format!("{key}={value}"), members })
            .collect();
        all.sort_by_key(|group| group.members.len());
        let mut of = vec![Vec::new(); hosts.len()];
        for (number, group) in all.iter().enumerate() {
            group.members.iter().for_each(|member| of[*member].push(number));
        }
        Self { all, of }
    }
}

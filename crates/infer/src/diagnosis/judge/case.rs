//! The conclusions reached so far, as the diagnosis examines one symptom after another.

use std::collections::{BTreeMap, BTreeSet};

use super::votes::Testimony;
use crate::Name;
use crate::diagnosis::finding::SUREST;
use crate::diagnosis::paths::Room;
use crate::diagnosis::{Caveat, Finding, Opinion, Requests, Verdict};

/// The probability that a suspect is healthy, until second opinions confirm its fault.
const SUSPECT_IS_HEALTHY: f64 = 0.6;

/// A host that a finding will blame, alone or with its group.
#[derive(Clone, Debug)]
pub(super) struct Blame<'a> {
    pub(super) host: usize,
    pub(super) testimony: Testimony<'a>,
    pub(super) probability: f64,
    /// The group whose uplink is at fault, and any others that the same paths cross.
    pub(super) uplink: Option<(usize, Vec<usize>)>,
}

/// What is known of one host.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HostStatus {
    pub(super) answers: bool,
    /// Some check of it cannot be judged.
    pub(super) in_doubt: bool,
    pub(super) suspected: bool,
    /// A finding already covers it. Its other symptoms are skipped, so one cause gives one finding.
    pub(super) explained: bool,
}

impl HostStatus {
    /// Its verdict, unless a finding names it.
    pub(super) fn verdict(self) -> Verdict {
        match (self.answers && !self.in_doubt, self.suspected) {
            (false, _) => Verdict::default(),
            (true, true) => Verdict::healthy(SUSPECT_IS_HEALTHY),
            (true, false) => Verdict::healthy(SUREST),
        }
    }
}

#[derive(Default)]
pub(super) struct Case<'a> {
    /// The members, and then the targets.
    pub(super) hosts: Vec<HostStatus>,
    pub(super) blames: Vec<Blame<'a>>,
    /// The findings so far. Those for `blames` are added at the end.
    pub(super) findings: Vec<Finding>,
    /// The pairs that have a finding, with the lower number first.
    pub(super) links: BTreeSet<(usize, usize)>,
    pub(super) warnings: Vec<Caveat>,
    /// Each tester, check and subject of a second opinion, and whether large pings are in question.
    opinions: BTreeMap<(usize, &'a str, usize), bool>,
    pub(super) repaired: BTreeSet<(&'a str, usize)>,
}

impl<'a> Case<'a> {
    pub(super) fn new(hosts: usize) -> Self {
        Self { hosts: vec![HostStatus::default(); hosts], ..Self::default() }
    }

    /// Requests a second opinion: `tester` is to run `check` on `subject`.
    pub(super) fn ask(&mut self, tester: usize, check: &'a str, subject: usize, large: bool) {
        *self.opinions.entry((tester, check, subject)).or_default() |= large;
    }

    /// Marks the blamed hosts as explained, so that later symptoms skip them.
    pub(super) fn close_blamed(&mut self) {
        self.blames.iter().for_each(|blame| self.hosts[blame.host].explained = true);
    }

    /// The requests that are the same for every prober, and the second opinions asked of each.
    pub(super) fn requests(&self, room: &Room) -> (Requests, BTreeMap<Name, Vec<Opinion>>) {
        let name = |host: usize| room.name(host).clone();
        let mut asked = BTreeMap::<Name, Vec<Opinion>>::new();
        for (&(tester, check, subject), &large) in &self.opinions {
            let opinion = Opinion { check: check.into(), subject: name(subject), large };
            asked.entry(name(tester)).or_default().push(opinion);
        }
        let repaired = self.repaired.iter().map(|&(check, it)| (check.into(), name(it))).collect();
        (Requests { opinions: Vec::new(), repaired, testers: asked.len() }, asked)
    }
}

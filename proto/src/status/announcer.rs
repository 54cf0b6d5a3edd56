//! Turns what a node now says into events, where it differs from what it said before.

use std::collections::BTreeMap;

use infer::diagnosis::{About, Finding};
use infer::{Classification, Name};

use crate::api::control::Phase;
use crate::api::event::{Event, FindingChange, VerdictChange};
use crate::status::Status;

/// How many names are remembered that no longer have a verdict. If one of them returns, its event
/// says that it was unknown before. Peers can make up names without end, so there has to be a limit.
const DEPARTED: usize = 1024;

type FindingKey = (About, String, Option<String>);

#[derive(Debug, Default)]
pub(crate) struct Announcer {
    phase: Option<Phase>,
    is_minority: bool,
    /// Of every node that has had a verdict; `None` is unknown.
    states: BTreeMap<Name, Option<usize>>,
    findings: BTreeMap<FindingKey, Finding>,
}

impl Announcer {
    pub(crate) fn has_judged(&self, name: &Name) -> bool {
        self.states.contains_key(name)
    }

    pub(crate) fn phase(&mut self, phase: Phase) -> Option<Event> {
        (self.phase.replace(phase) != Some(phase)).then_some(Event::Phase(phase))
    }

    /// The changes of standing, of findings and of states, in that order.
    pub(crate) fn changes(&mut self, status: Status) -> Vec<Event> {
        let is_minority = status.verdicts.is_minority();
        let was_minority = std::mem::replace(&mut self.is_minority, is_minority);
        let mut events =
            Vec::from_iter((is_minority != was_minority).then_some(Event::Minority(is_minority)));
        let findings = status.verdicts.findings().into_iter();
        events.extend(self.finding_changes(findings.map(|dated| &dated.finding)));
        events.extend(self.verdict_changes(status).into_iter().map(Event::Verdict));
        events
    }

    /// A finding whose figures alone have moved gives no event.
    fn finding_changes<'a>(&mut self, findings: impl Iterator<Item = &'a Finding>) -> Vec<Event> {
        let (mut ended, mut changes) = (std::mem::take(&mut self.findings), Vec::new());
        for finding in findings {
            let key = (finding.about, finding.name.clone(), finding.check.clone());
            let change = match ended.remove(&key) {
                None => Some(FindingChange::Began),
                Some(old) if (old.problem, &old.nodes) == (finding.problem, &finding.nodes) => None,
                Some(_) => Some(FindingChange::Changed),
            };
            changes.extend(change.map(|change| Event::Finding(change, finding.clone())));
            self.findings.insert(key, finding.clone());
        }
        let ended =
            ended.into_values().map(|finding| Event::Finding(FindingChange::Ended, finding));
        ended.chain(changes).collect()
    }

    fn verdict_changes(&mut self, status: Status) -> Vec<VerdictChange> {
        let mut now = BTreeMap::from_iter(status.verdicts.states(status.cluster));
        let present = now.len();
        // One that has left the table is unknown from then on.
        let before = self.states.keys().filter(|name| !now.contains_key(name)).collect::<Vec<_>>();
        now.extend(before.into_iter().map(|name| (name, None)));
        now.retain(|name, state| self.states.get(*name).copied().flatten() != *state);
        let changed: Vec<_> = now.into_iter().map(|(name, state)| (name.clone(), state)).collect();

        let blaming = self.findings.values().filter(|finding| finding.blames());
        let blame: BTreeMap<_, _> =
            blaming.flat_map(|it| it.nodes.iter().map(move |node| (node, it))).collect();
        let change = |(name, state): (Name, Option<usize>)| {
            let previous = self.states.insert(name.clone(), state);
            let verdict = status.verdict_or_unknown(&name);
            let word = |state: Option<usize>| {
                state.map_or(Classification::UNKNOWN, |it| &verdict.states[it])
            };
            let witnesses = match blame.get(&name) {
                Some(finding) => finding.witnesses.clone(),
                None => status.verdicts.witnesses(&name),
            };
            VerdictChange { previous: previous.map(|it| word(it).into()), verdict, witnesses }
        };
        let changes = changed.into_iter().map(change).collect();
        if self.states.len() > present + DEPARTED {
            let present = BTreeMap::from_iter(status.verdicts.states(status.cluster));
            self.states.retain(|name, _| present.contains_key(name));
        }
        changes
    }
}

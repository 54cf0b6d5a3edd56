//! From the node's events to the changes that the hook runs for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use infer::diagnosis::{About, Finding};
use infer::{Classification, Name};
use proto::event::{Event, FindingChange, Transition, VerdictChange};
use tokio::time::Instant;

use super::hysteresis::Hysteresis;
use crate::config::HookOccasion;

/// What a run of the hook is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Node(Name),
    /// By [`Finding::key`].
    Finding(About, String, Option<String>),
}

/// The state of a finding's subject while there is no finding.
const CLEAR: &str = "clear";
/// A node that is gone is remembered until this many more have gone, which a whole cluster may.
const GONE_BATCH: usize = proto::limits::MEMBERS;

/// What the hook is to be told.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Notice {
    pub(super) subject: Subject,
    /// A node's state, or a finding's problem or [`CLEAR`].
    pub(super) state: String,
    pub(super) previous: String,
    /// The finding behind it, or the one that has ended.
    pub(super) finding: Option<(FindingChange, Finding)>,
}

impl Notice {
    /// Whether there is nothing left to put right.
    pub(super) fn is_recovery(&self) -> bool {
        [Classification::HEALTHY, CLEAR].contains(&self.state.as_str())
    }
}

/// A state, and for a finding its nodes. `None` before the first verdict, or without a finding.
type Situation = Option<(String, Vec<Name>)>;

#[derive(Debug)]
pub(super) struct Notices {
    occasion: HookOccasion,
    situations: Hysteresis<Subject, Situation>,
    /// The last finding that blamed each node, or that was each subject.
    findings: BTreeMap<Subject, Arc<Finding>>,
    /// Another member is of no interest until it is blamed, or every restart would run the hook.
    unblamed: BTreeSet<Name>,
    /// The nodes that were forgotten or have lost their verdict, in two batches, the older first.
    /// They are remembered for a time, so that the hook is told if they come back healthy.
    gone: [BTreeSet<Name>; 2],
}

fn blames(state: &str) -> bool {
    ![Classification::HEALTHY, Classification::UNKNOWN].contains(&state)
}

impl Notices {
    pub(super) fn new(occasion: HookOccasion, hold: Duration) -> Self {
        let (findings, unblamed, gone) = Default::default();
        Self { occasion, situations: Hysteresis::new(hold), findings, unblamed, gone }
    }

    pub(super) fn observe(&mut self, now: Instant, event: &Event) {
        match (self.occasion, event) {
            (HookOccasion::Verdict, Event::Member { name, transition: Transition::Joined, .. }) => {
                self.unblamed.insert(name.clone());
                self.set_gone(name, false);
            }
            (_, Event::Member { name, transition: Transition::Forgotten, .. }) => {
                self.set_gone(name, true);
            }
            (HookOccasion::Verdict, Event::Verdict(VerdictChange { verdict, .. })) => {
                let Classification { node, state, .. } = verdict;
                self.set_gone(node, state == Classification::UNKNOWN);
                if blames(state) {
                    self.unblamed.remove(node);
                }
                let subject = Subject::Node(node.clone());
                let is_untold =
                    state == Classification::UNKNOWN && !self.situations.has_announced(&subject);
                if !self.unblamed.contains(node) {
                    let situation = (!is_untold).then(|| (state.clone(), Vec::new()));
                    self.situations.observe(now, &subject, situation);
                }
            }
            (HookOccasion::Verdict, Event::Finding(change, finding))
                if finding.blames() && *change != FindingChange::Ended =>
            {
                let subjects = finding.nodes.iter().cloned().map(Subject::Node);
                let finding = Arc::new(finding.clone());
                self.findings.extend(subjects.map(|subject| (subject, finding.clone())));
            }
            (HookOccasion::Finding, Event::Finding(change, finding)) => {
                let Finding { about, name, check, .. } = finding;
                let subject = Subject::Finding(*about, name.clone(), check.clone());
                let situation = (*change != FindingChange::Ended)
                    .then(|| (finding.problem.label().into(), finding.nodes.clone()));
                if situation.is_none() && !self.situations.has_announced(&subject) {
                    self.findings.remove(&subject);
                } else {
                    self.findings.insert(subject.clone(), Arc::new(finding.clone()));
                }
                self.situations.observe(now, &subject, situation);
            }
            _ => {}
        }
    }

    fn set_gone(&mut self, name: &Name, is_gone: bool) {
        self.gone.iter_mut().for_each(|batch| _ = batch.remove(name));
        self.gone[1].extend(is_gone.then(|| name.clone()));
    }

    /// Once the newer batch of nodes that are gone is full, forgets the older and returns it.
    pub(super) fn forget_long_gone(&mut self) -> Vec<Subject> {
        if self.gone[1].len() < GONE_BATCH {
            return Vec::new();
        }
        self.gone.swap(0, 1);
        let forget = |name| {
            self.unblamed.remove(&name);
            let subject = Subject::Node(name);
            self.findings.remove(&subject);
            self.situations.forget(&subject);
            subject
        };
        std::mem::take(&mut self.gone[1]).into_iter().map(forget).collect()
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.situations.next_due()
    }

    /// The oldest change that has held until `now`.
    pub(super) fn take_due(&mut self, now: Instant) -> Option<Notice> {
        loop {
            let (subject, old, new) = self.situations.take_due(now)?;
            let is_first = old.is_none();
            let absent = match self.occasion {
                HookOccasion::Finding => CLEAR,
                HookOccasion::Verdict => Classification::UNKNOWN,
            };
            let [previous, state] =
                [old, new].map(|it| it.map_or(absent.into(), |(state, _)| state));
            let stands = |state: &str| state != CLEAR && blames(state);
            let course = match (stands(&previous), stands(&state)) {
                (_, false) => FindingChange::Ended,
                (false, true) => FindingChange::Began,
                (true, true) => FindingChange::Changed,
            };
            let finding = self.findings.get(&subject).map(|it| (course, Finding::clone(it)));
            let change = Notice { subject, state, previous, finding };
            if change.is_recovery() {
                self.findings.remove(&change.subject);
            }
            // Every start would otherwise announce that all is well.
            if !(is_first && change.is_recovery()) {
                return Some(change);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn verdict(state: &str) -> Event {
        let verdict = json!({
            "node": "a", "state": state, "states": [], "probabilities": [], "received": 1, "given": 1,
        });
        let verdict = serde_json::from_value(verdict).unwrap();
        Event::Verdict(VerdictChange { verdict, previous: None, witnesses: Vec::new() })
    }

    fn finding(change: FindingChange, problem: &str) -> Event {
        let finding = json!({
            "about": "group", "name": "rack=r1", "nodes": ["a", "b"], "problem": problem,
            "probability": 1, "summary": problem,
        });
        Event::Finding(change, serde_json::from_value(finding).unwrap())
    }

    /// The changes announced for `events`, each followed by so many seconds, with a hold of two.
    fn announced(occasion: HookOccasion, events: &[(Event, u64)]) -> Vec<String> {
        let (mut changes, mut now) =
            (Notices::new(occasion, Duration::from_secs(2)), Instant::now());
        let due = events.iter().filter_map(|(event, seconds)| {
            changes.observe(now, event);
            now += Duration::from_secs(*seconds);
            changes.take_due(now)
        });
        let words = |Notice { previous, state, finding, .. }| {
            let finding =
                finding.map(|(course, it)| format!(": {} {}", it.summary, course.label()));
            format!("{previous} to {state}{}", finding.unwrap_or_default())
        };
        due.map(words).collect()
    }

    fn of_states(states: &[(&str, u64)]) -> Vec<String> {
        let events: Vec<_> = states.iter().map(|(state, held)| (verdict(state), *held)).collect();
        announced(HookOccasion::Verdict, &events)
    }

    #[test]
    fn a_state_that_holds_is_announced_once() {
        let states = [("unknown", 3), ("healthy", 3), ("faulty", 6), ("healthy", 3)];
        assert_eq!(of_states(&states), ["healthy to faulty", "faulty to healthy"]);
    }

    #[test]
    fn names_that_come_and_go_are_forgotten_and_a_standing_fault_is_not() {
        let (mut notices, now) =
            (Notices::new(HookOccasion::Verdict, Duration::ZERO), Instant::now());
        let mut tell = |event: Event| {
            notices.observe(now, &event);
            notices.forget_long_gone();
            notices.take_due(now)
        };
        tell(verdict("faulty"));
        let (Event::Verdict(change), Event::Finding(_, blame)) =
            (verdict(""), finding(FindingChange::Began, "loss"))
        else {
            unreachable!()
        };
        let name = |number: usize| Name::new(&number.to_string()).unwrap();
        let judged = |number, state: &str| {
            let mut change = change.clone();
            (change.verdict.node, change.verdict.state) = (name(number), state.into());
            Event::Verdict(change)
        };
        for number in 0..2 * GONE_BATCH {
            if number % 2 == 0 {
                let (name, address) = (name(number), ([127, 0, 0, 1], 1).into());
                for transition in [Transition::Joined, Transition::Forgotten] {
                    tell(Event::Member { name: name.clone(), address, transition });
                }
            } else {
                let blame = Finding { nodes: vec![name(number)], ..blame.clone() };
                tell(Event::Finding(FindingChange::Began, blame));
                tell(judged(number, "faulty"));
                tell(judged(number, "unknown"));
            }
        }
        assert_eq!(tell(verdict("healthy")).unwrap().previous, "faulty");
        assert_eq!(tell(judged(GONE_BATCH + 1, "healthy")).unwrap().previous, "unknown");
        assert_eq!(tell(judged(GONE_BATCH - 1, "healthy")), None);
        assert!(notices.unblamed.len() + notices.findings.len() <= GONE_BATCH);
        assert!(notices.gone.iter().map(BTreeSet::len).sum::<usize>() <= GONE_BATCH);
    }

    #[test]
    fn flapping_is_not_announced() {
        let states = [("healthy", 3), ("faulty", 1), ("healthy", 1), ("faulty", 1), ("healthy", 3)];
        assert!(of_states(&states).is_empty());
    }

    #[test]
    fn either_kind_of_hook_is_told_of_the_finding_and_of_its_end() {
        let events = [
            (finding(FindingChange::Began, "loss"), 0),
            (verdict("faulty"), 3),
            (finding(FindingChange::Changed, "delay"), 3),
            (finding(FindingChange::Ended, "delay"), 0),
            (verdict("healthy"), 3),
        ];
        let by_verdict = ["unknown to faulty: loss began", "faulty to healthy: delay ended"];
        assert_eq!(announced(HookOccasion::Verdict, &events), by_verdict);
        let by_finding = [
            "clear to loss: loss began",
            "loss to delay: delay changed",
            "delay to clear: delay ended",
        ];
        assert_eq!(announced(HookOccasion::Finding, &events), by_finding);
    }
}

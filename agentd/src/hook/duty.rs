//! Which one node runs the hook for a change, when all have the same hook.
//!
//! No messages are needed: nodes with the same table choose the same one. It is the healthy node
//! that has run longest, which has seen all that any other has, and which a node that restarts
//! never displaces. Where nodes cannot be sure, they run the hook twice rather than not at all.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use infer::Name;
use tokio::time::Instant;

use super::notices::{Notice, Subject};

/// How long the others keep a change, in case its runner turns out to have been dead already. It is
/// longer than it takes to name a dead host or rack.
const STANDBY: Duration = Duration::from_secs(20);

/// A node's name and its process. One that restarts has forgotten what it was told.
pub(super) type Runner = (Name, u32);

#[derive(Debug)]
pub(super) struct Duty {
    myself: Name,
    /// Who was told of each trouble that still stands. The same node is told of its end, since a
    /// senior one may have been away, or been the trouble itself.
    runners: BTreeMap<Subject, Runner>,
    /// The changes lately left to others, and when.
    standby: VecDeque<(Instant, Runner, Notice)>,
}

impl Duty {
    pub(super) fn new(myself: Name) -> Self {
        Self { myself, runners: BTreeMap::new(), standby: VecDeque::new() }
    }

    /// Gives `change` back if it is this node's to run. `healthy` is in order of seniority.
    pub(super) fn assign(
        &mut self,
        now: Instant,
        change: Notice,
        healthy: &[Runner],
    ) -> Option<Notice> {
        let concerned = |name: &Name| {
            change.subject == Subject::Node(name.clone())
                || change.finding.as_ref().is_some_and(|(_, it)| it.nodes.contains(name))
        };
        // To run an earlier change after this one would undo it.
        self.standby.retain(|(_, _, earlier)| earlier.subject != change.subject);
        let former = self.runners.remove(&change.subject).filter(|it| healthy.contains(it));
        let senior = healthy.iter().find(|(name, _)| !concerned(name)).or(healthy.first());
        // With nobody healthy, every node that can still tell is as good as any other.
        let Some(runner) = former.or(senior.cloned()) else { return Some(change) };
        if !change.is_recovery() {
            self.runners.insert(change.subject.clone(), runner.clone());
        }
        if runner.0 == self.myself {
            return Some(change);
        }
        self.standby.push_back((now, runner, change));
        None
    }

    pub(super) fn forget(&mut self, subject: &Subject) {
        self.runners.remove(subject);
    }

    pub(super) fn is_standing_by(&self) -> bool {
        !self.standby.is_empty()
    }

    /// A change whose runner was lost so soon that it may not have run it, to be assigned again.
    pub(super) fn take_orphan(&mut self, now: Instant, healthy: &[Runner]) -> Option<Notice> {
        self.standby.retain(|(left_at, ..)| now < *left_at + STANDBY);
        let orphan = self.standby.iter().position(|(_, runner, _)| !healthy.contains(runner))?;
        self.standby.remove(orphan).map(|(.., change)| change)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(names: &str) -> Vec<Runner> {
        names.split(' ').map(|name| (name.parse().unwrap(), 0)).collect()
    }

    fn change(node: &str, state: &str) -> Notice {
        let subject = Subject::Node(node.parse().unwrap());
        Notice { subject, state: state.into(), previous: String::new(), finding: None }
    }

    fn duty_of_b() -> (Duty, Instant) {
        (Duty::new("b".parse().unwrap()), Instant::now())
    }

    #[test]
    fn the_node_that_was_told_of_a_fault_is_told_of_its_end() {
        let (mut duty, now) = duty_of_b();
        assert!(duty.assign(now, change("c", "faulty"), &names("b d")).is_some());
        assert!(duty.assign(now, change("c", "healthy"), &names("a b c d")).is_some());
        assert!(duty.assign(now, change("c", "faulty"), &names("a b d")).is_none());
        assert!(duty.assign(now, change("a", "healthy"), &names("a b d")).is_some());
    }

    #[test]
    fn a_subject_that_is_forgotten_leaves_no_runner_behind() {
        let (mut duty, now) = duty_of_b();
        let told = duty.assign(now, change("c", "unknown"), &names("b d")).unwrap();
        duty.forget(&told.subject);
        assert!(duty.runners.is_empty());
    }

    #[test]
    fn a_runner_that_has_restarted_is_not_relied_on() {
        let (mut duty, now) = duty_of_b();
        assert!(duty.assign(now, change("c", "faulty"), &names("a b")).is_none());
        let restarted = [names("b"), vec![("a".parse().unwrap(), 1)]].concat();
        assert!(duty.assign(now, change("c", "healthy"), &restarted).is_some());
    }

    #[test]
    fn a_change_is_taken_over_only_from_a_runner_that_is_lost_soon_after() {
        for (lost_after, is_taken_over) in [(STANDBY / 2, true), (STANDBY, false)] {
            let (mut duty, now) = duty_of_b();
            assert!(duty.assign(now, change("c", "faulty"), &names("a b d")).is_none());
            assert!(duty.take_orphan(now, &names("a b d")).is_none());
            assert_eq!(duty.take_orphan(now + lost_after, &names("b d")).is_some(), is_taken_over);
            assert!(!duty.is_standing_by());
        }
    }
}

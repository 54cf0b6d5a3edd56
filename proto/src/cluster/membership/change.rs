//! What the replacement of a member's record means.

use infer::Name;

use crate::api::event::Transition;
use crate::wire::{Record, Standing};

/// The record of a member other than this node was replaced.
#[derive(Debug)]
pub(crate) struct Change {
    pub(crate) old: Option<Record>,
    pub(crate) new: Record,
}

impl Change {
    pub(crate) fn name(&self) -> &Name {
        self.new.name()
    }

    /// Whether it is news where the member listens, or which of its processes does.
    pub(crate) fn has_new_identity(&self) -> bool {
        self.old.as_ref().is_none_or(|old| old.identity != self.new.identity)
    }

    /// Whether it runs in another process than the one that we knew.
    pub(crate) fn has_restarted(&self) -> bool {
        let is_other = |old: &Record| old.identity.boot != self.new.identity.boot;
        self.old.as_ref().is_some_and(is_other) && self.new.standing.is_active()
    }

    pub(crate) fn has_moved(&self) -> bool {
        self.old
            .as_ref()
            .is_some_and(|old| old.identity.address.ip() != self.new.identity.address.ip())
    }

    pub(crate) fn has_returned(&self) -> bool {
        self.was_active() == Some(false) && self.new.standing.is_active()
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.was_active() == Some(true) && !self.new.standing.is_active()
    }

    fn was_active(&self) -> Option<bool> {
        self.old.as_ref().map(|old| old.standing.is_active())
    }

    /// What an administrator would say has happened, if anything.
    pub(crate) fn transition(&self) -> Option<Transition> {
        let Some(old) = &self.old else {
            return self.new.standing.is_active().then_some(Transition::Joined);
        };
        match self.new.standing {
            _ if self.has_returned() => Some(Transition::Returned),
            _ if self.has_restarted() => Some(Transition::Restarted),
            standing if standing == old.standing => None,
            Standing::Alive | Standing::Suspect => None,
            Standing::Down => Some(Transition::Failed),
            Standing::Left => Some(Transition::Left),
            Standing::Forgotten => Some(Transition::Forgotten),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::record;

    #[test]
    fn each_change_has_the_name_that_an_administrator_would_give_it() {
        use Standing::{Alive, Down, Left, Suspect};
        for (old, (new, boot), expected) in [
            (None, (Alive, 1), Some(Transition::Joined)),
            (None, (Down, 1), None),
            (Some(Alive), (Suspect, 1), None),
            (Some(Suspect), (Alive, 1), None),
            (Some(Suspect), (Down, 1), Some(Transition::Failed)),
            (Some(Down), (Down, 2), None),
            (Some(Alive), (Left, 1), Some(Transition::Left)),
            (Some(Down), (Alive, 2), Some(Transition::Returned)),
            (Some(Alive), (Alive, 2), Some(Transition::Restarted)),
        ] {
            let old = old.map(|standing| record("a", 1, 1, standing));
            let change = Change { old, new: record("a", 2, boot, new) };
            assert_eq!(change.transition(), expected, "{change:?}");
        }
    }
}

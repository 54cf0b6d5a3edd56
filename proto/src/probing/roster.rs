//! The member list as the prober and the diagnosis see it.

use std::collections::BTreeMap;

use infer::Name;
use infer::diagnosis::{Member, Presence};

use super::gossip::Reports;
use crate::Time;
use crate::cluster::{Change, Membership};
use crate::time::{ROSTER_GAP, ROSTER_GAP_PER_MEMBER};
use crate::wire::{Parting, Record, Standing};

#[derive(Debug, Default)]
pub(super) struct Roster {
    is_current: bool,
    not_before: Time,
    /// When we heard that each member had left.
    left_at: BTreeMap<Name, Time>,
}

impl Roster {
    pub(super) fn invalidate(&mut self) {
        self.is_current = false;
    }

    pub(super) fn handle_member_change(&mut self, now: Time, change: &Change) {
        if change.new.standing == Standing::Left {
            self.left_at.insert(change.name().clone(), now);
        } else {
            self.left_at.remove(change.name());
        }
        self.is_current &= change.old.is_some() && change.transition().is_none();
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        (!self.is_current).then_some(self.not_before)
    }

    /// Every member that has not been retired, if the list has changed and it is time.
    pub(super) fn read_if_due(
        &mut self,
        now: Time,
        members: &Membership,
        reports: &Reports,
    ) -> Option<Vec<(Name, Member)>> {
        self.poll_timeout().filter(|due| *due <= now)?;
        let member = |record: &Record| {
            // A report counts only if it is from the member's present process, which may be of
            // release 0.1 and publish none.
            let report =
                reports.get(record.name()).filter(|it| it.identity.boot == record.identity.boot);
            let presence = match record.standing {
                Standing::Alive | Standing::Suspect => Presence::Running,
                Standing::Down => Presence::Down,
                // A member that left is expected back only if it has a report that does not say it
                // left for good.
                Standing::Left if report.is_some_and(|it| it.parting != Some(Parting::ForGood)) => {
                    Presence::Stopped(now.saturating_sub(*self.left_at.get(record.name())?))
                }
                Standing::Left | Standing::Forgotten => return None,
            };
            Some((record.name().clone(), Member { presence, can_report: report.is_some() }))
        };
        let list: Vec<_> = members.all().filter_map(member).collect();
        self.is_current = true;
        self.not_before = now + ROSTER_GAP + ROSTER_GAP_PER_MEMBER * list.len() as u32;
        Some(list)
    }
}

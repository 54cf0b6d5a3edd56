//! Members that have been gone for so long that they are forgotten.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;

use crate::Time;
use crate::cluster::membership::Change;
use crate::wire::Standing;

/// Each node counts from when it heard that the member had stopped. The first node whose time is up
/// tells the others.
#[derive(Debug)]
pub(crate) struct Expiry {
    age: Option<Duration>,
    gone_since: BTreeMap<Name, Time>,
}

impl Expiry {
    pub(crate) fn new(age: Option<Duration>) -> Self {
        Self { age, gone_since: BTreeMap::new() }
    }

    pub(crate) fn handle_member_change(&mut self, now: Time, change: &Change) {
        if change.has_new_identity() {
            self.gone_since.remove(change.name());
        }
        match change.new.standing {
            Standing::Down | Standing::Left => {
                self.gone_since.entry(change.name().clone()).or_insert(now);
            }
            _ => _ = self.gone_since.remove(change.name()),
        }
    }

    /// The members whose time has run out since the last call.
    pub(crate) fn take_expired(&mut self, now: Time) -> Vec<Name> {
        let is_expired = |since: Time| self.age.is_some_and(|age| now >= since + age);
        let expired = self.gone_since.iter().filter(|(_, since)| is_expired(**since));
        let expired: Vec<_> = expired.map(|(name, _)| name.clone()).collect();
        expired.iter().for_each(|name| _ = self.gone_since.remove(name));
        expired
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{NOW, name, record, seconds};

    #[test]
    fn only_those_that_stay_away_expire() {
        let mut expiry = Expiry::new(Some(seconds(10)));
        let mut change = |now, who, standing| {
            let old = Some(record(who, 1, 1, Standing::Alive));
            expiry.handle_member_change(now, &Change { old, new: record(who, 1, 1, standing) });
        };
        change(NOW, "dead", Standing::Down);
        change(NOW, "back", Standing::Down);
        change(seconds(5), "back", Standing::Alive);
        change(seconds(5), "left", Standing::Left);
        assert_eq!(expiry.take_expired(seconds(9)), []);
        assert_eq!(expiry.take_expired(seconds(10)), [name("dead")]);
        assert_eq!(expiry.take_expired(seconds(99)), [name("left")]);
    }
}

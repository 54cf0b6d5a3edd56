//! What the hosts on one side of any partition know: a member list that lags, and a table.

use infer::Name;
use infer::diagnosis::{Member, Presence};
use proto::Time;
use proto::probing::Diagnoser;
use rand::RngExt;
use rand::rngs::SmallRng;

use super::seconds;

/// The members whom one host's failure detector watches at a time.
const WATCHED: usize = 16;

pub(super) struct View {
    /// The rack that was cut off, if this is its view.
    pub(super) rack: Option<usize>,
    pub(super) diagnosis: Diagnoser,
    pub(super) members: Vec<Member>,
    /// When a change of each member will become known.
    changes_at: Vec<Option<Time>>,
    /// When the report that the table has of each was published.
    pub(super) published_at: Vec<Option<Time>>,
}

impl View {
    pub(super) fn new(diagnosis: Diagnoser, members: Vec<Member>) -> Self {
        let nothing = vec![None; members.len()];
        Self { rack: None, diagnosis, members, changes_at: nothing.clone(), published_at: nothing }
    }

    /// The same knowledge, for the hosts of `rack`.
    pub(super) fn split(&self, now: Time, rack: usize, names: &[Name]) -> Self {
        let table = self.diagnosis.table();
        let mut diagnosis = Diagnoser::new(names[rack].clone(), table.missing_after);
        diagnosis.set_members(now, table.members.clone().into_iter());
        for (name, published_at) in names.iter().zip(&self.published_at) {
            if let Some((aged, at)) = table.reports.get(name).zip(*published_at) {
                diagnosis.insert(now, name.clone(), now - at, aged.report.clone(), true);
            }
        }
        let published_at = self.published_at.clone();
        Self { rack: Some(rack), published_at, ..Self::new(diagnosis, self.members.clone()) }
    }

    /// Moves the list towards the `truth`, as `watchers` failure detectors would. Returns whether
    /// it has changed.
    pub(super) fn follow(
        &mut self,
        now: Time,
        truth: impl Fn(usize) -> Presence,
        watchers: usize,
        rng: &mut SmallRng,
    ) -> bool {
        let turns = self.members.len().div_ceil(WATCHED * watchers.max(1));
        let mut changed = false;
        for (host, member) in self.members.iter_mut().enumerate() {
            let truth = truth(host);
            if std::mem::discriminant(&truth) == std::mem::discriminant(&member.presence) {
                self.changes_at[host] = None;
                continue;
            }
            let due = *self.changes_at[host].get_or_insert_with(|| {
                now + seconds(match (member.presence, truth) {
                    (_, Presence::Down) => {
                        rng.random_range(4.0..5.0) * rng.random_range(1..=turns) as f64
                    }
                    (Presence::Down, _) => rng.random_range(0.5..3.0),
                    _ => rng.random_range(0.0..0.4),
                })
            });
            if now >= due {
                (member.presence, changed) = (truth, true);
            }
        }
        changed
    }

    /// The member list. Members that are stopped have been so since `stopped_at`.
    pub(super) fn list(
        &self,
        now: Time,
        names: &[Name],
        stopped_at: impl Fn(usize) -> Option<Time>,
    ) -> Vec<(Name, Member)> {
        let mut list: Vec<_> = names.iter().cloned().zip(self.members.iter().copied()).collect();
        for (host, (_, member)) in list.iter_mut().enumerate() {
            if let Presence::Stopped(age) = &mut member.presence {
                *age = now - stopped_at(host).unwrap_or(now);
            }
        }
        list
    }
}

//! What a node knows of the whole of a probing cluster.

use std::collections::BTreeMap;

use infer::diagnosis::{Finding, Table};
use infer::{Classification, Name};

use crate::probing::Judge;
use crate::status::Status;
use crate::wire::Identity;

/// A view of the table of reports and of what follows from it, through which nothing can change.
pub struct Overview<'a> {
    pub(crate) status: Status<'a>,
    pub(crate) judge: &'a Judge,
}

impl<'a> Overview<'a> {
    /// The members and their reports.
    pub fn table(&self) -> &'a Table {
        self.judge.table()
    }

    /// Whether this node reaches no more than half of the members.
    pub fn is_minority(&self) -> bool {
        self.status.verdicts.is_minority()
    }

    /// Whether findings come from a model that is fitted on levels, not from the raw measurements.
    pub fn is_fitted(&self) -> bool {
        self.judge.is_fitted()
    }

    /// Whether `finding` has lost its evidence, and stands only in case that returns.
    pub fn is_held(&self, finding: &Finding) -> bool {
        self.judge.is_held(finding)
    }

    /// The state of each member and target.
    pub fn states(&self) -> BTreeMap<Name, String> {
        let (Status { verdicts, cluster, .. }, words) =
            (self.status, self.status.method.state_names());
        let word = |state: Option<usize>| state.map_or(Classification::UNKNOWN, |it| &words[it]);
        verdicts
            .states(cluster)
            .into_iter()
            .map(|(name, state)| (name.clone(), word(state).into()))
            .collect()
    }

    /// The healthy members that publish reports, the longest running first. They are ordered by
    /// generation, which starts from the time of day and is the same in every node's member list.
    pub fn healthy_by_seniority(&self) -> Vec<Identity> {
        let (Status { verdicts, cluster, method }, members) =
            (self.status, &self.status.cluster.members);
        let healthy = verdicts.states(cluster).into_iter().filter(|(name, state)| {
            state.is_some_and(|state| method.healthy_state().is_none_or(|it| it == state))
                && members.is_active(name)
                && self.table().members.get(*name).is_some_and(|member| member.can_report)
        });
        let mut ranked: Vec<_> =
            healthy.filter_map(|(name, _)| Some(members.get(name)?.identity.clone())).collect();
        ranked.sort_by(|a, b| (a.generation, &a.name).cmp(&(b.generation, &b.name)));
        ranked
    }
}

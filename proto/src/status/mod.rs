//! What a node says of itself: on request through [`Status`] and `overview`, to its peers through
//! `queries`, and unasked through the `announcer`.

pub(crate) mod announcer;
pub(crate) mod overview;
pub(crate) mod queries;

use std::collections::BTreeMap;

use infer::{Classification, Method, Name};

use crate::api::control::{Estimate, Phase, Process, Scope, Snapshot, SurveyEntry};
use crate::cluster::Cluster;
use crate::cluster::condition::Condition;
use crate::engine::{Summary, Verdicts, shares};
use crate::scoring::{Scoring, Sources};
use crate::wire::Standing;

/// A view of the core and of the verdicts, whichever engine gives them.
#[derive(Clone, Copy)]
pub(crate) struct Status<'a> {
    pub(crate) method: &'a Method,
    pub(crate) cluster: &'a Cluster,
    pub(crate) verdicts: &'a dyn Verdicts,
}

impl Status<'_> {
    pub(crate) fn phase(&self) -> Phase {
        match self.verdicts.obstacle(self.cluster) {
            _ if self.cluster.is_joining() => Phase::Joining,
            Some(_) => Phase::Converging,
            None => Phase::Converged,
        }
    }

    pub(crate) fn verdict_or_unknown(&self, name: &Name) -> Classification {
        self.verdicts.classification(name).unwrap_or_else(|| self.verdicts.unknown(name))
    }

    /// Every node shows its epochs and the state of its stated scores, which `scoring` keeps.
    pub(crate) fn snapshot(&self, scoring: &Scoring) -> Snapshot {
        let (cluster, condition) = (self.cluster, Condition(self.cluster));
        let Summary {
            contributors,
            level_counts,
            parameters,
            is_refreshing,
            spread,
            probing,
            suspects,
            caveats,
            warnings,
        } = self.verdicts.summary(cluster);
        let waiting_for = match cluster.is_joining() {
            true => Some(format!("a seed to answer: {}", condition.seeds())),
            false => self.verdicts.obstacle(cluster).map(|obstacle| obstacle.to_string()),
        };
        let (isolation, (refusals, refusals_total)) = (condition.isolation(), condition.refusals());
        let warnings = (caveats.iter().map(|caveat| caveat.summary.clone()))
            .chain(warnings)
            .chain(isolation.iter().map(|it| it.summary.clone()))
            .chain(scoring.ledger_warnings(cluster))
            .chain(condition.warnings())
            .collect();
        Snapshot {
            node: cluster.name().clone(),
            address: cluster.members.myself().identity.address,
            phase: self.phase(),
            waiting_for,
            contributors,
            model: self.method.model_name().to_string(),
            estimator: self.method.estimator().to_string(),
            classifier: self.method.classifier().to_string(),
            phi: shares(&level_counts),
            parameters,
            estimate: Some(Estimate {
                exact: self.phase() == Phase::Converged && !is_refreshing,
                spread,
            }),
            classification: self.verdict_or_unknown(cluster.name()),
            probing,
            suspects,
            findings: Vec::new(),
            minority: self.verdicts.is_minority(),
            isolation,
            caveats,
            members: cluster.members.counts(),
            epochs: Some(scoring.epochs()),
            links: condition.open_links(),
            refusals,
            refusals_total,
            warnings,
            process: Process::default(),
        }
    }

    /// What this node can tell of `name`.
    pub(crate) fn entry(&self, name: &Name, detail: bool) -> Option<SurveyEntry> {
        Some(SurveyEntry {
            classification: self.verdicts.classification(name)?,
            phase: self.phase(),
            is_informed: self.verdicts.is_informed(self.cluster),
            scores: if detail { self.verdicts.received(name) } else { Vec::new() },
            explanation: detail.then(|| self.verdicts.explanation(name)).flatten(),
            measurements: Vec::new(),
        })
    }

    /// Where to find each verdict in `scope`.
    pub(crate) fn sources(&self, scope: &Scope, detail: bool) -> BTreeMap<Name, Sources> {
        let (members, myself) = (&self.cluster.members, self.cluster.name());
        let listed = members.all().filter(|it| it.standing != Standing::Forgotten);
        let others = self.verdicts.subjects().into_iter().filter(|it| members.get(it).is_none());
        let chosen = listed.map(|record| record.name()).chain(others).filter(|name| match scope {
            Scope::Myself => *name == myself,
            Scope::One(wanted) => *name == wanted,
            Scope::All => true,
        });
        let source = |name: &Name| {
            let mut fallback = self.entry(name, detail);
            // Measurements take a pass over the table, so they are given for one name only.
            if let Some(entry) = fallback.as_mut().filter(|_| detail && *scope != Scope::All) {
                entry.measurements = self.verdicts.measurements(self.cluster, name);
            }
            let asks =
                name != myself && members.is_active(name) && self.verdicts.is_worth_asking(name);
            (name.clone(), Sources { asks, fallback })
        };
        chosen.map(source).collect()
    }
}

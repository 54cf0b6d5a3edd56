//! Probes as one more source of scores, in a cluster that probes under another model.
//!
//! `Scoring` counts the levels that the probes give and fits the model, and a node's verdict on
//! itself comes from there. `Probing` applies the fitted parameters to its table, which gives a
//! verdict on the nodes that cannot speak for themselves.

use infer::diagnosis::{Dated, Measurement};
use infer::{Classification, Explanation, Level, Name};

use super::Switch;
use crate::Time;
use crate::api::control::{HeldScore, Source};
use crate::cluster::Cluster;
use crate::engine::{Obstacle, Summary, Verdicts};
use crate::scoring::FedScores;

impl Switch {
    /// The scores in the table of reports that this node gave or received.
    pub(super) fn probe_scores(&self) -> FedScores {
        let (mut scores, myself) = (FedScores::default(), &self.scoring.name);
        for (scorer, scored, level) in self.probing.judge.scores() {
            if scorer == myself {
                scores.given.insert(scored.clone(), level);
            } else if scored == myself {
                scores.received.insert(scorer.clone(), level);
            }
        }
        scores
    }

    /// The stated scores, and the measured ones for every other pair.
    pub(super) fn held_scores(&self) -> Vec<HeldScore> {
        let (ledger, myself) = (&self.scoring.ledger, &self.scoring.name);
        let measured = |from: &Name, to: &Name, value, level| {
            let (from, to) = (from.clone(), to.clone());
            HeldScore { from, to, value, level, source: Source::Probe, pending: false }
        };
        let given = self.probing.prober.scores().filter(|(to, _)| ledger.statement(to).is_none());
        let mut received = self.probe_scores().received;
        ledger.received().for_each(|stated| _ = received.remove(stated.peer));
        let mut scores = self.scoring.held();
        scores.extend(given.map(|(to, it)| measured(myself, to, Some(it.mean), it.level)));
        scores.extend(received.iter().map(|(from, level)| measured(from, myself, None, *level)));
        scores
    }

    /// The engine that has the verdict on `name`.
    fn judge_of(&self, name: &Name) -> &dyn Verdicts {
        if name == &self.scoring.name { &self.scoring } else { &self.probing.judge }
    }
}

/// The verdicts of both engines together, which [`Switch::verdicts`] gives out only while both run.
impl Verdicts for Switch {
    fn obstacle(&self, cluster: &Cluster) -> Option<Obstacle> {
        self.scoring.obstacle(cluster)
    }

    fn summary(&self, cluster: &Cluster) -> Summary {
        let Summary { probing, suspects, caveats, .. } = self.probing.judge.summary(cluster);
        Summary { probing, suspects, caveats, ..self.scoring.summary(cluster) }
    }

    fn is_informed(&self, cluster: &Cluster) -> bool {
        self.scoring.is_informed(cluster)
    }

    fn states(&self, cluster: &Cluster) -> Vec<(&Name, Option<usize>)> {
        let mut states = self.probing.judge.states(cluster);
        states.retain(|(name, _)| *name != &self.scoring.name);
        states.extend(self.scoring.states(cluster));
        states
    }

    fn subjects(&self) -> Vec<&Name> {
        self.probing.judge.subjects()
    }

    fn classification(&self, name: &Name) -> Option<Classification> {
        self.judge_of(name).classification(name)
    }

    fn unknown(&self, name: &Name) -> Classification {
        self.probing.judge.unknown(name)
    }

    fn explanation(&self, name: &Name) -> Option<Explanation> {
        self.judge_of(name).explanation(name)
    }

    fn received(&self, name: &Name) -> Vec<(Name, Level)> {
        self.judge_of(name).received(name)
    }

    fn witnesses(&self, name: &Name) -> Vec<Name> {
        self.judge_of(name).witnesses(name)
    }

    /// A node that the table blames is not asked, since it may be too slow to answer, or lie.
    fn is_worth_asking(&self, name: &Name) -> bool {
        !self.probing.judge.blames(name)
    }

    fn measurements(&self, cluster: &Cluster, name: &Name) -> Vec<Measurement> {
        self.probing.judge.measurements(cluster, name)
    }

    fn findings(&self) -> Vec<&Dated<Time>> {
        self.probing.judge.findings()
    }

    fn is_minority(&self) -> bool {
        self.probing.judge.is_minority()
    }
}

//! What the two engines have in common.
//!
//! An [`Engine`] takes messages, the core's events and the time. [`Verdicts`] is how the rest of
//! the node reads its conclusions, without knowing which engine has drawn them.

use std::time::Duration;

use infer::diagnosis::{Caveat, Dated, Measurement};
use infer::{Classification, Explanation, Level, Name, Parameters};

use crate::Time;
use crate::cluster::{Cluster, ClusterEvent, LinkId, Peer, Quality, Sender};
use crate::wire::{CloseReason, Message};

pub(crate) trait Engine: Sender {
    /// Takes a message, and ignores one that is for another engine. Returns an estimate of the work
    /// that it caused beyond being read, which is charged to `peer`.
    fn handle_message(
        &mut self,
        cluster: &Cluster,
        link: LinkId,
        peer: &Peer,
        message: Message,
    ) -> Result<Duration, CloseReason>;

    fn handle_event(&mut self, cluster: &Cluster, event: &ClusterEvent);

    /// When [`handle_timeout`](Self::handle_timeout) is next due, if the engine has timers.
    fn poll_timeout(&self, _cluster: &Cluster) -> Option<Time> {
        None
    }

    /// Does whatever is due by the core's clock.
    fn handle_timeout(&mut self, cluster: &Cluster);

    /// Whether it needs rounds at their full pace.
    fn is_busy(&self) -> bool;

    /// How well the overlay serves it.
    fn overlay_quality(&self, cluster: &Cluster) -> Quality;
}

/// What is known without asking any other node.
pub(crate) trait Verdicts {
    /// What keeps the node from `converged`.
    fn obstacle(&self, cluster: &Cluster) -> Option<Obstacle>;

    fn summary(&self, cluster: &Cluster) -> Summary;

    /// Whether the verdicts rest on a mixed estimate, though it may not have converged.
    fn is_informed(&self, _cluster: &Cluster) -> bool {
        true
    }

    /// The state of each node that has a verdict; `None` is unknown.
    fn states(&self, cluster: &Cluster) -> Vec<(&Name, Option<usize>)>;

    /// Those that are judged here, or soon will be. They need not be members.
    fn subjects(&self) -> Vec<&Name> {
        Vec::new()
    }

    /// `None` if only `name` itself can tell.
    fn classification(&self, name: &Name) -> Option<Classification>;

    /// The verdict on a node of which nothing is known.
    fn unknown(&self, name: &Name) -> Classification;

    fn explanation(&self, name: &Name) -> Option<Explanation>;

    /// The scores that `name` has received, by scorer, up to the number that an answer may list.
    fn received(&self, name: &Name) -> Vec<(Name, Level)>;

    /// The nodes whose scores speak for the verdict on `name`, where no finding lists them.
    fn witnesses(&self, _name: &Name) -> Vec<Name> {
        Vec::new()
    }

    /// Whether `name` has a better verdict on itself than there is here.
    fn is_worth_asking(&self, name: &Name) -> bool;

    /// What was measured of `name`, and by it.
    fn measurements(&self, _cluster: &Cluster, _name: &Name) -> Vec<Measurement> {
        Vec::new()
    }

    /// The findings that stand, each with the driver's time at which it began.
    fn findings(&self) -> Vec<&Dated<Time>> {
        Vec::new()
    }

    /// Whether this node reaches no more than half of the members.
    fn is_minority(&self) -> bool {
        false
    }
}

/// An engine's conclusions about the whole cluster. [`Snapshot`](crate::api::control::Snapshot)
/// describes the fields.
#[derive(Debug)]
pub(crate) struct Summary {
    pub(crate) contributors: usize,
    /// How many scores there are at each level.
    pub(crate) level_counts: Vec<f64>,
    pub(crate) parameters: Parameters,
    /// Whether newer scores are being counted, though the node stays `converged`.
    pub(crate) is_refreshing: bool,
    pub(crate) spread: f64,
    pub(crate) probing: bool,
    pub(crate) suspects: Vec<Classification>,
    pub(crate) caveats: Vec<Caveat>,
    pub(crate) warnings: Vec<String>,
}

/// What keeps a node from `converged`. Of several, `status` shows the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("a new count, since scores or members have changed")]
    Restart,
    #[error("an answer from its seeds and remembered peers")]
    Contacts,
    #[error("scores to reach the nodes that they are about")]
    Deliveries,
    #[error("the totals to mix")]
    Mixing,
    #[error("{0} more of the running members to be counted")]
    Members(usize),
    #[error("the member list to agree with the count")]
    Surplus,
    #[error("the scores to stand still")]
    Changes,
    #[error("the estimate to settle")]
    Learning,
    #[error("the rest of the cluster to settle")]
    Others,
    #[error(
        "{0} of the members, which nobody has heard for a while, to answer or be declared down"
    )]
    OutOfTouch(usize),
}

/// The share of each level (the paper's phi), if there are any scores. A count that push-sum has
/// not finished mixing can be negative.
pub(crate) fn shares(level_counts: &[f64]) -> Option<Vec<f64>> {
    let counts = || level_counts.iter().map(|count| count.max(0.0));
    let scores: f64 = counts().sum();
    (scores > 0.0).then(|| counts().map(|count| count / scores).collect())
}

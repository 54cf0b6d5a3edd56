//! Why an epoch began.

use std::fmt;

use infer::Name;
use serde::{Deserialize, Serialize};

/// Why an epoch began.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause {
    /// What happened.
    pub trigger: Trigger,
    /// The node that began the epoch or, if the trigger is unknown, that told us of it.
    pub node: Name,
    /// The other node concerned, if there is one.
    pub peer: Option<Name>,
}

/// What makes a node begin an epoch. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trigger {
    /// The peer that told us of the epoch did not say, or said something that we do not know.
    Unknown = 0,
    /// Its process started.
    Start = 1,
    /// A link broke that was part of the overlay, or had carried mass or beliefs.
    LinkLost = 2,
    /// A member is new, or has restarted and so lost the mass that it held.
    MemberArrived = 3,
    /// A member went down or left.
    MemberStopped = 4,
    /// A score changed.
    ScoreChanged = 5,
    /// Its process was paused.
    Paused = 6,
    /// The totals stayed fractional.
    MassLost = 7,
    /// Probe scores have moved.
    ProbesMoved = 8,
    /// A peer is in an epoch that beats the node's own, and that the node has been in before.
    EpochReused = 9,
    /// An operator asked for a count from the start.
    Requested = 10,
}

impl Trigger {
    const LABELS: [(Self, &str); 11] = [
        (Self::Unknown, "unknown"),
        (Self::Start, "start"),
        (Self::LinkLost, "link_lost"),
        (Self::MemberArrived, "member_arrived"),
        (Self::MemberStopped, "member_stopped"),
        (Self::ScoreChanged, "score_changed"),
        (Self::Paused, "paused"),
        (Self::MassLost, "mass_lost"),
        (Self::ProbesMoved, "probes_moved"),
        (Self::EpochReused, "epoch_reused"),
        (Self::Requested, "requested"),
    ];

    pub(crate) fn from_number(number: u8) -> Self {
        Self::LABELS.get(usize::from(number)).map_or(Self::Unknown, |(trigger, _)| *trigger)
    }

    /// Its name in JSON and in metrics.
    pub fn label(self) -> &'static str {
        Self::LABELS[self as usize].1
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = &self.node;
        let peer = self.peer.as_ref().map_or("a peer".into(), Name::to_string);
        match self.trigger {
            Trigger::Unknown => write!(out, "{node} passed it on without a cause"),
            Trigger::Start => write!(out, "{node} started"),
            Trigger::LinkLost => write!(out, "{node} lost its link with {peer}"),
            Trigger::MemberArrived => write!(out, "{node} met {peer}, which is new or back"),
            Trigger::MemberStopped => write!(out, "{node} learned that {peer} has stopped"),
            Trigger::ScoreChanged => write!(out, "a score changed on {node}"),
            Trigger::Paused => write!(out, "{node} was paused"),
            Trigger::MassLost => write!(out, "the totals stayed fractional on {node}"),
            Trigger::ProbesMoved => write!(out, "probe scores moved on {node}"),
            Trigger::EpochReused => write!(out, "{node} found {peer} in an earlier epoch"),
            Trigger::Requested => write!(out, "{node} was asked to count again"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trigger_has_one_number_and_one_label() {
        for (number, (trigger, label)) in (0..).zip(Trigger::LABELS) {
            assert_eq!((trigger as u8, Trigger::from_number(number)), (number, trigger));
            assert_eq!(serde_json::to_value(trigger).unwrap(), label);
        }
        assert_eq!(Trigger::from_number(200), Trigger::Unknown);
    }
}

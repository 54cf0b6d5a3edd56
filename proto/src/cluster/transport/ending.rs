//! How a link ends, and how to say so.

use std::net::SocketAddr;

use super::links::{Link, Origin};
use crate::cluster::membership::Membership;
use crate::wire::CloseReason;

/// Shown in place of the address of another process with the same name, when both advertise the
/// same address, which would then identify neither.
pub(crate) const CLONED: &str = "another node of that name advertises the same address, as a \
    cloned machine does; `agentctl members` on its peers shows where it connects from";

/// How a link ended, when this node did not end it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Closure {
    /// The peer closed it.
    Closed(CloseReason),
    /// One side would not take the other's certificate or protocol; the text says which and why.
    Refused(String),
    /// It broke, or never came up.
    Lost(String),
}

/// How a link ended, on either side's decision.
pub(super) struct Ending {
    closure: Closure,
    /// The same for a person to read.
    pub(super) text: String,
}

impl Ending {
    /// This node, which runs `method`, has closed the link.
    pub(super) fn ours(reason: CloseReason, method: &str) -> Self {
        Self { text: describe(&reason, method), closure: Closure::Closed(reason) }
    }

    pub(super) fn theirs(closure: Closure, method: &str) -> Self {
        let text = match &closure {
            Closure::Closed(reason) => format!("it hung up: {}", describe(reason, method)),
            Closure::Refused(text) | Closure::Lost(text) => text.clone(),
        };
        Self { closure, text }
    }

    pub(super) fn is(&self, reason: CloseReason) -> bool {
        self.closure == Closure::Closed(reason)
    }

    /// If a namesake was the cause, the address that was given for it.
    pub(super) fn namesake(&self) -> Option<SocketAddr> {
        match self.closure {
            Closure::Closed(CloseReason::DuplicateName(address)) => Some(address),
            _ => None,
        }
    }

    pub(super) fn is_refusal(&self) -> bool {
        use CloseReason::{Idle, Leaving, Myself, Unanswered};
        !matches!(
            self.closure,
            Closure::Lost(_) | Closure::Closed(Idle | Leaving | Myself | Unanswered)
        )
    }
}

/// The address of a link's other end, as far as it is known.
pub(super) fn label(link: &Link, members: &Membership) -> String {
    match (&link.remote, &link.origin) {
        (Some(remote), _) => remote.address.to_string(),
        (None, Origin::Contact(address)) => address.to_string(),
        (None, Origin::Member(name)) => {
            members.address(name).map_or_else(|| name.to_string(), |address| address.to_string())
        }
        (None, Origin::Accepted | Origin::Join | Origin::Claim) => "a peer".into(),
    }
}

fn describe(reason: &CloseReason, method: &str) -> String {
    match reason {
        CloseReason::OtherModel(theirs) => {
            format!("another model: it runs {theirs}; this node runs {method}")
        }
        other => other.to_string(),
    }
}

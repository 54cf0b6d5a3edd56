//! What a node has learned that should outlive the process, and when to save it.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use infer::Name;
use serde::{Deserialize, Serialize};

use crate::Time;
use crate::time::SAVE_DELAY;

/// What a node has learned that should outlive the process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Memory {
    /// See [`Identity::generation`](crate::wire::Identity::generation).
    pub generation: u64,
    /// Whether it has ever met a member.
    pub joined: bool,
    /// A few members, to find the cluster again without its seeds.
    pub peers: BTreeMap<Name, SocketAddr>,
    /// What scorers have delivered: a raw value, or `None` for a withdrawal.
    pub delivered: BTreeMap<Name, Option<f64>>,
}

/// When the [`Memory`] should next be saved, if it may have changed.
#[derive(Debug, Default)]
pub(crate) struct SaveTimer(Option<Time>);

impl SaveTimer {
    pub(crate) fn is_due(&self, now: Time) -> bool {
        self.0.is_some_and(|due| due <= now)
    }

    pub(crate) fn save_now(&mut self) {
        self.0 = Some(Time::ZERO);
    }

    pub(crate) fn save_later(&mut self, now: Time) {
        self.0.get_or_insert(now + SAVE_DELAY);
    }

    /// Has what was to be saved later saved now.
    pub(crate) fn hurry(&mut self) {
        self.0 = self.0.map(|_| Time::ZERO);
    }
}

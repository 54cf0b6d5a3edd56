//! What a node has learned that should outlive the process.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use infer::Name;
use serde::{Deserialize, Serialize};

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

//! What passes between a node and its driver: the daemon, or the simulator.

use std::net::SocketAddr;
use std::sync::Arc;

use infer::{Method, Name};

use crate::Timers;
use crate::control::Survey;
use crate::event::Event;
use crate::memory::Memory;
use crate::probe::{ProbePlan, Subject};
use crate::queries::SurveyId;
use crate::scores::Statements;
use crate::transport::{Command, LinkId};

/// What a node starts from.
#[derive(Debug)]
pub struct Setup {
    /// The name in its certificate.
    pub name: Name,
    /// What it computes.
    pub method: Arc<Method>,
    /// The address to advertise. If its IP is unspecified, the node takes the one that peers see.
    pub address: SocketAddr,
    /// Where to look for the cluster, as `host[:port]`.
    pub seeds: Vec<String>,
    /// Its pace.
    pub timers: Timers,
    /// How to probe, if at all.
    pub probes: Option<ProbePlan>,
    /// What earlier processes stated.
    pub statements: Statements,
    /// What earlier processes learned, with a generation above theirs.
    pub memory: Memory,
    /// Determines every random choice.
    pub seed: u64,
}

/// What a node asks of its driver, or tells it.
#[derive(Clone, Debug)]
pub enum Output {
    /// Dial, send on or close a link.
    Link(LinkId, Command),
    /// Test this, then call `handle_probe_result` if there is a result.
    Probe(Subject),
    /// A survey has ended.
    Surveyed(SurveyId, Survey),
    /// A `join` has ended, with the member that answered or the reason why none did.
    Joined(LinkId, Result<Name, String>),
    /// Something has happened.
    Event(Event),
}

/// Why a name cannot be forgotten.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ForgetError {
    /// There is nothing of that name.
    #[error("no member is named {0}")]
    Unknown(Name),
    /// It would only come back.
    #[error("{0} is running; stop it first, or wait until it is shown as down")]
    Running(Name),
}

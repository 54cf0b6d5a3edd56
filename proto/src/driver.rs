//! What passes between a node and its driver: the daemon, or the simulator.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name};

use crate::Timers;
use crate::api::control::{Round, Survey};
use crate::api::event::Event;
use crate::api::memory::Memory;
use crate::cluster::{Command, LinkId};
use crate::probing::{ProbingPlan, Trial, UsualTimes};
use crate::scoring::audit::{Accounts, AuditId};
use crate::scoring::{Statements, SurveyId};
use crate::wire::Keys;

/// What a node starts from.
#[derive(Debug)]
pub struct Setup {
    /// The name in its certificate.
    pub name: Name,
    /// What it signs and verifies reports and relayed frames with.
    pub keys: Arc<dyn Keys>,
    /// What it computes.
    pub method: Arc<Method>,
    /// The address to advertise. If its IP is unspecified, the node takes the one that peers see.
    pub address: SocketAddr,
    /// Where to look for the cluster, as `host[:port]`.
    pub seeds: Vec<String>,
    /// If there are any, the only peers that it dials, watches and pushes to. They replace the seeds.
    pub neighbours: Vec<String>,
    /// How long a member may be out of everyone's touch and still count; `None` for the usual time.
    pub patience: Option<Duration>,
    /// Its pace.
    pub timers: Timers,
    /// Its labels, and how to probe, if at all.
    pub probing: ProbingPlan,
    /// How long a member may stay stopped before it is missing; `None` for ever.
    pub missing_after: Option<Duration>,
    /// How long a member may stay down or stopped before it is forgotten; `None` for ever.
    pub forget_after: Option<Duration>,
    /// The round-trip times that earlier processes found usual.
    pub usual_times: UsualTimes,
    /// The [`level_counts`](crate::Node::level_counts) of the last process, which may be anything.
    pub level_counts: Vec<f64>,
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
    /// Run a check, then call `handle_check_result`.
    Check {
        /// Which, and of whom.
        trial: Trial,
        /// A member's advertised address; `None` for one of the plan's targets.
        address: Option<SocketAddr>,
    },
    /// Look up a seed's `host[:port]`, then call `handle_resolved`.
    Resolve(String),
    /// A peer has sent this as a revocation list. If it is one, and newer, call `set_revocations`.
    Revocations(Vec<u8>),
    /// A `part` has ended, and the node may leave.
    Parted,
    /// A survey has ended.
    Surveyed(SurveyId, Survey),
    /// The members' accounts are in, as far as they will come.
    Audited(AuditId, Accounts),
    /// A `join` has ended, with the member that answered or the reason why none did.
    Joined(LinkId, Result<Name, String>),
    /// A round has ended, while the node [traces](crate::Node::set_tracing).
    Round(Box<Round>),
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

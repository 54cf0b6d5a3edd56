//! `[probe]`, with its targets and its further checks.

use std::collections::HashSet;

use infer::Name;
use infer::diagnosis::MAIN_CHECK;
use proto::probing::NAMED_CHECKS;
use serde::{Deserialize, Serialize};

use super::Address;
use super::sections::argument_list;
use super::validate::{Checked, DAY_SECONDS, require, within};

const MAX_CHECK_NAME_BYTES: usize = 63;
const MAX_PEERS: usize = 64;
const DAY_MS: u64 = 86_400_000;

/// A way of testing a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProbeKind {
    /// A QUIC datagram that the peer's daemon echoes.
    #[default]
    Ping,
    /// A TCP connection.
    Tcp,
    /// An HTTP `GET`.
    Http,
    /// A local program.
    Command,
}

/// `[probe]`. What is `None` has a default that depends on the kind.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProbeConfig {
    /// How to test members, and targets that name no kind of their own.
    pub kind: ProbeKind,
    /// How many members to test; 0 leaves only the targets.
    pub peers: Option<usize>,
    /// The time between tests of one peer.
    pub interval_ms: Option<u64>,
    /// The time after which a test has failed.
    pub timeout_ms: Option<u64>,
    /// How many of the latest results make a score.
    pub window: Option<usize>,
    /// The TCP port for `tcp` and `http`, and for their targets that name none.
    pub port: Option<u16>,
    /// The path for `http`.
    pub path: Option<String>,
    /// The program and its arguments for `command`; empty with other kinds.
    #[serde(deserialize_with = "argument_list", skip_serializing_if = "Vec::is_empty")]
    pub command: Vec<String>,
    /// How many tests may be under way at once.
    pub concurrency: Option<usize>,
    /// How long a member that was stopped by a signal may stay away; 0 for ever.
    pub missing_after_seconds: Option<f64>,
    /// Things to test that run no daemon.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<ProbeTarget>,
    /// Further checks of members.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub checks: Vec<CheckConfig>,
}

/// `[[probe.targets]]`
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProbeTarget {
    /// What verdicts call it; the same on every node that tests it.
    pub name: Name,
    /// Where it is.
    pub address: Address,
    /// How to test it, if not as members are tested.
    pub kind: Option<ProbeKind>,
}

/// `[[probe.checks]]`. What is `None` has the default of the kind, whatever `[probe]` says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckConfig {
    /// What findings call it; the same on every node that runs it.
    pub name: String,
    /// How to test.
    pub kind: ProbeKind,
    /// How many members to test.
    pub peers: Option<usize>,
    /// The time between tests of one peer.
    pub interval_ms: Option<u64>,
    /// The time after which a test has failed.
    pub timeout_ms: Option<u64>,
    /// The TCP port for `tcp` and `http`.
    pub port: Option<u16>,
    /// The path for `http`.
    pub path: Option<String>,
    /// The program and its arguments for `command`; empty with other kinds.
    #[serde(default, deserialize_with = "argument_list", skip_serializing_if = "Vec::is_empty")]
    pub command: Vec<String>,
    /// How many of its tests may be under way at once.
    pub concurrency: Option<usize>,
}

impl ProbeConfig {
    /// The keys that `[probe]` shares with its further checks.
    pub(crate) fn main_check(&self) -> CheckConfig {
        CheckConfig {
            name: MAIN_CHECK.into(),
            kind: self.kind,
            peers: self.peers,
            interval_ms: self.interval_ms,
            timeout_ms: self.timeout_ms,
            port: self.port,
            path: self.path.clone(),
            command: self.command.clone(),
            concurrency: self.concurrency,
        }
    }

    pub(super) fn validate(&self, own_name: &Name) -> Checked {
        within("probe.peers", self.peers, usize::from(self.targets.is_empty())..=MAX_PEERS)?;
        within("probe.window", self.window, 1..=10_000)?;
        let year = 365.0 * DAY_SECONDS;
        within("probe.missing_after_seconds", self.missing_after_seconds, 0.0..=year)?;
        self.validate_targets(own_name)?;
        self.main_check().validate("probe", &self.targets)?;
        self.validate_checks()
    }

    fn validate_targets(&self, own_name: &Name) -> Checked {
        let mut names = HashSet::from([own_name]);
        for (index, target) in self.targets.iter().enumerate() {
            let key = |key: &str| format!("probe.targets.{index}.{key}");
            let (name, kind) = (&target.name, target.kind.unwrap_or(self.kind));
            require(names.insert(name), &key("name"), format_args!("\"{name}\" is taken"))?;
            let cause =
                "only a daemon answers `ping`; give the target the kind tcp, http or command";
            require(kind != ProbeKind::Ping, &key("kind"), cause)?;
            let has_port = target.address.port().or(self.port).is_some();
            require(has_port || kind == ProbeKind::Command, &key("address"), "needs a port")?;
        }
        Ok(())
    }

    fn validate_checks(&self) -> Checked {
        let mut names = HashSet::new();
        for (index, check) in self.checks.iter().enumerate() {
            let table = format!("probe.checks.{index}");
            let key = |key: &str| format!("{table}.{key}");
            let too_many = format!("there may be {NAMED_CHECKS} checks, not {}", self.checks.len());
            require(index < NAMED_CHECKS, &table, too_many)?;

            let name = &check.name;
            let is_name = (1..=MAX_CHECK_NAME_BYTES).contains(&name.len())
                && !name.contains(char::is_control);
            let cause = format!("must take 1 to {MAX_CHECK_NAME_BYTES} bytes, of printable text");
            require(is_name, &key("name"), cause)?;
            let cause = format!("\"{MAIN_CHECK}\" is what findings call [probe] itself");
            require(name != MAIN_CHECK, &key("name"), cause)?;
            require(names.insert(name), &key("name"), format_args!("\"{name}\" is taken"))?;

            let cause =
                "only [probe] itself can ping; give the check the kind tcp, http or command";
            require(check.kind != ProbeKind::Ping, &key("kind"), cause)?;
            within(&key("peers"), check.peers, 1..=MAX_PEERS)?;
            check.validate(&table, &[])?;
        }
        Ok(())
    }
}

impl CheckConfig {
    /// Each kind has the keys it needs, and no key is silently ignored. `targets` use these keys too.
    fn validate(&self, table: &str, targets: &[ProbeTarget]) -> Checked {
        use ProbeKind::{Command, Http, Tcp};
        let key = |key: &str| format!("{table}.{key}");
        within(&key("interval_ms"), self.interval_ms, 10..=DAY_MS)?;
        within(&key("timeout_ms"), self.timeout_ms, 1..=DAY_MS)?;
        within(&key("port"), self.port, 1..=u16::MAX)?;
        within(&key("concurrency"), self.concurrency, 1..=256)?;
        let is_path = |path: &String| {
            path.starts_with('/')
                && path.bytes().all(|byte| byte.is_ascii_graphic())
                && path.parse::<hyper::Uri>().is_ok()
        };
        let cause = "must start with / and be percent-encoded";
        require(self.path.iter().all(is_path), &key("path"), cause)?;

        let uses = |kind| self.kind == kind || targets.iter().any(|it| it.kind == Some(kind));
        let (has_command, has_port) = (!self.command.is_empty(), self.port.is_some());
        let connects_to_members = matches!(self.kind, Tcp | Http) && self.peers != Some(0);
        require(has_port || !connects_to_members, &key("port"), "is needed for tcp and http")?;
        require(has_command || !uses(Command), &key("command"), "is needed for this kind")?;

        let unused = |kind: &str| format!("has no effect without `kind = {kind}`");
        require(!has_command || uses(Command), &key("command"), unused("\"command\""))?;
        require(!has_port || uses(Tcp) || uses(Http), &key("port"), unused("\"tcp\" or \"http\""))?;
        require(self.path.is_none() || uses(Http), &key("path"), unused("\"http\""))
    }
}

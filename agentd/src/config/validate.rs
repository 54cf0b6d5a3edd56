//! The rules that the types of a [`Config`] do not enforce.

use std::collections::HashSet;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use infer::Name;
use proto::Timers;

use super::{Address, Config, HookConfig, HttpConfig, ProbeConfig, ProbeKind, check_labels};

/// What `sockaddr_un` holds, less the final NUL.
pub const MAX_SOCKET_PATH_BYTES: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

const DAY_SECONDS: f64 = 86_400.0;
const DAY_MS: u64 = 86_400_000;

/// A key whose value cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}`: {cause}")]
pub struct InvalidKey {
    pub(super) key: String,
    cause: String,
}

impl InvalidKey {
    pub(super) fn new(key: &str, cause: impl Display) -> Self {
        Self { key: key.into(), cause: cause.to_string() }
    }
}

type Checked = Result<(), InvalidKey>;

fn require(holds: bool, key: &str, cause: impl Display) -> Checked {
    if holds { Ok(()) } else { Err(InvalidKey::new(key, cause)) }
}

fn within<T: PartialOrd + Display>(
    key: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Checked {
    let holds = value.is_none_or(|value| range.contains(&value));
    require(holds, key, format_args!("must be from {} to {}", range.start(), range.end()))
}

impl Config {
    /// Checks the values, without opening any file. [`load`](Self::load) does so already.
    pub fn validate(&self) -> Result<(), InvalidKey> {
        self.validate_paths()?;
        require(!self.bind.ip().is_multicast(), "bind", "cannot be a multicast address")?;
        check_labels(&self.labels).map_err(|error| match &error.key {
            Some(key) => InvalidKey::new(&format!("labels.{key}"), &error),
            None => InvalidKey::new("labels", &error),
        })?;
        self.timers()?;
        self.method()?;
        self.http.iter().try_for_each(HttpConfig::validate)?;
        self.hook.iter().try_for_each(HookConfig::validate)?;
        self.probe.iter().try_for_each(|probe| probe.validate(&self.name))
    }

    pub(crate) fn timers(&self) -> Result<Timers, InvalidKey> {
        let timers = Timers::new(Duration::from_millis(self.gossip.round_ms));
        timers.map_err(|error| InvalidKey::new("gossip.round_ms", error))
    }

    fn validate_paths(&self) -> Checked {
        for (key, path) in [
            ("scores", self.scores.as_ref()),
            ("socket", Some(&self.socket)),
            ("state", Some(&self.state)),
            ("tls.ca", Some(&self.tls.ca)),
            ("tls.cert", Some(&self.tls.cert)),
            ("tls.key", Some(&self.tls.key)),
            ("tls.crl", self.tls.crl.as_ref()),
        ] {
            require(path.is_none_or(|path| !path.as_os_str().is_empty()), key, "cannot be empty")?;
        }
        let bytes = self.socket.as_os_str().len();
        let too_long = format!(
            "the path {} is too long: it takes {bytes} bytes, and a socket's may take \
             {MAX_SOCKET_PATH_BYTES}; choose a shorter one, or move the folder",
            self.socket.display()
        );
        require(bytes <= MAX_SOCKET_PATH_BYTES, "socket", too_long)
    }
}

impl HttpConfig {
    fn validate(&self) -> Checked {
        for host in &self.hosts {
            let is_bare = host.parse::<Address>().is_ok_and(|address| address.port().is_none());
            require(is_bare, "http.hosts", format_args!("{host:?} is not a bare host name"))?;
        }
        Ok(())
    }
}

impl HookConfig {
    fn validate(&self) -> Checked {
        within("hook.hold_seconds", Some(self.hold_seconds), 0.0..=DAY_SECONDS)?;
        within("hook.timeout_seconds", Some(self.timeout_seconds), 0.01..=DAY_SECONDS)
    }
}

impl ProbeConfig {
    fn validate(&self, own_name: &Name) -> Checked {
        within("probe.peers", self.peers, usize::from(self.targets.is_empty())..=64)?;
        within("probe.interval_ms", self.interval_ms, 10..=DAY_MS)?;
        within("probe.timeout_ms", self.timeout_ms, 1..=DAY_MS)?;
        within("probe.window", self.window, 1..=10_000)?;
        within("probe.port", self.port, 1..=u16::MAX)?;
        within("probe.concurrency", self.concurrency, 1..=256)?;
        let is_path = |path: &String| {
            path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let cause = "must start with / and be percent-encoded";
        require(self.path.iter().all(is_path), "probe.path", cause)?;
        self.validate_targets(own_name)?;
        self.validate_kinds()
    }

    fn validate_targets(&self, own_name: &Name) -> Checked {
        let mut names = HashSet::from([own_name]);
        for (index, target) in self.targets.iter().enumerate() {
            let key = |key: &str| format!("probe.targets.{index}.{key}");
            let (name, kind) = (&target.name, self.kind_of(target));
            require(names.insert(name), &key("name"), format_args!("\"{name}\" is taken"))?;
            let cause =
                "only a daemon answers `ping`; give the target the kind tcp, http or command";
            require(kind != ProbeKind::Ping, &key("kind"), cause)?;
            let has_port = target.address.port().or(self.port).is_some();
            require(has_port || kind == ProbeKind::Command, &key("address"), "needs a port")?;
        }
        Ok(())
    }

    /// Each kind has the keys it needs, and no key is silently ignored.
    fn validate_kinds(&self) -> Checked {
        use ProbeKind::{Command, Http, Tcp};
        let uses = |kind| self.kind == kind || self.targets.iter().any(|it| it.kind == Some(kind));
        let (has_command, has_port) = (!self.command.is_empty(), self.port.is_some());
        let connects_to_members = matches!(self.kind, Tcp | Http) && self.peers != Some(0);
        require(has_port || !connects_to_members, "probe.port", "is needed for tcp and http")?;
        require(has_command || !uses(Command), "probe.command", "is needed for this kind")?;

        let unused = |kind: &str| format!("has no effect without `kind = {kind}`");
        require(!has_command || uses(Command), "probe.command", unused("\"command\""))?;
        require(!has_port || uses(Tcp) || uses(Http), "probe.port", unused("\"tcp\" or \"http\""))?;
        require(self.path.is_none() || uses(Http), "probe.path", unused("\"http\""))
    }
}

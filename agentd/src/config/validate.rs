//! The rules that the types of a [`Config`] do not enforce.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use proto::Timers;

use super::{
    Address, Config, GossipConfig, HookConfig, HookRunners, HttpConfig, ObservationsConfig,
};

/// What `sockaddr_un` holds, less the final NUL.
pub const MAX_SOCKET_PATH_BYTES: usize = if cfg!(target_os = "linux") { 107 } else { 103 };
/// The most labels that a node may have.
pub const MAX_LABELS: usize = 8;
/// The most bytes in a label's key, and in its value.
const MAX_LABEL_BYTES: usize = 63;
pub(super) const DAY_SECONDS: f64 = 86_400.0;
/// What `gossip.patience_seconds` may be. With less, a suspect has no time to object.
pub const PATIENCE_SECONDS: RangeInclusive<f64> = 3.0..=DAY_SECONDS;

/// A key whose value cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}`: {cause}")]
pub struct InvalidKey {
    pub(super) key: String,
    /// What is wrong with the value.
    pub cause: String,
}

impl InvalidKey {
    pub(super) fn new(key: &str, cause: impl Display) -> Self {
        Self { key: key.into(), cause: cause.to_string() }
    }
}

pub(super) type Checked = Result<(), InvalidKey>;

pub(super) fn require(holds: bool, key: &str, cause: impl Display) -> Checked {
    if holds { Ok(()) } else { Err(InvalidKey::new(key, cause)) }
}

pub(super) fn within<T: PartialOrd + Display>(
    key: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Checked {
    let holds = value.is_none_or(|value| range.contains(&value));
    require(holds, key, format_args!("must be from {} to {}", range.start(), range.end()))
}

/// Checks the number of `labels`, and each key and value.
pub fn check_labels(labels: &BTreeMap<String, String>) -> Result<(), InvalidKey> {
    let too_many = format!("a node may have {MAX_LABELS} labels, not {}", labels.len());
    require(labels.len() <= MAX_LABELS, "labels", too_many)?;
    for (key, value) in labels {
        let path = format!("labels.{key}");
        for (part, text) in [("key", key), ("value", value)] {
            let bytes = text.len();
            let cause =
                format!("a label's {part} must take 1 to {MAX_LABEL_BYTES} bytes, not {bytes}");
            require((1..=MAX_LABEL_BYTES).contains(&bytes), &path, cause)?;
            let cause = format!("a label's {part} cannot hold a control character");
            require(!text.contains(char::is_control), &path, cause)?;
        }
        // A group is written as `key=value`.
        require(!key.contains('='), &path, "a label's key cannot hold `=`")?;
    }
    Ok(())
}

impl Config {
    /// Checks the values, without opening any file. [`load`](Self::load) does so already.
    pub fn validate(&self) -> Result<(), InvalidKey> {
        self.validate_paths()?;
        require(!self.bind.ip().is_multicast(), "bind", "cannot be a multicast address")?;
        check_labels(&self.labels)?;
        self.timers()?;
        self.gossip.validate(self.probe.is_some())?;
        self.observations.validate()?;
        self.method()?;
        self.http.iter().try_for_each(HttpConfig::validate)?;
        self.hook.iter().try_for_each(|hook| hook.validate(self.probe.is_some()))?;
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

impl GossipConfig {
    fn validate(&self, probes: bool) -> Checked {
        let cause = "cannot go with a [probe] table, since a prober must reach the members that it \
            tests; use `seeds`, or remove [probe]";
        require(!probes || self.neighbours.is_empty(), "gossip.neighbours", cause)?;
        within("gossip.patience_seconds", self.patience_seconds, PATIENCE_SECONDS)
    }
}

impl ObservationsConfig {
    fn validate(&self) -> Checked {
        let longest = 3650.0 * DAY_SECONDS;
        within("observations.half_life_seconds", Some(self.half_life_seconds), 0.001..=longest)?;
        within("observations.expire_after_seconds", Some(self.expire_after_seconds), 0.0..=longest)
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
    fn validate(&self, probes: bool) -> Checked {
        let cause = "\"one\" needs a [probe] table; without probes no node knows which are healthy";
        require(probes || self.run_on == HookRunners::All, "hook.run_on", cause)?;
        within("hook.hold_seconds", Some(self.hold_seconds), 0.0..=DAY_SECONDS)?;
        within("hook.timeout_seconds", Some(self.timeout_seconds), 0.01..=DAY_SECONDS)
    }
}

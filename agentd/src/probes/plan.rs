//! The node's side of `[probe]`, with the defaults of each kind filled in.

use std::time::Duration;

use proto::probing::{Pace, ProbingPlan};

use crate::config::{CheckConfig, Config, ProbeKind};

const DEFAULT_PEERS: usize = 8;

pub(crate) fn plan(config: &Config) -> ProbingPlan {
    let labels = config.labels.clone();
    let Some(probe) = &config.probe else { return ProbingPlan { labels, ..Default::default() } };
    let main = pace(&probe.main_check());
    ProbingPlan {
        labels,
        main: Some(Pace { window: probe.window.unwrap_or(main.window), ..main }),
        ping: probe.kind == ProbeKind::Ping,
        targets: probe.targets.iter().map(|target| target.name.clone()).collect(),
        checks: probe.checks.iter().map(|check| (check.name.clone(), pace(check))).collect(),
    }
}

pub(super) fn pace(check: &CheckConfig) -> Pace {
    let (interval_ms, timeout_ms, window) = match check.kind {
        ProbeKind::Ping => (500, 1000, 20),
        ProbeKind::Tcp | ProbeKind::Http => (1000, 1000, 10),
        ProbeKind::Command => (2000, 2000, 6),
    };
    Pace {
        peers: check.peers.unwrap_or(DEFAULT_PEERS),
        interval: Duration::from_millis(check.interval_ms.unwrap_or(interval_ms)),
        timeout: Duration::from_millis(check.timeout_ms.unwrap_or(timeout_ms)),
        window,
    }
}

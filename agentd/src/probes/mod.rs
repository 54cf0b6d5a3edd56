//! The probes that need I/O of their own. Pings are the node's business.

mod kinds;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use infer::Name;
use proto::probing::{Pace, ProbingPlan, Trial};
use tokio::sync::Semaphore;

use self::kinds::Place;
use crate::config::{ProbeConfig, ProbeKind};
use crate::{Handle, lock};

const DEFAULT_PEERS: usize = 8;
const DEFAULT_CONCURRENCY: usize = 8;

/// The node's side of `config`, with the defaults of its kind filled in.
pub(crate) fn plan(config: &ProbeConfig) -> ProbingPlan {
    ProbingPlan {
        main: Some(pace(config)),
        ping: config.kind == ProbeKind::Ping,
        targets: config.targets.iter().map(|target| target.name.clone()).collect(),
        ..ProbingPlan::default()
    }
}

fn pace(config: &ProbeConfig) -> Pace {
    let (interval_ms, timeout_ms, window) = match config.kind {
        ProbeKind::Ping => (500, 1000, 20),
        ProbeKind::Tcp | ProbeKind::Http => (1000, 1000, 10),
        ProbeKind::Command => (2000, 2000, 6),
    };
    Pace {
        peers: config.peers.unwrap_or(DEFAULT_PEERS),
        interval: Duration::from_millis(config.interval_ms.unwrap_or(interval_ms)),
        timeout: Duration::from_millis(config.timeout_ms.unwrap_or(timeout_ms)),
        window: config.window.unwrap_or(window),
    }
}

#[derive(Clone)]
pub(crate) struct Probes(Arc<Runner>);

struct Runner {
    node: Name,
    config: ProbeConfig,
    timeout: Duration,
    turns: Semaphore,
    /// Subjects with a test running or waiting, which are not given a second.
    busy: Mutex<BTreeSet<Name>>,
}

impl Probes {
    pub(crate) fn new(node: Name, config: ProbeConfig) -> Self {
        let turns = Semaphore::new(config.concurrency.unwrap_or(DEFAULT_CONCURRENCY));
        Self(Arc::new(Runner {
            node,
            timeout: pace(&config).timeout,
            config,
            turns,
            busy: Mutex::default(),
        }))
    }

    /// Tests `subject` in the background, and tells the node.
    pub(crate) fn start(&self, handle: Handle, trial: Trial, address: Option<SocketAddr>) {
        let runner = self.0.clone();
        let Some((kind, place)) = runner.locate(&trial.subject, address) else { return };
        if !lock(&runner.busy).insert(trial.subject.clone()) {
            return;
        }
        tokio::spawn(async move {
            let _turn = runner.turns.acquire().await;
            let (config, timeout) = (&runner.config, runner.timeout);
            let result = match kind {
                ProbeKind::Ping => None,
                ProbeKind::Tcp => Some(kinds::tcp(&place, timeout).await),
                ProbeKind::Http => {
                    Some(kinds::http(&place, config.path.as_deref().unwrap_or("/"), timeout).await)
                }
                ProbeKind::Command => {
                    // A command that cannot start says nothing about the peer.
                    let ran = kinds::command(
                        &config.command,
                        &runner.node,
                        &trial.subject,
                        &place,
                        timeout,
                    )
                    .await;
                    let trouble = ran.as_ref().err().map(|error| {
                        format!("cannot run the probe command {:?}: {error}", config.command)
                    });
                    handle.report("probe", trouble);
                    ran.ok().flatten()
                }
            };
            lock(&runner.busy).remove(&trial.subject);
            if let Some(result) = result {
                handle.with(|node, now| node.handle_check_result(now, &trial, result, None));
            }
        });
    }
}

impl Runner {
    fn locate(&self, subject: &Name, address: Option<SocketAddr>) -> Option<(ProbeKind, Place)> {
        let config = &self.config;
        if let Some(address) = address {
            let port =
                config.port.filter(|_| config.kind != ProbeKind::Command).unwrap_or(address.port());
            return Some((config.kind, Place { host: address.ip().to_string(), port: Some(port) }));
        }
        let target = config.targets.iter().find(|target| target.name == *subject)?;
        let place = Place {
            host: target.address.host().into(),
            port: target.address.port().or(config.port),
        };
        Some((config.kind_of(target), place))
    }
}

//! The checks that need I/O of their own. Pings are the node's business.

mod kinds;
mod reading;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use infer::Name;
use proto::probing::{CheckId, Pace, ProbingPlan};
use tokio::sync::Semaphore;

pub(crate) use self::reading::Reading;
use crate::config::{Address, CheckConfig, Config, ProbeConfig, ProbeKind};
use crate::lock;

const DEFAULT_PEERS: usize = 8;
const DEFAULT_CONCURRENCY: usize = 8;
/// Tests of one check that may wait for a turn. Only names that keep changing can exceed it.
const MOST_WAITING: usize = proto::limits::MEMBERS;

/// The node's side of `[probe]`, with the defaults of each kind filled in.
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

fn pace(check: &CheckConfig) -> Pace {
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

/// Runs the tests that the node asks for.
pub(crate) struct Probes {
    config: ProbeConfig,
    /// Of members and of targets.
    main: Arc<CheckRunner>,
    named: Vec<Arc<CheckRunner>>,
}

/// Each check has turns of its own, so that a slow one holds up no other.
struct CheckRunner {
    node: Name,
    check: CheckConfig,
    turns: Semaphore,
    /// Subjects with a test running or waiting, which are not given a second.
    busy: Mutex<BTreeSet<(CheckId, Name)>>,
}

impl Probes {
    pub(crate) fn new(node: &Name, config: ProbeConfig) -> Self {
        let runner = |check: CheckConfig| {
            let turns = Semaphore::new(check.concurrency.unwrap_or(DEFAULT_CONCURRENCY));
            Arc::new(CheckRunner { node: node.clone(), check, turns, busy: Mutex::default() })
        };
        let named = config.checks.iter().cloned().map(runner).collect();
        Self { main: runner(config.main_check()), named, config }
    }

    /// The test, unless the same one is still under way or too many wait. A target has no `address`.
    pub(crate) fn prepare(
        &self,
        check: CheckId,
        subject: &Name,
        address: Option<SocketAddr>,
    ) -> Option<impl Future<Output = Reading> + use<>> {
        let runner = match check {
            CheckId::Main | CheckId::Target => self.main.clone(),
            CheckId::Named(index) => self.named.get(index)?.clone(),
        };
        let (kind, place) = match check {
            CheckId::Target => self.locate_target(subject)?,
            CheckId::Main | CheckId::Named(_) => runner.locate_member(address?)?,
        };
        let key = (check, subject.clone());
        let is_new = {
            let mut busy = lock(&runner.busy);
            busy.len() < MOST_WAITING && busy.insert(key.clone())
        };
        is_new.then_some(async move {
            let reading = runner.test(kind, &key.1, &place).await;
            lock(&runner.busy).remove(&key);
            reading
        })
    }

    fn locate_target(&self, name: &Name) -> Option<(ProbeKind, Address)> {
        let target = self.config.targets.iter().find(|target| target.name == *name)?;
        let place = self.config.port.into_iter().fold(target.address.clone(), Address::or_port);
        Some((target.kind.unwrap_or(self.config.kind), place))
    }
}

impl CheckRunner {
    /// A member that does not know its own address yet cannot be tested.
    fn locate_member(&self, mut address: SocketAddr) -> Option<(ProbeKind, Address)> {
        let CheckConfig { kind, port, .. } = self.check;
        address.set_port(port.filter(|_| kind != ProbeKind::Command).unwrap_or(address.port()));
        Some((kind, address.try_into().ok()?))
    }

    /// The timeout starts only once the test has its turn.
    async fn test(&self, kind: ProbeKind, subject: &Name, place: &Address) -> Reading {
        let _turn = self.turns.acquire().await;
        let (check, timeout) = (&self.check, pace(&self.check).timeout);
        match kind {
            ProbeKind::Ping => Reading::nothing("only a daemon answers a ping"),
            ProbeKind::Tcp => kinds::tcp(place, timeout).await,
            ProbeKind::Http => {
                kinds::http(place, check.path.as_deref().unwrap_or("/"), timeout).await
            }
            ProbeKind::Command => {
                kinds::command(&check.command, &self.node, subject, place, timeout).await
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two checks with one turn each. The first hangs on the subject `stuck` until it times out.
    fn probes(timeout_ms: u64) -> Probes {
        let check = |name, script| {
            format!(
                "[[checks]]\nname = '{name}'\nkind = 'command'\nconcurrency = 1\n\
                 timeout_ms = {timeout_ms}\ncommand = ['sh', '-c', '{script}']\n"
            )
        };
        let slow = check("slow", "test $AGENTD_PEER_NAME != stuck || sleep 600");
        let config = toml::from_str(&(slow + &check("quick", "true"))).unwrap();
        Probes::new(&"me".parse().unwrap(), config)
    }

    fn test(probes: &Probes, index: usize, subject: &str) -> Option<impl Future<Output = Reading>> {
        let address = Some(([127, 0, 0, 1], 9).into());
        probes.prepare(CheckId::Named(index), &subject.parse().unwrap(), address)
    }

    #[tokio::test]
    async fn a_check_that_hangs_holds_up_no_other_and_is_not_run_twice() {
        let probes = probes(60_000);
        let hanging = test(&probes, 0, "stuck").unwrap();
        assert!(test(&probes, 0, "stuck").is_none());
        tokio::select! {
            biased;
            reading = hanging => panic!("the slow check ended first: {reading:?}"),
            reading = test(&probes, 1, "stuck").unwrap() => assert_eq!(reading, Reading::SUCCESS),
        }
        assert!(test(&probes, 1, "stuck").is_some());
    }

    #[test]
    fn ever_new_names_cannot_queue_tests_without_limit() {
        let probes = probes(60_000);
        let queued = (0..=MOST_WAITING).filter(|it| test(&probes, 0, &it.to_string()).is_some());
        assert_eq!(queued.count(), MOST_WAITING);
    }

    #[tokio::test]
    async fn waiting_for_a_turn_is_no_failure() {
        let probes = probes(2000);
        let [first, second] = ["stuck", "sound"].map(|subject| test(&probes, 0, subject).unwrap());
        assert_eq!(tokio::join!(first, second), (Reading::timed_out(), Reading::SUCCESS));
    }
}

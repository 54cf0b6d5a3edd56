//! The hook: a command that runs when a verdict has changed and stayed changed.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::{Classification, Name};
use tokio::time::{Instant, sleep};

use crate::config::HookConfig;
use crate::{Handle, subprocess};

const LOOK_EVERY: Duration = Duration::from_millis(250);

#[derive(Debug, PartialEq)]
struct Change {
    node: Name,
    previous: String,
    state: String,
}

/// Passes on a new state only once it has held for a while.
#[derive(Debug, Default)]
struct Hysteresis {
    hold: Duration,
    announced: BTreeMap<Name, String>,
    candidates: BTreeMap<Name, (String, Duration)>,
}

impl Hysteresis {
    fn observe(&mut self, now: Duration, node: &Name, state: &str) -> Option<Change> {
        let candidate = self.candidates.remove(node);
        if self.announced.get(node).map_or(Classification::UNKNOWN, String::as_str) == state {
            return None;
        }
        let since = candidate.filter(|(held, _)| held == state).map_or(now, |(_, since)| since);
        if now < since + self.hold {
            self.candidates.insert(node.clone(), (state.into(), since));
            return None;
        }
        let previous = self.announced.insert(node.clone(), state.into());
        // Every start would otherwise announce that all is well.
        let is_news = previous.is_some() || state != Classification::HEALTHY;
        is_news.then(|| Change {
            node: node.clone(),
            previous: previous.unwrap_or(Classification::UNKNOWN.into()),
            state: state.into(),
        })
    }
}

/// Runs the hook for every change, one at a time and in order.
pub(crate) async fn watch(handle: Handle, observer: Name, config: HookConfig) {
    let mut hysteresis =
        Hysteresis { hold: Duration::from_secs_f64(config.hold_seconds), ..Hysteresis::default() };
    let started = Instant::now();
    loop {
        sleep(LOOK_EVERY).await;
        let verdicts = handle.with(|node, _| node.verdicts());
        let now = started.elapsed();
        for verdict in verdicts {
            let Some(change) = hysteresis.observe(now, &verdict.node, &verdict.state) else {
                continue;
            };
            let environment = [
                ("AGENTD_NODE", subprocess::variable(&observer)),
                ("AGENTD_SUBJECT", subprocess::variable(&change.node)),
                ("AGENTD_STATE", change.state),
                ("AGENTD_PREVIOUS_STATE", change.previous),
                (
                    "AGENTD_PROBABILITY",
                    verdict.probabilities.iter().copied().fold(0.0, f64::max).to_string(),
                ),
            ];
            let timeout = Duration::from_secs_f64(config.timeout_seconds);
            let trouble = match subprocess::run(&config.command, &environment, timeout).await {
                Ok(Some(finished)) if finished.status.success() => None,
                Ok(Some(finished)) => Some(finished.status.to_string()),
                Ok(None) => Some("it timed out".into()),
                Err(error) => Some(error.to_string()),
            };
            handle.report(
                "hook",
                trouble.map(|cause| format!("the hook {:?} failed: {cause}", config.command)),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The changes announced for one state a second, with a hold of two.
    fn announced(states: &[&str]) -> Vec<String> {
        let mut hysteresis = Hysteresis { hold: Duration::from_secs(2), ..Hysteresis::default() };
        let (node, seconds) = ("a".parse().unwrap(), (0..).map(Duration::from_secs));
        let changes =
            seconds.zip(states).filter_map(|(now, state)| hysteresis.observe(now, &node, state));
        changes.map(|change| format!("{} to {}", change.previous, change.state)).collect()
    }

    #[test]
    fn a_state_that_holds_is_announced_once() {
        let states = [["unknown"; 3], ["healthy"; 3], ["faulty"; 3], ["faulty"; 3], ["healthy"; 3]];
        assert_eq!(announced(states.as_flattened()), ["healthy to faulty", "faulty to healthy"]);
    }

    #[test]
    fn flapping_is_not_announced() {
        let states =
            [["healthy"; 3], ["faulty", "faulty", "healthy"], ["faulty", "faulty", "healthy"]];
        assert!(announced(states.as_flattened()).is_empty());
    }
}

//! The hook: a command that runs when a verdict has changed and stayed changed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use infer::{Classification, Name};
use proto::event::{Event, Transition, VerdictChange};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::config::HookConfig;
use crate::driver::Events;
use crate::{Handle, subprocess};

#[derive(Debug, PartialEq)]
struct Change {
    node: Name,
    previous: String,
    state: String,
}

/// Passes on a new state only once it has held for a while.
#[derive(Debug)]
struct Hysteresis {
    hold: Duration,
    announced: BTreeMap<Name, String>,
    /// The states that differ from those announced, and when each will have held long enough.
    candidates: BTreeMap<Name, (String, Instant)>,
}

impl Hysteresis {
    fn new(hold: Duration) -> Self {
        Self { hold, announced: BTreeMap::new(), candidates: BTreeMap::new() }
    }

    /// `node` has just entered `state`.
    fn observe(&mut self, now: Instant, node: &Name, state: &str) {
        if self.announced.get(node).map_or(Classification::UNKNOWN, String::as_str) == state {
            self.candidates.remove(node);
        } else {
            self.candidates.insert(node.clone(), (state.into(), now + self.hold));
        }
    }

    fn next_due(&self) -> Option<Instant> {
        self.candidates.values().map(|(_, due)| *due).min()
    }

    /// The oldest change that has held until `now`.
    fn take_due(&mut self, now: Instant) -> Option<Change> {
        loop {
            let ready = self.candidates.iter().filter(|(_, (_, due))| *due <= now);
            let node = ready.min_by_key(|(_, (_, due))| *due)?.0.clone();
            let (state, _) = self.candidates.remove(&node)?;
            let previous = self.announced.insert(node.clone(), state.clone());
            // Every start would otherwise announce that all is well.
            if previous.is_some() || state != Classification::HEALTHY {
                let previous = previous.unwrap_or(Classification::UNKNOWN.into());
                return Some(Change { node, previous, state });
            }
        }
    }
}

/// Runs the hook for every change, one at a time and in order.
pub(crate) async fn serve(handle: Handle, mut events: Events, observer: Name, config: HookConfig) {
    let mut hysteresis = Hysteresis::new(Duration::from_secs_f64(config.hold_seconds));
    // Another member is of no interest until it is blamed, or every restart would run the hook.
    let mut unblamed = BTreeSet::new();
    let mut running = JoinSet::new();
    loop {
        let due = hysteresis.next_due().filter(|_| running.is_empty());
        tokio::select! {
            // A change that has been undone must be seen before its time is up.
            biased;
            event = events.recv() => match event.as_deref() {
                Some(Event::Member { name, transition: Transition::Joined, .. }) => {
                    unblamed.insert(name.clone());
                }
                Some(Event::Verdict(VerdictChange { verdict: Classification { node, state, .. }, .. })) => {
                    if ![Classification::HEALTHY, Classification::UNKNOWN].contains(&state.as_str()) {
                        unblamed.remove(node);
                    }
                    if !unblamed.contains(node) {
                        hysteresis.observe(Instant::now(), node, state);
                    }
                }
                Some(_) => {}
                None => return,
            },
            Some(_) = running.join_next() => {}
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                if let Some(change) = hysteresis.take_due(Instant::now()) {
                    running.spawn(run(handle.clone(), observer.clone(), config.clone(), change));
                }
            }
        }
    }
}

async fn run(handle: Handle, observer: Name, config: HookConfig, change: Change) {
    // The probability has usually moved on since the state changed.
    let verdict = handle.with(|node, _| node.verdict(&change.node));
    let probability = verdict.into_iter().flat_map(|it| it.probabilities).fold(0.0, f64::max);
    let environment = [
        ("AGENTD_NODE", subprocess::variable(&observer)),
        ("AGENTD_SUBJECT", subprocess::variable(&change.node)),
        ("AGENTD_STATE", change.state),
        ("AGENTD_PREVIOUS_STATE", change.previous),
        ("AGENTD_PROBABILITY", probability.to_string()),
    ];
    let timeout = Duration::from_secs_f64(config.timeout_seconds);
    let trouble = match subprocess::run(&config.command, &environment, timeout).await {
        Ok(Some(finished)) if finished.status.success() => None,
        Ok(Some(finished)) => Some(finished.status.to_string()),
        Ok(None) => Some("it timed out".into()),
        Err(error) => Some(error.to_string()),
    };
    let trouble = trouble.map(|cause| format!("the hook {:?} failed: {cause}", config.command));
    handle.report("hook", trouble);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The changes announced for `states`, each held for so many seconds, with a hold of two.
    fn announced(states: &[(&str, u64)]) -> Vec<String> {
        let mut hysteresis = Hysteresis::new(Duration::from_secs(2));
        let (node, mut now) = ("a".parse().unwrap(), Instant::now());
        let changes = states.iter().filter_map(|(state, seconds)| {
            hysteresis.observe(now, &node, state);
            now += Duration::from_secs(*seconds);
            hysteresis.take_due(now)
        });
        changes.map(|change| format!("{} to {}", change.previous, change.state)).collect()
    }

    #[test]
    fn a_state_that_holds_is_announced_once() {
        let states = [("unknown", 3), ("healthy", 3), ("faulty", 6), ("healthy", 3)];
        assert_eq!(announced(&states), ["healthy to faulty", "faulty to healthy"]);
    }

    #[test]
    fn flapping_is_not_announced() {
        let states = [("healthy", 3), ("faulty", 1), ("healthy", 1), ("faulty", 1), ("healthy", 3)];
        assert!(announced(&states).is_empty());
    }
}

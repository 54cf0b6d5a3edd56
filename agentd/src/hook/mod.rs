//! The hook: a command that runs when a verdict or a finding has changed and stayed changed.

mod duty;
mod hysteresis;
mod notices;

use std::iter::successors;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use infer::{Name, printable};
use proto::Node;
use proto::event::FindingChange;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use self::duty::Duty;
use self::notices::{Notice, Notices, Subject};
use crate::config::{HookConfig, HookRunners};
use crate::driver::{EventStream, Handle};
use crate::system::subprocess::{self, Finished};

/// Between looks at who is healthy, while a change waits on that.
const LOOK_GAP: Duration = Duration::from_secs(1);
/// How much of a failed command's last words `status` shows.
const COMPLAINT_LETTERS: usize = 300;

pub(crate) struct Hook {
    pub(crate) handle: Handle,
    pub(crate) observer: Name,
    pub(crate) socket: PathBuf,
    pub(crate) config: HookConfig,
}

impl Hook {
    /// Runs the command for every change, one at a time and in order.
    pub(crate) async fn serve(self, mut events: EventStream) {
        let mut notices =
            Notices::new(self.config.per, Duration::from_secs_f64(self.config.hold_seconds));
        let mut duty = Duty::new(self.observer.clone());
        let (hook, mut running, mut next_look) = (Arc::new(self), JoinSet::new(), Instant::now());
        loop {
            let due = if duty.is_standing_by() { Some(next_look) } else { notices.next_due() };
            let due = due.map(|due| due.max(next_look)).filter(|_| running.is_empty());
            tokio::select! {
                // A change that has been undone must be seen before its time is up.
                biased;
                event = events.recv() => {
                    let Some(first) = event else { return };
                    for event in successors(Some(first), |_| events.try_recv().ok()) {
                        notices.observe(Instant::now(), &event);
                        notices.forget_long_gone().iter().for_each(|subject| duty.forget(subject));
                    }
                }
                Some(_) = running.join_next() => {}
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    match hook.next_change(&mut notices, &mut duty) {
                        Some(change) => _ = running.spawn(hook.clone().run(change)),
                        None if hook.config.run_on == HookRunners::One => next_look = Instant::now() + LOOK_GAP,
                        None => {}
                    }
                }
            }
        }
    }

    /// The next change that is due, and is this node's to run.
    fn next_change(&self, notices: &mut Notices, duty: &mut Duty) -> Option<Notice> {
        let now = Instant::now();
        if self.config.run_on == HookRunners::All {
            return notices.take_due(now);
        }
        // A minority waits. If it was the one cut off, what it saw is undone when it is back.
        let healthy = self.handle.with(|node, _| {
            Some(node.overview().filter(|it| !it.is_minority())?.healthy_by_seniority())
        })?;
        let healthy: Vec<_> = healthy.into_iter().map(|it| (it.name, it.boot)).collect();
        loop {
            let change = duty.take_orphan(now, &healthy).or_else(|| notices.take_due(now))?;
            if let Some(ours) = duty.assign(now, change, &healthy) {
                return Some(ours);
            }
        }
    }

    async fn run(self: Arc<Self>, change: Notice) {
        let HookConfig { command, timeout_seconds, .. } = &self.config;
        let environment = self.handle.with(|node, _| self.environment(node, change));
        let timeout = Duration::from_secs_f64(*timeout_seconds);
        let trouble = match subprocess::run(command, &environment, timeout).await {
            Ok(Some(finished)) if finished.status.success() => None,
            Ok(Some(finished)) => Some(failure(&finished)),
            Ok(None) => Some(format!("it timed out after {timeout_seconds} s")),
            Err(error) => Some(error.to_string()),
        };
        self.handle
            .report("hook", trouble.map(|cause| format!("the hook {command:?} failed: {cause}")));
    }

    /// Figures have usually moved on since the change, so they are read from `node`.
    fn environment(&self, node: &Node, change: Notice) -> Vec<(&'static str, String)> {
        let Notice { subject, state, previous, mut finding } = change;
        if let Some((FindingChange::Began | FindingChange::Changed, told)) = &mut finding
            && let Some(now) = node.findings().find(|it| it.finding.key() == told.key())
        {
            *told = now.finding.clone();
        }
        let (name, probability) = match &subject {
            Subject::Node(name) => {
                let probabilities = node.verdict(name).into_iter().flat_map(|it| it.probabilities);
                (name.as_str(), probabilities.fold(0.0, f64::max))
            }
            Subject::Finding(_, name, _) => {
                (name.as_str(), finding.as_ref().map_or(0.0, |(_, it)| it.probability))
            }
        };
        let is_minority = node.overview().is_some_and(|it| it.is_minority());
        let mut environment = vec![
            ("AGENTD_NODE", self.observer.as_str().into()),
            ("AGENTD_SOCKET", self.socket.to_string_lossy().into()),
            ("AGENTD_MINORITY", u8::from(is_minority).to_string()),
            ("AGENTD_SUBJECT", name.into()),
            ("AGENTD_STATE", state),
            ("AGENTD_PREVIOUS_STATE", previous),
            ("AGENTD_PROBABILITY", probability.to_string()),
        ];
        if let Some((course, finding)) = finding {
            let nodes: Vec<_> = finding.nodes.iter().map(Name::to_string).collect();
            environment.extend([
                ("AGENTD_FINDING", serde_json::to_string(&finding).unwrap_or_default()),
                ("AGENTD_FINDING_CHANGE", course.label().into()),
                ("AGENTD_FINDING_ABOUT", finding.about.label().into()),
                ("AGENTD_FINDING_NAME", finding.name),
                ("AGENTD_FINDING_NODES", nodes.join("\n")),
                ("AGENTD_FINDING_PROBLEM", finding.problem.label().into()),
                ("AGENTD_FINDING_SUMMARY", finding.summary),
            ]);
        }
        environment
    }
}

/// How a command ended, and the last that it said.
fn failure(Finished { status, output, complaints }: &Finished) -> String {
    let mut lines = complaints.lines().rev().chain(output.lines().rev()).map(str::trim);
    let Some(last) = lines.find(|line| !line.is_empty()) else { return status.to_string() };
    format!("{status}: {}", printable(&format!("{last:.COMPLAINT_LETTERS$}")))
}

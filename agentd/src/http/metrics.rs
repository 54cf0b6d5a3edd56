//! `/metrics`, in Prometheus's text format.
//!
//! A `node` label names the node that a series is about, not the one that reports it, so that
//! reports of one fault can be merged. Only suspects, findings and members that are down add series as a
//! cluster grows.

use std::fmt::{Display, Write};

use incidents::Timestamp;
use infer::diagnosis::{Dated, Measurement, Role};
use infer::printable;
use proto::control::{Member, MemberCounts, Phase, Snapshot, Standing, Traffic};

use crate::system::stderr;

pub(super) fn render(snapshot: &Snapshot, members: &[Member], own: &[Measurement]) -> String {
    let mut out = Exposition::default();
    verdicts(&mut out, snapshot, members);
    findings(&mut out, snapshot);
    peers(&mut out, own);
    estimate(&mut out, snapshot);
    process(&mut out, snapshot);
    out.text
}

fn verdicts(out: &mut Exposition, snapshot: &Snapshot, members: &[Member]) {
    out.family(
        "state_probability",
        "The probability that a node is in a state, for this node and each suspect.",
    );
    let suspects = snapshot.suspects.iter().filter(|verdict| verdict.node != snapshot.node);
    for verdict in [&snapshot.classification].into_iter().chain(suspects) {
        for (state, probability) in verdict.states.iter().zip(&verdict.probabilities) {
            let labels = [("node", verdict.node.as_str()), ("state", state)];
            out.sample(&labels, format_args!("{probability:?}"));
        }
    }
    out.family(
        "node_scores",
        "The scores behind the verdict on this node. With none, its state is unknown.",
    );
    out.sample(&[("direction", "received")], snapshot.classification.received);
    out.sample(&[("direction", "given")], snapshot.classification.given);

    out.family("member_down", "1 for each member that stopped answering without saying goodbye.");
    for member in members.iter().filter(|member| member.status == Standing::Down) {
        out.sample(&[("node", member.name.as_str())], 1);
    }
    out.family("members", "Members by status, this node included.");
    let MemberCounts { alive, suspect, down, left } = snapshot.members;
    for (status, count) in [("alive", alive), ("suspect", suspect), ("down", down), ("left", left)]
    {
        out.sample(&[("status", status)], count);
    }
}

/// The name and help of a family, and how to read its value, if any, off a `T`.
type Figure<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

fn findings(out: &mut Exposition, snapshot: &Snapshot) {
    let figures: [Figure<Dated<Timestamp>>; 5] = [
        ("finding", "The probability of each finding.", |it| Some(it.finding.probability)),
        ("finding_start_timestamp_seconds", "When this node first found it.", |it| {
            Some(it.since.seconds() as f64)
        }),
        ("finding_loss_ratio", "The share of round trips that are lost.", |it| it.finding.loss),
        ("finding_delay_seconds", "The time added to a round trip.", |it| {
            it.finding.delay_ms.map(|ms| ms / 1e3)
        }),
        ("finding_mtu_bytes", "The largest IP packet known to pass.", |it| {
            it.finding.mtu.map(f64::from)
        }),
    ];
    fn labels(Dated { finding, .. }: &Dated<Timestamp>) -> [(&str, &str); 4] {
        let (about, problem) = (finding.about.label(), finding.problem.label());
        let check = finding.check.as_deref().unwrap_or_default();
        [("about", about), ("name", &finding.name), ("problem", problem), ("check", check)]
    }
    out.figures(&figures, snapshot.findings.iter(), labels);
    out.family("finding_node", "1 for each node of each finding.");
    for dated in &snapshot.findings {
        for node in &dated.finding.nodes {
            out.sample(&[&labels(dated)[..], &[("node", node.as_str())]].concat(), 1);
        }
    }
    let help = "1 if this node reaches no more than half of the members.";
    out.single("minority", help, u8::from(snapshot.minority));
}

/// Roving tests and second opinions are left out: over time they would make a series of every pair.
fn peers(out: &mut Exposition, own: &[Measurement]) {
    fn seconds(ms: Option<f32>) -> Option<f64> {
        ms.map(|ms| (f64::from(ms) * 1e3).round() / 1e6)
    }
    let figures: [Figure<Measurement>; 3] = [
        ("peer_loss_ratio", "The share of this node's tests of a peer that fail.", |it| it.loss),
        ("peer_round_trip_seconds", "The round-trip time to a peer.", |it| seconds(it.rtt_ms)),
        ("peer_usual_round_trip_seconds", "What it usually is.", |it| seconds(it.usual_rtt_ms)),
    ];
    let steady = own.iter().filter(|it| matches!(it.role, Some(Role::Steady | Role::Down)));
    out.figures(&figures, steady, |it| [("peer", it.subject.as_str()), ("check", &it.check)]);
}

fn estimate(out: &mut Exposition, snapshot: &Snapshot) {
    out.family("phase", "1 for the phase that this node is in, 0 for the others.");
    for phase in [Phase::Joining, Phase::Converging, Phase::Converged] {
        out.sample(&[("phase", &phase.to_string())], u8::from(phase == snapshot.phase));
    }
    let help = "The running nodes joined to this one, itself included.";
    out.single("contributors", help, snapshot.contributors);
    if let Some(epochs) = &snapshot.epochs {
        out.single("epochs_total", "Epochs that this node has entered.", epochs.count);
        out.family("last_epoch_cause", "1 for the cause of the last epoch.");
        out.sample(&[("cause", epochs.cause.label())], 1);
    }
    out.family("parameter", "The model's fitted parameters.");
    for (name, value) in snapshot.parameters.scalars() {
        out.sample(&[("name", &name)], value);
    }
    out.family("level_share", "The share of each level among the cluster's scores (phi).");
    for (level, share) in snapshot.phi.iter().flatten().enumerate() {
        out.sample(&[("level", &level.to_string())], share);
    }
}

fn process(out: &mut Exposition, snapshot: &Snapshot) {
    let Snapshot { node, model, estimator, classifier, process, .. } = snapshot;
    out.family("info", "This node's name, release and method.");
    let release = [("node", node.as_str()), ("version", &process.version)];
    let method = [("model", model.as_str()), ("estimator", estimator), ("classifier", classifier)];
    out.sample(&[&release[..], &method].concat(), 1);
    out.single("links", "Open connections to peers.", snapshot.links);
    let Traffic { sent_bytes, received_bytes } = process.traffic;
    out.single("sent_bytes_total", "UDP payload sent to peers.", sent_bytes);
    out.single("received_bytes_total", "UDP payload received from peers.", received_bytes);
    let help = "Connections that either side refused, as for another CA or model.";
    out.single("rejected_peers_total", help, snapshot.refusals_total);
    let help = "When this node's certificate or its CA expires.";
    out.single("certificate_expiry_timestamp_seconds", help, process.certificate_expires);
    out.single("warnings", "Warnings that `agentctl status` shows.", snapshot.warnings.len());
    let dropped = stderr::dropped_lines();
    out.single("log_lines_dropped_total", "Lines that the log did not take.", dropped);
    out.single("uptime_seconds", "Time since the daemon started.", process.uptime_seconds);
}

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    /// Begins the samples of `agentd_NAME`: a counter if it ends in `_total`, else a gauge.
    fn family(&mut self, name: &'static str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP agentd_{name} {help}\n# TYPE agentd_{name} {kind}");
        self.family = name;
    }

    /// A family of one sample, without labels.
    fn single(&mut self, name: &'static str, help: &str, value: impl Display) {
        self.family(name, help);
        self.sample(&[], value);
    }

    /// A family for each of `figures`, with a sample for each of `items` that has a value.
    fn figures<'a, T: 'a, const LABELS: usize>(
        &mut self,
        figures: &[Figure<T>],
        items: impl Iterator<Item = &'a T> + Clone,
        labels: impl Fn(&'a T) -> [(&'a str, &'a str); LABELS],
    ) {
        for (name, help, figure) in figures {
            self.family(name, help);
            for (item, value) in items.clone().filter_map(|item| Some((item, figure(item)?))) {
                self.sample(&labels(item), format_args!("{value:?}"));
            }
        }
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        let labels: Vec<_> =
            labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escaped(text))).collect();
        let labels =
            if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.text, "agentd_{}{labels} {value}", self.family);
    }
}

/// The format can escape a line feed but no other control character, so those are spelt out.
fn escaped(text: &str) -> String {
    let line = |line| printable(line).replace('\\', "\\\\").replace('"', "\\\"");
    text.split('\n').map(line).collect::<Vec<_>>().join("\\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_break_out_of_its_label() {
        assert_eq!(escaped("a\"} 1\nb\\\u{1b}"), r#"a\"} 1\nb\\\\u{1b}"#);
    }
}

//! Verdicts where the levels of probes go through one of the paper's models, and findings that
//! say the same.

use std::collections::BTreeMap;

use infer::diagnosis::{About, Dated, Finding, MAIN_CHECK, Presence, Problem, Table};
use infer::{Assessment, Method, Name, printable};

use crate::Time;

#[derive(Debug, Default)]
pub(super) struct Fitted {
    assessment: Option<Assessment>,
    findings: BTreeMap<Name, Dated<Time>>,
}

impl Fitted {
    pub(super) fn assessment(&self) -> Option<&Assessment> {
        self.assessment.as_ref()
    }

    pub(super) fn findings(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.findings.values()
    }

    pub(super) fn replace(&mut self, now: Time, new: Assessment, table: &Table, method: &Method) {
        let findings = (0..new.names().len()).filter_map(|node| {
            let finding = finding(&new, node, table, method)?;
            let since = self.findings.get(&new.names()[node]).map_or(now, |old| old.since);
            Some((new.names()[node].clone(), Dated { finding, since }))
        });
        self.findings = findings.collect();
        self.assessment = Some(new);
    }
}

/// The finding on a node that the model blames. Levels do not tell loss from delay, so it is a
/// failure of the probe unless the node is down.
fn finding(all: &Assessment, node: usize, table: &Table, method: &Method) -> Option<Finding> {
    let state =
        all.state(node).filter(|state| method.healthy_state().is_some_and(|it| it != *state))?;
    let (name, verdict) = (&all.names()[node], all.classification(method, node));
    let is_down = table.members.get(name).is_some_and(|member| member.presence == Presence::Down);
    let (about, problem, what) = match verdict.state.as_str() {
        "accuser" => (About::Witness, Problem::FalseReports, "accuses healthy nodes".into()),
        _ if is_down => (About::Host, Problem::Unreachable, "is unreachable".into()),
        other => (About::Host, Problem::Check, format!("is {}", printable(other))),
    };
    let neighbours = all.explain(method, node).neighbours.into_iter();
    let scores = verdict.received + verdict.given;
    Some(Finding {
        about,
        name: name.as_str().into(),
        nodes: vec![name.clone()],
        problem,
        probability: verdict.probabilities[state],
        summary: format!("{name} {what}, by the {} model on {scores} scores", method.model_name()),
        loss: None,
        delay_ms: None,
        mtu: None,
        check: (problem == Problem::Check).then(|| MAIN_CHECK.into()),
        error: None,
        witnesses: neighbours.filter(|it| it.shift > 0.0).map(|it| it.node).collect(),
        tentative: false,
    })
}

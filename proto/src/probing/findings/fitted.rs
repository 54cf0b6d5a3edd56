//! Verdicts where the levels of probes go through one of the paper's models, and findings that
//! say the same.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use infer::diagnosis::{About, Dated, Finding, MAIN_CHECK, Outcome, Presence, Problem, Table};
use infer::{Assessment, Method, Name, Parameters, printable};

use crate::Time;
use crate::time::{CLASSIFYING_COST, FIT_COST};

#[derive(Debug, Default)]
pub(super) struct Fitted {
    /// The latest estimate, for a model that is not fitted here.
    parameters: Option<Parameters>,
    /// A hash of what the model was last applied to.
    input: Option<u64>,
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

    pub(super) fn set_parameters(&mut self, parameters: Parameters) {
        (self.parameters, self.input) = (Some(parameters), None);
    }

    /// Applies the model, and fits it first unless its parameters `are_given`. Returns an estimate
    /// of what that cost, or `None` if there was nothing to do. In a calm room the levels seldom
    /// change, so the budget is saved for when they do.
    pub(super) fn update(
        &mut self,
        now: Time,
        method: &Method,
        table: &Table,
        outcome: &Outcome,
        are_given: bool,
    ) -> Option<Duration> {
        let mut hasher = DefaultHasher::new();
        let scores = infer::table_scores(method, table).inspect(|it| it.hash(&mut hasher)).count();
        for (name, verdict) in outcome.verdicts() {
            (name, is_down(table, name).then_some(verdict.state as u8)).hash(&mut hasher);
        }
        if self.input.replace(hasher.finish()) == self.input {
            return None;
        }
        let (new, each) = match are_given {
            true => (
                Assessment::given(method, table, outcome, self.parameters.as_ref()?),
                CLASSIFYING_COST,
            ),
            false => (Assessment::fitted(method, table, outcome), FIT_COST),
        };
        self.replace(now, new?, table, method);
        Some(each.mul_f64(scores as f64))
    }

    fn replace(&mut self, now: Time, new: Assessment, table: &Table, method: &Method) {
        let findings = (0..new.names().len()).filter_map(|node| {
            let finding = finding(&new, node, table, method)?;
            let since = self.findings.get(&new.names()[node]).map_or(now, |old| old.since);
            Some((new.names()[node].clone(), Dated { finding, since }))
        });
        self.findings = findings.collect();
        self.assessment = Some(new);
    }
}

fn is_down(table: &Table, name: &Name) -> bool {
    table.members.get(name).is_some_and(|member| member.presence == Presence::Down)
}

/// The finding on a node that the model blames. Levels do not tell loss from delay, so it is a
/// failure of the probe unless the node is down.
fn finding(all: &Assessment, node: usize, table: &Table, method: &Method) -> Option<Finding> {
    let state =
        all.state(node).filter(|state| method.healthy_state().is_some_and(|it| it != *state))?;
    let (name, verdict) = (&all.names()[node], all.classification(method, node));
    let (about, problem, what) = match verdict.state.as_str() {
        "accuser" => (About::Witness, Problem::FalseReports, "accuses healthy nodes".into()),
        _ if is_down(table, name) => (About::Host, Problem::Unreachable, "is unreachable".into()),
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

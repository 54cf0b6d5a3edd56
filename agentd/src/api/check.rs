//! `check`: all that is known about some members, as one of Nagios's four statuses.
//!
//! In a cluster of scores a member's own verdict rests on its own file. So there is an audit too,
//! and the worse of the two verdicts counts.

use infer::diagnosis::Finding;
use infer::{Classification, Name, printable};
use proto::Audit;
use proto::control::{Isolation, MINORITY, Phase, Scope, Snapshot};
use views::by_name;

use super::canvass::Canvass;
use super::documents::{BY_AUDIT, Ruling, Severity, Verdict};
use super::reply::Outcome;
use super::verdicts::{WEAK_AUDIT, silent_member, unknown_member};

/// Blame that is less sure than this is only a warning.
const SURE: f64 = 0.9;

pub(super) async fn rule(canvass: &Canvass, scope: Scope) -> Ruling {
    let snapshot = canvass.node.snapshot();
    if snapshot.phase == Phase::Joining {
        return Ruling::unknown("the node has not met its cluster yet");
    }
    let answer = assess(canvass, &scope, &snapshot).await;
    let answer = answer.unwrap_or_else(|error| Ruling::unknown(error.cause));
    match snapshot.isolation {
        None => answer,
        Some(Isolation { summary, .. }) if answer.suspects.is_empty() => {
            Ruling { status: Severity::Warning, summary, ..answer }
        }
        Some(Isolation { summary, .. }) => {
            Ruling { summary: format!("{summary}; {}", answer.summary), ..answer }
        }
    }
}

async fn assess(canvass: &Canvass, scope: &Scope, snapshot: &Snapshot) -> Outcome<Ruling> {
    if !snapshot.classification.states.iter().any(|state| state == Classification::HEALTHY) {
        return Ok(Ruling::unknown(format!("the {} model has no healthy state", snapshot.model)));
    }
    let audit = async { if snapshot.probing { Ok(None) } else { canvass.audit().await.map(Some) } };
    let (survey, audit) = tokio::try_join!(canvass.survey(scope), audit)?;
    let own = match scope {
        Scope::Myself if !snapshot.suspects.is_empty() => snapshot.suspects.clone(),
        _ => survey.reports.iter().map(|it| it.classification.clone()).collect(),
    };
    let audited = |name: &Name| audit.as_ref()?.verdict(name);
    let node = if let Scope::One(name) = scope { Some(name) } else { None };
    if let Some(name) = node.filter(|name| own.is_empty() && audited(name).is_none()) {
        return Err(if survey.unanswered.is_empty() {
            unknown_member(name)
        } else {
            silent_member(name)
        });
    }
    let answer = judge(own, &survey.unanswered, audit.as_deref());
    let mut answer = add_findings(answer, snapshot, node);
    // Last, since findings replace the summary.
    for name in by_name(&survey.unanswered, |it| it) {
        answer.summary += &format!(", {name} does not answer");
    }
    Ok(answer)
}

/// Puts a probing cluster's own words in place of the verdicts', with what verdicts cannot show:
/// links, missing hosts, and what could not be tested. With `node`, only what concerns it.
fn add_findings(mut answer: Ruling, snapshot: &Snapshot, node: Option<&Name>) -> Ruling {
    let concerns =
        |nodes: &[Name]| node.is_none_or(|node| nodes.is_empty() || nodes.contains(node));
    let findings = snapshot.findings.iter().map(|dated| &dated.finding);
    let mut findings: Vec<&Finding> = findings.filter(|it| concerns(&it.nodes)).collect();
    findings.sort_by_key(|finding| !finding.blames());
    let caveats = snapshot.caveats.iter().filter(|it| concerns(&it.nodes));
    let caveats: Vec<_> = caveats.map(|caveat| caveat.summary.as_str()).collect();
    answer.status = match answer.status {
        Severity::Ok | Severity::Unknown if !findings.is_empty() => Severity::Warning,
        Severity::Ok if !caveats.is_empty() || snapshot.minority => Severity::Unknown,
        status => status,
    };
    let summaries = findings.iter().map(|finding| finding.summary.as_str()).chain(caveats);
    let lines: Vec<_> =
        snapshot.minority.then_some(MINORITY).into_iter().chain(summaries).collect();
    if !lines.is_empty() {
        answer.summary = lines.join("; ");
    }
    answer
}

fn severity(verdict: &Classification) -> Severity {
    let states = verdict.states.iter().zip(&verdict.probabilities);
    let blame: f64 =
        states.filter(|(state, _)| *state != Classification::HEALTHY).map(|(_, it)| it).sum();
    match &*verdict.state {
        Classification::HEALTHY | Classification::UNKNOWN => Severity::Ok,
        _ if blame >= SURE => Severity::Critical,
        _ => Severity::Warning,
    }
}

/// Weighs the members' `own` verdicts, and the `audit`'s on those and on the `silent` members.
fn judge(own: Vec<Classification>, silent: &[Name], audit: Option<&Audit>) -> Ruling {
    let is_weak = audit.is_some_and(|it| it.minority);
    let weigh = |it: &Verdict| match severity(&it.classification) {
        Severity::Critical if it.audited && is_weak => Severity::Warning,
        severity => severity,
    };
    let audited =
        |name: &Name| Some(Verdict { classification: audit?.verdict(name)?, audited: true });
    let worse = |classification: Classification| {
        let (audited, own) =
            (audited(&classification.node), Verdict { classification, audited: false });
        audited.filter(|it| weigh(it) > weigh(&own)).unwrap_or(own)
    };
    let verdicts = own.into_iter().map(worse).chain(silent.iter().filter_map(audited));
    let (suspects, healthy): (Vec<_>, Vec<_>) = verdicts
        .filter(|it| it.classification.state_index().is_some())
        .partition(|it| weigh(it) > Severity::Ok);
    let suspects: Vec<_> =
        by_name(&suspects, |it| &it.classification.node).into_iter().cloned().collect();

    let words =
        |Verdict { classification: Classification { node, state, .. }, audited }: &Verdict| {
            let verdict = format!("{node} is {}", printable(state));
            if *audited { format!("{verdict} {BY_AUDIT}") } else { verdict }
        };
    let mut summary = match (&suspects[..], &healthy[..]) {
        ([], []) => return Ruling::unknown("there are no scores to judge by"),
        ([], [only]) => words(only),
        ([], all) => format!("{} nodes are healthy", all.iter().filter(|it| !it.audited).count()),
        (all, _) => all.iter().map(words).collect::<Vec<_>>().join(", "),
    };
    if is_weak {
        summary += &format!(" ({WEAK_AUDIT})");
    }
    let least = if silent.is_empty() { Severity::Ok } else { Severity::Warning };
    Ruling { status: suspects.iter().map(weigh).fold(least, Severity::max), summary, suspects }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_follows_how_sure_the_blame_is() {
        let method = infer::Settings::default().resolve().unwrap();
        let status = |faulty: f64, scores| {
            let (name, probabilities) = ("a".parse().unwrap(), vec![1.0 - faulty, faulty]);
            judge(vec![Classification::new(&method, name, probabilities, scores, 0)], &[], None)
                .status
        };
        assert_eq!(status(0.1, 3), Severity::Ok);
        assert_eq!(status(0.6, 3), Severity::Warning);
        assert_eq!(status(0.99, 3), Severity::Critical);
        assert_eq!(status(0.99, 0), Severity::Unknown);
    }
}

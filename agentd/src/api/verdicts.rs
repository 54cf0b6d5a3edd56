//! `classify` and `explain`: the members' own verdicts, and the audit's on those that give none.

use hyper::StatusCode;
use infer::{Classification, Explanation, Name, printable};
use proto::control::{Phase, Scope, Survey, SurveyEntry};
use tokio::task::JoinSet;

use super::canvass::Canvass;
use super::documents::{AllClassified, Classified, Explained, Verdict, no_answer};
use super::reply::{ApiError, Outcome, json};

pub(super) const WEAK_AUDIT: &str =
    "most members gave the audit no scores, so its verdicts are weak";

pub(super) fn unknown_member(name: &Name) -> ApiError {
    ApiError::not_found(format!("no member is named \"{name}\"; see `agentctl members`"))
}

pub(super) fn silent_member(name: &Name) -> ApiError {
    let cause = format!("no answer from \"{name}\"; see `agentctl members`");
    ApiError::new(StatusCode::GATEWAY_TIMEOUT, cause)
}

pub(super) async fn classify(canvass: &Canvass, scope: Scope) -> Outcome {
    let survey = canvass.survey(&scope).await?;
    let (mut audited, mut warnings) = audit_of(canvass, &survey.unanswered).await;
    if scope == Scope::All {
        let unsettled = survey.reports.iter().filter(|it| it.phase != Phase::Converged).count();
        let doubt = format!("{unsettled} of these verdicts have not converged, and may change");
        warnings.extend((unsettled > 0).then_some(doubt));
        let nodes = survey.reports.iter().map(|it| it.classification.clone()).collect();
        return json(&AllClassified {
            nodes,
            unanswered: survey.unanswered.clone(),
            audited,
            warnings,
        });
    }
    let (verdict, phase) = match audited.pop() {
        Some(classification) => {
            (Verdict { classification, audited: true }, canvass.node.snapshot().phase)
        }
        None => {
            let SurveyEntry { classification, phase, .. } = only_entry(&survey, &scope)?;
            (Verdict { classification, audited: false }, phase)
        }
    };
    json(&Classified { verdict, phase, warnings })
}

/// The verdicts that an audit has on the `silent` members, and reasons to doubt them. A cluster that
/// probes has no audit.
async fn audit_of(canvass: &Canvass, silent: &[Name]) -> (Vec<Classification>, Vec<String>) {
    if !silent.is_empty()
        && let Ok(audit) = canvass.audit().await
    {
        let verdicts: Vec<_> = silent.iter().filter_map(|name| audit.verdict(name)).collect();
        let doubt = (audit.minority && !verdicts.is_empty()).then(|| WEAK_AUDIT.into());
        return (verdicts, Vec::from_iter(doubt));
    }
    Default::default()
}

fn only_entry(survey: &Survey, scope: &Scope) -> Outcome<SurveyEntry> {
    match (survey.reports.first(), survey.unanswered.first(), scope) {
        (Some(entry), ..) => Ok(entry.clone()),
        (None, Some(name), _) => Err(silent_member(name)),
        (None, None, Scope::One(name)) => Err(unknown_member(name)),
        (None, None, _) => Err(ApiError::stopping()),
    }
}

pub(super) async fn explain(canvass: &Canvass, scope: Scope) -> Outcome<Explained> {
    let survey = canvass.node.survey(&scope, true).await.ok_or_else(ApiError::stopping)?;
    let SurveyEntry { classification, explanation, measurements, .. } =
        only_entry(&survey, &scope)?;
    let explanation = explanation.ok_or_else(|| {
        let (node, state) = (classification.node, printable(&classification.state));
        ApiError::conflict(format!(
            "\"{node}\" is {state}, but no node that answers holds scores to explain that"
        ))
    })?;
    // Only in a probing cluster does a node know the verdicts on its neighbours.
    match measurements.is_empty() {
        true => Ok(with_verdicts(canvass, explanation).await),
        false => Ok(Explained { explanation, measurements, warnings: Vec::new() }),
    }
}

/// Asks each neighbour for its verdict, all at once since a dead one takes seconds.
async fn with_verdicts(canvass: &Canvass, explanation: Explanation) -> Explained {
    let ask = |name: Name| {
        let node = canvass.node.clone();
        async move { node.survey(&Scope::One(name), false).await }
    };
    let asked: JoinSet<_> = explanation.neighbours.iter().map(|it| ask(it.node.clone())).collect();
    let surveys: Vec<_> = asked.join_all().await.into_iter().flatten().collect();
    let silence = no_answer(surveys.iter().flat_map(|it| &it.unanswered));
    let doubt = |it| format!("{it}; the state shown for each is a guess by {}", explanation.node);
    let warnings = Vec::from_iter(silence.map(doubt));
    let verdicts = || surveys.iter().flat_map(|it| &it.reports).map(|it| &it.classification);
    let explanation = explanation.with_verdicts(|name| verdicts().find(|it| it.node == *name));
    Explained { explanation, measurements: Vec::new(), warnings }
}

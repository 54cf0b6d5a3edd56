//! The live page, for `views` to draw: from this node's evidence if the cluster probes for faults,
//! and otherwise from its snapshot and the latest survey.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use infer::{Explanation, Method, Name, Score};
use proto::control::{Member, Snapshot, Standing, Survey};
use views::{Live, Model, Page, Scene, Vertex};

use super::Website;

/// A survey waits seconds for a dead node, which is just when the page must not.
const SURVEY_PATIENCE: Duration = Duration::from_secs(1);
/// A survey this much overdue is shown as stale.
const STALE: Duration = Duration::from_secs(8);

/// The page, with the explanation of the node whose anchor is `selected`.
pub(super) async fn render(
    site: &Website,
    selected: Option<String>,
    nonce: String,
) -> Option<String> {
    let probes = site.node.with(|node, _| node.overview().is_some());
    let is_room = probes && site.method.healthy_state().is_some();
    let latest = if is_room { None } else { site.surveyor.latest(SURVEY_PATIENCE).await };
    // The evidence is a copy of the whole table, so it is not made for those who wait their turn.
    let turn = site.api.canvass.turn().await;
    let evidence = if is_room { Some(site.node.evidence()?) } else { None };
    let (snapshot, members) = (site.snapshot(), site.members());
    let (method, history) = (site.method.clone(), site.trend.samples(Instant::now()));
    let draw = move || {
        let awaited = (!is_room && latest.is_none()).then_some("the other nodes' verdicts");
        let stale = latest.as_ref().filter(|latest| latest.overdue() > STALE);
        let live = Live {
            phase: &snapshot.phase.to_string(),
            contributors: snapshot.contributors,
            waiting_for: snapshot.waiting_for.as_deref().or(awaited),
            stale_seconds: stale.map(|latest| latest.age().as_secs_f64()),
            history: &history,
            selected: selected.as_deref(),
            nonce: &nonce,
        };
        let (parameters, phi) = (&snapshot.parameters, snapshot.phi.as_deref());
        if let Some(evidence) = evidence {
            return views::room_page(&evidence, &live, &Model { method: &method, parameters, phi });
        }
        let no_survey = Survey::default();
        let survey = latest.as_ref().map_or(&no_survey, |latest| &latest.survey);
        let scene = &scene(&method, &snapshot, &members, survey);
        let explain = &|index: usize| explain(scene, survey, index);
        let refusals = snapshot.refusals.iter().map(|it| format!("{}: {}", it.peer, it.reason));
        let warnings = &snapshot.warnings.iter().cloned().chain(refusals).collect::<Vec<_>>();
        let source = snapshot.node.as_str();
        Page { source, scene, parameters, phi, warnings, explain, live: Some(live) }.render()
    };
    turn.take(draw).await.ok()
}

/// What the survey gives as the reasons for a verdict, unless that has changed since.
fn explain(scene: &Scene<'_>, survey: &Survey, index: usize) -> Option<Explanation> {
    let verdict = scene.nodes[index].verdict.as_ref()?;
    let report = survey.reports.iter().find(|report| report.classification.node == verdict.node)?;
    let explanation = report.explanation.clone().filter(|it| it.state == verdict.state)?;
    let verdict_on = |name: &Name| scene.nodes.iter().find(|it| it.name == *name)?.verdict.as_ref();
    Some(explanation.with_verdicts(verdict_on))
}

fn scene<'a>(
    method: &'a Method,
    snapshot: &Snapshot,
    members: &[Member],
    survey: &Survey,
) -> Scene<'a> {
    let mut nodes = BTreeMap::<&Name, Vertex>::new();
    let surveyed = survey.reports.iter().map(|report| &report.classification);
    // The snapshot is newer than the survey.
    for verdict in surveyed.chain(&snapshot.suspects).chain([&snapshot.classification]) {
        node(&mut nodes, &verdict.node).verdict = Some(verdict.clone());
    }
    for name in &survey.unanswered {
        node(&mut nodes, name).trouble = Some("no answer");
    }
    for member in members {
        match member.status {
            Standing::Down => node(&mut nodes, &member.name).trouble = Some("down"),
            // One that left on purpose is not in trouble, and shows only if its scores remain.
            Standing::Left | Standing::Forgotten => _ = nodes.remove(&member.name),
            Standing::Alive | Standing::Suspect => _ = node(&mut nodes, &member.name),
        }
    }
    let scores = survey.reports.iter().flat_map(|report| {
        let scored = &report.classification.node;
        report.scores.iter().map(move |(scorer, level)| (scorer, scored, *level))
    });
    for (scorer, ..) in scores.clone() {
        node(&mut nodes, scorer);
    }
    let nodes: Vec<_> = nodes.into_values().collect();
    let index =
        |name: &Name| nodes.binary_search_by(|node| node.name.cmp(name)).ok().map(|at| at as u32);
    let score = |(scorer, scored, level)| {
        Some(Score { scorer: index(scorer)?, scored: index(scored)?, level })
    };
    Scene { method, scores: scores.filter_map(score).collect(), nodes }
}

fn node<'a, 'b>(nodes: &'a mut BTreeMap<&'b Name, Vertex>, name: &'b Name) -> &'a mut Vertex {
    nodes.entry(name).or_insert_with(|| Vertex {
        name: name.clone(),
        verdict: None,
        trouble: None,
        truth: None,
    })
}

//! The routes that report what a node holds: findings, incidents, evidence and scores, and the
//! API's description of itself.

use std::collections::BTreeSet;

use incidents::Timestamp;
use infer::{Method, Name};
use proto::Node;
use proto::control::{MINORITY, NOT_PROBING, Phase, Snapshot};
use serde_json::{Value, json};

use super::canvass::Canvass;
use super::documents::{AllScores, Findings, Incidents, Scores};
use super::input::Query;
use super::reply::{ApiError, Outcome, json, whole};
use crate::driver::Handle;

/// The warnings say why the findings may be incomplete.
pub(super) fn findings(status: Snapshot) -> Findings {
    let is_untested = status.classification.state_index().is_none() && status.caveats.is_empty();
    let general = match status.phase {
        Phase::Joining => Some("this node has not met its cluster yet"),
        _ if !status.probing => Some(NOT_PROBING),
        _ if status.minority => Some(MINORITY),
        _ if is_untested => Some("there are no results on this node yet"),
        _ => None,
    };
    let caveats = status.caveats.into_iter().map(|it| it.summary);
    let warnings = general.map(String::from).into_iter().chain(caveats).collect();
    Findings { findings: status.findings, minority: status.minority, warnings }
}

pub(super) async fn history(node: &Handle, query: &Query) -> Outcome<Incidents> {
    let since = query.get("since").map(str::parse::<Timestamp>).transpose();
    let since = since.map_err(|why| ApiError::malformed(format!("`since` is {why}")))?;
    let (about, (mut history, mut warnings)) = (query.node()?, node.history().await);
    if let Some(name) = about {
        let mut hosts = node.with(|node, _| labelled(node, name.as_str()))?;
        let is_group = !hosts.is_empty();
        hosts.insert(name.clone());
        history.keep_about(name.as_str(), &hosts);
        let is_known = node.with(|node, _| node.is_subject(&name));
        if history.incidents.is_empty() && !is_group && !is_known {
            let lacks = if name.as_str().contains('=') { "has the label" } else { "is named" };
            warnings.push(format!("no member {lacks} {name}"));
        }
    }
    since.inspect(|since| history.keep_since(*since));
    Ok(Incidents { history, warnings })
}

/// The members that now have `label`, if that is a key and a value.
fn labelled(node: &Node, label: &str) -> Outcome<BTreeSet<Name>> {
    let Some((key, value)) = label.split_once('=') else { return Ok(BTreeSet::new()) };
    let overview = node.overview().ok_or_else(|| ApiError::conflict(NOT_PROBING))?;
    let reports = overview.table().reports.iter();
    let matching =
        reports.filter(|(_, it)| it.report.labels.get(key).is_some_and(|own| own == value));
    Ok(matching.map(|(name, _)| name.clone()).collect())
}

pub(super) async fn evidence(canvass: &Canvass) -> Outcome {
    // The evidence is a copy of the whole table, so it is not made for those who wait their turn.
    let turn = canvass.turn().await;
    let evidence = canvass.node.evidence().ok_or_else(|| ApiError::conflict(NOT_PROBING))?;
    let file = turn.take(move || evidence.encode()).await?.map_err(ApiError::internal)?;
    Ok(whole("application/json", file))
}

pub(super) async fn scores(canvass: &Canvass, of_all: bool) -> Outcome {
    if !of_all {
        return json(&Scores { scores: canvass.node.scores() });
    }
    let accounts = canvass.accounts().await?;
    let write =
        move || json(&AllScores { scores: accounts.scores(), unanswered: accounts.unanswered() });
    canvass.turn().await.take(write).await?
}

/// The OpenAPI description, with the scores that `method` takes, and the orders if they are served.
pub(super) fn description(method: &Method, has_orders: bool) -> Outcome<Value> {
    let mut description: Value =
        serde_json::from_str(include_str!("openapi.json")).map_err(ApiError::internal)?;
    description["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    if method.scale().cuts().is_empty() {
        let (value, range) =
            (&mut description["components"]["schemas"]["Value"], method.scale().range());
        (value["type"], value["minimum"], value["maximum"]) =
            (json!("integer"), json!(range.start()), json!(range.end()));
    }
    if let Some(paths) = description["paths"].as_object_mut().filter(|_| !has_orders) {
        paths.retain(|_, methods| methods.get("get").is_some());
        paths.values_mut().filter_map(Value::as_object_mut).for_each(|it| _ = it.remove("post"));
    }
    Ok(description)
}

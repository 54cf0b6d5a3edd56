//! The routes that change something.

use std::collections::BTreeSet;

use hyper::StatusCode;
use infer::Name;
use proto::wire::Parting;
use proto::{ForgetError, LedgerError};
use serde_json::json;

use super::documents::Receipt;
use super::input;
use super::reply::{ApiError, Outcome, json};
use crate::config::Address;
use crate::driver::Handle;

/// Names that are no member get a warning each, up to this many in one batch.
const MOST_STRANGERS: usize = 10;

pub(super) async fn obey(node: &Handle, route: &str, body: &[u8]) -> Outcome {
    match route {
        "scores" => {
            let scores = checked_batch(node, body, route)?;
            let receipt = receipt(node, &scores);
            node.set_scores(scores).await?;
            json(&receipt)
        }
        "observations" => {
            let batch = checked_batch(node, body, route)?;
            let mut receipt = receipt(node, &batch);
            let observed = batch.into_iter().map(|(peer, value)| Some((peer, value?)));
            let null = || {
                ApiError::malformed(
                    "an observation cannot be null; withdraw a score with /v1/scores",
                )
            };
            let trouble = node.observe(&observed.collect::<Option<Vec<_>>>().ok_or_else(null)?)?;
            receipt.warnings.extend(trouble);
            json(&receipt)
        }
        "reload" => node.reload().await.map(|()| json(&json!({ "reloaded": true })))?,
        "join" => {
            let address = input::text(body, "address")?;
            address.parse::<Address>().map_err(ApiError::malformed)?;
            let failed = |why| {
                ApiError::new(StatusCode::BAD_GATEWAY, format!("cannot join {address}: {why}"))
            };
            json(&json!({ "joined": node.join(address.clone()).await.map_err(failed)? }))
        }
        "forget" => {
            let name = input::name(&input::text(body, "node")?)?;
            node.with(|node, now| node.forget(now, &name)).map_err(|error| match error {
                ForgetError::Unknown(_) => ApiError::not_found(error),
                ForgetError::Running(_) => ApiError::conflict(error),
            })?;
            json(&json!({ "forgotten": name }))
        }
        "leave" => {
            let name = node.snapshot().node;
            node.with(|node, now| node.part(now, Parting::ForGood));
            json(&json!({ "left": name }))
        }
        _ => {
            node.with(|node, now| node.recount(now));
            json(&json!({ "recounting": true }))
        }
    }
}

fn checked_batch(node: &Handle, body: &[u8], key: &str) -> Outcome<Vec<(Name, Option<f64>)>> {
    let batch = input::batch(body, key)?;
    let check = |node: &proto::Node, (peer, value): &(Name, Option<f64>)| {
        node.ledger().check(peer, *value).map_err(|error| match error {
            LedgerError::OutOfRange(_) => ApiError::malformed(format!("for \"{peer}\": {error}")),
            LedgerError::SelfScore | LedgerError::TooMany => ApiError::conflict(error),
        })
    };
    node.with(|node, _| batch.iter().try_for_each(|entry| check(node, entry)))?;
    Ok(batch)
}

fn receipt(node: &Handle, batch: &[(Name, Option<f64>)]) -> Receipt {
    let peers = batch.iter().map(|(peer, _)| peer);
    let strangers: BTreeSet<_> =
        node.with(|node, _| peers.filter(|it| !node.is_member(it)).collect());
    let warning = |peer| format!("no member is named \"{peer}\"; it is told of this if it joins");
    let mut warnings: Vec<_> = strangers.iter().take(MOST_STRANGERS).map(warning).collect();
    if let more @ 1.. = strangers.len() - warnings.len() {
        warnings.push(format!("{more} more names are no member's either"));
    }
    Receipt { accepted: batch.len(), warnings }
}

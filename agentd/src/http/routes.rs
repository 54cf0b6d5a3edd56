//! From a request to its answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::{Method, StatusCode, header};
use proto::control::Phase;
use serde::Serialize;
use serde_json::{Map, json};

use super::{Website, metrics, page};
use crate::api::Access;
use crate::api::reply::{ApiError, Outcome, Reply, json, whole, with_header};
use crate::api::server::Request;

/// Longer than the node lets a survey take.
const SURVEY_PATIENCE: Duration = Duration::from_secs(25);
const ROUTES: &str = "/, /metrics, /healthz, /readyz, /api/status, /api/members, /api/cluster, \
    /api/history and those in /v1/openapi.json";

/// The API's errors are JSON, and the other routes' are plain text.
pub(super) async fn answer(site: Arc<Website>, request: Request) -> Reply {
    let is_for_api = request.uri().path().starts_with("/v1/");
    let outcome = match check_host(&site, &request) {
        Ok(()) if is_for_api => return site.api.clone().answer(request, Access::ReadOnly).await,
        Ok(()) => route(&site, &request).await,
        Err(refusal) => Err(refusal),
    };
    outcome.unwrap_or_else(|it| if is_for_api { it.reply() } else { text(it.status, &it.cause) })
}

fn check_host(site: &Website, request: &Request) -> Outcome<()> {
    let hosts: Vec<_> = request.headers().get_all(header::HOST).iter().collect();
    let [host] = hosts[..] else {
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "the request needs one Host header"));
    };
    // A target such as `http://host/` names the host a second time.
    let target = request.uri().authority().map(|authority| authority.as_str());
    let is_allowed = |host: &str| site.hosts.allow(host);
    if !host.to_str().is_ok_and(is_allowed) || !target.is_none_or(is_allowed) {
        let advice = "this host name is not allowed; add it to `hosts` under [http] in agentd.toml";
        return Err(ApiError::new(StatusCode::FORBIDDEN, advice));
    }
    Ok(())
}

async fn route(site: &Website, request: &Request) -> Outcome {
    if request.method() != Method::GET && request.method() != Method::HEAD {
        let refusal = text(StatusCode::METHOD_NOT_ALLOWED, "this listener is read-only");
        return Ok(with_header(refusal, header::ALLOW, "GET, HEAD"));
    }
    match request.uri().path() {
        "/" => page(site, request.uri().query().unwrap_or_default()).await,
        "/healthz" => Ok(text(StatusCode::OK, "ok")),
        "/readyz" => Ok(readiness(site)),
        "/metrics" => {
            let metrics =
                metrics::render(&site.snapshot(), &site.members(), &site.own_measurements());
            Ok(whole("text/plain; version=0.0.4; charset=utf-8", metrics))
        }
        "/api/status" => json(&site.snapshot()),
        "/api/members" => json(&json!({ "members": site.members() })),
        "/api/cluster" => cluster(site).await,
        "/api/history" => history(site),
        _ => Ok(text(StatusCode::NOT_FOUND, &format!("not found; there are {ROUTES}"))),
    }
}

/// A node is ready while it is in its cluster. Under a feed of scores it may never converge.
fn readiness(site: &Website) -> Reply {
    let status = site.snapshot();
    let joining =
        (status.phase == Phase::Joining).then(|| "the node has not met its cluster yet".into());
    match joining.or(status.isolation.map(|it| it.summary)) {
        Some(reason) => text(StatusCode::SERVICE_UNAVAILABLE, &reason),
        None => text(StatusCode::OK, "ok"),
    }
}

async fn page(site: &Website, query: &str) -> Outcome {
    let selected = query.split('&').find_map(|pair| pair.strip_prefix("node=")).map(String::from);
    let nonce = format!("{:016x}{:016x}", crate::random(), crate::random());
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; \
         connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
    );
    let page = page::render(site, selected, nonce).await.ok_or_else(ApiError::stopping)?;
    Ok(with_header(
        whole("text/html; charset=utf-8", page),
        header::CONTENT_SECURITY_POLICY,
        &policy,
    ))
}

async fn cluster(site: &Website) -> Outcome {
    #[derive(Serialize)]
    struct AgedSurvey<'a> {
        age_seconds: f64,
        #[serde(flatten)]
        survey: &'a proto::control::Survey,
    }

    let latest = site.surveyor.latest(SURVEY_PATIENCE).await.ok_or_else(ApiError::stopping)?;
    // Megabytes in a large cluster, which the node's own thread has no time for.
    let write = move || {
        json(&AgedSurvey { age_seconds: latest.age().as_secs_f64(), survey: &latest.survey })
    };
    site.api.canvass.turn().await.take(write).await?
}

fn history(site: &Website) -> Outcome {
    let names = site.snapshot().parameters.scalars();
    let sample = |sample: views::TrendPoint| {
        let values =
            names.iter().zip(sample.values).map(|((name, _), value)| (name.clone(), json!(value)));
        json!({ "age_seconds": sample.age_seconds, "parameters": values.collect::<Map<_, _>>() })
    };
    let samples: Vec<_> = site.trend.samples(Instant::now()).into_iter().map(sample).collect();
    json(&json!({ "samples": samples }))
}

fn text(status: StatusCode, line: &str) -> Reply {
    let mut response = whole("text/plain; charset=utf-8", format!("{line}\n"));
    *response.status_mut() = status;
    response
}

//! From a request to its answer.

use std::time::{Duration, Instant};

use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use serde::Serialize;
use serde_json::{Map, json};

use super::{Website, metrics, page};

type Reply = hyper::Response<String>;

/// Longer than the node lets a survey take.
const SURVEY_PATIENCE: Duration = Duration::from_secs(25);
const ROUTES: &str =
    "/, /metrics, /healthz, /api/status, /api/members, /api/cluster and /api/history";

pub(super) async fn answer(site: &Website, request: &Parts) -> Reply {
    let stopping = || text(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping");
    let response = match refusal(site, request) {
        Some(refusal) => refusal,
        None => route(site, request).await.unwrap_or_else(stopping),
    };
    let response = with_header(response, header::CACHE_CONTROL, "no-store");
    with_header(response, header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

fn refusal(site: &Website, request: &Parts) -> Option<Reply> {
    let hosts: Vec<_> = request.headers.get_all(header::HOST).iter().collect();
    let [host] = hosts[..] else {
        return Some(text(StatusCode::BAD_REQUEST, "the request needs one Host header"));
    };
    // A target such as `http://host/` names the host a second time.
    let target = request.uri.authority().map(|authority| authority.as_str());
    let is_allowed = |host: &str| site.hosts.allow(host);
    if !host.to_str().is_ok_and(is_allowed) || !target.is_none_or(is_allowed) {
        let advice = "this host name is not allowed; add it to `hosts` under [http] in agentd.toml";
        return Some(text(StatusCode::FORBIDDEN, advice));
    }
    if request.method != Method::GET && request.method != Method::HEAD {
        let refusal = text(StatusCode::METHOD_NOT_ALLOWED, "this listener is read-only");
        return Some(with_header(refusal, header::ALLOW, "GET, HEAD"));
    }
    None
}

async fn route(site: &Website, request: &Parts) -> Option<Reply> {
    match request.uri.path() {
        "/" => page(site, request.uri.query().unwrap_or_default()).await,
        "/healthz" => Some(text(StatusCode::OK, "ok")),
        "/metrics" => {
            let metrics =
                metrics::render(&site.snapshot(), &site.members(), &site.own_measurements());
            Some(body("text/plain; version=0.0.4; charset=utf-8", metrics))
        }
        "/api/status" => json(&site.snapshot()),
        "/api/members" => json(&json!({ "members": site.members() })),
        "/api/cluster" => cluster(site).await,
        "/api/history" => history(site),
        _ => Some(text(StatusCode::NOT_FOUND, &format!("not found; there are {ROUTES}"))),
    }
}

async fn page(site: &Website, query: &str) -> Option<Reply> {
    let selected = query.split('&').find_map(|pair| pair.strip_prefix("node=")).map(String::from);
    let nonce = format!("{:016x}{:016x}", crate::random(), crate::random());
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; \
         connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
    );
    let page = body("text/html; charset=utf-8", page::render(site, selected, nonce).await?);
    Some(with_header(page, header::CONTENT_SECURITY_POLICY, &policy))
}

async fn cluster(site: &Website) -> Option<Reply> {
    #[derive(Serialize)]
    struct AgedSurvey<'a> {
        age_seconds: f64,
        #[serde(flatten)]
        survey: &'a proto::control::Survey,
    }

    let latest = site.surveyor.latest(SURVEY_PATIENCE).await?;
    // Megabytes in a large cluster, which the node's own thread has no time for.
    let write = move || {
        json(&AgedSurvey { age_seconds: latest.age().as_secs_f64(), survey: &latest.survey })
    };
    site.turn().await.take(write).await?
}

fn history(site: &Website) -> Option<Reply> {
    let names = site.snapshot().parameters.scalars();
    let sample = |sample: views::TrendPoint| {
        let values =
            names.iter().zip(sample.values).map(|((name, _), value)| (name.clone(), json!(value)));
        json!({ "age_seconds": sample.age_seconds, "parameters": values.collect::<Map<_, _>>() })
    };
    let samples: Vec<_> = site.trend.samples(Instant::now()).into_iter().map(sample).collect();
    json(&json!({ "samples": samples }))
}

fn json(document: &impl Serialize) -> Option<Reply> {
    Some(body("application/json", serde_json::to_string(document).ok()? + "\n"))
}

fn text(status: StatusCode, line: &str) -> Reply {
    let mut response = body("text/plain; charset=utf-8", format!("{line}\n"));
    *response.status_mut() = status;
    response
}

fn body(content_type: &str, content: String) -> Reply {
    with_header(Reply::new(content), header::CONTENT_TYPE, content_type)
}

fn with_header(mut response: Reply, name: HeaderName, value: &str) -> Reply {
    response.headers_mut().extend(HeaderValue::from_str(value).map(|value| (name, value)));
    response
}

//! The API: HTTP and JSON, on the control socket and, read-only, on the `[http]` listener.
//!
//! `server` keeps the connections, and this file routes their requests. `input` reads those, and
//! [`documents`] are what comes back in a `reply`. The routes are answered by `orders`, `reports`,
//! `verdicts`, `check` and `watch`, which put their questions to the other members through
//! `canvass`. `openapi.json` describes it all.

mod canvass;
mod check;
pub mod documents;
mod input;
mod orders;
pub(crate) mod reply;
mod reports;
pub(crate) mod server;
mod socket;
mod verdicts;
mod watch;

use std::sync::Arc;

use hyper::{Method, StatusCode, header};

pub(crate) use self::canvass::Canvass;
use self::documents::Members;
use self::input::Query;
pub use self::input::parse_scores;
use self::reply::{ApiError, Outcome, Reply, json, with_header};
pub use self::server::BODY_BYTES;
use self::server::Request;
pub use self::socket::CLIENTS;
pub(crate) use self::socket::ControlSocket;
use crate::driver::Handle;

/// Each path under `/v1/`, its method, and its query's parameters.
const ROUTES: [(&str, Method, &[&str]); 20] = [
    ("status", Method::GET, &[]),
    ("members", Method::GET, &[]),
    ("findings", Method::GET, &[]),
    ("history", Method::GET, &["node", "since"]),
    ("evidence", Method::GET, &[]),
    ("scores", Method::GET, &["all"]),
    ("audit", Method::GET, &[]),
    ("classify", Method::GET, &["node", "all"]),
    ("explain", Method::GET, &["node"]),
    ("check", Method::GET, &["node", "all"]),
    ("watch", Method::GET, &["unanswered"]),
    ("trace", Method::GET, &[]),
    ("openapi.json", Method::GET, &[]),
    ("scores", Method::POST, &[]),
    ("observations", Method::POST, &[]),
    ("reload", Method::POST, &[]),
    ("join", Method::POST, &[]),
    ("leave", Method::POST, &[]),
    ("forget", Method::POST, &[]),
    ("recount", Method::POST, &[]),
];

/// What a client may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly,
    Control,
}

/// What the routes share.
pub(crate) struct Api {
    pub(crate) node: Handle,
    pub(crate) canvass: Canvass,
}

impl Api {
    pub(crate) fn new(node: Handle) -> Arc<Self> {
        Arc::new(Self { canvass: Canvass::new(node.clone()), node })
    }

    pub(crate) async fn answer(self: Arc<Self>, request: Request, access: Access) -> Reply {
        let path = request.uri().path().strip_prefix("/v1/");
        let routes = || ROUTES.into_iter().filter(|(it, ..)| path == Some(it));
        let offered =
            || routes().filter(|(_, it, _)| it == Method::GET || access == Access::Control);
        let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
        let Some((route, method, parameters)) = offered().find(|(_, it, _)| it == method) else {
            return match routes().next() {
                None => {
                    ApiError::not_found("no such route; /v1/openapi.json describes them").reply()
                }
                Some(_) => not_allowed(offered().map(|(_, it, _)| it.to_string()), access),
            };
        };
        let outcome = match Query::parse(request.uri().query().unwrap_or_default(), parameters) {
            Ok(query) if method == Method::GET => self.get(route, &query, access).await,
            // An order has a task of its own, so that it is not left half done if its client goes.
            Ok(_) => {
                tokio::spawn(async move { orders::obey(&self.node, route, request.body()).await })
                    .await
                    .unwrap_or_else(|_| Err(ApiError::stopping()))
            }
            Err(error) => Err(error),
        };
        outcome.unwrap_or_else(ApiError::reply)
    }

    async fn get(&self, route: &str, query: &Query, access: Access) -> Outcome {
        let Self { node, canvass } = self;
        match route {
            "status" => json(&node.snapshot()),
            "members" => json(&Members { members: node.with(|node, _| node.members()) }),
            "findings" => json(&reports::findings(node.snapshot())),
            "history" => json(&reports::history(node, query).await?),
            "evidence" => reports::evidence(canvass).await,
            "scores" => reports::scores(canvass, query.flag("all")?).await,
            "audit" => canvass.audit().await.and_then(|audit| json(&*audit)),
            "classify" => verdicts::classify(canvass, query.scope()?).await,
            "explain" => json(&verdicts::explain(canvass, query.scope()?).await?),
            "check" => json(&check::rule(canvass, query.scope()?).await),
            "watch" => Ok(watch::verdicts(canvass.clone(), query.flag("unanswered")?)),
            "trace" => Ok(watch::rounds(node)),
            _ => json(&reports::description(node.method(), access == Access::Control)?),
        }
    }
}

fn not_allowed(methods: impl Iterator<Item = String>, access: Access) -> Reply {
    let allowed = methods.collect::<Vec<_>>().join(", ");
    let cause = match access {
        Access::ReadOnly => "this listener is read-only; orders go to the control socket".into(),
        Access::Control => format!("this route takes only {allowed}"),
    };
    with_header(
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, cause).reply(),
        header::ALLOW,
        &allowed,
    )
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::*;

    #[test]
    fn the_description_has_every_route_and_parameter_and_no_other() {
        let method = infer::Settings::default().resolve().unwrap();
        let description = reports::description(&method, true).unwrap();
        let mut described = BTreeSet::new();
        for (path, operations) in description["paths"].as_object().unwrap() {
            for (method, operation) in operations.as_object().unwrap() {
                let parameters = operation["parameters"].as_array().into_iter().flatten();
                let names: Vec<_> =
                    parameters.map(|it| &it["name"]).filter_map(Value::as_str).collect();
                described.insert(format!("{} {path} {names:?}", method.to_uppercase()));
            }
        }
        let served = ROUTES.map(|(path, method, names)| format!("{method} /v1/{path} {names:?}"));
        assert_eq!(described, served.into());
    }
}

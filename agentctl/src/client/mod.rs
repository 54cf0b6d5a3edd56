//! A client of a node's API, at an `endpoint`: its control socket, or its listener.

mod endpoint;

use std::future::poll_fn;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, anyhow};
use daemon::api::documents::{Failure, Members};
use hyper::body::{Body, Incoming};
use hyper::{Method, Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use infer::{Name, printable};
use proto::control::{Member, Snapshot};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::runtime::Runtime;

use self::endpoint::Endpoint;
pub(crate) use self::endpoint::Url;
use crate::terminal::bad_input;

/// For what a node answers from memory.
pub(crate) const PROMPT: Duration = Duration::from_secs(5);
/// For what needs its disk or its peers.
pub(crate) const PATIENT: Duration = Duration::from_secs(60);
/// Bytes in a document or a line: more than the evidence of the largest cluster takes.
const MOST_BYTES: usize = 1 << 30;

/// What answers is not an agentd that has this API. Asking again will not help.
#[derive(Debug, thiserror::Error)]
#[error(
    "what answers at {0} is an older agentd, or another program; restart the node to upgrade it \
     (`agentctl cluster down DIR`, then `up`), or use the agentctl of its release"
)]
pub(crate) struct Foreign(Endpoint);

/// The way to one node. Each request makes a connection of its own.
#[derive(Clone, Debug)]
pub(crate) struct Client(Endpoint);

/// The `route` with those `parameters` that have a value.
pub(crate) fn with_query(route: &str, parameters: &[(&str, Option<&str>)]) -> String {
    let pairs = parameters.iter().filter_map(|(key, value)| Some((key, (*value)?)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    if query.is_empty() { route.into() } else { format!("{route}?{query}") }
}

/// The `route` for one `node` or for `all`, and with neither for the node that is asked.
pub(crate) fn about(route: &str, node: Option<&Name>, all: bool) -> String {
    with_query(route, &[("node", node.map(Name::as_str)), ("all", all.then_some("true"))])
}

impl Client {
    pub(crate) fn new(socket: impl Into<PathBuf>) -> Self {
        Self(Endpoint::Socket(socket.into()))
    }

    pub(crate) fn at(url: Url) -> Self {
        Self(Endpoint::Listener(url))
    }

    pub(crate) fn status(&self) -> anyhow::Result<Snapshot> {
        self.get("status", PROMPT)
    }

    pub(crate) fn members(&self) -> anyhow::Result<Vec<Member>> {
        Ok(self.get::<Members>("members", PROMPT)?.members)
    }

    pub(crate) fn get<T: DeserializeOwned>(
        &self,
        route: &str,
        timeout: Duration,
    ) -> anyhow::Result<T> {
        self.open(Method::GET, route, String::new(), timeout)?.document()
    }

    pub(crate) fn post<T: DeserializeOwned>(&self, route: &str, body: &Value) -> anyhow::Result<T> {
        self.open(Method::POST, route, body.to_string(), PATIENT)?.document()
    }

    /// Gives an order that takes no arguments.
    pub(crate) fn order(&self, route: &str) -> anyhow::Result<Value> {
        self.open(Method::POST, route, String::new(), PATIENT)?.document()
    }

    /// The lines of a route that streams, for as long as the node sends them.
    pub(crate) fn stream<T: DeserializeOwned>(
        &self,
        route: &str,
    ) -> anyhow::Result<impl Iterator<Item = anyhow::Result<T>> + use<T>> {
        let mut reply = self.open(Method::GET, route, String::new(), PROMPT)?;
        reply.timeout = Duration::MAX;
        Ok(std::iter::from_fn(move || reply.line().ok().map(|line| reply.parse(&line))))
    }

    /// A refusal comes back as bad input, and a failure as any other error.
    fn open(
        &self,
        method: Method,
        route: &str,
        body: String,
        timeout: Duration,
    ) -> anyhow::Result<Reply> {
        let (endpoint, (host, prefix)) = (self.0.clone(), self.0.host_and_prefix());
        let request = Request::builder().method(&method).uri(format!("{prefix}/v1/{route}"));
        let request =
            request.header(header::HOST, host).header(header::CONTENT_TYPE, "application/json");
        let request = request.body(body).map_err(bad_input)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connection = runtime.block_on(async { endpoint.connect(timeout) })?;
        let response = wait(&runtime, &endpoint, timeout, async {
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(connection)).await?;
            tokio::spawn(connection);
            sender.send_request(request).await
        })?;
        let (status, body) = (response.status(), response.into_body());
        let reply = Reply { body, unread: Vec::new(), runtime, endpoint, timeout };
        if status == StatusCode::OK {
            return Ok(reply);
        }
        let Failure { error } =
            reply.document().with_context(|| format!("HTTP status {status}"))?;
        let cause = error.lines().map(printable).collect::<Vec<_>>().join("\n");
        // A question that the node cannot answer in its present state is no fault of the user's.
        let is_refusal =
            status.is_client_error() && (method, status) != (Method::GET, StatusCode::CONFLICT);
        Err(if is_refusal { bad_input(cause) } else { anyhow!(cause) })
    }
}

fn wait<T>(
    runtime: &Runtime,
    endpoint: &Endpoint,
    timeout: Duration,
    work: impl Future<Output = hyper::Result<T>>,
) -> anyhow::Result<T> {
    match runtime.block_on(async { tokio::time::timeout(timeout, work).await }) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(error)) if error.is_parse() => Err(Foreign(endpoint.clone()).into()),
        Ok(Err(_)) => Err(endpoint.explain(&ErrorKind::UnexpectedEof.into())),
        Err(_) => Err(endpoint.explain(&ErrorKind::TimedOut.into())),
    }
}

/// The body of a reply, as it comes.
struct Reply {
    body: Incoming,
    unread: Vec<u8>,
    runtime: Runtime,
    endpoint: Endpoint,
    /// For each piece of it.
    timeout: Duration,
}

impl Reply {
    /// Reads the next piece, and returns whether there was one.
    fn fill(&mut self) -> anyhow::Result<bool> {
        let next =
            async { poll_fn(|it| Pin::new(&mut self.body).poll_frame(it)).await.transpose() };
        let Some(frame) = wait(&self.runtime, &self.endpoint, self.timeout, next)? else {
            return Ok(false);
        };
        self.unread.extend_from_slice(&frame.into_data().unwrap_or_default());
        anyhow::ensure!(self.unread.len() <= MOST_BYTES, Foreign(self.endpoint.clone()));
        Ok(true)
    }

    fn line(&mut self) -> anyhow::Result<Vec<u8>> {
        loop {
            if let Some(end) = self.unread.iter().position(|byte| *byte == b'\n') {
                return Ok(self.unread.drain(..=end).collect());
            }
            anyhow::ensure!(self.fill()?, "the stream has ended");
        }
    }

    fn document<T: DeserializeOwned>(mut self) -> anyhow::Result<T> {
        while self.fill()? {}
        self.parse(&self.unread)
    }

    fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> anyhow::Result<T> {
        serde_json::from_slice(json).map_err(|_| Foreign(self.endpoint.clone()).into())
    }
}

//! Replies: one document, or a line for each thing that happens.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use hyper::StatusCode;
use hyper::body::{Bytes, Frame, SizeHint};
use hyper::header::{self, HeaderName, HeaderValue};
use serde::Serialize;
use tokio::sync::mpsc;

use super::documents::Failure;
use crate::driver::OrderError;

pub(crate) type Reply = hyper::Response<Body>;
pub(crate) type Outcome<T = Reply> = Result<T, ApiError>;

pub(crate) enum Body {
    /// `None` once it has been sent.
    Whole(Option<Bytes>),
    Lines(mpsc::Receiver<Bytes>),
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let next = match self.get_mut() {
            Self::Whole(bytes) => Poll::Ready(bytes.take()),
            Self::Lines(lines) => lines.poll_recv(context),
        };
        next.map(|bytes| bytes.map(Frame::data).map(Ok))
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, Bytes::len) as u64),
            Self::Lines(_) => SizeHint::default(),
        }
    }
}

/// Why a request was not carried out. Nothing has changed.
#[derive(Clone, Debug)]
pub(crate) struct ApiError {
    pub(crate) status: StatusCode,
    pub(crate) cause: String,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, cause: cause.to_string() }
    }

    pub(super) fn malformed(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    pub(super) fn not_found(cause: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause)
    }

    /// The request is well formed, but not for a node in this state.
    pub(super) fn conflict(cause: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, cause)
    }

    pub(super) fn internal(cause: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause)
    }

    pub(crate) fn stopping() -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping")
    }

    pub(crate) fn reply(self) -> Reply {
        let document = line(&Failure { error: self.cause }).unwrap_or_default();
        let mut reply = whole("application/json", document);
        *reply.status_mut() = self.status;
        reply
    }
}

impl From<OrderError> for ApiError {
    fn from(error: OrderError) -> Self {
        match error {
            OrderError::Refused(cause) => Self::conflict(cause),
            OrderError::Failed(cause) => Self::internal(cause),
            OrderError::Stopping => Self::stopping(),
        }
    }
}

fn line(document: &impl Serialize) -> Outcome<String> {
    Ok(serde_json::to_string(document).map_err(ApiError::internal)? + "\n")
}

pub(crate) fn json(document: &impl Serialize) -> Outcome {
    Ok(whole("application/json", line(document)?))
}

pub(crate) fn whole(content_type: &str, content: String) -> Reply {
    with_header(Reply::new(Body::Whole(Some(content.into()))), header::CONTENT_TYPE, content_type)
}

pub(crate) fn with_header(mut reply: Reply, name: HeaderName, value: &str) -> Reply {
    reply.headers_mut().extend(HeaderValue::from_str(value).map(|value| (name, value)));
    reply
}

/// The writing end of a reply that has a line of JSON for each item.
pub(super) struct Lines(mpsc::Sender<Bytes>);

impl Lines {
    /// Waits while the client is behind. Gives `None` if it has gone.
    pub(super) async fn send(&self, item: &impl Serialize) -> Option<()> {
        self.0.send(line(item).ok()?.into()).await.ok()
    }
}

/// A reply that lasts until `write` ends, which is dropped if the client goes first.
pub(super) fn lines<F>(write: impl FnOnce(Lines) -> F) -> Reply
where
    F: Future<Output = Option<()>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(1);
    let writing = write(Lines(sender.clone()));
    tokio::spawn(async move {
        tokio::select! {
            _ = writing => {}
            () = sender.closed() => {}
        }
    });
    let reply = with_header(Reply::new(Body::Lines(receiver)), header::CONNECTION, "close");
    with_header(reply, header::CONTENT_TYPE, "application/x-ndjson")
}

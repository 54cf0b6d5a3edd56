//! Serving HTTP/1.1, on the control socket or the listener, so that no client holds up another.
//!
//! There is room for a fixed number of connections. A new one displaces the one that has been idle
//! for longest, so silent clients cannot keep anybody out.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::body::{Body as _, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinHandle;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::reply::{ApiError, Body, Outcome, Reply, with_header};
use crate::lock;

/// Bytes in a request's line and headers.
const HEAD_BYTES: usize = 16 << 10;
/// Bytes in a request's body, which is room for some 30,000 scores.
pub const BODY_BYTES: usize = 1 << 20;
/// For a client to send a request's body, and without keep-alive its head.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// A client that takes nothing of its reply for this long is cut off, which frees the reply.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// After a failed accept, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) type Request = hyper::Request<Vec<u8>>;

#[derive(Clone, Copy)]
pub(crate) struct Policy {
    /// Connections at once. Half of them may be streams, which are displaced last.
    pub(crate) clients: usize,
    pub(crate) keep_alive: bool,
}

/// What a connection is doing, in the order in which they are displaced.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    AwaitingClient,
    AwaitingNode,
    Streaming,
}

struct Activity {
    stage: Stage,
    since: Instant,
    _stream: Option<OwnedSemaphorePermit>,
}

impl Activity {
    fn now(stage: Stage) -> Self {
        Self { stage, since: Instant::now(), _stream: None }
    }
}

/// Gives each request of the connections from `accept` its `answer`, until dropped.
pub(crate) async fn serve<S, C, R>(
    policy: Policy,
    accept: impl Fn() -> C,
    answer: impl Fn(Request) -> R + Clone + Send + Sync + 'static,
) where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    C: Future<Output = io::Result<S>>,
    R: Future<Output = Reply> + Send + 'static,
{
    let streams = Arc::new(Semaphore::new(policy.clients / 2));
    let mut clients = Vec::<(JoinHandle<()>, Arc<Mutex<Activity>>)>::new();
    loop {
        let Ok(socket) = accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        clients.retain(|(task, _)| !task.is_finished());
        let claim = |index: &usize| {
            let activity = lock(&clients[*index].1);
            (activity.stage, activity.since)
        };
        if clients.len() >= policy.clients
            && let Some(idlest) = (0..clients.len()).min_by_key(claim)
        {
            clients.remove(idlest).0.abort();
        }
        let activity = Arc::new(Mutex::new(Activity::now(Stage::AwaitingClient)));
        let client = Client { socket, activity: activity.clone(), stall: None };
        let task = tokio::spawn(converse(client, policy, streams.clone(), answer.clone()));
        clients.push((task, activity));
        // In a burst, those already accepted are answered rather than displaced.
        tokio::task::yield_now().await;
    }
}

async fn converse<R: Future<Output = Reply>>(
    client: Client<impl AsyncRead + AsyncWrite + Unpin>,
    policy: Policy,
    streams: Arc<Semaphore>,
    answer: impl Fn(Request) -> R,
) {
    let activity = client.activity.clone();
    let exchange = async |request: hyper::Request<Incoming>| {
        *lock(&activity) = Activity::now(Stage::AwaitingClient);
        let (head, body) = request.into_parts();
        let request = Request::from_parts(head, read(body).await?);
        *lock(&activity) = Activity::now(Stage::AwaitingNode);
        let reply = answer(request).await;
        let mut next = Activity::now(Stage::AwaitingClient);
        if matches!(reply.body(), Body::Lines(_)) {
            let full = format!("the node is serving its limit of {} streams", policy.clients / 2);
            let permit = streams.clone().try_acquire_owned();
            let permit =
                permit.map_err(|_| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, full))?;
            next = Activity { _stream: Some(permit), ..Activity::now(Stage::Streaming) };
        }
        *lock(&activity) = next;
        Outcome::Ok(reply)
    };
    let service = service_fn(|request| async {
        let reply = exchange(request).await.unwrap_or_else(ApiError::reply);
        let reply = with_header(reply, header::CACHE_CONTROL, "no-store");
        Ok::<_, Infallible>(with_header(reply, header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
    });
    let connection = http1::Builder::new()
        .keep_alive(policy.keep_alive)
        .half_close(true)
        .max_buf_size(HEAD_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout((!policy.keep_alive).then_some(REQUEST_TIMEOUT))
        .serve_connection(TokioIo::new(client), service);
    // A client that misbehaves or goes away concerns nobody else, and must not fill the log.
    let _ = connection.await;
}

async fn read(mut body: Incoming) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    let fill = async {
        while bytes.len() as u64 + body.size_hint().lower().min(u32::MAX.into())
            <= BODY_BYTES as u64
        {
            let Some(frame) = poll_fn(|it| Pin::new(&mut body).poll_frame(it)).await else {
                return Ok(true);
            };
            bytes.extend_from_slice(&frame?.into_data().unwrap_or_default());
        }
        hyper::Result::Ok(false)
    };
    match timeout(REQUEST_TIMEOUT, fill).await {
        Ok(Ok(true)) => Ok(bytes),
        Ok(Ok(false)) => {
            // Most clients send the whole body before they read, and would see only a broken pipe.
            tokio::spawn(timeout(REQUEST_TIMEOUT, async move {
                while let Some(Ok(_)) = poll_fn(|it| Pin::new(&mut body).poll_frame(it)).await {}
            }));
            let cause = format!("a body may take at most {BODY_BYTES} bytes; send smaller batches");
            Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
        }
        Ok(Err(error)) => Err(ApiError::malformed(error)),
        Err(_) => {
            let cause = format!("the body did not come within {} s", REQUEST_TIMEOUT.as_secs());
            Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, cause))
        }
    }
}

/// A socket that fails once its client has stopped reading, or has hung up on a stream.
struct Client<S> {
    socket: S,
    activity: Arc<Mutex<Activity>>,
    /// Runs while a write cannot go on.
    stall: Option<Pin<Box<Sleep>>>,
}

impl<S: AsyncRead + Unpin> AsyncRead for Client<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Client<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write(context, bytes) {
            self.stall = None;
            return Poll::Ready(written);
        }
        let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(WRITE_TIMEOUT)));
        ready!(stall.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    /// Since a client may close its half after a request, hyper does not read while it replies. A
    /// quiet stream would then never notice that its client has gone. But hyper flushes whenever it
    /// is woken, so the socket is read here.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while lock(&self.activity).stage == Stage::Streaming {
            let mut ignored = [0; 512];
            let mut buffer = ReadBuf::new(&mut ignored);
            match Pin::new(&mut self.socket).poll_read(context, &mut buffer)? {
                Poll::Ready(()) if buffer.filled().is_empty() => {
                    return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
                }
                Poll::Ready(()) => {}
                Poll::Pending => break,
            }
        }
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

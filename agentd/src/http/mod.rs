//! The optional, read-only HTTP listener: the page, metrics, health and JSON.
//!
//! It only asks questions of the node, and mostly those that `agentctl` asks.

mod host;
mod metrics;
mod page;
mod routes;
mod surveyor;
mod trend;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use infer::Method;
use infer::diagnosis::{Measurement, Table, measurements_where};
use proto::control::{Member, Scope, Snapshot};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tracing::info;

use self::host::AllowedHosts;
use self::surveyor::Surveyor;
use self::trend::Trend;
use crate::config::HttpConfig;
use crate::driver::Handle;

/// Connections at once. A new one displaces the oldest, so idle ones cannot keep a scrape out.
const CLIENTS: usize = 128;
/// Bytes in a request's line and headers.
const REQUEST_BYTES: usize = 16 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// For the whole exchange, which may wait for a survey.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(45);

/// What the routes share.
struct Website {
    node: Handle,
    method: Arc<Method>,
    hosts: AllowedHosts,
    surveyor: Surveyor,
    trend: Trend,
    /// One job at a time, so that visitors take at most one core.
    heavy_work: Arc<Mutex<()>>,
}

/// A port that does not answer until it is [served](serve).
pub(crate) fn bind(HttpConfig { listen, .. }: &HttpConfig) -> io::Result<TcpListener> {
    let socket = std::net::TcpListener::bind(listen).map_err(|error| {
        let advice = "free that port, or choose another address with `listen` under [http]";
        io::Error::other(format!("cannot listen on TCP {listen}: {error}; {advice}"))
    })?;
    info!("serving the page and metrics at http://{}", socket.local_addr()?);
    socket.set_nonblocking(true)?;
    TcpListener::from_std(socket)
}

/// Serves until dropped.
pub(crate) async fn serve(
    socket: TcpListener,
    config: HttpConfig,
    node: Handle,
    method: Arc<Method>,
) {
    let (surveyor, trend, heavy_work) = Default::default();
    let hosts = AllowedHosts::new(&config);
    let site = Arc::new(Website { node, method, hosts, surveyor, trend, heavy_work });
    let surveys = site.surveyor.run(|| site.node.survey(&Scope::All, true));
    tokio::join!(accept(&socket, &site), surveys, site.keep_trend());
}

async fn accept(socket: &TcpListener, site: &Arc<Website>) {
    let mut clients = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((stream, _)) = socket.accept().await else {
            sleep(crate::control::ACCEPT_PAUSE).await;
            continue;
        };
        clients.retain(|client| !client.is_finished());
        if clients.len() >= CLIENTS
            && let Some(oldest) = clients.pop_front()
        {
            oldest.abort();
        }
        clients.push_back(tokio::spawn(converse(stream, site.clone())));
        // In a burst, those already accepted are answered rather than displaced.
        tokio::task::yield_now().await;
    }
}

async fn converse(stream: TcpStream, site: Arc<Website>) {
    let service = service_fn(|request: hyper::Request<_>| async {
        Ok::<_, Infallible>(routes::answer(&site, &request.into_parts().0).await)
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(REQUEST_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .serve_connection(TokioIo::new(stream), service);
    // A client that misbehaves or goes away concerns nobody else, and must not fill the log.
    let _ = timeout(CONNECTION_TIMEOUT, connection).await;
}

impl Website {
    fn snapshot(&self) -> Snapshot {
        let snapshot = self.node.snapshot();
        self.trend.record(Instant::now(), &snapshot.parameters);
        snapshot
    }

    fn members(&self) -> Vec<Member> {
        self.node.with(|node, _| node.members())
    }

    /// What this node has measured, as of its last report.
    fn own_measurements(&self) -> Vec<Measurement> {
        self.node.with(|node, _| {
            let table = node.overview().map(|overview| overview.table());
            let own = |table: &Table| measurements_where(table, |by, _| *by == table.observer);
            table.map(own).unwrap_or_default()
        })
    }

    async fn turn(&self) -> Turn {
        Turn(self.heavy_work.clone().lock_owned().await)
    }

    async fn keep_trend(&self) {
        loop {
            self.snapshot();
            sleep(trend::INTERVAL).await;
        }
    }
}

/// The right to do heavy work.
struct Turn(OwnedMutexGuard<()>);

impl Turn {
    /// Does `work` on another thread, so that it delays no gossip and no probe.
    async fn take<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let Self(permit) = self;
        tokio::task::spawn_blocking(move || (work(), permit).0).await.ok()
    }
}

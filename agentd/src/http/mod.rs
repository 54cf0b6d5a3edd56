//! The optional, read-only HTTP listener: the page, metrics, health, and the API's `GET` routes.

mod host;
mod metrics;
mod page;
mod routes;
mod surveyor;
mod trend;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use infer::Method;
use infer::diagnosis::{Measurement, Table, measurements_where};
use proto::control::{Member, Scope, Snapshot};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tracing::info;

use self::host::AllowedHosts;
use self::surveyor::Surveyor;
use self::trend::Trend;
use crate::api::Api;
use crate::api::server::{self, Policy};
use crate::config::HttpConfig;
use crate::driver::Handle;

const POLICY: Policy = Policy { clients: 128, keep_alive: false };

/// What the routes share.
struct Website {
    api: Arc<Api>,
    node: Handle,
    method: Arc<Method>,
    hosts: AllowedHosts,
    surveyor: Surveyor,
    trend: Trend,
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
    api: Arc<Api>,
    method: Arc<Method>,
) {
    let (surveyor, trend) = Default::default();
    let (hosts, node) = (AllowedHosts::new(&config), api.node.clone());
    let site = Arc::new(Website { api, node, method, hosts, surveyor, trend });
    let surveys = site.surveyor.run(|| site.node.survey(&Scope::All, true));
    let (accept, served) = (|| async { Ok(socket.accept().await?.0) }, site.clone());
    let answer = move |request| routes::answer(served.clone(), request);
    tokio::join!(server::serve(POLICY, accept, answer), surveys, site.keep_trend());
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

    async fn keep_trend(&self) {
        loop {
            self.snapshot();
            sleep(trend::INTERVAL).await;
        }
    }
}

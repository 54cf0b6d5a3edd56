//! Making a connection.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use infer::Name;
use proto::Closure;
use proto::wire::CloseReason;
use quinn::{ClientConfig, Connection, Endpoint, EndpointConfig, TokioRuntime};
use tokio::time::{sleep, timeout};

use super::PaddedSocket;
use crate::identity::{SERVER_NAME, peer_name};
use crate::system::race;

/// Leaves the last of a name's addresses half of the time that a node allows a dial.
const SPREAD: Duration = Duration::from_secs(2);
/// How long the node's own port gets before another is tried, and again once that has worked.
const OWN_PORT_CHANCE: Duration = Duration::from_secs(1);

/// The interface of link-local addresses, which peers advertise without one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Zone(u32);

impl Zone {
    /// Takes that of an address which is known to work, if it has one.
    pub(crate) fn learn(&mut self, address: SocketAddr) {
        match address {
            SocketAddr::V6(address) if address.scope_id() != 0 => self.0 = address.scope_id(),
            _ => {}
        }
    }

    pub(crate) fn complete(self, mut address: SocketAddr) -> SocketAddr {
        if let SocketAddr::V6(it) = &mut address
            && it.ip().is_unicast_link_local()
            && it.scope_id() == 0
        {
            it.set_scope_id(self.0);
        }
        address
    }
}

/// A connection, with what has to last as long as it does.
pub(crate) struct Dialled {
    pub(crate) connection: Connection,
    pub(crate) socket: Arc<PaddedSocket>,
    pub(crate) _source: Option<Arc<IpAddr>>,
}

#[derive(Clone)]
pub(crate) struct Dialler {
    pub(crate) name: Name,
    pub(crate) endpoint: Endpoint,
    pub(crate) socket: Arc<PaddedSocket>,
    pub(crate) config: ClientConfig,
    pub(crate) zone: Zone,
    /// Whether to try from another port if the node's own gets no answer.
    pub(crate) may_change_port: bool,
}

fn lost(error: impl ToString) -> Closure {
    Closure::Lost(error.to_string())
}

impl Dialler {
    /// Connects to whichever of `target`'s addresses answers first, and is not this node.
    pub(crate) async fn dial(self, target: String) -> Result<Dialled, Closure> {
        let local = self.endpoint.local_addr().map_err(lost)?;
        let addresses = super::resolve_text(&target, local).await.map_err(lost)?;
        if let [only] = addresses[..] {
            return self.dial_address(self.zone.complete(only)).await;
        }
        let attempt = |address| self.clone().dial_another_node(self.zone.complete(address));
        let raced = race::first_success(addresses.into_iter().map(attempt).collect(), SPREAD).await;
        raced.map_err(|errors| {
            let telling = errors.into_iter().min_by_key(|it| matches!(it, Closure::Lost(_)));
            telling.unwrap_or_else(|| lost("no answer"))
        })
    }

    async fn dial_another_node(self, address: SocketAddr) -> Result<Dialled, Closure> {
        let dialled = self.dial_address(address).await?;
        if peer_name(&super::peer_chain(&dialled.connection)).is_ok_and(|name| name == self.name) {
            super::close(&dialled.connection, CloseReason::Myself);
            return Err(lost(CloseReason::Myself));
        }
        Ok(dialled)
    }

    /// A NAT that saw our packets before it had a rule for them remembers that they lead nowhere,
    /// and each retry from the same port keeps that entry alive.
    async fn dial_address(&self, address: SocketAddr) -> Result<Dialled, Closure> {
        let from_another_port = async {
            sleep(OWN_PORT_CHANCE).await;
            let other = self.on_another_port().ok()?.connect(address).await.ok()?;
            // The peer may only just have started.
            Some(timeout(OWN_PORT_CHANCE, self.connect(address)).await.unwrap_or(Ok(other)))
        };
        tokio::select! {
            outcome = self.connect(address) => outcome,
            Some(outcome) = Box::pin(from_another_port), if self.may_change_port => outcome,
        }
    }

    fn on_another_port(&self) -> std::io::Result<Self> {
        let mut local = self.endpoint.local_addr()?;
        local.set_port(0);
        let socket = self.socket.sibling(super::bind(local)?)?;
        let (config, runtime) = (EndpointConfig::default(), Arc::new(TokioRuntime));
        let endpoint = Endpoint::new_with_abstract_socket(config, None, socket.clone(), runtime)?;
        Ok(Self { endpoint, socket, ..self.clone() })
    }

    async fn connect(&self, address: SocketAddr) -> Result<Dialled, Closure> {
        let _source = self.socket.hold_source(address);
        let connecting = self.endpoint.connect_with(self.config.clone(), address, SERVER_NAME);
        let connection = connecting.map_err(lost)?.await.map_err(|error| super::closure(&error))?;
        Ok(Dialled { connection, socket: self.socket.clone(), _source })
    }
}

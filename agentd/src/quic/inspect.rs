//! Trying a seed without joining it.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use infer::Name;
use proto::wire::{Message, Standing};
use quinn::{ConnectionError, Endpoint, EndpointConfig};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::ending::{Alert, alert};
use super::{FrameReader, FrameWriter, knock};
use crate::config::Address;
use crate::identity::{Credentials, SERVER_NAME, peer_name};

const TIMEOUT: Duration = Duration::from_secs(3);

/// What a seed turned out to be.
#[derive(Clone, Debug, PartialEq)]
pub enum Inspection {
    /// Its name gives no address; the text says why.
    Unresolved(String),
    /// Nothing answered at these addresses.
    Silent(Vec<SocketAddr>),
    /// The path to this address does not take packets of the size that QUIC needs.
    TooNarrow(SocketAddr),
    /// One side would not complete the handshake.
    Refused(Alert),
    /// It answered, but not as a member does; the text says how.
    Broken(String),
    /// It is a member.
    Member {
        /// The name in its certificate.
        name: Name,
        /// Its method, to compare with `Method::describe`.
        method: String,
        /// Where the running member is that it knows by our name, which may be our own daemon.
        namesake: Option<SocketAddr>,
    },
}

/// Dials every address of `seed` from a port of its own, and reports the first that answers.
/// The node itself, `own`, counts only if the seed is nothing else.
pub async fn inspect_seed(credentials: &Credentials, own: &Name, seed: &Address) -> Inspection {
    let (endpoint, local) = match open(credentials) {
        Ok(opened) => opened,
        Err(error) => return Inspection::Broken(format!("cannot open a UDP socket: {error}")),
    };
    let mut addresses = match super::resolve(seed, local).await {
        Ok(addresses) => addresses,
        Err(cause) => return Inspection::Unresolved(cause),
    };
    let visit = |address: &SocketAddr| {
        let (endpoint, address) = (endpoint.clone(), *address);
        async move { (address, visit(endpoint, address).await) }
    };
    let mut visits: JoinSet<_> = addresses.iter().map(visit).collect();
    let (deadline, mut itself) = (Instant::now() + TIMEOUT, None);
    while let Ok(Some(Ok((address, outcome)))) = timeout_at(deadline, visits.join_next()).await {
        let inspection = outcome.unwrap_or_else(|error| interpret(&error));
        if !matches!(&inspection, Inspection::Member { name, .. } if name == own) {
            return inspection;
        }
        addresses.retain(|other| *other != address);
        itself = Some(inspection);
    }
    match itself {
        Some(inspection) if addresses.is_empty() => inspection,
        _ => explain_silence(addresses).await,
    }
}

fn open(credentials: &Credentials) -> std::io::Result<(Endpoint, SocketAddr)> {
    let socket = super::bind((Ipv6Addr::UNSPECIFIED, 0).into())?;
    let (local, runtime) = (socket.local_addr()?, std::sync::Arc::new(quinn::TokioRuntime));
    let mut endpoint = Endpoint::new(EndpointConfig::default(), None, socket, runtime)?;
    endpoint.set_default_client_config(super::client_config(credentials));
    Ok((endpoint, local))
}

fn interpret(error: &ConnectionError) -> Inspection {
    let broken = || Inspection::Broken(infer::printable(&error.to_string()));
    alert(error).map_or_else(broken, Inspection::Refused)
}

async fn explain_silence(addresses: Vec<SocketAddr>) -> Inspection {
    let test = async |address| knock::is_too_narrow(address).await.then_some(address);
    let narrow = addresses.iter().copied().map(test).collect::<JoinSet<_>>().join_all().await;
    narrow.into_iter().flatten().next().map_or(Inspection::Silent(addresses), Inspection::TooNarrow)
}

async fn visit(endpoint: Endpoint, address: SocketAddr) -> Result<Inspection, ConnectionError> {
    let connection = match endpoint.connect(address, SERVER_NAME) {
        Ok(connecting) => connecting.await?,
        Err(error) => return Ok(Inspection::Broken(error.to_string())),
    };
    let (send, receive) = connection.open_bi().await?;
    let (writer, mut frames) = (FrameWriter::default(), FrameReader::new(receive));
    let version = super::version(&connection);
    let _ = Message::Visit.encode(version).map(|frame| writer.push(&frame));
    let mut next = async || loop {
        if let Some(message) = Message::decode(version, &frames.next().await.ok()?).ok()? {
            return Some(message);
        }
    };
    let replies = tokio::select! {
        () = writer.drain_into(send, drop) => (None, None),
        replies = async { (next().await, next().await) } => replies,
    };
    match (replies, peer_name(&super::peer_chain(&connection))) {
        ((Some(Message::Hello(hello, _)), Some(Message::Members(records))), Ok(name)) => {
            let running = records.iter().find(|record| record.standing == Standing::Alive);
            let namesake = running.map(|record| record.identity.address);
            Ok(Inspection::Member { name, method: hello.method, namesake })
        }
        _ => connection
            .close_reason()
            .map_or(Ok(Inspection::Broken("it did not greet us".into())), Err),
    }
}

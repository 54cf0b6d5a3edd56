//! QUIC: one UDP socket, and on each connection one ordered stream and datagrams.

mod dial;
mod ending;
mod frames;
mod inspect;
mod knock;
mod padded;
mod seal;

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use proto::wire::Version;
use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Connection, Endpoint, EndpointConfig, ServerConfig, TransportConfig};
use quinn_proto::HashedConnectionIdGenerator;
use ring::hmac;
use rustls::pki_types::CertificateDer;
use socket2::{Domain, Socket, Type};

pub(crate) use self::dial::{Dialled, Dialler, Zone};
pub use self::ending::Alert;
pub(crate) use self::ending::{close, closure};
pub(crate) use self::frames::{FrameReader, FrameWriter, cut_short};
pub use self::inspect::{Inspection, inspect_seed};
pub(crate) use self::padded::{LARGEST_PACKET, Lane, PaddedSocket};
use crate::config::Address;
use crate::identity::Credentials;

/// Room for a seed to be dialled by hundreds at once. The kernel grants no more than `rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 2 << 20;
const HAS_INITIAL_SUITE: &str = "the provider has AES-128-GCM, with which QUIC begins";

/// Binds `address`. The IPv6 wildcard also takes IPv4, or only IPv4 on a machine without IPv6.
pub(crate) fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let open = |address: SocketAddr| {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
        socket.bind(&address.into())?;
        Ok(socket.into())
    };
    open(address).or_else(|error: io::Error| {
        let is_dual_stack = address.is_ipv6() && address.ip().is_unspecified();
        if is_dual_stack && error.kind() != io::ErrorKind::AddrInUse {
            open((Ipv4Addr::UNSPECIFIED, address.port()).into())
        } else {
            Err(error)
        }
    })
}

/// An endpoint that both dials and listens on `socket`.
pub(crate) fn endpoint(
    socket: Arc<PaddedSocket>,
    credentials: &Credentials,
) -> io::Result<Endpoint> {
    // With keys that outlive the process, a restarted node resets its old connections at the first
    // packet, where peers would otherwise go on sending into the void.
    let reset_key = hmac::Key::new(hmac::HMAC_SHA256, &credentials.secret("stateless reset"));
    let id_key = infer::stable_hash(0, &credentials.secret("connection ids"));
    let mut config = EndpointConfig::new(Arc::new(reset_key));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    let (listening, runtime) = (server_config(credentials), Arc::new(quinn::TokioRuntime));
    Endpoint::new_with_abstract_socket(config, Some(listening), socket, runtime)
}

pub(crate) fn server_config(credentials: &Credentials) -> ServerConfig {
    let mut tls = credentials.server_config();
    tls.alpn_protocols = offered_protocols();
    let tls = QuicServerConfig::try_from(tls).expect(HAS_INITIAL_SUITE);
    let mut config = ServerConfig::with_crypto(Arc::new(tls));
    // A node learns that its address has changed by losing its links.
    config.transport_config(transport(1)).migration(false);
    config
}

pub(crate) fn client_config(credentials: &Credentials) -> ClientConfig {
    let mut tls = credentials.client_config();
    tls.alpn_protocols = offered_protocols();
    let tls = QuicClientConfig::try_from(tls).expect(HAS_INITIAL_SUITE);
    let mut config = ClientConfig::new(Arc::new(tls));
    config.transport_config(transport(0));
    config
}

/// The listener picks the first of its own that the dialler has too.
fn offered_protocols() -> Vec<Vec<u8>> {
    Version::OFFERED.map(|version| version.alpn().into()).into()
}

/// The version agreed on. A handshake without one fails, as QUIC requires.
pub(crate) fn version(connection: &Connection) -> Version {
    let handshake = connection.handshake_data().and_then(|it| it.downcast::<HandshakeData>().ok());
    handshake.and_then(|it| Version::from_alpn(&it.protocol?)).unwrap_or(Version::V1)
}

/// `streams` is how many the other side may open.
fn transport(streams: u8) -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(streams.into())
        .max_concurrent_uni_streams(0_u8.into())
        .stream_receive_window((256_u32 << 10).into())
        .send_window(512 << 10)
        .datagram_receive_buffer_size(Some(32 << 10))
        .datagram_send_buffer_size(8 << 10)
        // The node finds dead links itself, so idle ones need neither a timeout nor keep-alives.
        .max_idle_timeout(None)
        // The default of 333 ms would leave a lossy handshake two tries before the node gives up.
        .initial_rtt(Duration::from_millis(80))
        // Our packets are small, and discovery would quadruple the bytes of a handshake.
        .mtu_discovery_config(None)
        // It fails silently on some virtual network cards.
        .enable_segmentation_offload(false);
    Arc::new(config)
}

/// The addresses of `target` that a socket bound to `local` can send to.
pub(crate) async fn resolve(
    target: &Address,
    local: SocketAddr,
) -> Result<Vec<SocketAddr>, String> {
    let found = tokio::net::lookup_host(target.host_and_port()).await;
    let found = found.map_err(|error| format!("cannot resolve {}: {error}", target.host()))?;
    let is_dual_stack = local.is_ipv6() && local.ip().is_unspecified();
    let usable: Vec<_> =
        found.filter(|address| is_dual_stack || address.is_ipv4() == local.is_ipv4()).collect();
    if usable.is_empty() {
        return Err(format!("{} has no address that {} can reach", target.host(), local.ip()));
    }
    Ok(usable)
}

/// The same for a `host[:port]` that has yet to be parsed.
pub(crate) async fn resolve_text(
    target: &str,
    local: SocketAddr,
) -> Result<Vec<SocketAddr>, String> {
    resolve(&target.parse().map_err(|error| format!("{error}"))?, local).await
}

/// The certificates that the other side proved itself with.
pub(crate) fn peer_chain(connection: &Connection) -> Vec<CertificateDer<'static>> {
    let chain = connection.peer_identity().and_then(|chain| chain.downcast().ok());
    *chain.unwrap_or_default()
}

/// `address`, with an IPv4 address that came through a dual-stack socket written as such.
pub(crate) fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        ip if ip.is_ipv4() => SocketAddr::new(ip, address.port()),
        _ => address,
    }
}

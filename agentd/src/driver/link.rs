//! One task for each connection, which hands the node whatever arrives.

use std::sync::Arc;

use proto::control::Traffic;
use proto::limits::FRAME_BYTES;
use proto::wire::CloseReason;
use proto::{Closure, LinkId, Remote};
use quinn::{Connection, ConnectionError, Incoming, RecvStream};
use rustls::pki_types::CertificateDer;
use tokio::task::{AbortHandle, coop};

use super::Handle;
use crate::identity::peer_name;
use crate::quic::{
    self, Dialled, Dialler, FrameReader, FrameWriter, Lane, PaddedSocket, ReadError,
};

/// With this many handshakes under way, a caller must first prove that its address is its own.
const HANDSHAKES_BEFORE_RETRY: usize = 256;
/// And with this many it is refused, so that strangers cannot take the room of members.
const MOST_HANDSHAKES: usize = 1024;

/// The driver's end of a link. Dropping it ends the task.
pub(super) struct Link {
    task: AbortHandle,
    writer: Arc<FrameWriter>,
    /// Once the handshake has ended.
    connection: Option<Connection>,
    /// For padded datagrams, if the node has a use for them.
    pub(super) lane: Option<Box<Lane>>,
    /// As the node was last told.
    pub(super) mtu: Option<u16>,
}

impl Link {
    pub(super) fn dial(handle: Handle, id: LinkId, target: String, dialler: Dialler) -> Self {
        Self::spawn(handle, id, async move { dialler.dial(&target).await })
    }

    fn accept(handle: Handle, id: LinkId, incoming: Incoming) -> Self {
        let (reporter, address) = (handle.clone(), quic::canonical(incoming.remote_address()));
        Self::spawn(handle, id, async move {
            let socket = reporter.0.socket.clone();
            let accepted =
                incoming.await.map(|connection| Dialled { connection, socket, source: None });
            accepted.map_err(|error| match quic::closure(&error) {
                // The node has no address for a link that never connected.
                Closure::Refused(reason) => {
                    reporter.with(|node, now| node.handle_refusal(now, address, &reason));
                    Closure::Lost(reason)
                }
                other => other,
            })
        })
    }

    fn spawn(
        handle: Handle,
        id: LinkId,
        handshake: impl Future<Output = Result<Dialled, Closure>> + Send + 'static,
    ) -> Self {
        let writer = Arc::new(FrameWriter::default());
        let for_task = writer.clone();
        // Boxed, so that the task does not carry room for a handshake for as long as it lives.
        let handshake = Box::pin(handshake);
        let task = tokio::spawn(async move {
            let closure = match handshake.await {
                Ok(Dialled { connection, socket, source: _held }) => {
                    quic::closure(&serve(&handle, id, &connection, &socket, &for_task).await)
                }
                Err(closure) => closure,
            };
            handle.with_core(|core, now| {
                core.retire(id);
                core.node.handle_closed(now, id, closure);
            });
        });
        Self { task: task.abort_handle(), writer, connection: None, lane: None, mtu: None }
    }

    pub(super) fn send_frame(&self, bytes: &[u8]) {
        self.writer.push(bytes);
    }

    pub(super) fn send_datagram(&self, bytes: Vec<u8>) {
        if let Some(connection) = &self.connection {
            // A datagram that cannot be sent is lost, which its sender allows for.
            let _ = connection.send_datagram(bytes.into());
        }
    }

    pub(super) fn send_padded(&mut self, bytes: &[u8], size: u16) {
        if let Some(lane) = &mut self.lane {
            lane.send(bytes, size);
        }
    }

    pub(super) fn close(self, reason: CloseReason) {
        if let Some(connection) = &self.connection {
            quic::close(connection, reason);
        }
    }

    pub(super) fn peer_chain(&self) -> Option<Vec<CertificateDer<'static>>> {
        self.connection.as_ref().map(quic::peer_chain)
    }

    pub(super) fn add_traffic(&self, traffic: &mut Traffic) {
        if let Some(stats) = self.connection.as_ref().map(Connection::stats) {
            traffic.sent_bytes += stats.udp_tx.bytes;
            traffic.received_bytes += stats.udp_rx.bytes;
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Handle {
    pub(super) async fn accept_links(&self) {
        while let Some(incoming) = self.0.endpoint.accept().await {
            self.with_core(|core, now| {
                let handshakes =
                    core.links.values().filter(|link| link.connection.is_none()).count();
                if handshakes >= HANDSHAKES_BEFORE_RETRY && incoming.may_retry() {
                    let _ = incoming.retry();
                } else if let Some(id) =
                    (handshakes < MOST_HANDSHAKES).then(|| core.node.accept(now)).flatten()
                {
                    core.links.insert(id, Link::accept(self.clone(), id, incoming));
                } else {
                    let address = quic::canonical(incoming.remote_address());
                    core.node.handle_refusal(now, address, "over the limit on connections");
                    incoming.refuse();
                }
            });
            coop::consume_budget().await;
        }
    }
}

/// Serves a connection until it ends, and returns why it did.
async fn serve(
    handle: &Handle,
    id: LinkId,
    connection: &Connection,
    socket: &Arc<PaddedSocket>,
    writer: &FrameWriter,
) -> ConnectionError {
    let hang_up = |reason| handle.with(|node, now| node.close(now, id, reason));
    handle.with_core(|core, now| {
        core.links
            .get_mut(&id)
            .into_iter()
            .for_each(|link| link.connection = Some(connection.clone()));
        handle.open_lane(core, id, connection, socket);
        core.zone.learn(connection.remote_address());
        match peer_name(&quic::peer_chain(connection)) {
            Ok(name) => {
                let address = quic::canonical(connection.remote_address());
                let remote = Remote { name, address, version: quic::version(connection) };
                core.node.handle_connected(now, id, remote);
            }
            Err(why) => core.node.close(now, id, CloseReason::Certificate(format!("it {why}"))),
        }
    });
    let is_dialler = connection.side().is_client();
    let stream = if is_dialler { connection.open_bi().await } else { connection.accept_bi().await };
    if let Ok((send, receive)) = stream {
        let written = |bytes| handle.with(|node, now| node.handle_written(now, id, bytes));
        let fault = tokio::select! {
            // Frames come first, so that a datagram does not overtake the greeting in its packet.
            biased;
            fault = receive_frames(handle, id, receive) => fault,
            () = receive_datagrams(handle, id, connection) => ReadError::Closed,
            () = writer.drain_into(send, written) => ReadError::Truncated,
        };
        match fault {
            _ if connection.close_reason().is_some() => {}
            ReadError::TooLarge(bytes) => hang_up(CloseReason::OverLimit(format!(
                "frame size: {bytes} bytes, of at most {FRAME_BYTES}"
            ))),
            ReadError::Closed | ReadError::Truncated => {
                hang_up(CloseReason::BadMessage("the stream was cut short".into()))
            }
        }
    }
    connection.closed().await
}

async fn receive_frames(handle: &Handle, id: LinkId, stream: RecvStream) -> ReadError {
    let mut frames = FrameReader::new(stream);
    loop {
        let pause = match frames.next().await {
            Ok(frame) => handle.with(|node, now| node.handle_frame(now, id, &frame)),
            Err(fault) => return fault,
        };
        // While nothing is read, QUIC's flow control holds the peer back.
        if !pause.is_zero() {
            tokio::time::sleep(pause).await;
        }
        // Within its share too, a peer that always has more to send must let other tasks run.
        coop::consume_budget().await;
    }
}

async fn receive_datagrams(handle: &Handle, id: LinkId, connection: &Connection) {
    while let Ok(datagram) = connection.read_datagram().await {
        handle.with(|node, now| node.handle_datagram(now, id, &datagram));
        coop::consume_budget().await;
    }
}

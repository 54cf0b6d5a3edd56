//! One task for each connection, which hands the node whatever arrives.

use std::sync::Arc;
use std::time::Duration;

use proto::control::{Phase, Traffic};
use proto::wire::CloseReason;
use proto::{Closure, Command, LinkId, Remote, Time};
use quinn::{Connection, ConnectionError, Incoming, RecvStream};
use tokio::task::{AbortHandle, coop};

use super::{Core, Handle};
use crate::identity::peer_name;
use crate::quic::{self, Dialled, Dialler, FrameReader, FrameWriter, Lane};

/// How long a node tries to join from its own port alone. Seeds often start a little later than it.
const OWN_PORT_ONLY: Duration = Duration::from_secs(4);
/// With this many handshakes under way, a caller must first prove that its address is its own.
const HANDSHAKES_BEFORE_RETRY: usize = 256;
/// And with this many it is refused, so that strangers cannot take the room of members.
const MOST_HANDSHAKES: usize = 1024;

/// The driver's end of a link. Dropping it ends the task.
pub(super) struct LinkTask {
    task: AbortHandle,
    writer: Arc<FrameWriter>,
    /// Once the handshake has ended.
    pub(super) connection: Option<Connection>,
    /// For padded datagrams, if the node has a use for them.
    pub(super) lane: Option<Box<Lane>>,
    /// As the node was last told.
    pub(super) mtu: Option<u16>,
}

impl LinkTask {
    fn accept(handle: Handle, id: LinkId, incoming: Incoming) -> Self {
        let (reporter, address) = (handle.clone(), quic::canonical(incoming.remote_address()));
        Self::spawn(handle, id, async move {
            let socket = reporter.0.socket.clone();
            let accepted =
                incoming.await.map(|connection| Dialled { connection, socket, _source: None });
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
                Ok(dialled) => quic::closure(&serve(&handle, id, &dialled, &for_task).await),
                Err(closure) => closure,
            };
            handle.with_core(|core, now| {
                core.retire(id);
                core.node.handle_closed(now, id, closure);
            });
        });
        Self { task: task.abort_handle(), writer, connection: None, lane: None, mtu: None }
    }

    pub(super) fn add_traffic(&self, traffic: &mut Traffic) {
        if let Some(stats) = self.connection.as_ref().map(Connection::stats) {
            traffic.sent_bytes += stats.udp_tx.bytes;
            traffic.received_bytes += stats.udp_rx.bytes;
        }
    }
}

impl Drop for LinkTask {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Core {
    fn retire(&mut self, id: LinkId) -> Option<LinkTask> {
        self.links.remove(&id).inspect(|link| link.add_traffic(&mut self.past_traffic))
    }
}

impl Handle {
    pub(super) fn command_link(&self, core: &mut Core, now: Time, id: LinkId, command: Command) {
        match (command, core.links.get_mut(&id)) {
            (Command::Dial(target), _) => {
                let dialler = Dialler {
                    name: self.0.config.name.clone(),
                    endpoint: self.0.endpoint.clone(),
                    socket: self.0.socket.clone(),
                    config: core.dialling.clone(),
                    zone: core.zone,
                    may_change_port: now > OWN_PORT_ONLY && core.node.phase() == Phase::Joining,
                };
                core.links.insert(id, LinkTask::spawn(self.clone(), id, dialler.dial(target)));
            }
            (Command::Frame(bytes), Some(link)) => link.writer.push(&bytes),
            (Command::Datagram(bytes), Some(LinkTask { connection: Some(connection), .. })) => {
                // A datagram that cannot be sent is lost, which its sender allows for.
                let _ = connection.send_datagram(bytes.into());
            }
            (Command::PaddedDatagram { bytes, size }, Some(LinkTask { lane: Some(lane), .. })) => {
                lane.send(&bytes, size);
            }
            (Command::Close(reason), _) => {
                if let Some(LinkTask { connection: Some(connection), .. }) = &core.retire(id) {
                    quic::close(connection, reason);
                }
            }
            _ => {}
        }
    }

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
                    core.links.insert(id, LinkTask::accept(self.clone(), id, incoming));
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
    dialled: &Dialled,
    writer: &FrameWriter,
) -> ConnectionError {
    let Dialled { connection, socket, .. } = dialled;
    handle.with_core(|core, now| {
        if let Some(link) = core.links.get_mut(&id) {
            link.connection = Some(connection.clone());
            if core.node.wants_mtu() {
                link.lane = socket.open_lane(id, connection).map(Box::new);
                handle.0.lane_opened.notify_one();
            }
        }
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
            () = receive_datagrams(handle, id, connection) => quic::cut_short(),
            () = writer.drain_into(send, written) => quic::cut_short(),
        };
        if connection.close_reason().is_none() {
            handle.with(|node, now| node.close(now, id, fault));
        }
    }
    connection.closed().await
}

async fn receive_frames(handle: &Handle, id: LinkId, stream: RecvStream) -> CloseReason {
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

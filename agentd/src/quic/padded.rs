//! The UDP socket, which carries padded packets beside QUIC and keeps them from it.
//!
//! They test what size of packet a path takes, so they go from and to the ports of a connection.
//! quinn sets up the socket to forbid fragments, and to ignore the path MTUs that the kernel has
//! learned (`IP_PMTUDISC_PROBE`).

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, ready};

use proto::LinkId;
use proto::control::Traffic;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, Connection, Runtime, UdpPoller};
use tokio::sync::Notify;

use super::seal::{self, Direction, Secret, Tag};
use super::{canonical, knock};
use crate::lock;

/// The largest padded packet in IP bytes: the usual jumbo frame.
pub(crate) const LARGEST_PACKET: u16 = 9000;
/// What quinn's receive buffer holds for each segment: its default `max_udp_payload_size`.
const SEGMENT_BYTES: usize = 1472;
/// How many packets may wait for the node. Further ones are lost.
const BACKLOG: usize = 256;
const EXPORTER_LABEL: &[u8] = b"EXPORTER-agentd-padded";

#[derive(Debug)]
pub(crate) struct PaddedSocket {
    udp: Arc<dyn AsyncUdpSocket>,
    /// The source address towards each peer that has been dialled.
    sources: Mutex<HashMap<SocketAddr, Weak<IpAddr>>>,
    inbox: Arc<Mutex<Inbox>>,
    filled: Arc<Notify>,
}

#[derive(Debug, Default)]
struct Inbox {
    openers: HashMap<Tag, (LinkId, Direction)>,
    /// quinn holds its lock while it receives, so the node is called later, from another task.
    arrived: Vec<(LinkId, Vec<u8>)>,
    traffic: Traffic,
}

impl PaddedSocket {
    pub(crate) fn new(socket: UdpSocket) -> io::Result<Arc<Self>> {
        let udp = quinn::TokioRuntime.wrap_udp_socket(socket)?;
        let (sources, inbox, filled) = Default::default();
        Ok(Arc::new(Self { udp, sources, inbox, filled }))
    }

    /// A further socket, whose padded packets are [received](Self::receive) with this one's.
    pub(super) fn sibling(&self, socket: UdpSocket) -> io::Result<Arc<Self>> {
        let udp = quinn::TokioRuntime.wrap_udp_socket(socket)?;
        let (inbox, filled) = (self.inbox.clone(), self.filled.clone());
        Ok(Arc::new(Self { udp, sources: Mutex::default(), inbox, filled }))
    }

    /// Has packets to `peer` leave from one address, for as long as the result is kept.
    ///
    /// From a wildcard socket the kernel chooses a source for each packet, and changes its mind when
    /// the machine gains an address, as it does daily with IPv6 privacy addresses. The peer would
    /// drop those packets, and the link would stall. So the kernel's present choice is fixed.
    pub(super) fn hold_source(&self, peer: SocketAddr) -> Option<Arc<IpAddr>> {
        let wildcard = Some(self.udp.local_addr().ok()?.ip()).filter(IpAddr::is_unspecified)?;
        let probe = super::bind((wildcard, 0).into()).ok()?;
        // This only asks for a route: nothing is sent.
        probe.connect(peer).ok()?;
        let source = probe.local_addr().ok()?.ip();
        let mut sources = lock(&self.sources);
        sources.retain(|_, held| held.strong_count() > 0);
        let held = sources.entry(canonical(peer)).or_default();
        let hold = held.upgrade().filter(|old| **old == source).unwrap_or_else(|| Arc::new(source));
        *held = Arc::downgrade(&hold);
        Some(hold)
    }

    /// Sends a packet that is not QUIC's. Returns false if it could not be sent.
    fn send(&self, from: Option<IpAddr>, to: SocketAddr, contents: &[u8]) -> bool {
        let transmit =
            Transmit { destination: to, src_ip: from, contents, ecn: None, segment_size: None };
        self.try_send(&transmit).is_ok()
    }

    /// Lets padded packets pass between the ends of `connection`, until the lane is dropped.
    pub(crate) fn open_lane(self: &Arc<Self>, id: LinkId, connection: &Connection) -> Option<Lane> {
        let direction = |from_dialler: bool| {
            let mut secret: Secret = [0; _];
            let context = [u8::from(from_dialler)];
            connection.export_keying_material(&mut secret, EXPORTER_LABEL, &context).ok()?;
            Some(Direction::new(&secret))
        };
        let is_dialler = connection.side().is_client();
        let (sealer, opener) = (direction(is_dialler)?, direction(!is_dialler)?);
        let tag = opener.tag;
        lock(&self.inbox).openers.insert(tag, (id, opener));
        let (from, to) = (connection.local_ip(), connection.remote_address());
        Some(Lane { socket: self.clone(), sealer, tag, from, to })
    }

    /// Waits for the contents of genuine packets.
    pub(crate) async fn receive(&self) -> Vec<(LinkId, Vec<u8>)> {
        self.filled.notified().await;
        std::mem::take(&mut lock(&self.inbox).arrived)
    }

    /// Adds the UDP payload of all padded packets so far.
    pub(crate) fn add_traffic(&self, traffic: &mut Traffic) {
        let padded = lock(&self.inbox).traffic;
        traffic.sent_bytes += padded.sent_bytes;
        traffic.received_bytes += padded.received_bytes;
    }

    fn take(&self, packet: &[u8]) {
        let inbox = &mut *lock(&self.inbox);
        if inbox.arrived.len() < BACKLOG
            && let Some((id, opener)) = seal::tag(packet).and_then(|it| inbox.openers.get_mut(it))
            && let Some(content) = opener.open(packet)
        {
            inbox.arrived.push((*id, content.into()));
            inbox.traffic.received_bytes += packet.len() as u64;
            self.filled.notify_one();
        }
    }
}

/// Hands the padded packets in `buffer` to `take`, closes the gaps, and returns the length left.
/// The kernel may have joined several packets of `stride` bytes, the last of them shorter.
fn sift(buffer: &mut [u8], stride: usize, mut take: impl FnMut(&[u8])) -> usize {
    let mut kept = 0;
    for start in (0..buffer.len()).step_by(stride.max(1)) {
        let packet = start..buffer.len().min(start + stride);
        if seal::is_padded(&buffer[packet.clone()]) {
            take(&buffer[packet]);
            continue;
        }
        if kept < start {
            buffer.copy_within(packet.clone(), kept);
        }
        kept += packet.len();
    }
    kept
}

/// Segmentation offload and MTU discovery are off, so the methods that tell of them are left out.
impl AsyncUdpSocket for PaddedSocket {
    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(self.udp.poll_recv(context, buffers, metas))?;
        for (buffer, meta) in buffers.iter_mut().zip(metas).take(count) {
            let filled = buffer.get_mut(..meta.len).unwrap_or_default();
            // quinn gets a knock too, and drops it.
            if let Some(answer) = knock::answer(filled.get(..meta.stride).unwrap_or_default()) {
                self.send(meta.dst_ip, meta.addr, &answer);
            }
            meta.len = sift(filled, meta.stride, |packet| self.take(packet));
        }
        Poll::Ready(Ok(count))
    }

    /// quinn sizes its buffers by this. Without receive offload they would cut a jumbo frame short.
    fn max_receive_segments(&self) -> usize {
        self.udp.max_receive_segments().max(usize::from(LARGEST_PACKET).div_ceil(SEGMENT_BYTES))
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.udp.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        let held = || Some(*lock(&self.sources).get(&canonical(transmit.destination))?.upgrade()?);
        let src_ip = transmit.src_ip.or_else(held);
        self.udp.try_send(&Transmit { src_ip, ..transmit.clone() })
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }
}

/// One connection's share of a [`PaddedSocket`].
#[derive(Debug)]
pub(crate) struct Lane {
    socket: Arc<PaddedSocket>,
    sealer: Direction,
    /// Of the packets that come to us.
    tag: Tag,
    /// The address that our packets leave from, if it is fixed.
    pub(crate) from: Option<IpAddr>,
    pub(crate) to: SocketAddr,
}

impl Lane {
    /// Sends `content` in a packet of `size` IP bytes. One that cannot be sent is lost.
    pub(crate) fn send(&mut self, content: &[u8], size: u16) {
        let headers = 8 + if self.to.ip().to_canonical().is_ipv4() { 20 } else { 40 };
        let Some(packet) = self.sealer.seal(content, size.saturating_sub(headers).into()) else {
            return;
        };
        if self.socket.send(self.from, self.to, &packet) {
            lock(&self.socket.inbox).traffic.sent_bytes += packet.len() as u64;
        }
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        lock(&self.socket.inbox).openers.remove(&self.tag);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padded_packets_are_taken_from_among_joined_ones() {
        let padded = Direction::new(&[0; _]).seal(b"", 50).unwrap();
        let mut buffer = [&padded[..], &[1; 50], &padded, &[2; 9]].concat();
        let mut taken = Vec::new();
        let kept = sift(&mut buffer, 50, |packet| taken.push(packet.to_vec()));
        assert_eq!(buffer[..kept], [&[1; 50][..], &[2; 9]].concat());
        assert_eq!(taken, [padded.clone(), padded]);
        assert_eq!(sift(&mut [], 0, |_| unreachable!()), 0);
    }
}

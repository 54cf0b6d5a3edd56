//! The live demo's network: a relay on loopback that can delay and lose the nodes' packets.
//!
//! Each node advertises a port of the relay. What comes to that port is sent on to the node from the
//! port that its sender advertises, so answers come back the same way.

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::watch;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// More than the largest packet that a node sends.
const PACKET_BYTES: usize = 16 << 10;

/// What is wrong with the network. Nodes are given by index.
#[derive(Clone, Debug, Default)]
pub(super) struct Faults {
    /// A node, and the time that its cable adds to a round trip.
    pub(super) slow: Option<(usize, Duration)>,
    /// The nodes of a rack, and the share of the packets that its uplink loses.
    pub(super) lossy: Option<(Vec<usize>, f64)>,
}

impl Faults {
    /// How long a packet takes, unless it is lost.
    fn delay(&self, ends: [usize; 2], rng: &mut StdRng) -> Option<Duration> {
        if let Some((rack, share)) = &self.lossy
            && rack.contains(&ends[0]) != rack.contains(&ends[1])
            && rng.random_bool(*share)
        {
            return None;
        }
        let slow = self.slow.filter(|(node, _)| ends.contains(node));
        Some(slow.map_or(Duration::ZERO, |(_, added)| added / 2))
    }
}

/// The ports of a relay that has yet to learn where the nodes are.
pub(super) struct Ports(Vec<std::net::UdpSocket>);

/// A running relay. It ends when this is dropped.
pub(super) struct Relay(watch::Sender<Faults>);

struct Switch {
    ports: Vec<UdpSocket>,
    /// Where each node listens.
    nodes: Vec<SocketAddr>,
    senders: HashMap<SocketAddr, usize>,
    faults: watch::Receiver<Faults>,
}

impl Ports {
    pub(super) fn open(count: usize) -> io::Result<Self> {
        let open = |_| std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
        (0..count).map(open).collect::<io::Result<_>>().map(Self)
    }

    /// What each node is to advertise.
    pub(super) fn addresses(&self) -> io::Result<Vec<SocketAddr>> {
        self.0.iter().map(std::net::UdpSocket::local_addr).collect()
    }

    /// Carries packets between the nodes that listen at `nodes`.
    pub(super) fn relay(self, nodes: Vec<SocketAddr>) -> io::Result<Relay> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let adopt = |port: std::net::UdpSocket| {
            let _inside = runtime.enter();
            port.set_nonblocking(true)?;
            UdpSocket::from_std(port)
        };
        let ports = self.0.into_iter().map(adopt).collect::<io::Result<_>>()?;
        let (orders, mut faults) = watch::channel(Faults::default());
        let senders = nodes.iter().copied().zip(0..).collect();
        let switch = Arc::new(Switch { ports, nodes, senders, faults: faults.clone() });
        for to in 0..switch.ports.len() {
            runtime.spawn(switch.clone().carry_to(to));
        }
        thread::spawn(move || runtime.block_on(async { while faults.changed().await.is_ok() {} }));
        Ok(Relay(orders))
    }
}

impl Relay {
    pub(super) fn set(&self, faults: &Faults) {
        self.0.send_replace(faults.clone());
    }
}

impl Switch {
    async fn carry_to(self: Arc<Self>, to: usize) {
        let (mut buffer, mut rng) = (vec![0; PACKET_BYTES], StdRng::seed_from_u64(to as u64));
        while let Ok((length, sender)) = self.ports[to].recv_from(&mut buffer).await {
            let Some(&from) = self.senders.get(&sender) else { continue };
            let Some(delay) = self.faults.borrow().delay([from, to], &mut rng) else { continue };
            let (switch, packet) = (self.clone(), buffer[..length].to_vec());
            tokio::spawn(async move {
                if !delay.is_zero() {
                    tokio::time::sleep(delay).await;
                }
                // A packet that cannot be sent is lost.
                let _ = switch.ports[from].send_to(&packet, switch.nodes[to]).await;
            });
        }
    }
}

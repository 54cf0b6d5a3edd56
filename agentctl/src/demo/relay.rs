//! The live demo's network: a relay on loopback that can delay and lose the nodes' packets.
//!
//! Each node advertises a port of the relay. What comes to that port is sent on to the node from the
//! port that its sender advertises, so answers come back the same way.

use std::net::{self, Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{future, io, thread};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::net::UdpSocket;

/// More than the largest packet that a node sends.
const PACKET_BYTES: usize = 16 << 10;

/// What is wrong with the network. Nodes are given by index.
#[derive(Debug, Default)]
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

/// A port for each node to advertise.
pub(super) fn open_ports(count: usize) -> io::Result<Vec<net::UdpSocket>> {
    (0..count).map(|_| net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))).collect()
}

pub(super) struct Relay {
    ports: Vec<UdpSocket>,
    /// Where each node listens.
    nodes: Vec<SocketAddr>,
    faults: Mutex<Faults>,
}

impl Relay {
    /// Carries packets between `nodes` until the program ends.
    pub(super) fn start(
        ports: Vec<net::UdpSocket>,
        nodes: Vec<SocketAddr>,
    ) -> io::Result<Arc<Self>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let adopt = |port: net::UdpSocket| {
            let _inside = runtime.enter();
            port.set_nonblocking(true)?;
            UdpSocket::from_std(port)
        };
        let ports = ports.into_iter().map(adopt).collect::<io::Result<_>>()?;
        let relay = Arc::new(Self { ports, nodes, faults: Mutex::default() });
        for to in 0..relay.ports.len() {
            runtime.spawn(relay.clone().carry_to(to));
        }
        thread::spawn(move || runtime.block_on(future::pending::<()>()));
        Ok(relay)
    }

    pub(super) fn faults(&self) -> MutexGuard<'_, Faults> {
        self.faults.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn carry_to(self: Arc<Self>, to: usize) {
        let (mut buffer, mut rng) = (vec![0; PACKET_BYTES], StdRng::seed_from_u64(to as u64));
        while let Ok((length, sender)) = self.ports[to].recv_from(&mut buffer).await {
            let Some(from) = self.nodes.iter().position(|it| *it == sender) else { continue };
            let Some(delay) = self.faults().delay([from, to], &mut rng) else { continue };
            let (relay, packet) = (self.clone(), buffer[..length].to_vec());
            tokio::spawn(async move {
                if !delay.is_zero() {
                    tokio::time::sleep(delay).await;
                }
                // A packet that cannot be sent is lost.
                let _ = relay.ports[from].send_to(&packet, relay.nodes[to]).await;
            });
        }
    }
}

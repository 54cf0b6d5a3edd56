//! A test's own end of a link with a real daemon, under the certificate of a member that is stopped.

use std::sync::Arc;

use daemon::config::Config;
use daemon::identity::{Credentials, SERVER_NAME};
use proto::wire::{Capabilities, CloseReason, Hello, Message, Version};
use quinn::crypto::rustls::{HandshakeData, QuicClientConfig};
use quinn::{ClientConfig, Connection, ConnectionError, Endpoint, RecvStream, SendStream};

use crate::support::Cluster;

/// `bytes` with their length in front.
pub fn frame(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

pub struct Impostor {
    pub version: Version,
    pub connection: Connection,
    send: SendStream,
    receive: RecvStream,
}

impl Impostor {
    /// Dials the first node as the last, offers it `versions`, and greets it.
    pub async fn greet(cluster: &Cluster, versions: &[Version]) -> Self {
        let config = Config::load(&cluster.nodes.last().unwrap().config).unwrap();
        let mut tls = Credentials::load(&config.tls, &config.name).unwrap().client_config();
        tls.alpn_protocols = versions.iter().map(|version| version.alpn().into()).collect();
        let client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
        let endpoint = Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
        let observed = cluster.nodes[0].address.parse().unwrap();
        let connection =
            endpoint.connect_with(client, observed, SERVER_NAME).unwrap().await.unwrap();
        let handshake = connection.handshake_data().unwrap().downcast::<HandshakeData>().unwrap();
        let version = Version::from_alpn(&handshake.protocol.unwrap()).unwrap();
        let (send, receive) = connection.open_bi().await.unwrap();
        let mut peer = Self { version, connection, send, receive };
        let method = config.method().unwrap().describe();
        let hello = Hello { boot: 1, generation: 1, method, observed };
        peer.send(&Message::Hello(hello, Capabilities(u64::MAX))).await;
        peer
    }

    pub async fn send(&mut self, message: &Message) {
        self.write(&frame(&message.encode(self.version).unwrap())).await;
    }

    /// The node may hang up before all of it is written.
    pub async fn write(&mut self, bytes: &[u8]) {
        let _ = self.send.write_all(bytes).await;
    }

    pub fn finish(&mut self) {
        let _ = self.send.finish();
    }

    pub async fn next(&mut self) -> Message {
        let mut length = [0; 4];
        self.receive.read_exact(&mut length).await.unwrap();
        let mut bytes = vec![0; u32::from_be_bytes(length) as usize];
        self.receive.read_exact(&mut bytes).await.unwrap();
        Message::decode(self.version, &bytes).unwrap().unwrap()
    }

    /// Waits for the node to hang up.
    pub async fn close_reason(&self) -> CloseReason {
        match self.connection.closed().await {
            ConnectionError::ApplicationClosed(it) => CloseReason::decode(&it.reason).unwrap(),
            other => panic!("{other}"),
        }
    }
}

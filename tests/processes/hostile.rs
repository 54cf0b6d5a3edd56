//! What a member can do to the transport itself. Lies inside frames are the simulator's business.

use std::sync::Arc;

use daemon::config::Config;
use daemon::identity::{Credentials, SERVER_NAME};
use proto::wire::{ALPN, Farewell, Hello, Message};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ClientConfig, ConnectionError, Endpoint};

use crate::support::Cluster;

fn frame(message: &Message) -> Vec<u8> {
    let bytes = message.encode();
    [(bytes.len() as u32).to_be_bytes().into(), bytes].concat()
}

/// Greets the first node as the last, sends `bytes`, reads nothing, and returns why it hung up.
async fn provoke(cluster: &Cluster, bytes: &[u8], then_finish: bool) -> Farewell {
    let config = Config::load(&cluster.nodes.last().unwrap().config).unwrap();
    let mut tls = Credentials::load(&config.tls, &config.name).unwrap().client_config();
    tls.alpn_protocols = vec![ALPN.into()];
    let client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
    let (endpoint, observed) = (
        Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap(),
        cluster.nodes[0].address.parse().unwrap(),
    );
    let connection = endpoint.connect_with(client, observed, SERVER_NAME).unwrap().await.unwrap();
    let (mut send, _unread) = connection.open_bi().await.unwrap();
    let hello =
        Hello { boot: 1, generation: 1, method: config.method().unwrap().describe(), observed };
    // The node may hang up before all of it is written.
    let _ = send.write_all(&[&frame(&Message::Hello(hello)), bytes].concat()).await;
    if then_finish {
        let _ = send.finish();
    }
    match connection.closed().await {
        ConnectionError::ApplicationClosed(close) => Farewell::decode(&close.reason).unwrap(),
        other => panic!("{other}"),
    }
}

#[tokio::test]
async fn a_member_that_abuses_its_stream_is_cut_off_and_the_rest_stay_exact() {
    let mut cluster = Cluster::generated(4, 10, &[]);
    (0..3).for_each(|index| cluster.start(index));
    cluster.await_exact(&[0, 1, 2], &cluster.scores());

    let oversize = provoke(&cluster, &u32::MAX.to_be_bytes(), false).await;
    assert!(
        matches!(&oversize, Farewell::OverLimit(what) if what.contains("frame size")),
        "{oversize}"
    );
    let truncated = provoke(&cluster, &frame(&Message::Check)[..4], true).await;
    assert!(matches!(truncated, Farewell::BadMessage(_)), "{truncated}");
    let garbled = provoke(&cluster, &[0, 0, 0, 1, 0xfa], false).await;
    assert!(matches!(garbled, Farewell::BadMessage(_)), "{garbled}");
    // Each of these has the node send its member list, until the backlog or the timeout ends it.
    let deaf = provoke(
        &cluster,
        &frame(&Message::Digest { members: 0, verdicts: 0 }).repeat(400_000),
        false,
    )
    .await;
    assert!(matches!(deaf, Farewell::OverLimit(_) | Farewell::Unanswered), "{deaf}");

    cluster.await_exact(&[0, 1, 2], &cluster.scores());
}

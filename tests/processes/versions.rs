//! A daemon beside an earlier release, and beside a later one.

use proto::wire::{CloseReason, Message, Score, Version};

use crate::impostor::{Impostor, frame};
use crate::support::Cluster;

const UNKNOWN_KIND: [u8; 4] = [240, 1, 2, 3];

fn one_of_two_running() -> Cluster {
    let mut cluster = Cluster::with_scores("a,b,1\nb,a,1\n", &[]);
    cluster.start(0);
    cluster
}

/// States a score, with `suffix` after its last field, and checks that the node has taken it.
async fn assert_heard(cluster: &Cluster, peer: &mut Impostor, suffix: &[u8]) {
    let score = Message::Score(Score { sequence: 1, value: Some(4.0) });
    peer.write(&frame(&[&score.encode(peer.version).unwrap(), suffix].concat())).await;
    peer.send(&Message::Check).await;
    while peer.next().await != Message::Checked {}
    assert_eq!(cluster.nodes[0].json(&["score", "list"])["scores"][1]["value"], 4.0);
}

#[tokio::test]
async fn what_a_later_release_adds_is_skipped() {
    let cluster = one_of_two_running();
    let mut peer = Impostor::greet(&cluster, &[Version::V1, Version::V2]).await;
    assert_eq!(peer.version, Version::V2);
    peer.write(&frame(&UNKNOWN_KIND)).await;
    peer.connection.send_datagram(UNKNOWN_KIND.to_vec().into()).unwrap();
    assert_heard(&cluster, &mut peer, b"a new field").await;
    assert_eq!(cluster.nodes[0].json(&["status"])["refusals_total"], 0);
}

#[tokio::test]
async fn an_earlier_release_is_spoken_to_in_its_own_version() {
    let cluster = one_of_two_running();
    let mut peer = Impostor::greet(&cluster, &[Version::V1]).await;
    assert_heard(&cluster, &mut peer, &[]).await;
    peer.write(&frame(&UNKNOWN_KIND)).await;
    assert!(matches!(peer.close_reason().await, CloseReason::BadMessage(_)));
}

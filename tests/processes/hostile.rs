//! What a member can do to the transport itself. Lies inside frames are the simulator's business.

use proto::wire::{CloseReason, Digest, Message, Version};

use crate::impostor::{Impostor, frame};
use crate::support::Cluster;

/// Greets the first node as the last, sends `bytes`, reads nothing, and returns why it hung up.
async fn provoke(cluster: &Cluster, bytes: &[u8], then_finish: bool) -> CloseReason {
    let mut peer = Impostor::greet(cluster, &[Version::V2]).await;
    peer.write(bytes).await;
    if then_finish {
        peer.finish();
    }
    peer.close_reason().await
}

#[tokio::test]
async fn a_member_that_abuses_its_stream_is_cut_off_and_the_rest_stay_exact() {
    let mut cluster = Cluster::generated(4, 10, &[]);
    (0..3).for_each(|index| cluster.start(index));
    cluster.await_exact(&[0, 1, 2], &cluster.scores());

    let oversize = provoke(&cluster, &u32::MAX.to_be_bytes(), false).await;
    assert!(
        matches!(&oversize, CloseReason::OverLimit(what) if what.contains("frame size")),
        "{oversize}"
    );
    let truncated = provoke(&cluster, &frame(&[2])[..4], true).await;
    assert!(matches!(truncated, CloseReason::BadMessage(_)), "{truncated}");
    let garbled = provoke(&cluster, &frame(&[4, 1]), false).await;
    assert!(matches!(garbled, CloseReason::BadMessage(_)), "{garbled}");
    // Each of these has the node send its member list, until the backlog or the timeout ends it.
    let digest = Message::Digest(Digest { members: 0, verdicts: 0 }).encode(Version::V2).unwrap();
    let deaf = provoke(&cluster, &frame(&digest).repeat(400_000), false).await;
    assert!(matches!(deaf, CloseReason::OverLimit(_) | CloseReason::Unanswered), "{deaf}");

    cluster.await_exact(&[0, 1, 2], &cluster.scores());
}

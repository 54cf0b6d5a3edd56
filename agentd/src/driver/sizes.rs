//! What the node needs to test the size of packets: each link's MTU, and padded datagrams.
//!
//! None of it runs or takes memory unless the node wants MTUs.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::Handle;
use crate::quic::LARGEST_PACKET;
use crate::system::mtu::Routes;

/// How soon a change to an interface or a route is noticed.
const MTU_CHECK: Duration = Duration::from_secs(4);

impl Handle {
    pub(super) async fn receive_padded(&self) {
        loop {
            for (id, bytes) in self.0.socket.receive().await {
                self.with(|node, now| node.handle_datagram(now, id, &bytes));
            }
        }
    }

    pub(super) async fn keep_reading_mtus(&self) {
        self.0.lane_opened.notified().await;
        loop {
            let due = Instant::now() + MTU_CHECK;
            self.read_mtus(true).await;
            while Instant::now() < due
                && timeout_at(due, self.0.lane_opened.notified()).await.is_ok()
            {
                self.read_mtus(false).await;
            }
        }
    }

    /// Tells the node the MTUs that have changed: of `all` links, or of those that have none.
    async fn read_mtus(&self, all: bool) {
        let ends: Vec<_> = (self.core().links.iter())
            .filter(|(_, link)| all || link.mtu.is_none())
            .filter_map(|(id, link)| link.lane.as_ref().map(|lane| (*id, lane.from, lane.to)))
            .collect();
        if ends.is_empty() {
            return;
        }
        let read = tokio::task::spawn_blocking(move || {
            let mut routes = Routes::open()?;
            let mtu = |(id, from, to)| (id, routes.mtu(from, to));
            Some(ends.into_iter().map(mtu).collect::<Vec<_>>())
        });
        let Ok(Some(mtus)) = read.await else { return };
        self.with_core(|core, now| {
            for (id, mtu) in mtus {
                let mtu = mtu.map(|mtu| mtu.min(LARGEST_PACKET.into()) as u16);
                if let Some(link) = core.links.get_mut(&id).filter(|link| link.mtu != mtu) {
                    link.mtu = mtu;
                    core.node.set_mtu(now, id, mtu);
                }
            }
        });
    }
}

//! Keeping links, peers and the state folder in step with expiry and revocation.

use std::time::Duration;

use proto::Time;
use proto::wire::CloseReason;
use tokio::time::sleep;
use tracing::info;

use super::{Core, Handle};
use crate::quic;

/// Certificates expire while connections stay open.
const CERTIFICATE_CHECK: Duration = Duration::from_secs(60);

impl Handle {
    pub(super) async fn keep_checking_certificates(&self) {
        loop {
            sleep(CERTIFICATE_CHECK).await;
            self.with_core(|core, now| self.heed_certificates(core, now));
        }
    }

    pub(super) fn handle_revocations(&self, core: &mut Core, now: Time, list: &[u8]) {
        if core.credentials.trust.adopt(list) {
            info!("took a newer revocation list from a peer");
            self.heed_certificates(core, now);
        }
    }

    /// Closes the links to peers that would not be admitted now, and passes the lists on.
    pub(super) fn heed_certificates(&self, core: &mut Core, now: Time) {
        for (id, link) in &core.links {
            let chain = link.connection.as_ref().map(quic::peer_chain);
            if let Some(Err(why)) = chain.map(|chain| core.credentials.admits(&chain)) {
                core.node.close(now, *id, CloseReason::Certificate(format!("it {why}")));
            }
        }
        core.node.set_revocations(now, core.credentials.trust.revocation_lists());
        // This also tries again, at each check, a save that has failed.
        self.0.lists_changed.notify_one();
    }
}

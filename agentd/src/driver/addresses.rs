//! Names and addresses: the seeds', and the one that this node advertises.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use tokio::time::sleep;
use tracing::info;

use super::Handle;
use crate::config::{Address, Config};
use crate::quic;

/// Between the lookups of an `advertise` name.
const LOOKUP_GAP: Duration = Duration::from_secs(5);

/// The address for peers to dial at the start. A wildcard has the node ask them what they see.
pub(crate) async fn advertised(config: &Config, local: SocketAddr) -> Result<SocketAddr, String> {
    let Some(advertise) = config.advertise.clone().map(|address| address.or_port(local.port()))
    else {
        // A zone means nothing on another machine.
        return Ok(SocketAddr::new(local.ip(), local.port()));
    };
    let ip = match look_up(&advertise, local).await {
        Ok(ip) => ip,
        Err(cause) if is_name(&advertise) => {
            info!("advertising the address that peers see: {cause}");
            Ipv4Addr::UNSPECIFIED.into()
        }
        Err(cause) => return Err(format!("advertise: {cause}")),
    };
    Ok(SocketAddr::new(ip, advertise.host_and_port().1))
}

fn is_name(address: &Address) -> bool {
    address.host().parse::<IpAddr>().is_err()
}

/// The best of the addresses of `advertise`, whatever order the resolver gives them in.
async fn look_up(advertise: &Address, local: SocketAddr) -> Result<IpAddr, String> {
    let mut found = quic::resolve(advertise, local).await?;
    // Many systems give their own name a loopback address, which no other machine can dial.
    found
        .retain(|it| !(is_name(advertise) && it.ip().is_loopback() && local.ip().is_unspecified()));
    // A stale record may stand beside the new one.
    let is_ours = |ip| match local.ip().is_unspecified() {
        true => UdpSocket::bind((ip, 0)).is_ok(),
        false => ip == local.ip(),
    };
    let best = found.iter().map(SocketAddr::ip).min_by_key(|ip| (!is_ours(*ip), ip.is_ipv6(), *ip));
    best.ok_or(format!("{} is loopback here", advertise.host()))
}

impl Handle {
    /// Has the node follow its `advertise` name to each new address. A failed lookup changes nothing.
    pub(super) async fn keep_advertising(&self) {
        let Some(advertise) = self.0.config.advertise.as_ref().filter(|it| is_name(it)) else {
            return std::future::pending().await;
        };
        loop {
            sleep(LOOKUP_GAP).await;
            if let Ok(ip) = look_up(advertise, self.0.local).await {
                self.with(|node, now| node.advertise(now, ip));
            }
        }
    }

    pub(super) fn resolve_seed(&self, seed: String) {
        let handle = self.clone();
        tokio::spawn(async move {
            let found = quic::resolve_text(&seed, handle.0.local).await;
            handle.with(|node, now| node.handle_resolved(now, &seed, found));
        });
    }
}

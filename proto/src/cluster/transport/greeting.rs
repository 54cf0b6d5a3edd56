//! What a greeting decides: whether to admit the peer, and which address to advertise.

use std::net::{IpAddr, SocketAddr};

use infer::Name;

use super::links::{Confirm, Links};
use crate::cluster::membership::Membership;
use crate::is_ahead;
use crate::wire::{CloseReason, Hello, Identity};

/// Admits a process named `name`, unless it runs another `method` or the name is taken.
pub(super) fn admit(
    name: &Name,
    hello: &Hello,
    method: &str,
    links: &Links,
    members: &Membership,
) -> Result<(), CloseReason> {
    if hello.method != method {
        return Err(CloseReason::OtherModel(hello.method.clone()));
    }
    let Some(known) = members.get(name) else { return Ok(()) };
    let (is_ours, is_known) = (name == members.myself().name(), known.identity.boot == hello.boot);
    // Of two processes with one name, the one that started later is admitted, since that is usually
    // a restart.
    let is_earlier =
        known.standing.is_active() && is_ahead(known.identity.generation, hello.generation);
    match is_known {
        true if is_ours => Err(CloseReason::Myself),
        false if is_ours || is_earlier => {
            Err(CloseReason::DuplicateName(whereabouts(&known.identity, links)))
        }
        _ => Ok(()),
    }
}

/// Where a process connects from, if we have a link with it. Its advertised address is only the
/// second choice, because a cloned machine advertises the same one.
pub(super) fn whereabouts(process: &Identity, links: &Links) -> SocketAddr {
    links.source(process).unwrap_or(process.address)
}

/// The address that peers see us at, if we should advertise it in place of `ours`. Loopback serves
/// only for want of another, and an address is kept for as long as any link confirms it.
pub(super) fn better_address(ours: IpAddr, links: &mut Links) -> Option<IpAddr> {
    let seen = links.iter().filter_map(|(_, link)| link.sees);
    let latest = seen.max_by_key(|ip| !ip.is_loopback())?;
    if latest == ours || (latest.is_loopback() && !ours.is_unspecified()) {
        return None;
    }
    let confirming = links.select(|link| link.sees == Some(ours) && !ours.is_loopback());
    // If our address has changed, these links are dead, and we look again as each one ends.
    for id in &confirming {
        links.expect_check(*id, Confirm::Soon);
    }
    confirming.is_empty().then_some(latest)
}

//! Keeping the source address of a dialled connection.
//!
//! From a wildcard socket the kernel chooses a source for each packet, and changes its mind when the
//! machine gains an address, as it does daily with IPv6 privacy addresses. The peer would drop
//! those packets, and the link would stall.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};

use super::canonical;

/// Holds a source in place for as long as it is kept.
pub(crate) type Hold = Arc<IpAddr>;

/// The source address towards each peer that has been dialled.
#[derive(Debug, Default)]
pub(super) struct SourceAddresses(HashMap<SocketAddr, Weak<IpAddr>>);

impl SourceAddresses {
    /// Fixes the source that the kernel would now choose, for a socket bound to `local`.
    pub(super) fn hold(&mut self, local: SocketAddr, peer: SocketAddr) -> Option<Hold> {
        let probe =
            local.ip().is_unspecified().then(|| super::bind((local.ip(), 0).into()))?.ok()?;
        // This only asks for a route: nothing is sent.
        probe.connect(peer).ok()?;
        let source = probe.local_addr().ok()?.ip();
        self.0.retain(|_, held| held.strong_count() > 0);
        let held = self.0.entry(canonical(peer)).or_default();
        let hold = held.upgrade().filter(|old| **old == source).unwrap_or_else(|| Arc::new(source));
        *held = Arc::downgrade(&hold);
        Some(hold)
    }

    pub(super) fn towards(&self, peer: SocketAddr) -> Option<IpAddr> {
        self.0.get(&canonical(peer))?.upgrade().map(|source| *source)
    }
}

//! What the tests of the parts share.

#[path = "../tests/support/stand_in.rs"]
mod stand_in;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use infer::{Method, Name, Settings};
use rand::SeedableRng;
use rand::rngs::SmallRng;

pub(crate) use self::stand_in::StandIn;
use crate::cluster::Peer;
use crate::scoring::Ledger;
use crate::wire::{Capabilities, Hello, Identity, Record, Standing};
use crate::{Time, Timers};

pub(crate) const NOW: Time = Time::ZERO;

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(crate) fn rng() -> SmallRng {
    SmallRng::seed_from_u64(1)
}

pub(crate) fn timers() -> Timers {
    Timers::new(Duration::from_millis(30)).unwrap()
}

pub(crate) fn method() -> Arc<Method> {
    Arc::new(Settings::default().resolve().unwrap())
}

pub(crate) fn ledger() -> Ledger {
    Ledger::new(name("me"), method(), Default::default(), Default::default())
}

pub(crate) fn address() -> SocketAddr {
    ([127, 0, 0, 1], 1).into()
}

pub(crate) fn record(text: &str, generation: u64, boot: u32, standing: Standing) -> Record {
    let identity = Identity { name: name(text), generation, boot, address: address() };
    Record { identity, incarnation: 0, standing }
}

pub(crate) fn peer(text: &str) -> Peer {
    Peer { name: name(text), boot: 1, generation: 1, capabilities: Capabilities::OURS }
}

pub(crate) fn hello() -> Hello {
    Hello { boot: 1, generation: 1, method: method().describe(), observed: address() }
}

//! A seed, and the addresses that its name stands for.

use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::Time;
use crate::time::SEED_PATIENCE;

/// A name may list a whole cluster. Each lookup keeps this many addresses, drawn anew.
const KEPT: usize = 16;

#[derive(Debug)]
enum Lookup {
    /// The seed is an IP address.
    Needless,
    Due,
    Since(Time),
    Ended(Time),
}

#[derive(Debug)]
pub(super) struct Seed {
    /// As it was configured.
    pub(super) target: String,
    pub(super) addresses: Vec<SocketAddr>,
    /// Why the last lookup failed. The addresses are then those from before.
    pub(super) error: Option<String>,
    /// Whether its first lookup is still worth waiting for.
    pub(super) is_awaited: bool,
    lookup: Lookup,
}

impl Seed {
    pub(super) fn new(target: String) -> Self {
        let address = target.parse().ok();
        Self {
            target,
            addresses: address.into_iter().collect(),
            error: None,
            is_awaited: address.is_none(),
            lookup: if address.is_some() { Lookup::Needless } else { Lookup::Due },
        }
    }

    /// Begins a lookup, if there has been none or the last is `gap` old. Returns whether it did.
    pub(super) fn look_up(&mut self, now: Time, gap: Option<Duration>) -> bool {
        let is_due = match self.lookup {
            Lookup::Needless => false,
            Lookup::Due => true,
            Lookup::Since(began) => {
                self.is_awaited &= now < began + SEED_PATIENCE;
                false
            }
            Lookup::Ended(at) => gap.is_some_and(|gap| now >= at + gap),
        };
        if is_due {
            self.lookup = Lookup::Since(now);
        }
        is_due
    }

    pub(super) fn handle_resolved(
        &mut self,
        now: Time,
        found: Result<Vec<SocketAddr>, String>,
        rng: &mut SmallRng,
    ) {
        (self.lookup, self.is_awaited) = (Lookup::Ended(now), false);
        self.error = found.as_ref().err().cloned();
        if let Ok(mut addresses) = found {
            addresses.shuffle(rng);
            addresses.truncate(KEPT);
            self.addresses = addresses;
        }
    }
}

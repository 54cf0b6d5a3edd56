//! Links, members and the overlay.

pub(crate) mod discovery;
pub(crate) mod expiry;
pub(crate) mod membership;
pub(crate) mod overlay;
pub(crate) mod revocations;
pub(crate) mod ring;
pub(crate) mod transport;

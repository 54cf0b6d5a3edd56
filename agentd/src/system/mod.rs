//! What the daemon asks of the machine and the runtime. Nothing here knows of a node.

pub(crate) mod mtu;
pub(crate) mod panic;
pub(crate) mod patience;
pub(crate) mod race;
pub(crate) mod run_queue;
pub(crate) mod stderr;
pub(crate) mod subprocess;

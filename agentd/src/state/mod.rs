//! The state folder. `store` locks it and reads and writes its files, and `journal` keeps the
//! history of incidents in one of them.

pub(crate) mod journal;
pub(crate) mod store;

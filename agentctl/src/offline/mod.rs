//! The commands that need no daemon: `fit` with its `pictures`, `generate` and `study`.

pub(crate) mod fit;
pub(crate) mod generate;
mod pictures;
pub(crate) mod study;

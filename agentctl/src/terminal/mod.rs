//! What a command tells its user: `output` prints text or JSON, `render` puts verdicts into words,
//! and `failure` decides the exit status.

pub(crate) mod failure;
pub(crate) mod output;
pub(crate) mod render;

//! The paper's scheme while scores change (`feed`), and where not all can reach all (`graphs`).
//!
//! `world` draws the scores, `control` sets them, `sampler` and `watch` record what the nodes say,
//! and `exact` and `accuracy` compare that with `fit`.

mod accuracy;
mod control;
mod exact;
pub mod feed;
pub mod graphs;
mod lossy;
mod sampler;
mod watch;
mod world;

use std::panic::catch_unwind;
use std::str::FromStr;

/// A name for the command line, and what it runs.
pub type Case = (&'static str, fn());

/// A cluster that cannot even be made must not cost the cases after it.
pub fn run(cases: &[Case]) {
    for (name, case) in cases {
        println!("{name}, seed {}", seed());
        if catch_unwind(case).is_err() {
            println!("  MISS  the case could not be finished");
        }
    }
}

fn setting<T: FromStr>(key: &str) -> Option<T> {
    let text = std::env::var(key).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{key} is not a number: {text}")))
}

fn seed() -> u64 {
    setting("AGENTD_SEED").unwrap_or(1)
}

fn report(is_met: bool, result: impl std::fmt::Display) {
    println!("  {}  {result}", if is_met { "ok  " } else { "MISS" });
}

//! The commands that need no daemon: `fit` with its `pictures` and `truth`, `generate` and `study`.

pub(crate) mod fit;
pub(crate) mod generate;
mod pictures;
pub(crate) mod study;
mod truth;

use std::fs;

use crate::terminal::bad_input;

/// A little over what was measured: 85 bytes for each node, and 31 for each score.
const NODE_BYTES: usize = 100;
const SCORE_BYTES: usize = 40;

/// Refuses to generate a graph that is invalid, or so large that the program would be killed.
fn check_sample(nodes: usize, edges: usize) -> anyhow::Result<()> {
    infer::Sample::check_size(nodes, edges).map_err(bad_input)?;
    let needed = nodes.saturating_mul(NODE_BYTES).saturating_add(edges.saturating_mul(SCORE_BYTES));
    // Reserving shows a limit on the address space, but Linux promises more than it has.
    let can_reserve = Vec::<u8>::new().try_reserve_exact(needed).is_ok();
    if can_reserve && available().is_none_or(|bytes| needed <= bytes) {
        return Ok(());
    }
    Err(bad_input(format!(
        "{nodes} nodes with {edges} scores take about {:.1} GB, which is more memory than there is \
         to use here; ask for fewer",
        needed as f64 / 1e9
    )))
}

/// What Linux has to spare, or a container may use.
fn available() -> Option<usize> {
    let number = |text: &str| text.split_whitespace().next()?.parse::<usize>().ok();
    let machine = fs::read_to_string("/proc/meminfo").ok().and_then(|text| {
        number(text.split_once("MemAvailable:")?.1).map(|kilobytes| kilobytes.saturating_mul(1024))
    });
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    limits.iter().filter_map(|path| number(&fs::read_to_string(path).ok()?)).chain(machine).min()
}

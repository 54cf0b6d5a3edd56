//! `wait`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use clap::Args;
use indicatif::ProgressBar;
use proto::control::{Phase, Snapshot};

use super::status;
use crate::client::Client;
use crate::terminal::{BadInput, Printer, warn};

const POLL: Duration = Duration::from_millis(50);

#[derive(Debug, Args)]
pub(crate) struct Arguments {
    /// Also wait for exactly this many contributors
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    nodes: Option<u32>,
    /// Give up after this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = crate::args::seconds)]
    timeout: Duration,
}

/// A node that is not running yet is waited for too.
pub(super) fn run(client: &Client, output: Printer, arguments: &Arguments) -> anyhow::Result<()> {
    let &Arguments { nodes, timeout } = arguments;
    let (started, progress) = (Instant::now(), ProgressBar::new_spinner());
    let is_counted = |it: &Snapshot| nodes.is_none_or(|nodes| it.contributors == nodes as usize);
    let snapshot = loop {
        let left = timeout.saturating_sub(started.elapsed());
        let state = match client.get::<Snapshot>("status", left.clamp(POLL * 10, POLL * 100)) {
            Ok(it) if it.phase == Phase::Converged && is_counted(&it) => break it,
            Ok(it) => {
                let wanted = nodes.map_or(String::new(), |nodes| format!(" of {nodes}"));
                let phase = status::phase(&it);
                let isolation =
                    it.isolation.map_or(String::new(), |it| format!("; {}", it.summary));
                format!("{}{wanted} contributors; {phase}{isolation}", it.contributors)
            }
            Err(error) if error.is::<BadInput>() => return Err(error),
            Err(error) => error.to_string(),
        };
        let seconds = timeout.as_secs_f64();
        ensure!(started.elapsed() < timeout, "timed out after {seconds} s: {state}");
        progress.set_message(state);
        sleep(POLL);
    };
    progress.finish_and_clear();
    snapshot.isolation.iter().for_each(|isolation| warn(&isolation.summary));
    output.print(&snapshot, &format!("converged; contributors: {}", snapshot.contributors))
}

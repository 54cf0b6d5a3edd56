//! `wait`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::bail;
use clap::Args;
use indicatif::ProgressBar;
use proto::control::Phase;

use super::status;
use crate::client::Client;
use crate::terminal::failure::BadInput;
use crate::terminal::output::{Printer, warn};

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
    let (started, progress) = (Instant::now(), ProgressBar::new_spinner());
    let outcome = loop {
        let left = arguments.timeout.saturating_sub(started.elapsed());
        let state = match client.status_within(left.clamp(POLL * 10, POLL * 100)) {
            Ok(snapshot) => {
                let counted =
                    arguments.nodes.is_none_or(|nodes| snapshot.contributors == nodes as usize);
                if snapshot.phase == Phase::Converged && counted {
                    break Ok(snapshot);
                }
                let wanted = arguments.nodes.map_or(String::new(), |nodes| format!(" of {nodes}"));
                let isolation = snapshot.isolation.as_ref().map(|it| format!("; {}", it.summary));
                format!(
                    "{}{wanted} contributors; {}{}",
                    snapshot.contributors,
                    status::phase(&snapshot),
                    isolation.unwrap_or_default()
                )
            }
            Err(error) if error.is::<BadInput>() => return Err(error),
            Err(error) => error.to_string(),
        };
        if started.elapsed() >= arguments.timeout {
            break Err(state);
        }
        progress.set_message(state);
        sleep(POLL);
    };
    progress.finish_and_clear();
    match outcome {
        Ok(snapshot) => {
            snapshot.isolation.iter().for_each(|isolation| warn(&isolation.summary));
            output.print(&snapshot, |snapshot| {
                format!("converged; contributors: {}", snapshot.contributors)
            })
        }
        Err(state) => bail!("timed out after {} s: {state}", arguments.timeout.as_secs_f64()),
    }
}

//! `agentctl completions`.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;

use crate::Cli;

pub(crate) fn run(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write, as when a pipe closes.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "agentctl", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

//! Man pages and shell completions, made from the command line's own definition.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::Cli;

/// Prints the completions of `agentctl`.
pub(crate) fn print_completions(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write, as when a pipe closes.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "agentctl", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// Writes a page for `agentd`, and one for `agentctl` and each of its commands.
pub(crate) fn write_pages(folder: &Path) -> anyhow::Result<()> {
    let write = || {
        fs::create_dir_all(folder)?;
        Man::new(daemon::Arguments::command()).section("8").generate_to(folder)?;
        clap_mangen::generate_to(Cli::command(), folder)
    };
    write().with_context(|| format!("cannot write the man pages into {}", folder.display()))
}

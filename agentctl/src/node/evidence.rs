//! `evidence`: the table of reports into a file, and findings and the page back out of it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Subcommand;
use daemon::api::documents::Findings;
use incidents::Evidence;
use infer::diagnosis::Finding;
use proto::control::MINORITY;
use serde_json::json;

use super::findings;
use crate::client::{Client, PATIENT};
use crate::disk::files::{are_same, read_input, write_and_tell, write_output};
use crate::terminal::{Printer, bad_file, bad_input, note};

/// More than the table of the largest cluster takes.
const MOST_BYTES: u64 = 1 << 30;

#[derive(Debug, Subcommand)]
pub(crate) enum Action {
    /// Save the node's table of reports, with its findings and incidents
    Save {
        /// The file to write, or - for standard output
        file: PathBuf,
    },
    /// Show the findings in a saved file, with no daemon
    Replay {
        /// The file to read, or - for standard input
        file: PathBuf,
        /// Also write the page, as one self-contained file
        #[arg(long, value_name = "FILE.html")]
        report: Option<PathBuf>,
        /// Show what this release finds in the table alone, in place of what the node showed
        #[arg(long)]
        afresh: bool,
    },
}

pub(super) fn run(client: &Client, output: Printer, action: Action) -> anyhow::Result<()> {
    match action {
        Action::Save { file } => save(client, output, &file),
        Action::Replay { file, report, afresh } => replay(output, &file, report.as_deref(), afresh),
    }
}

fn save(client: &Client, output: Printer, file: &Path) -> anyhow::Result<()> {
    let evidence: Evidence = client.get("evidence", PATIENT)?;
    let contents = evidence.encode()?;
    if file == Path::new("-") {
        return Ok(io::stdout().write_all(contents.as_bytes())?);
    }
    write_output(file, contents.as_bytes())?;
    let saved = json!({"saved": file.to_string_lossy(), "taken": evidence.taken});
    output.print(&saved, &format!("saved {} in {}", describe(&evidence), file.display()))
}

fn describe(Evidence { table, taken, .. }: &Evidence) -> String {
    format!("what {} knew of {} members at {taken}", table.observer, table.members.len())
}

fn replay(output: Printer, file: &Path, report: Option<&Path>, afresh: bool) -> anyhow::Result<()> {
    if report.is_some_and(|report| are_same(report, file)) {
        return Err(bad_input(format!("cannot write {}: it is the evidence", file.display())));
    }
    let saved = read(file).map_err(|cause| bad_file(file, cause))?;
    note(describe(&saved));
    let evidence = if afresh { saved.diagnosed_afresh() } else { saved };
    if let Some(path) = report {
        write_and_tell(path, views::room_report(&evidence).as_bytes())?;
    }
    let mut doubts = Vec::from_iter(evidence.minority.then(|| MINORITY.to_owned()));
    doubts.extend(evidence.warnings.iter().cloned());
    if !afresh && !evidence.fitted {
        doubts.extend(differences(&evidence, &evidence.diagnosed_afresh()));
    }
    let Evidence { findings, minority, .. } = evidence;
    findings::show(output, &Findings { findings, minority, warnings: doubts })
}

/// Where the table does not bear out the findings that were saved with it.
fn differences(saved: &Evidence, afresh: &Evidence) -> Vec<String> {
    let only = |one: &Evidence, other: &Evidence, words: &str| {
        let is_in_other = |finding: &Finding| {
            let mut others = other.findings.iter().map(|it| &it.finding);
            others.any(|it| (it.key(), it.problem) == (finding.key(), finding.problem))
        };
        let findings = one.findings.iter().map(|it| &it.finding).filter(|it| !is_in_other(it));
        findings.map(|it| format!("{words}: {}", it.summary)).collect::<Vec<_>>()
    };
    let ending = only(saved, afresh, "the table no longer shows this, so it may have been ending");
    [ending, only(afresh, saved, "the table also shows this, which the node had not confirmed")]
        .concat()
}

fn read(file: &Path) -> anyhow::Result<Evidence> {
    let bytes = read_input(file, MOST_BYTES)?;
    // On its way to a colleague it may have gained a byte order mark, or become UTF-16.
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    anyhow::ensure!(!is_malformed, "this is not text in UTF-8; if it is compressed, unpack it");
    Ok(Evidence::decode(&text)?)
}

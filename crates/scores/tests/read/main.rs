//! The reader, through its public interface, on files written out in each test.

mod containers;
mod edge_lists;
mod layouts;
mod links;
mod matrices;
mod random;
mod real_data;
mod refusals;
mod samples;
mod values;
mod xlsx;

use agentd_scores::{Error, ReadOptions, Table, read_from};
use clap::Parser;

/// What most files in these tests hold.
const CLEAN: &str = "a>b=1 b>c=2.5 c>a=-3";

fn options(flags: &str) -> ReadOptions {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        options: ReadOptions,
    }
    Flags::parse_from(["test"].into_iter().chain(flags.split_whitespace())).options
}

fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<Table, Error> {
    read_from(file.as_ref(), "file", &options(flags))
}

/// The scores as `a>b=1 b>c=2`, or the refusal.
fn outcome(file: impl AsRef<[u8]>, flags: &str) -> String {
    let table = match read(file, flags) {
        Ok(table) => table,
        Err(error) => return error.to_string(),
    };
    let name = |node: u32| table.names()[node as usize].as_str();
    let rows = table.rows().map(|(from, to, score)| format!("{}>{}={score}", name(from), name(to)));
    rows.collect::<Vec<_>>().join(" ")
}

fn warnings(file: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    read(file, flags).unwrap().report.warnings()
}

#[track_caller]
fn assert_all_read_as(expected: &str, flags: &str, files: &[&str]) {
    let outcomes = files.iter().map(|file| (file, outcome(file, flags)));
    let wrong: Vec<_> = outcomes.filter(|(_, outcome)| outcome != expected).collect();
    assert!(wrong.is_empty(), "expected {expected}, but: {wrong:#?}");
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, flags: &str, mentions: &[&str]) {
    let Err(error) = read(&file, flags) else { panic!("read as {}", outcome(file, flags)) };
    let message = error.to_string();
    assert!(mentions.iter().all(|part| message.contains(part)), "{mentions:?} in: {message}");
}

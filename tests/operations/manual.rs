//! The man pages and the reference keep up with the programs.

use std::fs;
use std::process::Command;

use crate::support::{AGENTCTL, AGENTD, stdout};

/// The first word of each entry under `heading` in a program's help.
fn listed(program: &str, command: &[&str], heading: &str) -> Vec<String> {
    let help = stdout(&Command::new(program).args(command).arg("-h").output().unwrap());
    let lines = help.lines().skip_while(|line| *line != heading).skip(1);
    let words = lines.map_while(|line| line.split_whitespace().next());
    words.filter(|word| *word != "help" && !word.ends_with(',')).map(String::from).collect()
}

#[test]
fn the_man_pages_have_every_command() {
    let page = include_str!("../../deploy/man/agentctl.1");
    let commands = listed(AGENTCTL, &[], "Commands:");
    assert!(commands.contains(&"cluster".into()));
    for command in commands {
        assert!(page.contains(&format!(".B {command}")), "{command}");
        for inner in listed(AGENTCTL, &[&command], "Commands:") {
            assert!(page.contains(&format!("{command} {inner}")), "{command} {inner}");
        }
    }
    let page = include_str!("../../deploy/man/agentd.8").replace('\\', "");
    assert!(listed(AGENTD, &[], "Options:").iter().all(|flag| page.contains(flag)));
}

#[test]
fn the_reference_has_every_key_of_the_configuration() {
    let reference = include_str!("../../docs/configuration.md");
    let file = tempfile::NamedTempFile::new().unwrap();
    let tables =
        ["tls", "model", "read", "gossip", "http", "hook", "probe"].map(|it| format!("[{it}]"));
    for table in tables.iter().map(String::as_str).chain(["", "[[probe.targets]]"]) {
        // The complaint about an unknown key lists the known ones.
        fs::write(file.path(), format!("{table}\nunheard = 1")).unwrap();
        let complaint = daemon::config::Config::load(file.path()).unwrap_err().cause;
        let keys: Vec<_> = complaint.split('`').skip(3).step_by(2).collect();
        let is_there = |key| {
            ["`{}`", "`[{}]`", ".{}]"].iter().any(|it| reference.contains(&it.replace("{}", key)))
        };
        assert!(!keys.is_empty() && keys.iter().copied().all(is_there), "{table}: {complaint}");
    }
}

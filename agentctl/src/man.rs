//! Keeps the pages in `deploy/man` in step with the programs' help. They are committed, so that
//! `cargo deb` needs no further step.

use std::path::Path;
use std::{env, fs};

use clap::{Command, CommandFactory};
use clap_mangen::Man;

const BY_HAND: &str =
    ".\\\" All above is generated: see CONTRIBUTING.md. The rest is written by hand.\n";

/// One page for `program` and all its commands.
fn page(program: Command, section: &str) -> String {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let man = Man::new(program.clone()).section(section).source("agentd");
    let parts = [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_description_section,
        Man::render_options_section,
    ];
    let page = render(&man, &parts) + &commands(&program);
    // Each part begins by defining the apostrophe.
    let (definitions, rest): (Vec<_>, Vec<_>) =
        page.lines().partition(|line| line.contains(" .ds Aq "));
    definitions[..2].iter().chain(&rest).map(|line| format!("{}\n", line.trim_end())).collect()
}

/// A section for each command under `parent`, without the flags that all share.
fn commands(parent: &Command) -> String {
    let section = |command: &Command| {
        if command.has_subcommands() {
            return commands(command);
        }
        let own = command.clone().mut_args(|it| {
            let is_shared = it.is_global_set() || it.get_id() == "help";
            if is_shared { it.hide(true) } else { it }
        });
        let has_options = own.get_arguments().any(|it| !it.is_hide_set());
        let man = Man::new(own);
        let title = command.get_bin_name().unwrap().to_uppercase();
        let mut text =
            render(&man, &[Man::render_description_section, Man::render_synopsis_section]);
        if has_options {
            text += &render(&man, &[Man::render_options_section]);
        }
        let text = text.replace(".SH DESCRIPTION\n", "").replace(".SH SYNOPSIS", ".PP");
        format!(".SH \"{title}\"\n{}", text.replace(".SH OPTIONS\n", "").replace(".SH ", ".SS "))
    };
    parent.get_subcommands().map(section).collect()
}

type Part = fn(&Man, &mut dyn std::io::Write) -> std::io::Result<()>;

fn render(man: &Man, parts: &[Part]) -> String {
    let mut roff = Vec::new();
    parts.iter().for_each(|part| part(man, &mut roff).unwrap());
    String::from_utf8(roff).unwrap()
}

#[test]
fn the_man_pages_are_up_to_date() {
    for (program, section) in [(crate::Cli::command(), "1"), (daemon::Arguments::command(), "8")] {
        let file = format!("deploy/man/{}.{section}", program.get_name());
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(&file);
        let committed = fs::read_to_string(&path).unwrap();
        let wanted = page(program, section) + BY_HAND + committed.split_once(BY_HAND).unwrap().1;
        if env::var_os("AGENTD_WRITE_MAN").is_some() {
            fs::write(path, wanted).unwrap();
        } else {
            assert!(
                committed == wanted,
                "{file} is stale: AGENTD_WRITE_MAN=1 cargo test --lib man::"
            );
        }
    }
}

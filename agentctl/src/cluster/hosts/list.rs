//! Tells the kinds of host list apart, and reads each into entries.

use std::net::IpAddr;

use super::entry::{ListEntry, are_alike, is_ip};
use super::table::{self, Heading};
use super::{inventory, ranges};
use crate::disk::words::{self, ListLine};

/// Below this a number after a host is hardly a port, which only root could bind.
const LEAST_PORT: u32 = 1024;

#[derive(Default)]
pub(super) struct HostList<'a> {
    pub(super) kind: &'static str,
    /// One for each host.
    pub(super) entries: Vec<ListEntry<'a>>,
    /// The variables were written for another program, so those that make no labels are no mistake.
    pub(super) is_borrowed: bool,
    pub(super) skipped: Vec<String>,
    pub(super) warnings: Vec<String>,
}

impl<'a> HostList<'a> {
    pub(super) fn parse(lines: &[ListLine<'a>]) -> Result<Self, String> {
        refuse_foreign(lines)?;
        let mut list = Self { kind: "list of hosts", ..Self::default() };
        if inventory::is_inventory(lines) {
            (list.kind, list.is_borrowed) = ("Ansible inventory", true);
            list.entries = inventory::entries(lines)?;
            return Ok(list);
        }
        let heading = lines.first().and_then(|first| Heading::parse(first.text));
        let (above, body) = lines.split_at(heading.is_some().into());
        list.skipped
            .extend(above.iter().map(|line| format!("the heading on line {}", line.number)));
        let is_heading = |line: &&ListLine<'_>| {
            let words = words::words(line.text);
            let has_columns = above.is_empty() && line.text.trim().contains([',', ';', '\t']);
            words.len() > 1 && words.iter().copied().all(table::is_title)
                || has_columns && words.len() > 2 && Heading::parse(line.text).is_some()
        };
        if let Some(line) = body.iter().find(is_heading) {
            return Err(line.refuse("a header must come first; put # before a title"));
        }
        match heading.filter(|heading| !heading.is_plain()) {
            Some(heading) => {
                (list.kind, list.is_borrowed) = ("table of hosts", true);
                body.iter().try_for_each(|&line| list.add(heading.entry(line)?))?;
            }
            None => list.read_plain(body, above.is_empty())?,
        }
        Ok(list)
    }

    fn add(&mut self, entry: ListEntry<'a>) -> Result<(), String> {
        self.entries.extend(entry.expand()?);
        ranges::check_count(self.entries.len()).map_err(|cause| entry.line.refuse(cause))
    }

    fn read_plain(&mut self, lines: &[ListLine<'a>], may_be_one_line: bool) -> Result<(), String> {
        refuse_doubtful(lines)?;
        // Slurm's configuration has other lines besides those of its nodes.
        let is_slurm =
            |line: &&ListLine<'_>| line.text.trim().to_lowercase().starts_with("nodename=");
        let has_slurm = lines.iter().any(|line| is_slurm(&line));
        for &line in lines.iter().filter(|line| !has_slurm || is_slurm(line)) {
            for entry in ListEntry::parse(line, may_be_one_line && lines.len() == 1)? {
                if !(has_slurm && entry.name.eq_ignore_ascii_case("default")) {
                    self.add(entry)?;
                }
            }
        }
        self.settle_order()?;
        self.settle_suffixes()
    }

    /// A list has its addresses all last, or all first as `/etc/hosts` has.
    fn settle_order(&mut self) -> Result<(), String> {
        let mut pairs = self.entries.iter().filter(|entry| entry.address.is_some());
        let is_reversed = pairs.next().is_some_and(|first| first.is_reversed);
        if let Some(odd) = pairs.find(|entry| entry.is_reversed != is_reversed) {
            let advice = "write the name first on every line, or the address first on all";
            return Err(odd.line.refuse(advice));
        }
        if !is_reversed {
            return Ok(());
        }
        self.kind = "addresses and names, as in /etc/hosts";
        let ip = |entry: &ListEntry<'_>| entry.address.as_ref()?.parse::<IpAddr>().ok();
        let is_stock = |entry: &ListEntry<'_>| {
            ["localhost", "ip6-", "broadcasthost"].iter().any(|name| entry.name.starts_with(name))
        };
        let is_local = |entry: &ListEntry<'_>| ip(entry).is_some_and(|ip| ip.is_loopback());
        let has_remote = self.entries.iter().any(|entry| !is_stock(entry) && !is_local(entry));
        for entry in self.entries.extract_if(.., |it| is_stock(it) || has_remote && is_local(it)) {
            match is_stock(&entry) {
                true => self.skipped.push(entry.name),
                false => self.warnings.push(entry.line.refuse(format!(
                    "left out \"{}\", as the other hosts cannot reach its loopback address",
                    entry.name
                ))),
            }
        }
        Ok(())
    }

    /// In an MPI hostfile, `web:4` is a host and its number of processes.
    fn settle_suffixes(&mut self) -> Result<(), String> {
        let number =
            |entry: &ListEntry<'_>| Some(entry.suffix().filter(|_| entry.address.is_none())?.1);
        let is_count = |entry: &&ListEntry<'_>| number(entry).is_some_and(|it| it < LEAST_PORT);
        let Some(first) = self.entries.iter().find(is_count) else { return Ok(()) };
        let advice = "for such a port write NAME HOST:PORT";
        let is_bare = |entry: &ListEntry<'_>| entry.address.is_none() && number(entry).is_none();
        if !self.entries.iter().all(|it| is_count(&it) || is_bare(it)) {
            let cause = format!("the number in {} could be a port or a process count", first.name);
            return Err(first.line.refuse(format!("{cause}; delete a count, and {advice}")));
        }
        self.kind = "MPI hostfile";
        self.warnings
            .push(format!("took the number in {} for a process count; {advice}", first.name));
        self.entries.iter_mut().for_each(ListEntry::remove_suffix);
        Ok(())
    }
}

fn refuse_foreign(lines: &[ListLine<'_>]) -> Result<(), String> {
    let starts = |word| lines.iter().any(|it| it.text.trim().to_lowercase().starts_with(word));
    let kind = if lines.iter().any(|line| ["all:", "hosts:"].contains(&line.text.trim())) {
        "an inventory in YAML"
    } else if starts("{") || starts("[\"") || starts("[{") {
        "JSON"
    } else if starts("host ") && starts("hostname ") {
        "a configuration of SSH"
    } else {
        return Ok(());
    };
    Err(format!("this is {kind}, which is not read; write a name and an address on each line"))
}

/// Refuses lines of words that would pass for a name and an address.
fn refuse_doubtful<'a>(lines: &[ListLine<'a>]) -> Result<(), String> {
    let [first, _, ..] = lines else { return Ok(()) };
    let words = |line: &ListLine<'a>| -> Vec<&'a str> {
        words::words(line.text).into_iter().take_while(|word| !word.contains('=')).collect()
    };
    let is_list = |line: &ListLine<'a>| {
        let words = words(line);
        words.len() > 2 && !line.text.contains("],") && are_alike(&words)
    };
    let has_title = words(first).into_iter().any(table::is_title);
    if !has_title && lines[..lines.len() - 1].iter().all(is_list) {
        return Err(first.refuse("write one host on each line, and quote a name that holds spaces"));
    }
    let is_prose = |line: &ListLine<'a>| match words(line)[..] {
        [start, .., end] => {
            !is_ip(start) && !end.contains(['.', ':', '[']) && !end.eq_ignore_ascii_case(start)
        }
        _ => false,
    };
    let is_titled = has_title || first.text.starts_with(char::is_uppercase);
    let is_only_prose = is_prose(first) && !lines[1..].iter().any(is_prose);
    if is_titled && is_only_prose && !first.text.contains('"') {
        let advice = "this looks like a title; put # before it, or quote a host's name";
        return Err(first.refuse(advice));
    }
    Ok(())
}

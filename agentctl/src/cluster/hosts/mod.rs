//! The file of `--hosts`: the machines of a cluster, in any of the lists that people keep.

mod entry;
mod inventory;
mod list;
mod ranges;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::path::Path;

use daemon::config::{Address, MAX_LABELS, check_labels};
use encoding_rs::UTF_8;
use infer::{Name, printable};

use self::entry::ListEntry;
pub(super) use self::inventory::OWN_GROUPS;
use self::list::HostList;
use crate::disk::words;
use crate::terminal::{bad_input, note, warn};

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Host {
    pub(super) name: Name,
    /// Always with a port.
    pub(super) address: Address,
    pub(super) labels: BTreeMap<String, String>,
}

/// The hosts of a file, and what was understood of it.
#[derive(Debug)]
struct HostFile {
    hosts: Vec<Host>,
    report: String,
    warnings: Vec<String>,
}

/// Reads the hosts, giving `port` to those that name none, and says on standard error what it
/// understood.
pub(super) fn read(path: &Path, port: u16) -> anyhow::Result<Vec<Host>> {
    let in_file = |text: &str| printable(&format!("{}: {text}", path.display()));
    let bytes = fs::read(path).map_err(|error| format!("cannot read the hosts: {error}"));
    // A byte-order mark overrides the encoding named here.
    let parsed = bytes.and_then(|bytes| parse(&UTF_8.decode(&bytes).0, port));
    let HostFile { hosts, report, warnings } =
        parsed.map_err(|cause| bad_input(in_file(&cause)))?;
    note(in_file(&report));
    warnings.iter().for_each(|warning| warn(in_file(warning)));
    Ok(hosts)
}

fn parse(text: &str, port: u16) -> Result<HostFile, String> {
    // Files joined end to end leave byte-order marks in the middle.
    let text = text.replace("\r\n", "\n").replace('\u{feff}', "");
    let lines = words::lines(&text);
    if let Some(line) = lines.iter().find(|line| line.text.contains(['\u{fffd}', '\0'])) {
        return Err(line.refuse("this is not UTF-8; save the file as UTF-8"));
    }
    let HostList { kind, mut entries, is_borrowed, mut skipped, mut warnings } =
        HostList::parse(&lines)?;
    skipped.extend(remove_variables(&mut entries, |key, _| is_setting(key)));
    if is_borrowed {
        warnings.extend(remove_excess(&mut entries));
    }
    let (mut hosts, mut first_seen) = (Vec::new(), HashMap::new());
    for entry in entries {
        let line = entry.line;
        let host = Host::new(entry, port).map_err(|cause| line.refuse(cause))?;
        for what in [format!("the name \"{}\"", host.name), format!("the address {}", host.address)]
        {
            if let Some(earlier) = first_seen.insert(what.clone(), line.number) {
                return Err(line.refuse(format!("{what} is already on line {earlier}")));
            }
        }
        hosts.push(host);
    }
    if hosts.is_empty() {
        return Err("there is no host in it; write a name and an address on each line".into());
    }
    Ok(HostFile { report: report(kind, &hosts, skipped), hosts, warnings })
}

impl Host {
    fn new(entry: ListEntry<'_>, port: u16) -> Result<Self, String> {
        let mut labels = BTreeMap::new();
        for (key, value) in entry.variables {
            if labels.insert(key.clone(), value).is_some() {
                return Err(format!("the label {key} is given twice"));
            }
        }
        check_labels(&labels).map_err(|error| error.cause)?;
        // Lists for SSH have `user@host`.
        let lone = entry.name.rsplit('@').next().unwrap_or_default();
        let (name, address) = entry.address.as_deref().map_or((lone, lone), |it| (&entry.name, it));
        Ok(Self {
            name: Name::new(name).map_err(|error| error.to_string())?,
            address: address.parse::<Address>().map_err(|error| error.to_string())?.or_port(port),
            labels,
        })
    }
}

/// Whether a variable is another program's setting, or a secret, which labels would spread.
fn is_setting(key: &str) -> bool {
    const KEYS: &str =
        "slots max_slots max-slots cpu user note notes comment comments remark remarks description";
    const SECRETS: [&str; 7] = ["pass", "passwd", "password", "pwd", "secret", "token", "key"];
    let key = key.to_lowercase();
    key.starts_with("ansible_")
        || KEYS.split(' ').any(|setting| setting == key)
        || key.split(['_', '-', ' ']).any(|word| SECRETS.iter().any(|it| word.ends_with(it)))
}

/// Removes the variables that are `unwanted`, and gives their keys.
fn remove_variables(
    entries: &mut [ListEntry<'_>],
    mut unwanted: impl FnMut(&str, &str) -> bool,
) -> BTreeSet<String> {
    let mut keys = BTreeSet::new();
    for entry in entries {
        let removed = entry.variables.extract_if(.., |(key, value)| unwanted(key, value));
        keys.extend(removed.map(|(key, _)| key));
    }
    keys
}

/// Keeps the first keys that make labels, the same ones for every host, and warns of the rest.
fn remove_excess(entries: &mut [ListEntry<'_>]) -> Option<String> {
    let mut kept = BTreeSet::new();
    let removed = remove_variables(entries, |key, value| {
        let is_label = check_labels(&[(key.to_owned(), value.to_owned())].into()).is_ok();
        if is_label && kept.len() < MAX_LABELS {
            kept.insert(key.to_owned());
        }
        !is_label || !kept.contains(key)
    });
    let rule = format!("a node has at most {MAX_LABELS}, each short");
    (!removed.is_empty()).then(|| format!("made no labels of {}: {rule}", listed(removed)))
}

fn report(kind: &str, hosts: &[Host], skipped: Vec<String>) -> String {
    let counted = |count: usize| format!("{count} host{}", if count == 1 { "" } else { "s" });
    let mut groups = BTreeMap::<_, usize>::new();
    hosts.iter().flat_map(|host| &host.labels).for_each(|it| *groups.entry(it).or_default() += 1);
    let places = hosts.iter().map(|host| format!("\"{}\" at {}", host.name, host.address));
    let mut report = format!("{kind}; {}: {}", counted(hosts.len()), listed(places));
    let group = |((key, value), count)| format!("{key}={value} ({})", counted(count));
    report += &match groups.is_empty() {
        true => "; no labels".into(),
        false => format!("; labels {}", listed(groups.into_iter().map(group))),
    };
    if !skipped.is_empty() {
        report += &format!("; skipped {}", listed(skipped));
    }
    report
}

/// The first few of `items`.
fn listed(items: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let mut items = items.into_iter();
    let shown = items.by_ref().take(SHOWN).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

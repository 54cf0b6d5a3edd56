//! Ansible inventories in INI form. Groups and variables become labels.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv6Addr;

use super::entry::ListEntry;
use super::ranges;
use crate::disk::words::{ListLine, unquoted};

/// Groups that every inventory, or every one of ours, has. No host can be called so either.
pub(in crate::cluster) const OWN_GROUPS: [&str; 3] = ["all", "ungrouped", "agentd_nodes"];

/// The name in a line such as `[web]` or `[web:vars]`.
fn section(line: &str) -> Option<&str> {
    let name = line.trim().strip_prefix('[')?.strip_suffix(']')?;
    (name.parse::<Ipv6Addr>().is_err() && !name.contains(['[', ']'])).then_some(name)
}

pub(super) fn is_inventory(lines: &[ListLine<'_>]) -> bool {
    lines.iter().any(|line| section(line.text).is_some() || line.text.contains(" ansible_"))
}

#[derive(Default)]
struct Group<'a> {
    /// Indices of the hosts that are listed under it.
    hosts: Vec<usize>,
    children: Vec<&'a str>,
    variables: Vec<(String, String)>,
}

#[derive(Default)]
struct Inventory<'a> {
    hosts: Vec<ListEntry<'a>>,
    places: HashMap<String, usize>,
    groups: BTreeMap<&'a str, Group<'a>>,
}

/// One entry for each host, however many groups list it.
pub(super) fn entries<'a>(lines: &[ListLine<'a>]) -> Result<Vec<ListEntry<'a>>, String> {
    let mut inventory = Inventory::default();
    let (mut group, mut kind) = ("ungrouped", "");
    for &line in lines.iter().filter(|line| !line.text.trim_start().starts_with(';')) {
        if let Some(name) = section(line.text) {
            (group, kind) = name.split_once(':').unwrap_or((name, ""));
            continue;
        }
        let listed = if kind.is_empty() { inventory.add_hosts(line)? } else { Vec::new() };
        let own = inventory.groups.entry(group).or_default();
        match (kind, line.text.split_once('=')) {
            ("", _) => own.hosts.extend(listed),
            ("children", _) => own.children.push(line.text.trim()),
            ("vars", Some((key, value))) => {
                own.variables.push((key.trim().into(), unquoted(value).into()));
            }
            _ => return Err(line.refuse(format!("this does not belong under [{group}:{kind}]"))),
        }
    }
    inventory.label();
    Ok(inventory.hosts)
}

impl<'a> Inventory<'a> {
    fn add_hosts(&mut self, line: ListLine<'a>) -> Result<Vec<usize>, String> {
        let mut added = Vec::new();
        for mut entry in ListEntry::parse(line, false)? {
            // Here the number after a host is the port of SSH.
            entry.remove_suffix();
            for host in entry.expand()? {
                let place = *self.places.entry(host.name.clone()).or_insert(self.hosts.len());
                match self.hosts.get_mut(place) {
                    Some(known) => {
                        known.variables.retain(|(key, _)| !host.has(key));
                        known.address = host.address.or(known.address.take());
                        known.variables.extend(host.variables);
                    }
                    None => self.hosts.push(host),
                }
                added.push(place);
            }
        }
        ranges::check_count(self.hosts.len()).map_err(|cause| line.refuse(cause))?;
        Ok(added)
    }

    /// The hosts of `group` and of its descendants.
    fn members(&self, group: &'a str) -> BTreeSet<usize> {
        if group == "all" {
            return (0..self.hosts.len()).collect();
        }
        let (mut seen, mut waiting, mut members) = (BTreeSet::new(), vec![group], BTreeSet::new());
        while let Some(name) = waiting.pop() {
            if let Some(group) = self.groups.get(name).filter(|_| seen.insert(name)) {
                members.extend(&group.hosts);
                waiting.extend(&group.children);
            }
        }
        members
    }

    /// A label has one value, so groups that share a host take the keys `group`, `group2` and so on.
    fn label(&mut self) {
        let mut groups: Vec<_> =
            self.groups.iter().map(|(&name, group)| (name, group, self.members(name))).collect();
        // A host's own variables come first, then those of its smallest group.
        groups.sort_by_key(|(name, group, members)| {
            (*name == "all", members.len(), group.children.len())
        });
        for (name, group, members) in groups {
            let keys =
                (1..).map(|nth| if nth == 1 { "group".into() } else { format!("group{nth}") });
            let is_free = |key: &String| members.iter().all(|&host| !self.hosts[host].has(key));
            let own = keys.into_iter().find(is_free).filter(|_| !OWN_GROUPS.contains(&name));
            let own = own.map(|key| (key, name.to_owned()));
            for &member in &members {
                for label in own.iter().chain(&group.variables) {
                    if !self.hosts[member].has(&label.0) {
                        self.hosts[member].variables.push(label.clone());
                    }
                }
            }
        }
    }
}

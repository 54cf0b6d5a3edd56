//! The things that can be at fault, and the paths that cross each.

use std::collections::HashMap;

use crate::diagnosis::paths::{Observations, Room};
use crate::diagnosis::{Counts, SPANS};

/// Something that can be at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NetworkPart {
    /// A host's connection, which every path to or from it crosses.
    Host(usize),
    /// A host's answers: the paths to it.
    Answers(usize),
    /// A host's reports: the paths from it.
    Reports(usize),
    /// A group's uplink, which paths with just one end in the group cross.
    Uplink(usize),
}

pub(crate) struct Candidate {
    pub(crate) part: NetworkPart,
    /// The indices of the paths that cross it, sorted.
    pub(crate) paths: Vec<usize>,
    /// Groups whose uplinks the very same paths cross. No measurement can tell them from `part`.
    pub(crate) alike: Vec<usize>,
}

/// The parts for whose pooled counts `stands_out` holds: hosts, then groups from the smallest.
pub(crate) fn candidates(
    room: &Room,
    observed: &Observations,
    stands_out: impl Fn([Counts; SPANS]) -> bool,
) -> Vec<Candidate> {
    let groups = room.groups();
    let mut of_hosts = vec![[[Counts::default(); SPANS]; 2]; room.hosts.len()];
    let mut crossing = vec![Vec::new(); groups.all.len()];
    for (number, path) in observed.paths.iter().enumerate() {
        add(&mut of_hosts[path.subject][0], path.spans);
        add(&mut of_hosts[path.tester][1], path.spans);
        let (ours, theirs) = (&groups.of[path.tester], &groups.of[path.subject]);
        for (inside, outside) in [(ours, theirs), (theirs, ours)] {
            let crossed = inside.iter().filter(|group| outside.binary_search(group).is_err());
            crossed.for_each(|group| crossing[*group].push(number));
        }
    }

    let mut found = Vec::new();
    let candidate = |part, paths| Candidate { part, paths, alike: Vec::new() };
    for (host, [inbound, outbound]) in of_hosts.into_iter().enumerate() {
        let mut both = inbound;
        add(&mut both, outbound);
        if [both, inbound, outbound].into_iter().any(&stands_out) {
            let [to, from] = observed.ends(host).clone();
            let mut all = [&to[..], &from[..]].concat();
            all.sort_unstable();
            let parts =
                [NetworkPart::Host(host), NetworkPart::Answers(host), NetworkPart::Reports(host)];
            found.extend(parts.into_iter().zip([all, to, from]).map(|(it, by)| candidate(it, by)));
        }
    }
    let mut seen = HashMap::<&[usize], usize>::new();
    for (group, paths) in crossing.iter().enumerate() {
        let mut pooled = Default::default();
        paths.iter().for_each(|path| add(&mut pooled, observed.paths[*path].spans));
        if let Some(first) = seen.get(&paths[..]) {
            found[*first].alike.push(group);
        } else if stands_out(pooled) {
            seen.insert(paths, found.len());
            found.push(candidate(NetworkPart::Uplink(group), paths.clone()));
        }
    }
    found
}

fn add(sum: &mut [Counts; SPANS], spans: [Counts; SPANS]) {
    sum.iter_mut().zip(spans).for_each(|(sum, span)| *sum += span);
}

//! Merges the blamed hosts into findings, one for each cause.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::discriminant;

use super::case::{Blame, Case};
use super::votes::{Harm, Testimony};
use super::words;
use crate::diagnosis::Finding;
use crate::diagnosis::paths::{Room, median};

/// Hosts whose loss, delay or MTU differs by more than this factor do not share a cause.
const ALIKE: f64 = 3.0;

/// The findings about hosts and groups. A group is named if its uplink is at fault, or if all its
/// members are blamed for the same thing.
pub(super) fn findings(room: &Room, case: &Case) -> Vec<Finding> {
    let mut by_check = BTreeMap::<_, Vec<&Blame>>::new();
    for blame in &case.blames {
        let check = if let Harm::Check { name, .. } = blame.testimony.harm { name } else { "" };
        by_check.entry(check).or_default().push(blame);
    }
    let mut found = Vec::new();
    for blames in by_check.into_values() {
        let mut alone: BTreeMap<usize, &Blame> = blames.iter().map(|it| (it.host, *it)).collect();
        let causes = group(room, &mut alone);
        let troubled = troubled(room, case);
        // Whether the finding may grow into a wider group's, because most of that group's other
        // members are down or suspected too.
        let may_spread = |members: &[&Blame]| {
            room.groups().of[members[0].host].iter().any(|group| {
                let size = room.groups().all[*group].members.len();
                let (rest, others) = (size.saturating_sub(members.len()), troubled[*group]);
                rest > 0 && others.saturating_sub(members.len()) * 2 > rest
            })
        };
        // A delay is always tentative, since a short burst of load on a host looks the same.
        let is_tentative = |members: &[&Blame]| {
            matches!(members[0].testimony.harm, Harm::Delay { .. }) || may_spread(members)
        };
        for (group, (members, alike)) in causes {
            let tentative = is_tentative(&members);
            found.push(Finding { tentative, ..of_group(room, group, &members, &alike) });
        }
        found.extend(alone.into_values().map(|blame| Finding {
            tentative: is_tentative(&[blame]),
            ..words::host(room, room.name(blame.host), &blame.testimony, blame.probability)
        }));
    }
    found
}

/// For each faulty group: its blamed members, and the groups that the same paths cross.
type GroupBlames<'c, 'a> = BTreeMap<usize, (Vec<&'c Blame<'a>>, Vec<usize>)>;

/// Moves the hosts that share a cause out of `alone`.
fn group<'c, 'a>(room: &Room, alone: &mut BTreeMap<usize, &'c Blame<'a>>) -> GroupBlames<'c, 'a> {
    let mut causes = GroupBlames::new();
    for blame in alone.values() {
        if let Some((group, alike)) = &blame.uplink {
            causes.entry(*group).or_insert_with(|| (Vec::new(), alike.clone())).0.push(blame);
        }
    }
    alone.retain(|_, blame| blame.uplink.is_none());
    // Add the group's members that were blamed alone for the same harm: some hosts behind a dead
    // uplink are declared down before the others.
    for (group, (members, _)) in &mut causes {
        let hosts = room.groups().all[*group].members.iter();
        let first = members[0];
        let same: Vec<_> =
            hosts.filter(|it| alone.get(it).is_some_and(|it| agree(first, it))).collect();
        members.extend(same.into_iter().filter_map(|host| alone.remove(host)));
    }
    let groups = &room.groups().all;
    let mut largest_first: Vec<usize> = (0..groups.len()).collect();
    largest_first.sort_by_key(|group| std::cmp::Reverse(groups[*group].members.len()));
    for group in largest_first {
        let hosts = &groups[group].members;
        let Some(first) = alone.get(&hosts[0]) else { continue };
        if hosts.iter().all(|host| alone.get(host).is_some_and(|other| agree(first, other))) {
            let others = room.groups().of[hosts[0]].iter().copied();
            let alike = others.filter(|it| *it != group && groups[*it].members == *hosts).collect();
            let members = hosts.iter().filter_map(|host| alone.remove(host)).collect();
            causes.entry(group).or_insert((Vec::new(), alike)).0.extend::<Vec<_>>(members);
        }
    }
    causes
}

/// For each group, how many of its members are down or suspected.
fn troubled(room: &Room, case: &Case) -> Vec<usize> {
    let is_troubled = |host: &&usize| case.hosts[**host].suspected || !room.runs(**host);
    room.groups().all.iter().map(|it| it.members.iter().filter(is_troubled).count()).collect()
}

fn agree(a: &Blame, b: &Blame) -> bool {
    let (a, b) = (&a.testimony.harm, &b.testimony.harm);
    discriminant(a) == discriminant(b)
        && figure(a).max(figure(b)) <= ALIKE * figure(a).min(figure(b))
}

fn figure(harm: &Harm) -> f64 {
    match *harm {
        Harm::Unreachable => 1.0,
        Harm::Loss { rate, .. } | Harm::Check { rate, .. } => rate,
        Harm::Delay { added_ms } => added_ms,
        Harm::Mtu { passes, .. } => passes.into(),
    }
}

fn of_group(room: &Room, group: usize, members: &[&Blame], alike: &[usize]) -> Finding {
    let by_figure =
        |a: &&Blame, b: &&Blame| figure(&a.testimony.harm).total_cmp(&figure(&b.testimony.harm));
    let typical = median(members.to_vec(), by_figure).unwrap_or(members[0]);
    let witnesses: BTreeSet<_> = members.iter().flat_map(|it| &it.testimony.witnesses).collect();
    let witnesses = witnesses.into_iter().copied().collect();
    let testimony = Testimony { witnesses, ..typical.testimony.clone() };
    let nodes = room.names(members.iter().map(|blame| blame.host));
    words::group(room, group, alike, nodes, &testimony, typical.probability)
}

//! Members that are down or stopped, and whether it is the observer that has been cut off.

use std::collections::BTreeMap;

use super::case::{Blame, Case};
use super::panel::Panels;
use super::votes::{Harm, Testimony, majority};
use super::words;
use crate::diagnosis::finding::SUREST;
use crate::diagnosis::paths::{Observations, PathData, Room, median};
use crate::diagnosis::{Finding, Presence, Role, Table};

/// Blames each member that is down and that at least two testers cannot reach. If another tester
/// can reach it, 60% of its panel must agree. The failure detector alone is never enough for blame.
/// These paths are kept out of the search, so they do not count against the testers.
pub(super) fn judge<'a>(room: &Room, main: &Observations<'a>, case: &mut Case<'a>) {
    if main.to_down.is_empty() {
        return;
    }
    let panels = Panels::new(room, &main.testers);
    let mut testers = BTreeMap::<usize, Vec<&PathData>>::new();
    for path in
        main.to_down.iter().filter(|it| it.has_results() && panels.has(it.subject, it.tester))
    {
        testers.entry(path.subject).or_default().push(path);
    }
    for (host, paths) in testers {
        let witnesses: Vec<_> = paths.iter().filter(|it| it.solid).map(|it| it.tester).collect();
        let mut needed = 2;
        if (needed..paths.len()).contains(&witnesses.len()) {
            let panel = panels.of(host);
            panel.iter().for_each(|tester| case.ask(*tester, main.check, host, false));
            needed = majority(panel.len());
        }
        case.hosts[host].suspected = true;
        if witnesses.len() >= needed {
            let testimony = Testimony { harm: Harm::Unreachable, witnesses, asked: paths.len() };
            case.blames.push(Blame { host, testimony, probability: SUREST, uplink: None });
        } else {
            let answers = |path: &&PathData| {
                path.answers()
                    && path.test.is_some_and(|it| it.role == Role::Down && it.streak == 0)
            };
            case.hosts[host].answers = paths.iter().any(answers);
        }
    }
}

/// The members that have been stopped for too long.
pub(super) fn missing(table: &Table) -> impl Iterator<Item = Finding> {
    table.members.iter().filter_map(|(name, member)| {
        let (Presence::Stopped(age), limit) = (member.presence, table.missing_after?) else {
            return None;
        };
        (age >= limit).then(|| words::missing(name, limit))
    })
}

/// Whether the observer reaches no more than half of the members.
///
/// In a large cluster, a few hosts that are cut off take long to declare all the others down. So
/// this also estimates the share from a sample. The witnesses against unreachable hosts are on the
/// observer's side, and the subjects of their tests are a random sample of all members.
pub(super) fn is_minority(room: &Room, main: &Observations, case: &Case) -> bool {
    let down = room.hosts.iter().filter(|host| host.presence == Presence::Down).count();
    let running = room.running;
    if running <= down {
        return running > 0;
    }
    let unreachable = case.blames.iter().filter(|blame| blame.testimony.harm == Harm::Unreachable);
    let mut accusers = unreachable.flat_map(|blame| &blame.testimony.witnesses).peekable();
    if accusers.peek().is_none() {
        return false;
    }
    let mut samples: BTreeMap<_, Vec<(usize, bool)>> =
        accusers.map(|it| (*it, Vec::new())).collect();
    for path in main.paths.iter().chain(&main.to_down) {
        // Skip second opinions, which would bias the sample towards hosts that fail.
        if let Some(test) = path.test.filter(|test| test.role != Role::Opinion)
            && let Some(sample) = samples.get_mut(&path.tester)
            && (path.has_results() || test.streak > 0)
        {
            sample.push((path.subject, path.answers() && test.streak < 2));
        }
    }
    // Ignore a witness that misses far more hosts than the median one does, since it may be lying.
    let missed =
        |sample: &Vec<(usize, bool)>| sample.iter().filter(|(_, reached)| !reached).count();
    let typical = median(samples.values().map(missed).collect(), Ord::cmp).unwrap_or(0);
    let mut reached = vec![None; room.hosts.len()];
    for (accuser, sample) in samples.iter().filter(|(_, it)| missed(it) <= 2 * typical + 2) {
        for &(host, answers) in sample.iter().chain([&(*accuser, true)]) {
            *reached[host].get_or_insert(false) |= answers;
        }
    }
    let sample = reached.iter().flatten().count() as f64;
    let share = reached.iter().filter(|it| **it == Some(true)).count() as f64 / sample;
    let unsampled = 1.0 - sample / (running + down) as f64;
    let standard_error = (share * (1.0 - share) / sample * unsampled).sqrt();
    share - 2.0 * standard_error <= 0.5
}

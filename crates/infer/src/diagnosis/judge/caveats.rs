//! Warns of checks that allow no conclusion: broken, without results, or with too few testers.

use std::collections::{BTreeMap, BTreeSet};

use super::case::Case;
use super::targets::Targets;
use super::votes;
use super::words::{self, Lack};
use crate::Name;
use crate::diagnosis::paths::{Observations, PathData, Room};

/// A check is broken if it fails on this share of its paths. The margin allows for old reports.
const EVERYWHERE: f64 = 0.9;

/// Warns of a check that fails from every tester on every subject, and returns whether it does.
pub(super) fn is_broken(observed: &Observations, targets: &Targets, case: &mut Case) -> bool {
    if observed.paths.iter().any(|path| path.ping) {
        return false;
    }
    let all = || observed.paths.iter().chain(targets.paths()).filter(|path| path.has_results());
    let failing: Vec<&PathData> = all().filter(|path| path.solid).collect();
    let is_broken = failing.iter().any(|path| path.subject != failing[0].subject)
        && failing.len() as f64 >= EVERYWHERE * all().count() as f64
        && testers(failing.iter().copied()) * 2 > testers(all());
    if is_broken {
        case.warnings.push(words::broken(observed.check, votes::commonest_error(&failing)));
    }
    is_broken
}

fn testers<'a>(paths: impl Iterator<Item = &'a PathData<'a>>) -> usize {
    paths.map(|path| path.tester).collect::<BTreeSet<_>>().len()
}

/// Whether a named check has at most a third of the testers, so few that all could be lying. If so,
/// its failures only give a warning.
pub(super) fn is_rare(
    room: &Room,
    named: &Observations,
    main: &Observations,
    case: &mut Case,
) -> bool {
    let is_rare = named.testers.len() * 3 <= main.testers.len();
    let fails = |path: &&PathData| path.solid && !case.hosts[path.subject].explained;
    let failing: Vec<&PathData> = named.paths.iter().filter(fails).collect();
    if is_rare && !failing.is_empty() {
        let subjects = room.names(failing.iter().map(|path| path.subject));
        let warning = words::inconclusive(room, Lack::Testers, named.check, &failing, subjects);
        case.warnings.push(warning);
    }
    is_rare
}

/// Warns of tests that give no results, and of subjects that fail but have only one tester. A
/// subject with no other result for this check is marked as in doubt.
pub(super) fn note_gaps(room: &Room, observed: &Observations, targets: &Targets, case: &mut Case) {
    let all = || observed.paths.iter().chain(&observed.to_down).chain(targets.paths());
    let is_mute = |path: &PathData| path.test.is_some_and(|test| test.mute);
    let name = |host: usize| room.hosts.get(host).map_or_else(|| targets.name(host), |it| it.name);
    let mut others = BTreeMap::<usize, usize>::new();
    others.extend(all().filter(|path| is_mute(path) || path.solid).map(|path| (path.subject, 0)));
    if others.is_empty() {
        return;
    }
    for path in all().filter(|path| path.has_results()) {
        others.entry(path.subject).and_modify(|count| *count += 1);
    }
    let mute: Vec<&PathData> = all().filter(|path| is_mute(path)).collect();
    let lone: Vec<&PathData> =
        all().filter(|path| path.solid && others[&path.subject] == 1).collect();
    let untested = mute.iter().filter(|path| others[&path.subject] == 0);
    for path in untested.chain(&lone) {
        case.hosts[path.subject].in_doubt = true;
    }
    for (paths, lack) in [(mute, Lack::Results), (lone, Lack::SecondWitness)] {
        let subjects: BTreeSet<&Name> = paths.iter().map(|path| name(path.subject)).collect();
        if !subjects.is_empty() {
            let subjects = subjects.into_iter().cloned().collect();
            case.warnings.push(words::inconclusive(room, lack, observed.check, &paths, subjects));
        }
    }
}

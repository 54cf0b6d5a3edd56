//! Members that are down or stopped, and whether it is the observer that has been cut off.

use std::collections::BTreeMap;

use super::case::{Blame, Case, SUREST};
use super::evidence::{Evidence, Path};
use super::finding::Finding;
use super::report::Role;
use super::room::Room;
use super::table::{Presence, Table};
use super::votes::{Harm, Testimony};
use super::words;

/// Blames the members that are down and answer few of their testers. That needs no inference, and
/// says nothing about the testers. The failure detector's word alone blames nobody.
pub(super) fn judge<'a>(main: &Evidence<'a>, case: &mut Case<'a>) {
    let mut testers = BTreeMap::<usize, Vec<&Path>>::new();
    for path in main.to_down.iter().filter(|path| path.has_results()) {
        testers.entry(path.subject).or_default().push(path);
    }
    for (host, paths) in testers {
        let mut witnesses: Vec<_> =
            paths.iter().filter(|it| it.solid).map(|it| it.tester).collect();
        witnesses.dedup();
        case.hosts[host].suspected = true;
        if witnesses.len() >= 2 && witnesses.len() * 2 > paths.len() {
            let testimony = Testimony { harm: Harm::Unreachable, witnesses, asked: paths.len() };
            case.blames.push(Blame { host, testimony, probability: SUREST, uplink: None });
        } else {
            let answers = |path: &&Path| {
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
/// The failure detector of a few hosts that are cut off takes long to go through a large cluster.
/// Those who accuse the silent are certainly on the observer's side, and their subjects are a random
/// sample of all members, so the share of them that answer shows it sooner.
pub(super) fn is_minority(room: &Room, main: &Evidence, case: &Case) -> bool {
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
    let mut is_accuser = vec![false; room.hosts.len()];
    accusers.for_each(|host| is_accuser[*host] = true);
    let mut reached: Vec<_> = is_accuser.iter().map(|accuses| accuses.then_some(true)).collect();
    for path in main.paths.iter().chain(&main.to_down).filter(|path| is_accuser[path.tester]) {
        // Second opinions are no sample: they are wanted on those that fail.
        let Some(test) = path.test.filter(|test| test.role != Role::Opinion) else { continue };
        if path.has_results() || test.streak > 0 {
            *reached[path.subject].get_or_insert(false) |= path.answers() && test.streak < 2;
        }
    }
    let sample = reached.iter().flatten().count() as f64;
    let share = reached.iter().filter(|it| **it == Some(true)).count() as f64 / sample;
    let unsampled = 1.0 - sample / (running + down) as f64;
    let standard_error = (share * (1.0 - share) / sample * unsampled).sqrt();
    share - 2.0 * standard_error <= 0.5
}

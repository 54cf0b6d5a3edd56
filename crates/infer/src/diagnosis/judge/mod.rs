//! The steps of a diagnosis. Each adds its conclusions to one `case`, phrased by `words`.
//!
//! 1. Checks that cannot be trusted give only warnings (`caveats`).
//! 2. A member that is down and answers nobody is unreachable (`silence`).
//! 3. For each symptom in turn, the search names `suspects`. The `panel` of each tests it again, and
//!    it is blamed if most of their `votes` show the fault there and not on their other paths.
//! 4. Paths that still fail are faults of their own `links`.
//! 5. Hosts that share a cause become one finding (`causes`).
//!
//! `targets` judges what runs no daemon, and `likeness` finds hosts that have always been slow.

mod case;
mod causes;
mod caveats;
mod likeness;
mod links;
mod panel;
mod silence;
mod suspects;
mod targets;
mod votes;
mod words;

use self::case::Case;
use self::panel::Panels;
use self::suspects::Suspects;
use self::targets::Targets;
pub use self::words::list;
use super::paths::{Observations, Room};
use super::{Outcome, Table, search};

/// Names what is broken, and says what cannot be judged.
pub fn diagnose(table: &Table) -> Outcome {
    let room = Room::new(table);
    let targets = Targets::new(&room);
    let mut case = Case::new(room.hosts.len() + targets.names().len());
    let (main, named) = Observations::of_checks(&room);

    suspects::name_equivocators(&room, &mut case);
    if !caveats::is_broken(&main, &targets, &mut case) {
        caveats::note_gaps(&room, &main, &targets, &mut case);
        silence::judge(&room, &main, &mut case);
        let background = examine(&room, &main, &mut case);
        targets.judge(&room, background, &mut case);
    }
    let standing = likeness::standing_delays(&room, &main.paths, &mut case);
    for observed in [main.delays(&standing), main.sizes(&room)].into_iter().flatten() {
        case.close_blamed();
        examine(&room, &observed, &mut case);
    }
    // A host may fail several checks for as many reasons, so these do not excuse each other.
    case.close_blamed();
    for observed in &named {
        if !caveats::is_rare(&room, observed, &main, &mut case)
            && !caveats::is_broken(observed, &Targets::default(), &mut case)
        {
            caveats::note_gaps(&room, observed, &Targets::default(), &mut case);
            examine(&room, observed, &mut case);
        }
    }

    let mut findings = causes::findings(&room, &case);
    findings.append(&mut case.findings);
    findings.extend(silence::missing(table));
    findings.sort_by(|a, b| a.key().cmp(&b.key()));
    let names = room.hosts.iter().map(|host| host.name).chain(targets.names());
    let mut presumed: Vec<_> =
        names.cloned().zip(case.hosts.iter().map(|it| it.verdict())).collect();
    if targets.names().len() > 0 {
        presumed.sort_by(|a, b| a.0.cmp(&b.0));
    }
    let minority = silence::is_minority(&room, &main, &case);
    let (mut requests, asked) = case.requests(&room);
    requests.opinions = asked.get(&table.observer).cloned().unwrap_or_default();
    let suspects = room.names((0..room.hosts.len()).filter(|host| case.hosts[*host].suspected));
    Outcome { findings, minority, warnings: case.warnings, requests, suspects, asked, presumed }
}

/// Judges hosts, groups and links by one symptom. Returns its recent rate on healthy paths.
fn examine<'a>(room: &Room<'a>, observed: &Observations<'a>, case: &mut Case<'a>) -> f64 {
    for path in observed.paths.iter().filter(|path| path.answers()) {
        case.hosts[path.subject].answers = true;
    }
    if !observed.has_failures() {
        return 0.0;
    }
    // Count only the tests of a host by its own panel. Liars are a minority on any one panel, but
    // from across the cluster enough of them could accuse the same host.
    let panels = Panels::new(room, &observed.testers);
    let near = observed.restricted(|path| panels.has(path.subject, path.tester));
    let assigned = near.as_ref().unwrap_or(observed);
    let hypothesis = search::explain(room, assigned);
    let suspects = Suspects::new(room, assigned, &hypothesis, case);
    suspects.judge(&panels, case);
    links::judge(room, observed, hypothesis.background, &suspects.tainted, case);
    hypothesis.background[0]
}

//! From the reports of a cluster's members to findings.
//!
//! [`diagnose`] is a pure function of a [`Table`], so nodes with the same table agree.
//!
//! 1. A member that is down and answers nobody is unreachable (`silence`).
//! 2. For each symptom in turn (`evidence`), a search finds the fewest hosts, uplinks and false
//!    witnesses that explain the counts (`search`). These are only suspects.
//! 3. A suspect's nearest members test it again (`panel`), and it is blamed if most of them see the
//!    fault there and nowhere else (`suspects`, `ballot`, `votes`).
//! 4. Paths that still fail are faults of their own links (`links`).
//! 5. Hosts that share a cause become one finding (`causes`).
//!
//! Any report may be a lie, so none weighs much more than the median one (`credence`).

mod background;
mod ballot;
mod case;
mod causes;
mod caveats;
mod counts;
mod credence;
mod evidence;
mod finding;
mod likeness;
mod links;
mod measurement;
mod outcome;
mod panel;
mod parts;
mod prediction;
mod report;
mod room;
mod search;
mod silence;
mod suspects;
mod table;
mod targets;
mod votes;
mod words;

pub use counts::Counts;
pub use finding::{About, Dated, Finding, Problem};
pub use measurement::{Measurement, measurements, measurements_where};
pub use outcome::{Caveat, CaveatKind, Opinion, Outcome, Requests, State, Verdict};
pub use report::{
    Check, Equivocation, Large, MAIN_CHECK, ProbeScore, Report, Role, RoundTrip, SPANS, Stated,
    Test,
};
pub use table::{AgedReport, Member, Presence, Table};
pub use words::list;

use self::case::Case;
use self::evidence::Evidence;
use self::panel::Panels;
use self::room::Room;
use self::suspects::Suspects;
use self::targets::Targets;

/// Names what is broken, and says what cannot be judged.
pub fn diagnose(table: &Table) -> Outcome {
    let room = Room::new(table);
    let targets = Targets::new(&room);
    let mut case = Case::new(room.hosts.len() + targets.names().len());
    let (main, named) = Evidence::of_checks(&room);

    credence::name_equivocators(&room, &mut case);
    if !caveats::is_broken(&main, &targets, &mut case) {
        caveats::note_gaps(&room, &main, &targets, &mut case);
        silence::judge(&room, &main, &mut case);
        let background = examine(&room, &main, &mut case);
        targets.judge(&room, background, &mut case);
    }
    let standing = likeness::standing_delays(&room, &main.paths, &mut case);
    for evidence in [main.delays(&standing), main.sizes(&room)].into_iter().flatten() {
        case.close_blamed();
        examine(&room, &evidence, &mut case);
    }
    // A host may fail several checks for as many reasons, so these do not excuse each other.
    case.close_blamed();
    for evidence in &named {
        if !caveats::is_rare(&room, evidence, &main, &mut case)
            && !caveats::is_broken(evidence, &Targets::default(), &mut case)
        {
            caveats::note_gaps(&room, evidence, &Targets::default(), &mut case);
            examine(&room, evidence, &mut case);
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
fn examine<'a>(room: &Room<'a>, evidence: &Evidence<'a>, case: &mut Case<'a>) -> f64 {
    for path in evidence.paths.iter().filter(|path| path.answers()) {
        case.hosts[path.subject].answers = true;
    }
    if !evidence.has_failures() {
        return 0.0;
    }
    // Liars are few on any panel, but could gather from the whole room against one host.
    let panels = Panels::new(room, &evidence.testers);
    let near = evidence.restricted(|path| panels.has(path.subject, path.tester));
    let assigned = near.as_ref().unwrap_or(evidence);
    let explanation = search::explain(room, assigned);
    let suspects = Suspects::new(room, assigned, &explanation, case);
    suspects.judge(&panels, case);
    links::judge(room, evidence, explanation.background, |host| suspects.is_tainted(host), case);
    explanation.background[0]
}

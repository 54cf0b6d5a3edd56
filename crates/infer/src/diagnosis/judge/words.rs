//! Findings and warnings in an administrator's words and units.

use std::time::Duration;

use super::votes::{Harm, Testimony, commonest_error};
use crate::diagnosis::finding::SUREST;
use crate::diagnosis::paths::{PathData, Room};
use crate::diagnosis::{About, Caveat, CaveatKind, Equivocation, Finding, MAIN_CHECK, Problem};
use crate::{Name, printable};

/// The most names that a sentence lists.
const LISTED: usize = 3;

/// Why some tests allow no conclusion.
pub(super) enum Lack {
    Results,
    SecondWitness,
    Testers,
}

pub(super) fn host(room: &Room, name: &Name, testimony: &Testimony, probability: f64) -> Finding {
    let witnesses = room.names(testimony.witnesses.iter().copied());
    let by = format!(", by {} of {} testers", witnesses.len(), testimony.asked);
    let finding = blank(About::Host, name.as_str(), vec![name.clone()], probability);
    Finding { witnesses, ..describe(finding, &testimony.harm, &name.to_string(), &by) }
}

pub(super) fn group(
    room: &Room,
    group: usize,
    alike: &[usize],
    nodes: Vec<Name>,
    testimony: &Testimony,
    probability: f64,
) -> Finding {
    let groups = &room.groups().all;
    let (group, witnesses) = (&groups[group], room.names(testimony.witnesses.iter().copied()));
    let hosts = match group.members.len() {
        all if all == nodes.len() => format!("{all} hosts"),
        all => format!("{} of {all} hosts", nodes.len()),
    };
    let mut by = format!(", by {} testers", witnesses.len());
    if !alike.is_empty() {
        let names: Vec<String> = alike.iter().map(|it| printable(&groups[*it].name)).collect();
        by += &format!("; the same paths lead to {}", list(&names));
    }
    let subject = format!("{} ({hosts})", printable(&group.name));
    let finding = blank(About::Group, &group.name, nodes, probability);
    Finding { witnesses, ..describe(finding, &testimony.harm, &subject, &by) }
}

pub(super) fn link(
    mut ends: [&Name; 2],
    harm: &Harm,
    witnesses: Vec<Name>,
    probability: f64,
) -> Finding {
    ends.sort();
    let [a, b] = ends;
    let by =
        if let [only] = &witnesses[..] { format!(", as {only} sees it") } else { String::new() };
    let name = format!("{} <-> {}", a.as_str(), b.as_str());
    let finding = blank(About::Link, &name, vec![a.clone(), b.clone()], probability);
    let finding = match harm {
        Harm::Unreachable => {
            Finding { summary: format!("{a} and {b} cannot reach each other{by}"), ..finding }
        }
        _ => describe(finding, harm, &format!("the link between {a} and {b}"), &by),
    };
    Finding { witnesses, tentative: true, ..finding }
}

/// The finding against a false witness, which accuses `accused.0` of its `accused.1` subjects.
pub(super) fn witness(
    name: &Name,
    check: &str,
    accused: (usize, usize),
    witnesses: Vec<Name>,
    probability: f64,
) -> Finding {
    let ((some, all), check) = (accused, check_name(check));
    let summary =
        format!("{name} says that {some} of {all} hosts fail {check}; other testers disagree");
    Finding { witnesses, tentative: true, ..false_reports(name, summary, probability) }
}

pub(super) fn equivocator(name: &Name, proof: Equivocation) -> Finding {
    let Equivocation { sequence, hashes: [one, other] } = proof;
    let summary = format!(
        "{name} tells different peers different things: it signed two reports with the number \
         {sequence} (hashes {one:08x} and {other:08x})"
    );
    false_reports(name, summary, SUREST)
}

fn false_reports(name: &Name, summary: String, probability: f64) -> Finding {
    let finding = blank(About::Witness, name.as_str(), vec![name.clone()], probability);
    Finding { problem: Problem::FalseReports, summary, ..finding }
}

pub(super) fn missing(name: &Name, after: Duration) -> Finding {
    let after = match after.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds => format!("{} min", seconds / 60),
    };
    Finding {
        problem: Problem::Missing,
        summary: format!("{name} was stopped more than {after} ago, and has not come back"),
        ..blank(About::Host, name.as_str(), vec![name.clone()], 1.0)
    }
}

pub(super) fn broken(check: &str, error: Option<&str>) -> Caveat {
    let (check, error) = (check_name(check), quote(error));
    let summary =
        format!("{check} fails from every tester on every subject, and is probably broken{error}");
    Caveat { kind: CaveatKind::BrokenCheck, nodes: Vec::new(), summary }
}

/// Warns that `paths`, which are tests of `nodes` with `check`, allow no conclusion.
pub(super) fn inconclusive(
    room: &Room,
    lack: Lack,
    check: &str,
    paths: &[&PathData],
    nodes: Vec<Name>,
) -> Caveat {
    let by = list(&room.names(paths.iter().map(|path| path.tester)));
    let (check, of) = (check_name(check), list(&nodes));
    let kind =
        if let Lack::Results = lack { CaveatKind::NoResults } else { CaveatKind::LoneWitness };
    let summary = match lack {
        Lack::Results => format!("{check} on {by} gives no results for {of}"),
        Lack::SecondWitness => {
            format!("{check} fails for {of}, but no second tester can confirm what {by} saw")
        }
        Lack::Testers => format!(
            "{check} on {by} fails for {of}, but to blame anyone more than a third of the testers \
             must run it"
        ),
    };
    Caveat { kind, nodes, summary: summary + &quote(commonest_error(paths)) }
}

pub(super) fn always_slow(name: &Name, added_ms: f32) -> Caveat {
    let summary = format!(
        "{name} has always been {added_ms:.0} ms slower than the hosts with its labels, but they \
         are too few to tell whether it is slow or far away"
    );
    Caveat { kind: CaveatKind::LoneWitness, nodes: vec![name.clone()], summary }
}

pub(super) fn ambiguous(nodes: Vec<Name>) -> Caveat {
    let summary = format!(
        "the paths between one half of the hosts ({}) and the other are faulty, and the cause could \
         be on either side",
        list(&nodes)
    );
    Caveat { kind: CaveatKind::Ambiguous, nodes, summary }
}

fn blank(about: About, name: &str, nodes: Vec<Name>, probability: f64) -> Finding {
    Finding {
        about,
        name: name.into(),
        nodes,
        problem: Problem::Unreachable,
        probability,
        summary: String::new(),
        loss: None,
        delay_ms: None,
        mtu: None,
        check: None,
        error: None,
        witnesses: Vec::new(),
        tentative: false,
    }
}

/// Fills in the problem, figures and summary of `finding`. `by` is the phrase about its witnesses.
fn describe(mut finding: Finding, harm: &Harm, subject: &str, by: &str) -> Finding {
    (finding.problem, finding.summary) = match *harm {
        Harm::Unreachable => (Problem::Unreachable, format!("{subject} is unreachable{by}")),
        Harm::Loss { rate, usual } => {
            finding.loss = Some((rate * 1e4).round() / 1e4);
            let (rate, usual) = (percent(rate), percent(usual));
            (Problem::Loss, format!("{subject} loses {rate} of round trips (usual: {usual}){by}"))
        }
        Harm::Delay { added_ms } => {
            finding.delay_ms = Some((added_ms * 10.0).round() / 10.0);
            (Problem::Delay, format!("{subject} adds {added_ms:.0} ms to a round trip{by}"))
        }
        Harm::Mtu { passes, size } => {
            finding.mtu = Some(passes);
            (Problem::Mtu, format!("{subject} drops packets over {passes} bytes (MTU: {size}){by}"))
        }
        Harm::Check { name, rate, error } => {
            (finding.check, finding.error) = (Some(name.into()), error.map(Into::into));
            let often =
                if rate < 1.0 { format!(" {} of the time", percent(rate)) } else { String::new() };
            let (check, error) = (check_name(name), quote(error));
            (Problem::Check, format!("{subject} fails {check}{often}{by}{error}"))
        }
    };
    finding
}

fn check_name(check: &str) -> String {
    if check == MAIN_CHECK { "the probe".into() } else { format!("the {} check", printable(check)) }
}

fn quote(error: Option<&str>) -> String {
    error.map(|error| format!(": {}", printable(error))).unwrap_or_default()
}

fn percent(share: f64) -> String {
    let percent = share * 100.0;
    if (0.1..0.95).contains(&percent) { format!("{percent:.1}%") } else { format!("{percent:.0}%") }
}

/// The first few of `names`, as a sentence lists them.
pub fn list(names: &[impl ToString]) -> String {
    let mut shown: Vec<String> = names.iter().take(LISTED).map(ToString::to_string).collect();
    let last = match names.len() - shown.len() {
        0 => shown.pop().unwrap_or_default(),
        more => format!("{more} more"),
    };
    if shown.is_empty() { last } else { format!("{} and {last}", shown.join(", ")) }
}

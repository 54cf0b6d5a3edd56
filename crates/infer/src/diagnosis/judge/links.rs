//! Faults of single links: paths that fail while the other paths of both their ends do not.

use std::collections::BTreeSet;

use super::case::Case;
use super::votes::Showing;
use super::{votes, words};
use crate::diagnosis::finding::probability;
use crate::diagnosis::paths::{Observations, PathData, Room, Symptom};
use crate::diagnosis::search::UNEXPLAINED;
use crate::diagnosis::table::LEAST_DELAY_MS;
use crate::diagnosis::{RoundTrip, SPANS};

/// The prior against a faulty link, in nats. There are many more links than hosts.
const PRIOR: f64 = 14.0;
/// The evidence that blame needs: 1,000 to 1 after the prior.
const BLAME: f64 = PRIOR + 7.0;
/// A link must lose this many times as much as its ends' other paths.
const LEAST_RATIO: f64 = 1.5;

/// The most links that are examined. If more fail, the cause is unlikely to be single links.
const MOST_LINKS: usize = 256;
/// The most links examined for one host, so that liars cannot swamp it with second opinions.
const LINKS_OF_A_HOST: usize = 8;

/// Examines the paths that fail more than the `background`, between hosts that are not `tainted`.
pub(super) fn judge<'a>(
    room: &Room<'a>,
    observed: &Observations<'a>,
    background: [f64; SPANS],
    tainted: &[bool],
    case: &mut Case<'a>,
) {
    let is_clear = |host: usize| !tainted[host] && !case.hosts[host].explained;
    // If a third of the hosts are suspects, judge only paths that fail all the time. The paths left
    // for comparison are then the best ones, and would make ordinary loss look like a fault.
    let judges_rates = tainted.iter().filter(|it| **it).count() * 3 < room.running;
    let pairs: BTreeSet<(usize, usize)> = (observed.paths.iter())
        .filter(|path| (judges_rates || path.solid) && is_odd(observed.symptom, path, background))
        .filter(|path| is_clear(path.tester) && is_clear(path.subject))
        .map(|path| (path.tester.min(path.subject), path.tester.max(path.subject)))
        .filter(|pair| !case.links.contains(pair))
        .collect();
    let mut taken = vec![0; room.hosts.len()];
    let has_room = |&(a, b): &(usize, usize)| {
        let has_room = taken[a].max(taken[b]) < LINKS_OF_A_HOST;
        [a, b].into_iter().for_each(|end| taken[end] += usize::from(has_room));
        has_room
    };
    for (a, b) in pairs.into_iter().filter(has_room).take(MOST_LINKS) {
        let mut paths = Vec::new();
        let mut is_retested = true;
        for [tester, subject] in [[a, b], [b, a]] {
            let path = observed.from(tester).find(|path| path.subject == subject);
            paths.extend(path.filter(|path| path.has_results()));
            if observed.testers.binary_search(&tester).is_ok() {
                case.ask(tester, observed.check, subject, observed.symptom == Symptom::Size);
                is_retested &= path.is_some_and(|path| path.retested);
            }
        }
        let others = [a, b].map(|end| {
            let far = |path: &PathData| path.tester + path.subject - end;
            (observed.to(end).chain(observed.from(end)))
                .filter(|it| ![a, b].contains(&far(it)) && !tainted[far(it)])
                .collect::<Vec<_>>()
        });
        if is_retested
            && (observed.symptom != Symptom::Delay
                || others.iter().flatten().all(|it| is_steady(it)))
            && others.iter().all(|paths| paths.iter().any(|path| path.has_results()))
            && let Some((showing, nats)) = compare(&paths, &others)
            && let Some(testimony) = showing.testimony(observed, &others.concat(), paths.len())
        {
            let (ends, witnesses) = ([room.name(a), room.name(b)], room.names(testimony.witnesses));
            let sure = probability(nats, PRIOR);
            case.findings.push(words::link(ends, &testimony.harm, witnesses, sure));
            case.links.insert((a, b));
        }
    }
}

/// Whether `path` is near its usual time. A link is blamed for delay only if its ends' others are.
fn is_steady(path: &PathData) -> bool {
    let added_ms = path.round_trip.and_then(RoundTrip::added_ms);
    added_ms < Some(LEAST_DELAY_MS / 2.0)
}

fn is_odd(symptom: Symptom, path: &PathData, background: [f64; SPANS]) -> bool {
    // Ignore delay on a long path: its route changes from time to time, which is not a fault.
    if symptom == Symptom::Delay && !path.round_trip.is_none_or(RoundTrip::is_short) {
        return false;
    }
    let excess = path.spans.iter().zip(background).filter(|(span, rate)| span.rate() > 1.5 * rate);
    path.solid || excess.map(|(span, rate)| span.path_deviance(rate)).sum::<f64>() >= UNEXPLAINED
}

/// The directions of a link that fail more than the `others` of either end, and the evidence.
fn compare<'p, 'a>(
    paths: &[&'p PathData<'a>],
    others: &[Vec<&PathData>; 2],
) -> Option<(Showing<'p, 'a>, f64)> {
    let solid: Vec<_> = paths.iter().copied().filter(|path| path.solid).collect();
    if !solid.is_empty() {
        let mostly_work = |paths: &Vec<&PathData>| votes::solid_share(paths).rate() < 0.5;
        let showing = Showing { paths: solid, rate: 1.0, usual: 0.0, span: 0 };
        return others.iter().all(mostly_work).then_some((showing, BLAME));
    }
    let [a, b] = others.each_ref().map(|paths| votes::control_rates(paths));
    (0..SPANS).find_map(|span| {
        let usual = a[span].max(b[span]);
        let fails = |path: &&PathData| path.window(span).rate() >= LEAST_RATIO * usual;
        let paths: Vec<_> = paths.iter().copied().filter(fails).collect();
        let nats: f64 = paths.iter().map(|path| path.window(span).path_deviance(usual)).sum();
        (nats >= BLAME && !votes::is_over(&paths, usual))
            .then(|| (Showing { rate: votes::present_rate(&paths), usual, span, paths }, nats))
    })
}

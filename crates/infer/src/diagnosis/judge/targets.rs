//! Judges targets, which run no daemon. Their testers are set by configuration, so a majority
//! decides.

use std::collections::BTreeMap;

use super::case::Case;
use super::votes::{self, Harm, Testimony};
use super::words::{self, Lack};
use crate::Name;
use crate::diagnosis::finding::{SUREST, probability};
use crate::diagnosis::paths::{PathData, Room};
use crate::diagnosis::search::PART_COST;
use crate::diagnosis::{Counts, MAIN_CHECK};

/// The share of its checks that a healthy target may fail when there is no background loss.
const TOLERATED: f64 = 0.01;
/// A tester sees a fault if its counts exceed the tolerated rate by this deviance, in nats.
const SEES: f64 = 2.0;

/// The targets are numbered after the members.
#[derive(Default)]
pub(super) struct Targets<'a> {
    first: usize,
    all: Vec<(&'a Name, Vec<PathData<'a>>)>,
}

impl<'a> Targets<'a> {
    pub(super) fn new(room: &Room<'a>) -> Self {
        let mut targets = BTreeMap::<&Name, Vec<PathData>>::new();
        for (tester, report) in room.reports() {
            for test in report.targets.iter().filter(|it| room.number(&it.subject).is_none()) {
                let path = match report.stated.iter().find(|it| it.subject == test.subject) {
                    Some(stated) => PathData::stated(tester, 0, stated.share, false),
                    None => PathData::measured(tester, 0, test, false),
                };
                targets.entry(&test.subject).or_default().push(path);
            }
        }
        let (first, mut all) = (room.hosts.len(), Vec::from_iter(targets));
        for ((_, paths), number) in all.iter_mut().zip(first..) {
            paths.dedup_by_key(|path| path.tester);
            paths.iter_mut().for_each(|path| path.subject = number);
        }
        Self { first, all }
    }

    pub(super) fn names(&self) -> impl ExactSizeIterator<Item = &'a Name> {
        self.all.iter().map(|(name, _)| *name)
    }

    pub(super) fn name(&self, number: usize) -> &'a Name {
        self.all[number - self.first].0
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &PathData<'a>> {
        self.all.iter().flat_map(|(_, paths)| paths)
    }

    /// Judges each target by its unsuspected testers, given the `background` rate of failures.
    pub(super) fn judge(&self, room: &Room, background: f64, case: &mut Case) {
        let tolerated = TOLERATED + 2.0 * background;
        for ((name, paths), number) in self.all.iter().zip(self.first..) {
            let votes: Vec<&PathData> = (paths.iter())
                .filter(|path| path.has_results() && !case.hosts[path.tester].suspected)
                .collect();
            let sees = |path: &&PathData| {
                path.spans[0].failures > 0.0 && path.window(1).deviance(tolerated) >= SEES
            };
            let failing: Vec<&PathData> = votes.iter().copied().filter(sees).collect();
            let counts: Counts = failing.iter().map(|path| path.window(1)).sum();
            let nats = counts.deviance(tolerated);
            let fails =
                nats >= PART_COST && failing.iter().any(|path| path.window(1).failures > 1.0);
            let harm = |paths: &[&PathData<'a>]| Harm::Check {
                name: MAIN_CHECK,
                rate: votes::present_rate(paths),
                error: votes::commonest_error(paths),
            };
            let witnesses: Vec<usize> = failing.iter().map(|path| path.tester).collect();
            case.hosts[number].answers = votes.iter().any(|path| path.answers());
            if fails && failing.len() >= 2 && failing.len() * 2 > votes.len() {
                let testimony = Testimony { harm: harm(&failing), witnesses, asked: votes.len() };
                let sure = probability(nats, PART_COST / 2.0);
                case.findings.push(words::host(room, name, &testimony, sure));
            } else if votes.len() > failing.len() {
                for path in failing.iter().filter(|path| path.solid) {
                    let tester = room.name(path.tester);
                    let link =
                        words::link([tester, name], &harm(&[path]), vec![tester.clone()], SUREST);
                    case.findings.push(link);
                }
            } else if fails && !case.hosts[number].in_doubt {
                case.hosts[number].in_doubt = true;
                let (lack, subjects) = (Lack::SecondWitness, vec![(*name).clone()]);
                case.warnings.push(words::inconclusive(room, lack, MAIN_CHECK, &failing, subjects));
            }
        }
    }
}

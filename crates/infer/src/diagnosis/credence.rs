//! How far one tester is believed. The median tester sets the scale, since most are honest.

use super::case::Case;
use super::counts::{Counts, OUTLIER};
use super::evidence::Path;
use super::report::SPANS;
use super::room::Room;
use super::votes::median;
use super::words;

/// No path counts for more than this many times the tries of the median tester's busiest.
const MOST_WEIGHT: u32 = 2;
/// So many tries count in any case, such as those of a stated score.
const LEAST_CAP: u32 = 20;

fn by_same_tester(a: &Path, b: &Path) -> bool {
    a.tester == b.tester
}

/// Scales down the counts that claim more tries than a tester has the time for.
pub(super) fn cap_tries(paths: &mut [Path]) {
    for span in 0..SPANS {
        let busiest = |own: &[Path]| own.iter().map(|path| path.spans[span].tries).max();
        let typical =
            median(paths.chunk_by(by_same_tester).filter_map(busiest).collect(), Ord::cmp);
        let cap = LEAST_CAP.max(typical.unwrap_or(0) * MOST_WEIGHT);
        paths.iter_mut().for_each(|path| path.spans[span] = capped(path.spans[span], cap));
    }
}

/// The `votes` of a ballot, none heavier than the median one. An honest second opinion is young,
/// and would be outweighed by a lie that claims as many tries as a steady test.
pub(super) fn levelled(votes: Vec<Counts>) -> Vec<Counts> {
    let cap = median(votes.iter().map(|it| it.tries).collect(), Ord::cmp).unwrap_or(0);
    votes.into_iter().map(|counts| capped(counts, cap)).collect()
}

fn capped(counts: Counts, tries: u32) -> Counts {
    if counts.tries > tries { Counts::of(tries, counts.rate() as f32) } else { counts }
}

/// Those of `paths` whose testers do not lose far less than the median tester. A few that reported
/// a flawless network would otherwise make the loss that everyone has look like a fault.
pub(super) fn plausible<'p, 'a>(paths: &[&'p Path<'a>]) -> Vec<&'p Path<'a>> {
    let total = |own: &[&Path]| -> Counts {
        own.iter().filter(|path| !path.solid).map(|path| path.window(SPANS - 1)).sum()
    };
    let testers = || paths.chunk_by(|a, b| by_same_tester(a, b));
    let rates = testers().map(total).filter(|counts| counts.tries > 0).map(Counts::rate);
    let typical = median(rates.collect(), f64::total_cmp).unwrap_or(0.0);
    let is_plausible = |own: &&[&Path]| typical == 0.0 || total(own).deviance(typical) > -OUTLIER;
    testers().filter(is_plausible).flatten().copied().collect()
}

/// Its own two signatures convict a member that has told different stories.
pub(super) fn name_equivocators(room: &Room, case: &mut Case) {
    for (host, report) in room.reports() {
        if let Some(proof) = report.equivocation {
            case.findings.push(words::equivocator(room.name(host), proof));
        }
    }
}

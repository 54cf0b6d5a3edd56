//! Limits the influence of any one tester, relative to the median one, since most are honest.

use super::{PathData, median};
use crate::diagnosis::table::OUTLIER;
use crate::diagnosis::{Counts, SPANS};

/// A path's tries are capped at this multiple of those on the median tester's busiest path.
const MOST_WEIGHT: u32 = 2;
/// The cap is never below this, so that a stated score keeps its full weight.
const LEAST_CAP: u32 = 20;

fn by_same_tester(a: &PathData, b: &PathData) -> bool {
    a.tester == b.tester
}

/// Scales down the counts that claim more tries than a tester has the time for.
pub(crate) fn cap_tries(paths: &mut [PathData]) {
    for span in 0..SPANS {
        let busiest = |own: &[PathData]| own.iter().map(|path| path.spans[span].tries).max();
        let typical =
            median(paths.chunk_by(by_same_tester).filter_map(busiest).collect(), Ord::cmp);
        let cap = LEAST_CAP.max(typical.unwrap_or(0) * MOST_WEIGHT);
        paths.iter_mut().for_each(|path| path.spans[span] = capped(path.spans[span], cap));
    }
}

/// Scales each vote down to at most the median number of tries. An honest second opinion has few
/// tries, so a lie that claims as many as a steady test would otherwise outweigh it.
pub(crate) fn levelled(votes: Vec<Counts>) -> Vec<Counts> {
    let cap = median(votes.iter().map(|it| it.tries).collect(), Ord::cmp).unwrap_or(0);
    votes.into_iter().map(|counts| capped(counts, cap)).collect()
}

fn capped(counts: Counts, tries: u32) -> Counts {
    if counts.tries > tries { Counts::of(tries, counts.rate() as f32) } else { counts }
}

/// Drops the paths of testers that report far less loss than the median tester. Otherwise a few
/// that claim a flawless network would make everyone's ordinary loss look like a fault.
pub(crate) fn plausible<'p, 'a>(paths: &[&'p PathData<'a>]) -> Vec<&'p PathData<'a>> {
    let total = |own: &[&PathData]| -> Counts {
        own.iter().filter(|path| !path.solid).map(|path| path.window(SPANS - 1)).sum()
    };
    let testers = || paths.chunk_by(|a, b| by_same_tester(a, b));
    let rates = testers().map(total).filter(|counts| counts.tries > 0).map(Counts::rate);
    let typical = median(rates.collect(), f64::total_cmp).unwrap_or(0.0);
    let is_plausible =
        |own: &&[&PathData]| typical == 0.0 || total(own).deviance(typical) > -OUTLIER;
    testers().filter(is_plausible).flatten().copied().collect()
}

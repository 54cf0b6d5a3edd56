//! Whether some paths show a fault, compared with *controls*: other paths of the same testers.
//!
//! The search finds suspects in reports of any age, some published only because they looked bad.
//! Blame needs more: most testers must each see the fault in results taken after the suspicion
//! arose, and not on their controls. So a change that affects every path blames nobody, and neither
//! do a few testers that lie.

use crate::diagnosis::paths::{Observations, PathData, Symptom, credence, median};
use crate::diagnosis::table::{PRIOR_RATE, pool_typical};
use crate::diagnosis::{Counts, RoundTrip, SPANS};

/// The evidence that the votes must give against the controls' rate, in nats: odds of 100 to 1.
const CONFIRMED: f64 = 4.6;
/// Healthy paths differ, so a rate must also be this many times that of the controls.
const LEAST_RATIO: f64 = 1.25;
/// The failed pings in a row that make a running host unreachable: 3 s, as for the failure
/// detector. Shorter outages count as loss, if they repeat.
const UNREACHABLE_STREAK: u32 = 6;
/// The share of voters that must see a delay. It is high because a slow host delays every path,
/// while a distant change of route may delay half of them.
const DELAY_MAJORITY: f64 = 0.75;
/// The share for short paths, whose routes do not change. It is lower, so that a fifth of the
/// testers cannot hide a delay by lying.
const SHORT_DELAY_MAJORITY: f64 = 0.65;
/// With fewer witnesses of a delay than this, testers that have no usual time count against it.
const DELAY_WITNESSES: usize = 4;
/// A delay must be this many times that of the controls, since queueing on busy hosts varies
/// widely.
const DELAY_RATIO: f32 = 4.0;
/// A longer window agrees with a shorter one up to this deviance. Its more precise rate is then
/// used.
const AGREES: f64 = 2.0;

/// A fault as its witnesses measure it.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Harm<'a> {
    Unreachable,
    Loss { rate: f64, usual: f64 },
    Delay { added_ms: f64 },
    Mtu { passes: u16, size: u16 },
    Check { name: &'a str, rate: f64, error: Option<&'a str> },
}

#[derive(Clone, Debug)]
pub(super) struct Testimony<'a> {
    pub(super) harm: Harm<'a>,
    /// The testers of the paths that show it.
    pub(super) witnesses: Vec<usize>,
    /// How many paths voted.
    pub(super) asked: usize,
}

/// Paths that show a fault, with their rate of failures and that of the controls.
pub(super) struct Showing<'p, 'a> {
    pub(super) paths: Vec<&'p PathData<'a>>,
    pub(super) rate: f64,
    pub(super) usual: f64,
    /// The last span of the window in which they show it.
    pub(super) span: usize,
}

/// The fewest of `all` votes that must show a fault: 60%.
pub(super) fn majority(all: usize) -> usize {
    (all * 3).div_ceil(5)
}

/// Counts the `paths` with results as tries, and those that always show the symptom as failures.
pub(super) fn solid_share(paths: &[&PathData]) -> Counts {
    paths.iter().map(|path| Counts::of(path.has_results().into(), path.solid.into())).sum()
}

/// The failure rate of `controls` in each window, but at least that of any shorter window. Second
/// opinions cover only the recent past, so a recent rise must not be averaged away.
pub(super) fn control_rates(controls: &[&PathData]) -> [f64; SPANS] {
    let controls = credence::plausible(controls);
    let pooled: [Counts; SPANS] =
        std::array::from_fn(|span| pool_typical(controls.iter().map(|path| path.window(span))));
    let mut highest = pooled[SPANS - 1].expected_rate(PRIOR_RATE);
    pooled.map(|counts| {
        highest = highest.max(counts.rate());
        highest
    })
}

fn count_rates<'p, 'a>(
    votes: &[&'p PathData<'a>],
    usual: f64,
    span: usize,
) -> Option<Showing<'p, 'a>> {
    // Take the rate from the half of the votes with less loss. The rest may have other faults, or
    // lie.
    let mut kept = credence::levelled(votes.iter().map(|path| path.window(span)).collect());
    kept.sort_by(|a, b| a.rate().total_cmp(&b.rate()));
    let counts: Counts = kept.into_iter().take(votes.len() / 2 + 1).sum();
    let rate = counts.rate();
    let shows = |path: &&PathData| path.window(span).log_ratio(rate, usual) > 0.0;
    let paths: Vec<_> = votes.iter().copied().filter(shows).collect();
    // Require repeated failures, since a single stall of the subject gives every tester one.
    let repeated = paths.iter().filter(|path| path.window(span).failures > 1.0).count();
    let is_established = counts.deviance(usual) >= CONFIRMED
        && rate >= LEAST_RATIO * usual
        && paths.len() >= majority(votes.len())
        && repeated >= 2
        && !is_over(votes, usual);
    is_established.then(|| Showing { paths, rate: present_rate(votes), usual, span })
}

/// Whether the latest results of `paths` fit the `usual` rate far better than an earlier one.
pub(super) fn is_over(paths: &[&PathData], usual: f64) -> bool {
    let spans: [Counts; SPANS] =
        std::array::from_fn(|span| pool_typical(paths.iter().map(|path| path.spans[span])));
    (1..SPANS).any(|earlier| {
        let (latest, rate) =
            (spans[..earlier].iter().copied().sum::<Counts>(), spans[earlier].rate());
        rate > usual
            && latest.log_ratio(rate, usual).min(spans[0].log_ratio(rate, usual)) <= -CONFIRMED
    })
}

/// The rate over the longest window that the shorter ones agree with.
pub(super) fn present_rate(paths: &[&PathData]) -> f64 {
    let pooled = |span| pool_typical(paths.iter().map(move |path| path.window(span)));
    let mut counts = pooled(0);
    for longer in (1..SPANS).map(pooled) {
        if counts.deviance(longer.rate()).abs() > AGREES {
            break;
        }
        counts = longer;
    }
    counts.rate()
}

impl<'a> Showing<'_, 'a> {
    /// Whether `path` speaks against the fault.
    pub(super) fn is_denied_by(&self, path: &PathData) -> bool {
        path.window(self.span).log_ratio(self.rate, self.usual) < 0.0
    }

    /// The delay that the subject adds, if enough of the testers see it.
    ///
    /// A tester that is short of CPU finds all its paths slow for a while, so each path is compared
    /// with the `controls` of the same tester. If witnesses are few, abstentions count against
    /// them.
    fn delay_ms(
        &self,
        observed: &Observations,
        controls: &[&PathData],
        asked: usize,
    ) -> Option<f32> {
        let stands_out = |path: &&PathData| {
            let own: Vec<_> =
                controls.iter().copied().filter(|it| it.tester == path.tester).collect();
            let common = median_added_ms(&own).or_else(|| median_added_ms(controls));
            let both = median_added_ms(&[path]).zip(common);
            both.is_some_and(|(added, common)| added >= DELAY_RATIO * common)
        };
        let showing: Vec<_> = self.paths.iter().copied().filter(stands_out).collect();
        let abstained = observed.to(showing.first()?.subject).filter(|it| !it.has_results());
        let voters = asked + if showing.len() < DELAY_WITNESSES { abstained.count() } else { 0 };
        let short = showing.iter().filter(|it| it.round_trip.is_some_and(RoundTrip::is_short));
        let is_enough = showing.len() as f64 >= DELAY_MAJORITY * voters as f64
            || (short.count() as f64 >= SHORT_DELAY_MAJORITY * voters as f64
                && showing.len() >= DELAY_WITNESSES);
        median_added_ms(&showing).filter(|_| is_enough)
    }

    /// Describes the fault in the units of its symptom. Returns `None` if it is too early (an
    /// outage is still short, or the MTU is still being searched for), or if a delay is not
    /// confirmed.
    pub(super) fn testimony(
        &self,
        observed: &Observations<'a>,
        controls: &[&PathData],
        asked: usize,
    ) -> Option<Testimony<'a>> {
        let Self { paths, rate, usual, .. } = self;
        let tests = || paths.iter().filter_map(|path| path.test);
        let pings = paths.iter().filter(|path| path.ping).count() * 2 > paths.len();
        let harm = match observed.symptom {
            Symptom::Delay => {
                Harm::Delay { added_ms: self.delay_ms(observed, controls, asked)?.into() }
            }
            Symptom::Size => {
                let sizes = tests().filter_map(|it| Some((it.large?.passes?, it.large?.size)));
                let (passes, size) = median(sizes.collect(), Ord::cmp)?;
                Harm::Mtu { passes, size }
            }
            Symptom::Failures if !pings => {
                Harm::Check { name: observed.check, rate: *rate, error: commonest_error(paths) }
            }
            Symptom::Failures if *rate >= 1.0 => {
                let streak = median(tests().map(|test| test.streak).collect(), Ord::cmp);
                streak.is_none_or(|it| it >= UNREACHABLE_STREAK).then_some(Harm::Unreachable)?
            }
            Symptom::Failures => Harm::Loss { rate: *rate, usual: *usual },
        };
        Some(Testimony { harm, witnesses: paths.iter().map(|path| path.tester).collect(), asked })
    }
}

fn median_added_ms(paths: &[&PathData]) -> Option<f32> {
    let added = paths.iter().filter_map(|path| path.round_trip?.added_ms());
    median(added.collect(), f32::total_cmp)
}

/// The error that most `paths` report, if there is one: a majority's value is always the median.
pub(super) fn commonest_error<'a>(paths: &[&PathData<'a>]) -> Option<&'a str> {
    median(paths.iter().filter_map(|path| path.error()).collect(), Ord::cmp)
}

/// The second opinions on one suspect, or those by it.
pub(super) struct Ballot<'p, 'a> {
    /// The retested paths that have results.
    pub(super) votes: Vec<&'p PathData<'a>>,
    /// How many must show the fault.
    needed: usize,
}

impl<'p, 'a> Ballot<'p, 'a> {
    /// Collects the `paths` whose `far` end is an impartial member of the `panel`. Returns `None`
    /// until 60% of those members have answered.
    pub(super) fn new(
        paths: impl Iterator<Item = &'p PathData<'a>>,
        far: impl Fn(&PathData) -> usize,
        panel: &[usize],
        is_impartial: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let may_vote = |host: usize| is_impartial(host) && panel.binary_search(&host).is_ok();
        let (votes, abstentions): (Vec<_>, Vec<_>) =
            paths.filter(|it| it.retested && may_vote(far(it))).partition(|it| it.has_results());
        let voters = panel.iter().filter(|host| is_impartial(**host)).count();
        let able = |all: usize| all.saturating_sub(abstentions.len());
        // However many suspects are excluded, require more than a third of the whole panel.
        let needed = majority(able(voters)).max(able(panel.len()) / 3 + 1);
        (votes.len() + abstentions.len() >= majority(voters)).then_some(Self { votes, needed })
    }

    /// The votes that show a fault compared with `controls`, if they are enough to establish it.
    pub(super) fn count(&self, controls: &[&PathData]) -> Option<Showing<'p, 'a>> {
        let votes = &self.votes;
        if votes.len() < 2 || !controls.iter().any(|path| path.has_results()) {
            return None;
        }
        let solid: Vec<_> = votes.iter().copied().filter(|path| path.solid).collect();
        let showing = if solid.len() < majority(votes.len()) {
            let usual = control_rates(controls);
            (0..SPANS).find_map(|span| count_rates(votes, usual[span], span))
        } else {
            let usual = solid_share(controls).rate();
            let stands_out = usual < 0.5 && solid_share(votes).deviance(usual) >= CONFIRMED / 2.0;
            stands_out.then_some(Showing { paths: solid, rate: 1.0, usual, span: 0 })
        };
        showing.filter(|showing| showing.paths.len() >= self.needed)
    }
}

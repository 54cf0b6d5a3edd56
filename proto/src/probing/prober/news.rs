//! Whether the evidence has moved since a report was published.

use infer::diagnosis::{Counts, Large, Report, Role, RoundTrip, SPANS, Test};

/// The deviance from the published rate that is news, in nats. One lost ping stays below it.
const SURPRISE: f64 = 7.0;
/// If the rate is within this deviance of the same span in the published report, that report has
/// already shown it.
const UNTOLD: f64 = 3.0;
/// The rate of failures that is expected of a node that has published none yet.
const FIRST_RATE: f64 = 0.02;
/// A delay is news again only when it has moved by this share. One that wavers around a threshold
/// thus causes no stream of reports.
const DELAY_STEP: f32 = 0.3;

/// Whether `new` could change a finding that rests on `old`, or with `levels` a score.
pub(super) fn is_news(old: &Report, new: &Report, levels: bool) -> bool {
    let checks = old.checks.iter().zip(&new.checks).map(|(old, new)| (&old.tests, &new.tests));
    old.mtu != new.mtu
        || old.stated != new.stated
        || checks.chain([(&old.targets, &new.targets)]).any(|(old, new)| moved(old, new, levels))
}

/// Both lists are in the order of their subjects.
fn moved(old: &[Test], new: &[Test], levels: bool) -> bool {
    fn find<'a>(tests: &'a [Test], like: &Test) -> Option<&'a Test> {
        Some(&tests[tests.binary_search_by(|test| test.subject.cmp(&like.subject)).ok()?])
    }
    let level = |test: Option<&Test>| Some(test.filter(|_| levels)?.score?.level);
    let differs = |old: Option<&Test>, new: Option<&Test>| {
        old.map(Signs::of).unwrap_or_default() != new.map(Signs::of).unwrap_or_default()
            || delay_moved(old.and_then(|it| it.round_trip), new.and_then(|it| it.round_trip))
            || level(old) != level(new)
    };
    let (before, after) = (pooled(old), pooled(new));
    let background = before.into_iter().sum::<Counts>().expected_rate(FIRST_RATE);
    rate_moved(before, after, FIRST_RATE)
        || old.iter().any(|test| find(new, test).is_none() && differs(Some(test), None))
        || new.iter().any(|test| {
            let old = find(old, test);
            differs(old, Some(test))
                || (is_established(test) && !old.is_some_and(is_established))
                || rate_moved(old.map(|old| old.spans).unwrap_or_default(), test.spans, background)
        })
}

/// The facts about a path whose every change is news.
#[derive(Default, PartialEq)]
struct Signs {
    silent: bool,
    mute: bool,
    retested: bool,
    blocked: Option<Large>,
    large_retested: bool,
}

impl Signs {
    fn of(test: &Test) -> Self {
        Self {
            silent: test.is_silent(),
            mute: test.mute,
            retested: test.retested,
            blocked: test.large.filter(|large| large.is_blocked()),
            large_retested: test.retested && test.large.is_some(),
        }
    }
}

/// Whether a steady test has shown that its subject answers.
fn is_established(test: &Test) -> bool {
    test.role <= Role::Down && test.spans[0].tries >= 3
}

fn pooled(tests: &[Test]) -> [Counts; SPANS] {
    let steady = || tests.iter().filter(|test| test.role == Role::Steady);
    std::array::from_fn(|span| steady().map(|test| test.spans[span]).sum())
}

fn rate_moved(old: [Counts; SPANS], new: [Counts; SPANS], prior: f64) -> bool {
    let latest = |spans: [Counts; SPANS], count| spans.into_iter().take(count).sum::<Counts>();
    if latest(old, SPANS).failures + latest(new, SPANS).failures == 0.0 {
        return false;
    }
    (1..SPANS).any(|count| {
        let from = |old: Counts| latest(new, count).deviance(old.expected_rate(prior)).abs();
        from(latest(old, SPANS)) >= SURPRISE && from(latest(old, count)) >= UNTOLD
    })
}

fn delay_moved(old: Option<RoundTrip>, new: Option<RoundTrip>) -> bool {
    let added = |time: Option<RoundTrip>| time.and_then(RoundTrip::added_ms);
    let (before, after) = (added(old).unwrap_or(0.0), added(new).unwrap_or(0.0));
    [old, new].into_iter().flatten().any(|time| time.delay_ms().is_some())
        && (after - before).abs() > DELAY_STEP * before.max(after)
}

//! A report on the wire.
//!
//! The body is one bincode value of the types below, which must never change. Whatever follows it
//! is ignored, so a later release can append fields. Unknown flags are ignored likewise.

use std::collections::BTreeSet;
use std::time::Duration;

use infer::Name;
use infer::diagnosis::{
    Check, Counts, Large, ProbeScore, Report, Role, RoundTrip, SPANS, Stated, Test,
};
use serde::{Deserialize, Serialize};

use crate::time::LONGEST_LIFETIME;
use crate::wire::codec::{self, DecodeError};

/// The most bytes in the body of a report.
pub const REPORT_BYTES: usize = 64 << 10;
/// The most checks beside the main probe.
pub const NAMED_CHECKS: usize = 8;
/// The most labels of one node.
pub const LABELS: usize = 16;
/// The most bytes in a label's key or value, or in the name of a check.
pub const LABEL_BYTES: usize = 128;
/// The most tests of one check, the most targets, and the most stated scores in a report.
pub const REPORTED_TESTS: usize = 256;
/// The most bytes of an error's text.
pub(super) const ERROR_BYTES: usize = 120;

/// Units to a failure. A Nagios warning is exactly 3.
const FAILURE_UNITS: f32 = 20.0;
/// Units to a millisecond.
const TIME_UNITS: f32 = 20.0;
/// Units to a mean of 1. They hold the mean of any default window of whole failures exactly.
const MEAN_UNITS: f64 = 240.0;

const ROLES: [Role; 4] = [Role::Steady, Role::Down, Role::Opinion, Role::Roving];
const ROLE_BITS: u8 = 0b11;
const RETESTED: u8 = 1 << 2;
const MUTE: u8 = 1 << 3;
/// Large pings of the report's own MTU pass, which is the usual case.
const FULL_SIZE_PASSES: u8 = 1 << 4;

#[derive(Serialize, Deserialize)]
struct WireReport {
    labels: Vec<(String, String)>,
    lifetime_seconds: u32,
    mtu: Option<u16>,
    /// Each check's name, whether it is a ping, and its tests.
    checks: Vec<(String, bool, Vec<WireTest>)>,
    targets: Vec<WireTest>,
    /// Each subject, level and share of failures.
    stated: Vec<(Name, u8, u8)>,
}

#[derive(Serialize, Deserialize)]
struct WireTest {
    subject: Name,
    flags: u8,
    /// Tries and failures.
    spans: [(u16, u32); SPANS],
    streak: u16,
    /// Now and usually.
    round_trip: Option<(u32, Option<u32>)>,
    /// The size tried, and the size that passes.
    large: Option<(u16, Option<u16>)>,
    error: Option<String>,
    score: WireScore,
}

/// A mean and its level.
#[derive(Serialize, Deserialize)]
enum WireScore {
    Absent,
    Share(u8, u8),
    Number(f64, u8),
}

/// The body of `report`. One that would be too large loses tests from the end of each list.
pub fn encode_report(report: &Report) -> Vec<u8> {
    let mut most = REPORTED_TESTS;
    loop {
        let bytes = codec::encode(&WireReport::new(report, most));
        if bytes.len() <= REPORT_BYTES || most == 0 {
            return bytes;
        }
        most = most * 3 / 4;
    }
}

/// The report in a body, if it is well formed and within the limits.
pub fn decode_report(mut bytes: &[u8]) -> Result<Report, DecodeError> {
    require(bytes.len() <= REPORT_BYTES, "is too large")?;
    let WireReport { labels, lifetime_seconds, mtu, checks, targets, stated } =
        codec::take(&mut bytes)?;
    let label_bytes = labels.iter().map(|(key, value)| key.len().max(value.len()));
    let longest = label_bytes.chain(checks.iter().map(|(name, ..)| name.len())).max();
    require(longest <= Some(LABEL_BYTES), "has too long a label or check name")?;
    distinct(labels.iter().map(|(key, _)| key), LABELS, "labels")?;
    distinct(checks.iter().map(|(name, ..)| name), NAMED_CHECKS + 1, "checks")?;
    distinct(stated.iter().map(|(subject, ..)| subject), REPORTED_TESTS, "scores")?;
    let tests = |entries: Vec<WireTest>| {
        distinct(entries.iter().map(|entry| &entry.subject), REPORTED_TESTS, "tests")?;
        entries.into_iter().map(|entry| entry.into_test(mtu)).collect::<Result<Vec<_>, _>>()
    };
    let check = |(name, ping, entries)| Ok(Check { name, ping, tests: tests(entries)? });
    let score = |(subject, level, share)| {
        let share = (f32::from(share) / FAILURE_UNITS).min(1.0);
        Stated { subject, level, share }
    };
    Ok(Report {
        labels: labels.into_iter().collect(),
        lifetime: Duration::from_secs(lifetime_seconds.into()).min(LONGEST_LIFETIME),
        mtu,
        checks: checks.into_iter().map(check).collect::<Result<_, _>>()?,
        targets: tests(targets)?,
        stated: stated.into_iter().map(score).collect(),
        equivocation: None,
    })
}

/// As much of `text` as fits in `bytes`.
pub(super) fn clip(text: &str, bytes: usize) -> &str {
    let end = (0..=bytes.min(text.len())).rfind(|end| text.is_char_boundary(*end));
    &text[..end.unwrap_or(0)]
}

fn require(holds: bool, fault: &str) -> Result<(), DecodeError> {
    if holds { Ok(()) } else { Err(DecodeError(format!("a report {fault}"))) }
}

fn distinct<T: Ord>(
    keys: impl ExactSizeIterator<Item = T>,
    most: usize,
    what: &str,
) -> Result<(), DecodeError> {
    let count = keys.len();
    if count <= most && keys.collect::<BTreeSet<_>>().len() == count {
        return Ok(());
    }
    Err(DecodeError(format!("a report repeats its {what}, or has more than {most}")))
}

impl WireReport {
    fn new(report: &Report, most: usize) -> Self {
        let text = |text: &str| clip(text, LABEL_BYTES).to_owned();
        let entries = |tests: &[Test]| {
            tests.iter().take(most).map(|test| WireTest::new(test, report.mtu)).collect::<Vec<_>>()
        };
        let check = |check: &Check| (text(&check.name), check.ping, entries(&check.tests));
        let score = |stated: &Stated| {
            (stated.subject.clone(), stated.level, (stated.share * FAILURE_UNITS).round() as u8)
        };
        let labels = report.labels.iter().take(LABELS);
        Self {
            labels: labels.map(|(key, value)| (text(key), text(value))).collect(),
            lifetime_seconds: report.lifetime.min(LONGEST_LIFETIME).as_secs() as u32,
            mtu: report.mtu,
            checks: report.checks.iter().take(NAMED_CHECKS + 1).map(check).collect(),
            targets: entries(&report.targets),
            stated: report.stated.iter().take(most).map(score).collect(),
        }
    }
}

impl WireTest {
    fn new(test: &Test, mtu: Option<u16>) -> Self {
        let narrow = |count: u32| count.try_into().unwrap_or(u16::MAX);
        let span = |span: Counts| {
            let tries = narrow(span.tries);
            (tries, (span.failures.min(tries.into()) * FAILURE_UNITS).round() as u32)
        };
        let time = |ms: f32| (ms * TIME_UNITS).round() as u32;
        let large = test.large.map(|large| (large.size, large.passes));
        let passes = large.is_some() && large == mtu.map(|mtu| (mtu, Some(mtu)));
        let role = ROLES.iter().position(|role| *role == test.role).unwrap_or(0) as u8;
        let flags = [(test.retested, RETESTED), (test.mute, MUTE), (passes, FULL_SIZE_PASSES)];
        let score = test.score.map_or(WireScore::Absent, |ProbeScore { mean, level }| {
            let units = (mean * MEAN_UNITS).round() as u8;
            let is_exact = f64::from(units) / MEAN_UNITS == mean;
            if is_exact { WireScore::Share(units, level) } else { WireScore::Number(mean, level) }
        });
        Self {
            subject: test.subject.clone(),
            flags: flags.iter().fold(role, |flags, (set, bit)| flags | (u8::from(*set) * bit)),
            spans: test.spans.map(span),
            streak: narrow(test.streak),
            round_trip: test.round_trip.map(|it| (time(it.now_ms), it.usual_ms.map(time))),
            large: large.filter(|_| !passes),
            error: test.error.as_deref().map(|error| clip(error, ERROR_BYTES).into()),
            score,
        }
    }

    fn into_test(self, mtu: Option<u16>) -> Result<Test, DecodeError> {
        let spans = self.spans.map(|(tries, failures)| Counts {
            tries: tries.into(),
            failures: failures as f32 / FAILURE_UNITS,
        });
        let time = |units: u32| units as f32 / TIME_UNITS;
        let full_size = mtu.filter(|_| self.flags & FULL_SIZE_PASSES != 0);
        let large = self.large.or(full_size.map(|mtu| (mtu, Some(mtu))));
        let score = match self.score {
            WireScore::Absent => None,
            WireScore::Share(units, level) => Some((f64::from(units) / MEAN_UNITS, level)),
            WireScore::Number(mean, level) => Some((mean, level)),
        };
        require(spans.iter().all(|span| span.rate() <= 1.0), "has more failures than tries")?;
        require(score.is_none_or(|(mean, _)| mean.is_finite()), "has a score that is no number")?;
        require(self.error.as_ref().is_none_or(|it| it.len() <= ERROR_BYTES), "has a long error")?;
        Ok(Test {
            subject: self.subject,
            role: ROLES[usize::from(self.flags & ROLE_BITS)],
            spans,
            streak: self.streak.into(),
            retested: self.flags & RETESTED != 0,
            round_trip: (self.round_trip)
                .map(|(now, usual)| RoundTrip { now_ms: time(now), usual_ms: usual.map(time) }),
            large: large.map(|(size, passes)| Large { size, passes }),
            mute: self.flags & MUTE != 0,
            error: self.error,
            score: score.map(|(mean, level)| ProbeScore { mean, level }),
        })
    }
}

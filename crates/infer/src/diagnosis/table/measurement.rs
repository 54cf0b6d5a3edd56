//! What each tester measured of one name, for a person to read.

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::diagnosis::{Counts, MAIN_CHECK, Presence, Role, Table, Test};

/// One check of one subject by one tester.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// Who measured.
    pub tester: Name,
    /// Who was measured.
    pub subject: Name,
    /// The check's name.
    pub check: String,
    /// Why it was measured; `None` for a stated score.
    pub role: Option<Role>,
    /// The age of the report.
    pub age_seconds: f64,
    /// False if the report is too old, its tester is not running, or a stated score overrides it.
    pub counted: bool,
    /// Results in about the last minute, and in the current run of failures.
    pub tries: u32,
    /// The share of them that failed; 1 if nothing gets through any more.
    pub loss: Option<f64>,
    /// The same over about ten minutes.
    pub long_loss: Option<f64>,
    /// The round-trip time now.
    pub rtt_ms: Option<f32>,
    /// The usual round-trip time.
    pub usual_rtt_ms: Option<f32>,
    /// The size of the large pings, in IP bytes.
    pub size_tried: Option<u16>,
    /// The largest size known to pass.
    pub size_passed: Option<u16>,
    /// The last error.
    pub error: Option<String>,
}

/// The measurements of `name` and those by it, in the order of their testers.
pub fn measurements(table: &Table, name: &Name) -> Vec<Measurement> {
    measurements_where(table, |tester, subject| tester == name || subject == name)
}

/// The measurements whose tester and subject are `wanted`, in the order of their testers.
pub fn measurements_where(
    table: &Table,
    wanted: impl Fn(&Name, &Name) -> bool,
) -> Vec<Measurement> {
    let mut found = Vec::new();
    for (tester, aged) in &table.reports {
        let Some(member) = table.members.get(tester) else { continue };
        let report = &aged.report;
        let counted = aged.is_current() && member.presence == Presence::Running;
        let measure = |check: &str, test: &Test| {
            let run = Counts::of(test.streak, 1.0).sane();
            let minute = test.spans[0].sane() + test.spans[1].sane() + run;
            let rate = |counts: Counts| (counts.tries > 0).then(|| counts.rate());
            Measurement {
                tester: tester.clone(),
                subject: test.subject.clone(),
                check: check.into(),
                role: Some(test.role),
                age_seconds: aged.age.as_secs_f64(),
                counted,
                tries: minute.tries,
                loss: if test.is_silent() { Some(1.0) } else { rate(minute) },
                long_loss: rate(test.total() + run),
                rtt_ms: test.round_trip.map(|time| time.now_ms),
                usual_rtt_ms: test.round_trip.and_then(|time| time.usual_ms),
                size_tried: test.large.map(|large| large.size),
                size_passed: test.large.and_then(|large| large.passes),
                error: test.error.clone(),
            }
        };
        let checks = report.checks.iter().map(|check| (check.name.as_str(), &check.tests));
        for (check, tests) in checks.chain([(MAIN_CHECK, &report.targets)]) {
            for test in tests.iter().filter(|test| wanted(tester, &test.subject)) {
                let overridden = check == MAIN_CHECK
                    && report.stated.iter().any(|stated| stated.subject == test.subject);
                found.push(Measurement { counted: counted && !overridden, ..measure(check, test) });
            }
        }
        for stated in report.stated.iter().filter(|stated| wanted(tester, &stated.subject)) {
            let blank = measure(MAIN_CHECK, &Test::new(stated.subject.clone(), Role::Steady));
            found.push(Measurement { role: None, loss: Some(stated.share.into()), ..blank });
        }
    }
    found
}

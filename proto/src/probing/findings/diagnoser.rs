//! The table of everyone's reports, and the findings that follow from it over time.

use std::collections::BTreeMap;
use std::time::Duration;

use infer::Name;
use infer::diagnosis::{
    self, AgedReport, Dated, Finding, Measurement, Member, Outcome, Presence, Problem, Report,
    Table, Verdict,
};

use super::budget::{self, Budget};
use super::hold::Holder;
use crate::time::{DIAGNOSIS_DELAY, EXPIRY_MARGIN, HOLD, MINORITY_HOLD, SUSPECT_HOLD};
use crate::{Time, Timers, limits};

/// What a diagnosis has changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutcomeChanges {
    /// Whether a finding, a state or a caveat has changed. A change of figures alone does not
    /// count.
    pub verdicts: bool,
    /// The second opinions that are wanted.
    pub requests: bool,
}

impl OutcomeChanges {
    fn between(old: &Outcome, new: &Outcome) -> Self {
        fn gist(finding: &Finding) -> impl PartialEq {
            (finding.key(), finding.problem, &finding.nodes)
        }
        let state = |(name, verdict): (_, Verdict)| (name, verdict.state);
        let verdicts = (old.minority, &old.warnings) != (new.minority, &new.warnings)
            || old.findings.iter().map(gist).ne(new.findings.iter().map(gist))
            || old.verdicts().map(state).ne(new.verdicts().map(state));
        Self { verdicts, requests: old.requests != new.requests }
    }
}

/// Holds the table of reports, and diagnoses it when it has changed.
#[derive(Debug)]
pub struct Diagnoser {
    table: Table,
    /// The moment at which the table's ages hold.
    table_time: Time,
    /// When each report was inserted, and its age then.
    arrivals: BTreeMap<Name, (Time, Duration)>,
    /// When the outcome may next differ.
    stale_at: Option<Time>,
    budget: Budget,
    minority_until: Option<Time>,
    holder: Holder,
    outcome: Outcome,
}

impl Diagnoser {
    /// An empty table. `missing_after` is how long a member may stay stopped; `None` for ever.
    pub fn new(observer: Name, missing_after: Option<Duration>) -> Self {
        let (members, reports) = Default::default();
        Self {
            table: Table { observer, missing_after, members, reports },
            table_time: Time::ZERO,
            arrivals: BTreeMap::new(),
            stale_at: None,
            budget: Budget::default(),
            minority_until: None,
            holder: Holder::default(),
            outcome: Outcome::default(),
        }
    }

    /// Replaces the report of `name`, which may be this node, by one that was published `age` ago.
    pub fn insert(&mut self, now: Time, name: Name, age: Duration, report: Report, urgent: bool) {
        if self.arrivals.len() < limits::MEMBERS || self.arrivals.contains_key(&name) {
            self.arrivals.insert(name.clone(), (now, age));
            self.table.reports.insert(name, AgedReport { age, report });
            let due = if urgent { now } else { now + DIAGNOSIS_DELAY };
            self.stale_at = Some(self.stale_at.map_or(due, |other| other.min(due)));
        }
    }

    /// Drops the report of a member that was forgotten. Any other report should be kept even when
    /// it has expired, since its labels still count.
    pub fn remove(&mut self, now: Time, name: &Name) {
        self.arrivals.remove(name);
        if self.table.reports.remove(name).is_some() {
            self.stale_at = Some(now);
        }
    }

    /// Replaces the member list, which includes this node and leaves out the retired.
    pub fn set_members(&mut self, now: Time, members: impl Iterator<Item = (Name, Member)>) {
        self.table.members = members.collect();
        (self.table_time, self.stale_at) = (now, Some(now));
    }

    /// Has the table diagnosed again as soon as the budget allows.
    pub(super) fn invalidate(&mut self, now: Time) {
        self.stale_at = Some(self.stale_at.map_or(now, |due| due.min(now)));
    }

    /// Counts work that followed from the last diagnosis against the same budget.
    pub(super) fn charge(&mut self, now: Time, cost: Duration, timers: &Timers) {
        self.budget.spend(now, timers.wait(cost));
    }

    /// When [`Self::handle_timeout`] is next due. It may be in the past.
    pub fn poll_timeout(&self) -> Option<Time> {
        Some(self.stale_at?.max(self.budget.not_before()))
    }

    /// Diagnoses the table, if that is due.
    pub fn handle_timeout(&mut self, now: Time, timers: &Timers) -> Option<OutcomeChanges> {
        self.poll_timeout().filter(|due| *due <= now)?;
        age(&mut self.table, &self.arrivals, self.table_time, now);
        self.table_time = now;
        let outcome = self.steadied(now, diagnosis::diagnose(&self.table));
        let changes = OutcomeChanges::between(&self.outcome, &outcome);
        self.outcome = outcome;

        self.charge(
            now,
            budget::diagnosis_cost(&self.table, self.outcome.requests.testers > 0),
            timers,
        );
        let expiry = self.next_expiry().and_then(|wait| now.checked_add(wait));
        let deadlines = [expiry, self.holder.deadline(), self.minority_until];
        self.stale_at = deadlines.into_iter().flatten().min();
        Some(changes)
    }

    /// The latest conclusions. Their findings are those of [`Self::findings`].
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// The findings that stand, each with the time at which it was first found.
    pub fn findings(&self) -> impl Iterator<Item = &Dated<Time>> {
        self.holder.shown()
    }

    /// Whether `finding` stands although the evidence supports none of its nodes any more.
    pub fn is_held(&self, finding: &diagnosis::Finding) -> bool {
        self.holder.is_held(finding)
    }

    /// The table as of the latest diagnosis, with any reports that have come since.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// What each tester measured of `name`, and what `name` measured.
    pub fn explain(&self, now: Time, name: &Name) -> Vec<Measurement> {
        let mut measurements = diagnosis::measurements(&self.table, name);
        for measurement in &mut measurements {
            if let Some(arrival) = self.arrivals.get(&measurement.tester) {
                measurement.age_seconds = age_at(now, *arrival).as_secs_f64();
            }
        }
        measurements
    }

    fn steadied(&mut self, now: Time, mut outcome: Outcome) -> Outcome {
        if outcome.minority {
            self.minority_until = None;
        } else if self.outcome.minority {
            let until = *self.minority_until.get_or_insert(now + MINORITY_HOLD);
            outcome.minority = now < until;
            self.minority_until.take_if(|until| now >= *until);
        }
        let findings = std::mem::take(&mut outcome.findings);
        let hold = |name: &Name, problem| match self.table.members.get(name) {
            Some(Member { presence: Presence::Stopped(_), .. }) => Duration::ZERO,
            None if outcome.verdict(name).is_none() => Duration::ZERO,
            _ if outcome.is_suspect(name) && problem != Problem::Unreachable => SUSPECT_HOLD,
            _ => HOLD,
        };
        self.holder.update(now, findings, outcome.minority, hold);
        outcome.findings = self.holder.shown().map(|dated| dated.finding.clone()).collect();
        outcome
    }

    /// The time until a report expires, or a stopped member becomes missing.
    fn next_expiry(&self) -> Option<Duration> {
        let reports = self.table.reports.values().map(|aged| (aged.age, aged.report.lifetime));
        let stopped = self.table.members.values().filter_map(|member| match member.presence {
            Presence::Stopped(age) => Some((age, self.table.missing_after?)),
            _ => None,
        });
        let waits = reports.chain(stopped).filter_map(|(age, limit)| limit.checked_sub(age));
        waits.min().map(|wait| wait.saturating_add(EXPIRY_MARGIN))
    }
}

/// Brings the ages in `table` from the time `then` up to `now`.
fn age(table: &mut Table, arrivals: &BTreeMap<Name, (Time, Duration)>, then: Time, now: Time) {
    for (aged, arrival) in table.reports.values_mut().zip(arrivals.values()) {
        aged.age = age_at(now, *arrival);
    }
    for member in table.members.values_mut() {
        if let Presence::Stopped(age) = &mut member.presence {
            *age = age_at(now, (then, *age));
        }
    }
}

fn age_at(now: Time, (then, age): (Time, Duration)) -> Duration {
    age.saturating_add(now.saturating_sub(then))
}

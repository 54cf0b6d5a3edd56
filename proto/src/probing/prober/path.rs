//! One check of one subject.

use infer::diagnosis::{Counts, Role, RoundTrip, Test};
use infer::{Name, Scale};

use super::large::LargePings;
use super::pings::{Pings, Pong};
use super::plan::{Pace, TrialResult};
use super::score::{self, Window};
use super::tally::Tally;
use super::usual::UsualTimes;
use crate::Time;
use crate::probing::body::{ERROR_BYTES, clip};
use crate::time::{LARGE_PING_RETRY, LINGER, RESULTS_LAST};

/// The results that make a second opinion. They suffice to show that a path is silent.
const OPINION_RESULTS: u32 = 3;

#[derive(Debug)]
pub(super) struct Path {
    pace: Pace,
    /// Why it is tested, apart from any suspicion.
    pub(super) assigned: Option<Role>,
    suspicion: Option<Suspicion>,
    pub(super) created_at: Time,
    /// When the last test was begun.
    pub(super) asked_at: Option<Time>,
    /// Results of tests begun before this are of another process, or of a time when we lagged.
    valid_from: Time,
    result_at: Option<Time>,
    /// When the oldest test that the driver has not answered was begun.
    waiting_since: Option<Time>,
    pub(super) tally: Tally,
    window: Window,
    pub(super) pings: Pings,
    pub(super) large: LargePings,
    mute: bool,
    error: Option<String>,
}

#[derive(Debug, Default)]
struct Suspicion {
    results: u32,
    large: bool,
    ended_at: Option<Time>,
}

impl Path {
    pub(super) fn new(now: Time, pace: Pace) -> Self {
        Self {
            pace,
            assigned: None,
            suspicion: None,
            created_at: now,
            asked_at: None,
            valid_from: now,
            result_at: None,
            waiting_since: None,
            tally: Tally::new(pace.interval),
            window: Window::new(pace.window),
            pings: Pings::default(),
            large: LargePings::default(),
            mute: false,
            error: None,
        }
    }

    /// Why it is tested; `None` if there is no longer any reason.
    pub(super) fn role(&self) -> Option<Role> {
        let opinion = self.suspicion.as_ref().map(|_| Role::Opinion);
        self.assigned.into_iter().chain(opinion).min()
    }

    pub(super) fn streak(&self) -> u32 {
        self.tally.streak()
    }

    pub(super) fn total(&self) -> Counts {
        self.tally.spans().into_iter().sum()
    }

    pub(super) fn is_suspected(&self) -> bool {
        self.suspicion.as_ref().is_some_and(|suspicion| suspicion.ended_at.is_none())
    }

    pub(super) fn suspect(&mut self, large: bool) {
        if self.role().is_none() {
            self.tally.expect_outages();
        }
        let suspicion = self.suspicion.get_or_insert_default();
        if large && !suspicion.large {
            self.large.doubt();
        }
        (suspicion.large, suspicion.ended_at) = (large, None);
    }

    pub(super) fn end_suspicion(&mut self, now: Time) {
        if let Some(suspicion) = &mut self.suspicion {
            suspicion.ended_at.get_or_insert(now);
        }
    }

    /// Forgets every result, since the subject has restarted.
    pub(super) fn reset(&mut self, now: Time) {
        let suspicion = self.suspicion.take().map(|old| Suspicion { results: 0, ..old });
        *self = Self { assigned: self.assigned, suspicion, ..Self::new(now, self.pace) };
    }

    pub(super) fn discard_pending(&mut self, now: Time) {
        (self.valid_from, self.waiting_since) = (now, None);
        self.pings.discard_pending();
        self.large.discard_pending();
    }

    /// Does what has fallen due, before a round of tests.
    pub(super) fn expire(&mut self, now: Time) {
        self.suspicion.take_if(|old| old.ended_at.is_some_and(|ended| now >= ended + LINGER));
        self.settle_pings(now);
        let patience = RESULTS_LAST + 2 * (self.pace.interval + self.pace.timeout);
        if self.waiting_since.is_some_and(|since| now >= since + patience) {
            self.fall_mute();
        }
    }

    pub(super) fn ask_driver(&mut self, now: Time) {
        self.waiting_since.get_or_insert(now);
    }

    /// `scale` is given for the main probe.
    pub(super) fn handle_result(
        &mut self,
        now: Time,
        asked_at: Time,
        result: TrialResult,
        error: Option<&str>,
        scale: Option<&Scale>,
    ) {
        if asked_at < self.valid_from {
            return;
        }
        self.waiting_since = None;
        let share = score::failure_share(scale, result);
        if share != Some(0.0) {
            self.error = error.map(|error| clip(error.trim(), ERROR_BYTES).into());
        }
        if let Some(share) = share {
            (self.result_at, self.mute) = (Some(now), false);
            self.window.push(result);
            self.count(share);
        } else if self.result_at.is_none_or(|at| now >= at + RESULTS_LAST) {
            self.fall_mute();
        }
    }

    fn fall_mute(&mut self) {
        self.mute = true;
        self.tally = Tally::new(self.pace.interval);
        self.window = Window::new(self.pace.window);
    }

    fn count(&mut self, share: f32) {
        self.tally.push(share);
        if let Some(suspicion) = &mut self.suspicion {
            suspicion.results = suspicion.results.saturating_add(1);
        }
    }

    /// The size of a large ping to send as `sequence`, if one is due.
    pub(super) fn send_large(&mut self, now: Time, sequence: u16) -> Option<u16> {
        if !self.is_answering() {
            return None;
        }
        let loss = self.tally.spans()[0].rate().max(self.total().rate());
        self.large.expire(now, self.pace.timeout, loss, self.searches());
        let in_question = self.suspicion.as_ref().is_some_and(|suspicion| suspicion.large);
        if in_question && self.large.tried_at.is_none_or(|at| now >= at + LARGE_PING_RETRY) {
            self.large.start(now);
        }
        self.large.send(now, sequence)
    }

    /// Whether to search for the largest size that passes. The search is costly, so the subject's
    /// own testers do it, and the many that give second opinions do not.
    fn searches(&self) -> bool {
        self.assigned.is_some()
    }

    pub(super) fn is_answering(&self) -> bool {
        self.pings.has_answered() && self.streak() == 0
    }

    pub(super) fn handle_pong(&mut self, now: Time, sequence: u16, are_late: bool) {
        self.settle_pings(now);
        let is_first = !self.tally.has_succeeded();
        match self.pings.handle_pong(now, sequence, are_late) {
            // Pings that were lost before the first answer are put down to setting up the link.
            Pong::Timely if is_first => {
                self.tally.excuse(u32::MAX);
                self.pings.discard_pending();
            }
            Pong::Timely => {}
            // The ping was counted as lost when it timed out, but the path is slow and not lossy.
            // The tally is corrected, though the window of the score keeps the failure.
            Pong::Late => {
                self.tally.excuse(if is_first { u32::MAX } else { 1 });
                self.tally.push(0.0);
            }
            Pong::Unasked => self.large.handle_pong(sequence),
        }
        self.settle_pings(now);
    }

    fn settle_pings(&mut self, now: Time) {
        while let Some(answered) = self.pings.settle(now, self.pace.timeout) {
            self.window.push(TrialResult::Failure(f64::from(!answered)));
            self.count(f32::from(!answered));
        }
    }

    pub(super) fn teach(&self, now: Time, subject: &Name, usual: &mut UsualTimes) {
        if let Some(now_ms) = self.pings.median_ms().filter(|_| self.pings.is_representative()) {
            usual.learn(now, subject, now_ms, self.pace.interval, self.suspicion.is_some());
        }
    }

    /// The path as the report has it. `scale` is given for the main probe.
    pub(super) fn test(
        &self,
        subject: &Name,
        usual: &UsualTimes,
        scale: Option<&Scale>,
    ) -> Option<Test> {
        let role = self.role()?;
        let round_trip = |now_ms| RoundTrip { now_ms, usual_ms: usual.get(subject) };
        let spans = self.tally.spans();
        let has_failed = self.streak() > 0 || spans[0].failures + spans[1].failures > 0.0;
        Some(Test {
            subject: subject.clone(),
            role,
            spans,
            streak: self.streak(),
            retested: self.suspicion.as_ref().is_some_and(|it| it.results >= OPINION_RESULTS),
            round_trip: self.pings.median_ms().map(round_trip),
            large: self.large.verdict,
            mute: self.mute,
            error: self.error.clone().filter(|_| has_failed || self.mute),
            score: scale.filter(|_| role <= Role::Down).and_then(|scale| self.window.score(scale)),
        })
    }
}

//! The prober tests a few members, and says when to publish what it has measured.
//!
//! It has one `series` for each check, and a series has one `path` for each of its `subjects`. The
//! subjects are the nearest running members on the ring, the members among them that are down, the
//! one that the roving test is visiting, and those on whom a second opinion is wanted.
//!
//! A path counts its results (`tally`, `score`), times its `pings` against the `usual` round trip,
//! and tries `large` packets (`sizes`). `news` and `publisher` decide when a report goes out.

mod large;
mod news;
mod path;
mod pings;
mod plan;
mod publisher;
mod score;
mod series;
mod sizes;
mod subjects;
mod tally;
#[cfg(test)]
mod tests;
mod usual;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use infer::diagnosis::{Check, MAIN_CHECK, Member, ProbeScore, Report, Requests, Role, Stated};
use infer::{Level, Method, ModelName, Name, Scale};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use self::path::Path;
pub use self::plan::{CheckId, Pace, ProberEvent, ProbingPlan, Trial, TrialResult};
use self::publisher::Publisher;
use self::series::Series;
use self::sizes::Sizes;
use self::subjects::Ring;
pub use self::usual::UsualTimes;
use crate::probing::body::{NAMED_CHECKS, REPORTED_TESTS, encode_report};
use crate::time::{FIRST_TEST_SPREAD, NEWS_DELAY};

use crate::Time;

/// Decides whom to test, counts the results, and says when to publish them.
///
/// The driver calls [`Self::handle_timeout`] at [`Self::poll_timeout`], and after any call with
/// `&mut self` drains [`Self::poll_event`].
#[derive(Debug)]
pub struct Prober {
    myself: Name,
    method: Arc<Method>,
    ping: bool,
    is_late: bool,
    ring: Ring,
    series: Vec<Series>,
    sizes: Sizes,
    usual: UsualTimes,
    stated: Vec<Stated>,
    requests: Requests,
    publisher: Publisher,
    published: Report,
    /// When to look for news, apart from after each round.
    look_at: Option<Time>,
    sequence: u16,
    rng: SmallRng,
    events: VecDeque<ProberEvent>,
}

impl Prober {
    /// A prober that knows no members yet. `method` bands the main probe's scores.
    pub fn new(now: Time, myself: Name, plan: ProbingPlan, method: Arc<Method>, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let main = plan
            .main
            .iter()
            .flat_map(|pace| [CheckId::Main, CheckId::Target].map(|id| (id, MAIN_CHECK, *pace)));
        let named = (plan.checks.iter().take(NAMED_CHECKS).enumerate())
            .map(|(index, (name, pace))| (CheckId::Named(index), name.as_str(), *pace));
        let mut series = Vec::new();
        for (id, name, pace) in main.chain(named) {
            let first = now + pace.interval.min(FIRST_TEST_SPREAD).mul_f64(rng.random());
            let mut one = Series::new(id, name, pace, first);
            if id == CheckId::Target {
                for target in &plan.targets {
                    one.path(now, target).assigned = Some(Role::Steady);
                }
            }
            let has_subjects =
                if id == CheckId::Target { !one.paths.is_empty() } else { pace.peers > 0 };
            series.extend(has_subjects.then_some(one));
        }
        Self {
            myself,
            method,
            ping: plan.ping,
            is_late: false,
            ring: Ring::default(),
            series,
            sizes: Sizes::default(),
            usual: UsualTimes::default(),
            stated: Vec::new(),
            requests: Requests::default(),
            publisher: Publisher::default(),
            published: Report { labels: plan.labels, ..Report::default() },
            look_at: None,
            sequence: 0,
            rng,
            events: VecDeque::new(),
        }
    }

    /// Replaces the member list, which may include this node. It takes a sort of the members.
    pub fn set_members(&mut self, now: Time, members: impl Iterator<Item = (Name, Member)>) {
        self.ring = Ring::new(&self.myself, members);
        self.publisher.set_reporters(self.ring.reporters());
        self.sizes.retain(|name| self.ring.get(name).is_some());
        for series in self.series.iter_mut().filter(|series| series.id != CheckId::Target) {
            series.follow_ring(now, &self.ring);
        }
    }

    /// Drops the results on `name`, whose process has restarted. Its usual time is kept.
    pub fn reset(&mut self, now: Time, name: &Name) {
        let paths = self.series.iter_mut().filter_map(|series| series.paths.get_mut(name));
        paths.for_each(|path| path.reset(now));
    }

    /// Drops the tests under way: we lagged, so a late answer would be our own fault.
    pub fn discard_pending(&mut self, now: Time) {
        let paths = self.series.iter_mut().flat_map(|series| series.paths.values_mut());
        paths.for_each(|path| path.discard_pending(now));
    }

    /// Sets whether our own machine is overloaded. Slow round trips are then ignored. They would
    /// make suspects of all our peers, and the second opinions on those would add to the load.
    pub fn set_late(&mut self, is_late: bool) {
        self.is_late = is_late;
    }

    /// Sets the MTU of our interface towards the member `peer`. Without one, it gets no large pings.
    pub fn set_mtu(&mut self, peer: &Name, mtu: Option<u16>) {
        self.sizes.set_ours(peer, mtu);
    }

    /// Sets the `mtu` of the latest report of `peer`. Without one, it gets no large pings.
    pub fn set_peer_mtu(&mut self, peer: &Name, mtu: Option<u16>) {
        self.sizes.set_theirs(peer, mtu);
    }

    /// Replaces the scores from a file or `score set`. The first [`REPORTED_TESTS`] are reported.
    pub fn set_stated(&mut self, now: Time, scores: impl Iterator<Item = (Name, Level)>) {
        let scores: BTreeMap<Name, Level> = scores.take(REPORTED_TESTS).collect();
        let share = |level| score::level_share(self.method.scale(), level);
        let stated = |(subject, level)| Stated { subject, level, share: share(level) };
        self.stated = scores.into_iter().map(stated).collect();
        self.look_at = Some(self.publisher.earliest().max(now + NEWS_DELAY));
    }

    /// Does what the diagnosis asks, until it asks something else.
    pub fn set_requests(&mut self, now: Time, requests: &Requests) {
        for series in self.series.iter_mut().filter(|series| series.id != CheckId::Target) {
            let wanted: Vec<_> = (requests.opinions.iter())
                .filter(|it| it.check == series.name && self.ring.get(&it.subject).is_some())
                .map(|opinion| (&opinion.subject, opinion.large))
                .collect();
            series.give_opinions(now, &wanted);
            for repair @ (check, subject) in &requests.repaired {
                if *check == series.name && self.requests.repaired.binary_search(repair).is_err() {
                    let paths = series.paths.iter_mut();
                    paths
                        .filter(|(name, _)| *name == subject || *subject == self.myself)
                        .for_each(|(_, path)| path.tally.restart());
                }
            }
        }
        let gives = self.series.iter().any(|it| it.paths.values().any(Path::is_suspected));
        let old = &self.requests.opinions;
        let anew = requests.opinions.iter().any(|opinion| old.binary_search(opinion).is_err());
        self.publisher.set_opinions(now, requests.testers, gives, anew);
        self.requests.clone_from(requests);
    }

    /// The usual round-trip times, to be saved now and then.
    pub fn usual_times(&self) -> &UsualTimes {
        &self.usual
    }

    /// Restores saved times. Empty ones make the present times usual, once no finding stands.
    pub fn set_usual_times(&mut self, usual: UsualTimes) {
        self.usual = usual;
    }

    /// Forgets the usual time of a member that was retired, or has moved.
    pub fn forget(&mut self, name: &Name) {
        self.usual.forget(name);
    }

    /// The ping that was just asked for could not be sent, since there is no link to `to` yet.
    pub fn handle_no_link(&mut self, now: Time, to: &Name, sequence: u16) {
        // A member that is down gets no time to set one up.
        if self.ring.runs(to)
            && let Some(path) = self.path(CheckId::Main, to)
        {
            path.pings.handle_no_link(now, sequence);
        }
    }

    /// A small or large ping was answered.
    pub fn handle_pong(&mut self, now: Time, from: &Name, sequence: u16) {
        let are_late = self.is_late;
        if let Some(path) = self.path(CheckId::Main, from) {
            path.handle_pong(now, sequence, are_late);
        }
    }

    /// A check has ended. `error` says why it did not succeed.
    pub fn handle_result(
        &mut self,
        now: Time,
        trial: &Trial,
        result: TrialResult,
        error: Option<&str>,
    ) {
        let method = self.method.clone();
        if let Some(path) = self.path(trial.check, &trial.subject) {
            path.handle_result(now, trial.asked_at, result, error, scale(&method, trial.check));
        }
    }

    /// When [`Self::handle_timeout`] is next due. It may be in the past.
    pub fn poll_timeout(&self) -> Time {
        let rounds = self.series.iter().map(|series| series.due);
        rounds.chain(self.look_at).fold(self.publisher.deadline(), Time::min)
    }

    /// Begins the rounds of tests that are due, and publishes if it is time.
    pub fn handle_timeout(&mut self, now: Time) {
        if now < self.poll_timeout() {
            return;
        }
        for index in 0..self.series.len() {
            if self.series[index].due <= now {
                self.begin_round(now, index);
            }
        }
        let earliest = self.publisher.earliest();
        self.look_at = (now < earliest).then_some(earliest);
        let is_due = now >= self.publisher.deadline();
        if is_due || now >= earliest {
            let draft = self.draft();
            let fits_levels = self.method.model_name() != ModelName::Diagnosis
                || !self.method.scale().cuts().is_empty();
            let is_news = news::is_news(&self.published, &draft, fits_levels);
            if is_due || is_news {
                let urgent = is_news || self.publisher.is_awaited();
                self.publish(now, draft);
                self.events.push_back(ProberEvent::Publish { urgent });
            }
        }
    }

    /// The next thing for the driver to do.
    pub fn poll_event(&mut self) -> Option<ProberEvent> {
        self.events.pop_front()
    }

    /// The report as of the last [`ProberEvent::Publish`].
    pub fn report(&self) -> &Report {
        &self.published
    }

    /// The present score of each steady test of the main probe, of members that are down and of
    /// targets. Stated scores do not affect them.
    pub fn scores(&self) -> impl Iterator<Item = (&Name, ProbeScore)> {
        self.series.iter().flat_map(move |series| {
            let scale = scale(&self.method, series.id);
            (series.paths.iter()).filter_map(move |(name, path)| {
                Some((name, path.test(name, &self.usual, scale)?.score?))
            })
        })
    }

    fn path(&mut self, check: CheckId, subject: &Name) -> Option<&mut Path> {
        self.series.iter_mut().find(|series| series.id == check)?.paths.get_mut(subject)
    }

    fn begin_round(&mut self, now: Time, index: usize) {
        let series = &mut self.series[index];
        // Rounds at a fixed pace could keep in step with a fault that is periodic.
        let interval = series.pace.interval.mul_f64(self.rng.random_range(0.85..1.15));
        series.due = (series.due + interval).max(now + interval / 2);
        let subjects = series.begin_round(now, &self.ring);
        let pings = self.ping && series.id == CheckId::Main;
        if pings {
            self.sizes.schedule(now, &mut series.paths);
            self.sequence = self.sequence.wrapping_add(2);
        }
        let (small, large) = (self.sequence, self.sequence.wrapping_add(1));
        for to in subjects {
            let Some(path) = series.paths.get_mut(&to) else { continue };
            if !pings {
                path.ask_driver(now);
                let trial = Trial { check: series.id, subject: to, asked_at: now };
                self.events.push_back(ProberEvent::Check(trial));
                continue;
            }
            path.teach(now, &to, &mut self.usual);
            path.pings.send(now, small);
            self.events.push_back(ProberEvent::Ping { to: to.clone(), sequence: small });
            if let Some(size) = path.send_large(now, large) {
                self.events.push_back(ProberEvent::LargePing { to, sequence: large, size });
            }
        }
    }

    /// The report as it would be now, but for its labels and lifetime.
    fn draft(&self) -> Report {
        let mut report =
            Report { mtu: self.sizes.smallest(), stated: self.stated.clone(), ..Report::default() };
        for series in &self.series {
            let scale = scale(&self.method, series.id);
            let paths = series.paths.iter();
            let tests = paths.filter_map(|(name, it)| it.test(name, &self.usual, scale)).collect();
            if series.id == CheckId::Target {
                report.targets = tests;
            } else {
                let ping = self.ping && series.id == CheckId::Main;
                report.checks.push(Check { name: series.name.clone(), ping, tests });
            }
        }
        report
    }

    fn publish(&mut self, now: Time, draft: Report) {
        self.published = Report { labels: std::mem::take(&mut self.published.labels), ..draft };
        let body = encode_report(&self.published).len();
        self.published.lifetime = self.publisher.lifetime(body);
        self.publisher.note(now, body, self.rng.random());
    }
}

/// The scale of a check's scores. Only the main probe gives any.
fn scale(method: &Method, check: CheckId) -> Option<&Scale> {
    matches!(check, CheckId::Main | CheckId::Target).then(|| method.scale())
}

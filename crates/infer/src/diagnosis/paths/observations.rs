//! The measurements of one symptom, as counts on the paths from testers to subjects.
//!
//! Delay and blocked large packets are present on a path or not. They are written as paths that
//! fail always or never, so that one inference serves every symptom.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use super::{PathData, Room, credence};
use crate::diagnosis::table::LEAST_DELAY_MS;
use crate::diagnosis::{MAIN_CHECK, Presence, Role, RoundTrip};

/// The fewest steady tests that bound a host's distance. Fewer are too often all in its own site.
const LEAST_SAMPLE: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Symptom {
    Failures,
    Delay,
    Size,
}

pub(crate) struct Observations<'a> {
    pub(crate) check: &'a str,
    pub(crate) symptom: Symptom,
    /// Between running members, in the order of their testers.
    pub(crate) paths: Vec<PathData<'a>>,
    /// From running members to those that are down.
    pub(crate) to_down: Vec<PathData<'a>>,
    /// The members that could give a second opinion.
    pub(crate) testers: Vec<usize>,
    hosts: usize,
    /// For each host, the indices of the paths to it and from it.
    ends: OnceCell<Vec<[Vec<usize>; 2]>>,
}

impl<'a> Observations<'a> {
    /// The failures of each check, with the main probe first.
    pub(crate) fn of_checks(room: &Room<'a>) -> (Self, Vec<Self>) {
        let new = |check| Self::new(check, Symptom::Failures, room.hosts.len());
        let (mut main, mut named) = (new(MAIN_CHECK), BTreeMap::new());
        main.paths.reserve(room.hosts.len() * 10);
        for (tester, report) in room.reports() {
            let mut ping = false;
            let stated: BTreeSet<_> = report.stated.iter().map(|it| &it.subject).collect();
            for check in &report.checks {
                let is_main = check.name == MAIN_CHECK;
                let observed = match is_main {
                    true => &mut main,
                    false => named.entry(&check.name).or_insert_with(|| new(&check.name)),
                };
                if observed.testers.last() == Some(&tester) {
                    continue;
                }
                observed.testers.push(tester);
                ping |= is_main && check.ping;
                for test in &check.tests {
                    let is_overridden = is_main && stated.contains(&test.subject);
                    if !is_overridden && let Some(subject) = room.number(&test.subject) {
                        let path = PathData::measured(tester, subject, test, is_main && ping);
                        observed.add(room, path);
                    }
                }
            }
            for stated in &report.stated {
                if let Some(subject) = room.number(&stated.subject) {
                    main.add(room, PathData::stated(tester, subject, stated.share, ping));
                }
            }
        }
        named.values_mut().chain([&mut main]).for_each(|it| credence::cap_tries(&mut it.paths));
        (main, named.into_values().collect())
    }

    fn new(check: &'a str, symptom: Symptom, hosts: usize) -> Self {
        let (paths, to_down, testers, ends) = Default::default();
        Self { check, symptom, paths, to_down, testers, hosts, ends }
    }

    fn add(&mut self, room: &Room, path: PathData<'a>) {
        let was_down = path.solid && path.test.is_some_and(|test| test.role == Role::Down);
        match room.hosts[path.subject].presence {
            _ if path.subject == path.tester => {}
            Presence::Running if !was_down => self.paths.push(path),
            Presence::Down => self.to_down.push(path),
            _ => {}
        }
    }

    /// The delays on these paths, if there are any. Each host's `standing` delay is first
    /// subtracted from the usual times of its paths, so that it shows as a delay too.
    pub(crate) fn delays(&self, standing: &BTreeMap<usize, f32>) -> Option<Self> {
        let reach = self.longest_usual_ms();
        self.derive(Symptom::Delay, self.testers.clone(), |path| {
            let mut time = path.round_trip?;
            let held: f32 =
                [path.tester, path.subject].iter().filter_map(|it| standing.get(it)).sum();
            if held > 0.0 {
                time.usual_ms = Some((time.usual_ms.unwrap_or(time.now_ms) - held).max(0.0));
            }
            // Without a usual time, a long round trip may be due to distance. It is a delay only if
            // it exceeds a detour through a host that both ends test. A short one is never a delay.
            let detour = reach[path.tester].zip(reach[path.subject]).map(|(a, b)| a + b);
            let bounded = RoundTrip { usual_ms: time.usual_ms.or(detour), ..time };
            if bounded.delay_ms().is_some() {
                time = bounded;
            }
            let can_tell = time.usual_ms.is_some() || time.now_ms < LEAST_DELAY_MS / 2.0;
            let share = can_tell.then_some(time.delay_ms().is_some().into());
            Some(PathData { round_trip: Some(time), ..path.reading(share) })
        })
    }

    /// For each host, the longest usual time of its steady tests, once it knows them all. Their
    /// subjects are a random sample of the members, so this bounds its distance from nearly all.
    fn longest_usual_ms(&self) -> Vec<Option<f32>> {
        let mut longest = vec![None; self.hosts];
        for own in self.paths.chunk_by(|a, b| a.tester == b.tester) {
            let steady = own.iter().filter(|it| it.test.is_some_and(|it| it.role == Role::Steady));
            let usual: Option<Vec<f32>> = steady.map(|path| path.round_trip?.usual_ms).collect();
            let sample = usual.filter(|usual| usual.len() >= LEAST_SAMPLE);
            longest[own[0].tester] = sample.and_then(|usual| usual.into_iter().reduce(f32::max));
        }
        longest
    }

    /// Which paths drop large packets, if any do.
    pub(crate) fn sizes(&self, room: &Room) -> Option<Self> {
        let mtu = |host: usize| room.hosts[host].report?.mtu;
        let blocked = self.paths.iter().filter_map(|path| path.test?.large);
        let least = blocked.filter(|it| it.is_blocked()).map(|it| it.size).min()?;
        let testers = self.testers.iter().copied().filter(|host| mtu(*host).is_some()).collect();
        let mut sizes = self.derive(Symptom::Size, testers, |path| {
            let large = path.test?.large?;
            Some(path.reading((large.size >= least).then_some(large.is_blocked().into())))
        })?;
        // Ignore pings larger than the subject's current MTU, and subjects that report no MTU.
        sizes.paths.retain(|path| {
            path.test.and_then(|test| test.large).map(|large| large.size) <= mtu(path.subject)
        });
        Some(sizes)
    }

    /// The observations of `symptom`, if any path shows it. `read` gives `None` for an unmeasured
    /// path.
    fn derive(
        &self,
        symptom: Symptom,
        testers: Vec<usize>,
        read: impl Fn(&PathData<'a>) -> Option<PathData<'a>>,
    ) -> Option<Self> {
        let readings =
            || self.paths.iter().filter(|path| path.ping && !path.solid).filter_map(&read);
        readings().any(|path| path.solid).then(|| Self {
            paths: readings().collect(),
            testers,
            ..Self::new(self.check, symptom, self.hosts)
        })
    }

    /// A copy with only the paths for which `counts` holds, or `None` if it holds for all.
    pub(crate) fn restricted(&self, counts: impl Fn(&PathData) -> bool) -> Option<Self> {
        (!self.paths.iter().all(&counts)).then(|| Self {
            paths: self.paths.iter().copied().filter(|path| counts(path)).collect(),
            testers: self.testers.clone(),
            ..Self::new(self.check, self.symptom, self.hosts)
        })
    }

    pub(crate) fn has_failures(&self) -> bool {
        self.paths.iter().flat_map(|path| &path.spans).any(|span| span.failures > 0.0)
    }

    /// The indices of the paths to `host`, and of those from it.
    pub(crate) fn ends(&self, host: usize) -> &[Vec<usize>; 2] {
        &self.ends.get_or_init(|| {
            let mut ends = vec![<[Vec<usize>; 2]>::default(); self.hosts];
            for (number, path) in self.paths.iter().enumerate() {
                ends[path.subject][0].push(number);
                ends[path.tester][1].push(number);
            }
            ends
        })[host]
    }

    pub(crate) fn to(&self, host: usize) -> impl Iterator<Item = &PathData<'a>> + Clone {
        self.ends(host)[0].iter().map(|number| &self.paths[*number])
    }

    pub(crate) fn from(&self, host: usize) -> impl Iterator<Item = &PathData<'a>> + Clone {
        self.ends(host)[1].iter().map(|number| &self.paths[*number])
    }
}

//! What the hosts of a room find, against what is true.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::Room;

const POLL: Duration = Duration::from_millis(200);

/// A finding that a fault should give.
#[derive(Clone, Debug)]
pub struct Wanted {
    about: &'static str,
    /// A link's name, and that of a group without a label, are free.
    name: Option<String>,
    hosts: Vec<usize>,
    /// Any one of them, with a space between.
    problems: &'static str,
}

impl Wanted {
    fn is(&self, room: &Room, finding: &Value) -> bool {
        finding["about"] == self.about
            && self.name.as_ref().is_none_or(|name| finding["name"] == *name)
            && hosts(room, finding) == self.hosts
            && self.problems.split(' ').any(|problem| finding["problem"] == problem)
    }
}

fn hosts(room: &Room, finding: &Value) -> Vec<usize> {
    let named = finding["nodes"].as_array().unwrap();
    let is_named = |host: &usize| named.iter().any(|name| *name == room.node(*host).name);
    room.cluster.everyone().into_iter().filter(is_named).collect()
}

impl Room {
    pub fn host_with(&self, host: usize, problems: &'static str) -> Wanted {
        let name = Some(self.node(host).name.clone());
        Wanted { about: "host", name, hosts: vec![host], problems }
    }

    pub fn rack_with(&self, rack: usize, problems: &'static str) -> Wanted {
        let name = Some(format!("rack=r{rack}"));
        Wanted { about: "group", name, hosts: self.rack(rack), problems }
    }

    pub fn link_with(&self, one: usize, other: usize, problems: &'static str) -> Wanted {
        Wanted { about: "link", name: None, hosts: vec![one.min(other), one.max(other)], problems }
    }

    /// One finding for each rack that is wholly `dead`, and one for each other host.
    pub fn unreachable(&self, dead: &[usize]) -> Vec<Wanted> {
        let finding = |host: &usize| {
            let rack = self.rack(self.rack_of[*host]);
            if rack.len() > 1 && rack.iter().all(|host| dead.contains(host)) {
                (rack[0] == *host).then(|| self.rack_with(self.rack_of[*host], "unreachable"))
            } else {
                Some(self.host_with(*host, "unreachable"))
            }
        };
        dead.iter().filter_map(finding).collect()
    }
}

/// What every healthy host should come to find.
#[derive(Clone, Debug, Default)]
pub struct Watch {
    wanted: Vec<Wanted>,
    /// The faults that are or were there. To find less than these is not to blame wrongly.
    faults: Vec<Wanted>,
    stops_at_wrong: bool,
}

/// What the healthy hosts said while they were watched.
#[derive(Debug, Default)]
pub struct Seen {
    /// When all of them first had exactly the wanted findings.
    pub agreed_after: Option<Duration>,
    /// The share of the polls since then in which they did not.
    pub lapsed: f64,
    /// Findings that blame what is healthy, by name and problem: who first said each, and how.
    pub wrong: BTreeMap<String, String>,
    /// Other findings that are not the wanted ones.
    pub inexact: BTreeMap<String, String>,
    /// The status of a host that disagreed at the last poll, or else of any.
    pub last: Value,
}

impl Watch {
    pub fn new(wanted: impl Into<Vec<Wanted>>) -> Self {
        let wanted = wanted.into();
        Self { faults: wanted.clone(), wanted, ..Self::default() }
    }

    /// For the time after the repair, when every host should come to find nothing.
    pub fn cleared(&self) -> Self {
        Self { wanted: Vec::new(), ..self.clone() }
    }

    /// Waits for exactly the wanted findings, and returns one host's status then. Fails at once if
    /// a host blames what is healthy.
    #[track_caller]
    pub fn assert(&self, room: &Room) -> Value {
        let strict = Self { stops_at_wrong: true, ..self.clone() };
        let seen = strict.observe(room, crate::support::PATIENCE, Duration::ZERO);
        assert!(seen.wrong.is_empty(), "wrongly blamed: {:#?}", seen.wrong);
        assert!(
            seen.agreed_after.is_some(),
            "wanted {:?}, not {}",
            self.wanted,
            seen.last["findings"]
        );
        seen.last
    }

    /// Polls for up to `limit` until the hosts agree, and then for `hold`.
    pub fn observe(&self, room: &Room, limit: Duration, hold: Duration) -> Seen {
        let (started, mut seen) = (Instant::now(), Seen::default());
        let (mut polls, mut lapses) = (0.0, 0.0);
        loop {
            let agree = self.poll(room, started.elapsed(), &mut seen);
            if agree {
                seen.agreed_after.get_or_insert(started.elapsed());
            }
            if seen.agreed_after.is_some() {
                (polls, lapses) = (polls + 1.0, lapses + f64::from(!agree));
                seen.lapsed = lapses / polls;
            }
            let end = seen.agreed_after.map_or(limit, |after| after + hold);
            if started.elapsed() >= end || (self.stops_at_wrong && !seen.wrong.is_empty()) {
                return seen;
            }
            std::thread::sleep(POLL);
        }
    }

    fn poll(&self, room: &Room, elapsed: Duration, seen: &mut Seen) -> bool {
        let mut agree = true;
        for host in room.running().into_iter().filter(|host| !is_faulty(&self.wanted, *host)) {
            // It may be starting.
            let Ok(status) = room.node(host).status() else {
                agree = false;
                continue;
            };
            let findings = status["findings"].as_array().unwrap();
            for finding in findings {
                // A host that was cut off goes on saying so for a moment after the repair.
                if is_faulty(&self.faults, host)
                    || self.faults.iter().any(|it| it.is(room, finding))
                {
                    continue;
                }
                let noted =
                    if self.is_wrong(room, finding) { &mut seen.wrong } else { &mut seen.inexact };
                let key = format!("{} {}", finding["name"], finding["problem"]);
                noted.entry(key).or_insert_with(|| {
                    let (time, observer) = (elapsed.as_secs_f64(), &room.node(host).name);
                    format!("at {time:.1} s, {observer} says {}", finding["summary"])
                });
            }
            let is_found = |wanted: &Wanted| findings.iter().any(|it| wanted.is(room, it));
            let is_exact = findings.len() == self.wanted.len() && self.wanted.iter().all(is_found);
            if agree {
                (agree, seen.last) = (is_exact, status);
            }
        }
        agree
    }

    fn is_wrong(&self, room: &Room, finding: &Value) -> bool {
        let named = hosts(room, finding);
        let is_guilty = |host: &usize| is_faulty(&self.faults, *host);
        match finding["about"].as_str() {
            Some("link") => {
                let is_this = |fault: &Wanted| fault.about == "link" && fault.hosts == named;
                !named.iter().any(is_guilty) && !self.faults.iter().any(is_this)
            }
            _ => !named.iter().all(is_guilty),
        }
    }
}

/// The ends of a faulty link are healthy.
fn is_faulty(faults: &[Wanted], host: usize) -> bool {
    faults.iter().any(|fault| fault.about != "link" && fault.hosts.contains(&host))
}

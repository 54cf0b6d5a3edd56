use std::time::SystemTime;

use infer::diagnosis::Problem;
use serde_json::json;

use super::*;

fn at(seconds: u64) -> Timestamp {
    (SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)).into()
}

/// From words such as `birch loss 0.1`, `birch unreachable held` or `rack=r1:a,b unreachable`.
fn sighting(now: u64, words: &str) -> Sighting {
    let words: Vec<_> = words.split(' ').collect();
    let (name, nodes) = words[0].split_once(':').unwrap_or((words[0], words[0]));
    let finding = json!({
        "about": if name == nodes { "host" } else { "group" },
        "name": name,
        "nodes": nodes.split(',').collect::<Vec<_>>(),
        "problem": words[1],
        "probability": 0.999,
        "summary": words.join(" "),
        "loss": words.get(2).and_then(|figure| figure.parse::<f64>().ok()),
        "since": at(now),
    });
    Sighting { dated: serde_json::from_value(finding).unwrap(), is_held: words.contains(&"held") }
}

fn observe(history: &mut History, moments: &[(u64, &str)]) {
    for (now, words) in moments {
        let sightings = Vec::from_iter((!words.is_empty()).then(|| sighting(*now, words)));
        history.observe(at(*now), &sightings, false);
    }
}

fn history_of(moments: &[(u64, &str)]) -> History {
    let mut history = History::new(at(0));
    observe(&mut history, moments);
    history
}

/// The summary, start, end and count of each incident.
fn told(history: &History) -> Vec<(&str, u64, Option<u64>, u32)> {
    let incidents = history.incidents.iter();
    incidents
        .map(|it| {
            (&*it.finding.summary, it.since.seconds(), it.until.map(|t| t.seconds()), it.count)
        })
        .collect()
}

#[test]
fn an_incident_keeps_its_start_its_end_and_its_worst_figure() {
    let history = history_of(&[(5, "a loss 0.1"), (6, "a loss 0.3"), (7, "a loss 0.2"), (9, "")]);
    assert_eq!(told(&history), [("a loss 0.3", 5, Some(9), 1)]);
}

#[test]
fn one_outage_counts_once_however_it_begins_and_ends() {
    let course = ["a loss 0.4", "a unreachable", "a unreachable held", "a loss 0.1", ""];
    let history = history_of(&(1..).zip(course).collect::<Vec<_>>());
    assert_eq!(told(&history), [("a unreachable", 1, Some(5), 1)]);
    assert_eq!(history.incidents[0].problems, [Problem::Unreachable, Problem::Loss].into());
}

#[test]
fn a_host_that_comes_and_goes_is_one_incident_with_a_count() {
    let (down, respite) = ("a unreachable", "a unreachable held");
    let mut history = history_of(&[(10, down), (12, respite), (25, down), (50, ""), (600, down)]);
    assert_eq!(told(&history), [(down, 10, None, 3)]);
    observe(&mut history, &[(630, ""), (1231, down)]);
    assert_eq!(told(&history), [(down, 1231, None, 1), (down, 10, Some(630), 3)]);
}

#[test]
fn another_problem_of_the_same_host_is_another_incident() {
    let history = history_of(&[(1, "a loss 0.1"), (2, ""), (3, "a delay")]);
    assert_eq!(told(&history), [("a delay", 3, None, 1), ("a loss 0.1", 1, Some(2), 1)]);
}

#[test]
fn an_absence_interrupts_an_incident_and_adds_nothing_to_its_count() {
    let mut history = history_of(&[(1, "a unreachable")]);
    history.note_absence(Absence { since: at(20), until: at(50) });
    assert_eq!(told(&history), [("a unreachable", 1, Some(20), 1)]);
    assert!(history.incidents[0].interrupted);
    observe(&mut history, &[(51, ""), (55, "a unreachable")]);
    assert_eq!(told(&history), [("a unreachable", 1, None, 1)]);
    assert!(!history.incidents[0].interrupted);
}

#[test]
fn a_clock_that_is_set_back_ends_nothing_before_its_start() {
    let history = history_of(&[(5000, "a delay"), (10, ""), (20, "a delay")]);
    assert_eq!(told(&history), [("a delay", 5000, Some(5000), 1), ("a delay", 20, None, 1)]);
}

#[test]
fn a_group_is_found_by_its_name_and_by_any_host_that_it_has_held() {
    let moments = [(1, "rack=r1:a,b loss 0.1"), (2, "rack=r1:b,c loss 0.2"), (3, "d delay")];
    for (name, wanted) in [("a", 1), ("c", 1), ("rack=r1", 1), ("e", 0)] {
        let mut history = history_of(&moments);
        history.keep_about(name, &[name.parse().unwrap()].into());
        assert_eq!(history.incidents.len(), wanted, "{name}");
    }
    let mut history = history_of(&moments);
    history.keep_since(at(4));
    assert_eq!(told(&history), [("d delay", 3, None, 1)]);
}

#[test]
fn a_full_history_drops_what_ended_first_and_says_since_when_it_is_complete() {
    let (mut history, padding) = (History::new(at(0)), "x".repeat(250));
    for now in 1..2000 {
        let passing = sighting(now, &format!("{padding}{now} delay"));
        history.observe(at(now), &[sighting(1, "lasting delay"), passing], false);
    }
    let bytes = serde_json::to_vec(&history).unwrap().len();
    assert!((MOST_BYTES / 2..MOST_BYTES).contains(&bytes), "{bytes}");
    let [.., oldest, lasting] = &history.incidents[..] else { panic!("too few are left") };
    assert_eq!((&*lasting.finding.name, history.complete_since), ("lasting", oldest.since));

    for now in 3000..4000 {
        history.note_absence(Absence { since: at(now), until: at(now) });
    }
    assert_eq!((history.absences.len(), history.complete_since), (MOST_ABSENCES, at(3499)));
}

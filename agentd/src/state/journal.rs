//! The history of incidents in the state folder.
//!
//! Each line of the file has its own checksum, so damage costs only the lines that it touches. A
//! second, tiny file says when the node last ran, so that the first is written only when it changes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use incidents::{Absence, History, Incident, Timestamp};
use infer::Name;
use serde::{Deserialize, Serialize};

use super::store::{Store, StoreError, read_start, unseal};

const HISTORY: &str = "history.jsonl";
/// What the history was when it was last found damaged.
const DAMAGED: &str = "history.damaged";
const HEARTBEAT: &str = "heartbeat";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum JournalLine {
    Head { complete_since: Timestamp, saved: Timestamp, lines: usize },
    Incident(Box<Incident>),
    Absence(Absence),
}

/// What an earlier process left.
#[derive(Debug, Default)]
pub(crate) struct Recovered {
    /// The history and when its node last ran, unless none was ever kept or nothing of it is left.
    pub(crate) past: Option<(History, Timestamp)>,
    /// What was lost, for a person to read.
    pub(crate) warning: Option<String>,
    /// Whether the file is of a newer release, and has to be left alone.
    pub(crate) is_newer: bool,
}

/// Reads as much of the history in `folder` as is whole. It never fails.
pub(crate) fn recover(folder: &Path, node: &Name) -> Recovered {
    let path = folder.join(HISTORY);
    let (bytes, is_all) = match read_start(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Recovered::default(),
        Err(error) => {
            return Recovered { warning: Some(set_aside(path, error)), ..Default::default() };
        }
        Ok(start) => start,
    };
    // A line without a quote is junk, and the limits on a file bound the number of the others.
    let lines = bytes.split(|byte| *byte == b'\n').filter(|line| line.contains(&b'"'));
    let lines = lines.map(|line| unseal::<JournalLine>(line, &path, node));
    if let Some(Err(first)) = lines.clone().next()
        && lines.clone().all(|line| matches!(line, Err(StoreError::Newer { .. })))
    {
        let warning = format!("{first}; until then, incidents are kept only in memory");
        return Recovered { past: None, warning: Some(warning), is_newer: true };
    }
    let (mut incidents, mut absences, mut head) = (Vec::new(), Vec::new(), None);
    for line in lines.flatten() {
        match line {
            JournalLine::Head { complete_since, saved, lines } => {
                head = Some((complete_since, saved, lines))
            }
            JournalLine::Incident(incident) => incidents.push(*incident),
            JournalLine::Absence(absence) => absences.push(absence),
        }
    }
    let whole = incidents.len() + absences.len();
    let warning = (!is_all || head.is_none_or(|(.., lines)| lines != whole)).then(|| {
        set_aside(path, format_args!("it is damaged; {whole} of its entries could be read"))
    });
    let times = incidents.iter().flat_map(|it| [it.since, it.until.unwrap_or(it.since)]);
    let times = times.chain(absences.iter().map(|it| it.until));
    let span = head.map(|(first, last, _)| (first, last)).or(times.clone().min().zip(times.max()));
    let past = span.map(|(complete_since, saved)| {
        let last_ran = saved.max(last_heartbeat(folder).unwrap_or_default());
        (History { incidents, absences, complete_since }, last_ran)
    });
    Recovered { past, warning, is_newer: false }
}

/// Keeps the file at `path` from being overwritten, and returns the warning.
fn set_aside(path: PathBuf, cause: impl std::fmt::Display) -> String {
    let aside = path.with_file_name(DAMAGED);
    let _ = fs::remove_file(&aside);
    // A link leaves the whole lines in place, should the node die before it has saved them again.
    let kept = fs::hard_link(&path, &aside).or_else(|_| fs::rename(&path, &aside));
    let kept = if kept.is_ok() { format!("; it is kept as {DAMAGED}") } else { String::new() };
    format!("{}: incidents may be missing from the history: {cause}{kept}", path.display())
}

pub(crate) fn save(store: &Store, history: History, now: Timestamp) -> Result<(), StoreError> {
    let History { incidents, absences, complete_since } = history;
    let head =
        JournalLine::Head { complete_since, saved: now, lines: incidents.len() + absences.len() };
    let incidents = incidents.into_iter().map(|incident| JournalLine::Incident(Box::new(incident)));
    let absences = absences.into_iter().map(JournalLine::Absence);
    store.save_lines(HISTORY, [head].into_iter().chain(incidents).chain(absences))
}

/// Notes that the node runs `now`. The time is written over the last one and not synced, which is
/// cheap. If it is lost, an absence only seems longer than it was.
pub(crate) fn beat(folder: &Path, now: Timestamp) {
    let mut options = File::options();
    // A pipe in the file's place must not be waited for.
    options.write(true).create(true).custom_flags(nix::libc::O_NONBLOCK);
    let file = options.open(folder.join(HEARTBEAT));
    let _ = file.and_then(|mut file| file.write_all(format!("{now}\n").as_bytes()));
}

fn last_heartbeat(folder: &Path) -> Option<Timestamp> {
    str::from_utf8(&read_start(&folder.join(HEARTBEAT)).ok()?.0).ok()?.lines().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn node() -> Name {
        "me".parse().unwrap()
    }

    fn at(time: &str) -> Timestamp {
        format!("2026-03-01T{time}:00Z").parse().unwrap()
    }

    fn saved() -> (tempfile::TempDir, History) {
        let incident = |name| {
            json!({
                "about": "host", "name": name, "nodes": [name], "problem": "loss", "loss": 0.1,
                "probability": 0.999, "summary": "", "since": at("10:00"), "until": null,
                "count": 1, "problems": ["loss"], "minority": false, "interrupted": false,
            })
        };
        let incidents = ["a", "b", "c"].map(incident);
        let history =
            json!({"incidents": incidents, "absences": [], "complete_since": at("09:00")});
        let (folder, history) = (tempfile::tempdir().unwrap(), serde_json::from_value(history));
        let history: History = history.unwrap();
        save(&Store::lock(folder.path(), &node()).unwrap(), history.clone(), at("11:00")).unwrap();
        (folder, history)
    }

    #[test]
    fn the_node_last_ran_at_its_last_save_or_heartbeat() {
        let (folder, history) = saved();
        assert_eq!(recover(folder.path(), &node()).past, Some((history.clone(), at("11:00"))));
        beat(folder.path(), at("12:00"));
        let Recovered { past, warning, .. } = recover(folder.path(), &node());
        assert_eq!((past, warning), (Some((history, at("12:00"))), None));
    }

    #[test]
    fn a_changed_byte_costs_its_own_lines_and_any_loss_is_told() {
        let (folder, history) = saved();
        let path = folder.path().join(HISTORY);
        let whole = fs::read(&path).unwrap();
        for index in 0..whole.len() - 1 {
            let mut changed = whole.clone();
            changed[index] ^= 2;
            for (damaged, least) in [(&whole[..index], 0), (&changed, 1)] {
                fs::write(&path, damaged).unwrap();
                let Recovered { past, warning, is_newer } = recover(folder.path(), &node());
                let left = past.map(|(it, _)| it.incidents).unwrap_or_default();
                assert!(
                    left.len() >= least && left.iter().all(|it| history.incidents.contains(it))
                );
                assert!(warning.is_some() && !is_newer, "byte {index}");
                assert_eq!(fs::read(folder.path().join(DAMAGED)).unwrap(), damaged);
            }
        }
    }

    #[test]
    fn a_file_that_goes_on_past_the_limits_keeps_its_whole_lines_and_is_set_aside() {
        let (folder, history) = saved();
        let path = folder.path().join(HISTORY);
        let long = [fs::read(&path).unwrap(), vec![b'['; 5_000_000]].concat();
        fs::write(&path, &long).unwrap();
        let Recovered { past, warning, .. } = recover(folder.path(), &node());
        assert!(past.unwrap().0 == history && warning.is_some());
        assert!(fs::read(folder.path().join(DAMAGED)).unwrap() == long);
    }

    #[test]
    fn a_pipe_in_place_of_the_heartbeat_is_not_waited_for() {
        let (folder, history) = saved();
        nix::unistd::mkfifo(&folder.path().join(HEARTBEAT), nix::sys::stat::Mode::S_IRWXU).unwrap();
        beat(folder.path(), at("12:00"));
        assert_eq!(recover(folder.path(), &node()).past, Some((history, at("11:00"))));
    }

    #[test]
    fn a_newer_history_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(HISTORY), "{\"format\": 2}\n").unwrap();
        assert!(recover(folder.path(), &node()).is_newer);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

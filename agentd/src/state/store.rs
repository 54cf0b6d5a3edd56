//! The state folder: what a node has stated and learned, kept across restarts.
//!
//! Each file is JSON with a format version and a checksum, and is replaced whole by a rename, so a
//! crash or a full disk leaves the old one. The folder itself is locked.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use infer::Name;
use proto::probing::UsualTimes;
use proto::{Memory, Observations, Statements};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tracing::warn;

const FORMAT: u64 = 1;
/// What only this node knows. It is written before a change is acknowledged.
pub(crate) const STATEMENTS: &str = "statements.json";
/// What it has observed of its peers. It is written about once a second while that changes.
pub(crate) const OBSERVATIONS: &str = "observations.json";
/// What peers can tell it again. It is written soon after a change.
pub(crate) const MEMORY: &str = "memory.json";
/// What it can measure again. It is written seldom, and the node starts without it if need be.
pub(crate) const USUAL_TIMES: &str = "round-trips.json";
/// The cluster's scores at each level, to serve after a restart until the node has mixed again. It
/// is not synced, since the node starts without it if need be.
const LEVEL_COUNTS: &str = "level-counts.json";
/// How far the share of some level must have moved for that file to be replaced.
const NOTICEABLE_SHARE: f64 = 0.005;
/// The newest revocation list of each CA, in DER. It is written as soon as one comes.
pub(crate) const REVOCATIONS: &str = "revocations.json";
/// The most that a file may take. The most scores that a node holds, with the longest names, fit.
const MOST_BYTES: usize = 64 << 20;
/// The most quotes and opening brackets in a file. Each string or list takes dozens of bytes once it
/// is read, however short it is, so the size alone does not bound memory.
const MOST_MARKS: usize = 4_000_000;
const TOO_LARGE: &str = "it holds over 64 MiB, or millions of entries";
/// The parser's complaints quote the value at fault, which may be most of the file.
const COMPLAINT_LETTERS: usize = 300;

/// Why the state folder cannot be used. Nothing in it has been changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("{path}: cannot {action}: {cause}")]
    Io { path: PathBuf, action: &'static str, cause: io::Error },
    #[error(
        "{0}: another agentd is running with this state folder; stop it, or give this one a folder of its own"
    )]
    Locked(PathBuf),
    #[error(
        "{path}: this is state format {found}, from a newer agentd; this one reads format {FORMAT}, so upgrade it"
    )]
    Newer { path: PathBuf, found: u64 },
    #[error(
        "{path}: the state is damaged ({cause}); restore it from a backup, or move the folder away to start without the scores stored in it"
    )]
    Damaged { path: PathBuf, cause: String },
    #[error("{path}: this is the state of \"{owner}\"; every node needs a state folder of its own")]
    Foreign { path: PathBuf, owner: Name },
}

#[derive(Serialize, Deserialize)]
struct Sealed<'a> {
    format: u64,
    node: Name,
    checksum: String,
    #[serde(borrow)]
    content: &'a RawValue,
}

/// All that a later format is sure to share with this one.
#[derive(Deserialize)]
struct AnyFormat {
    format: u64,
}

fn checksum(content: &RawValue) -> String {
    format!("{:016x}", infer::stable_hash(0, content.get().as_bytes()))
}

/// What a state folder holds.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Stored {
    /// `None` in a new folder.
    pub(crate) statements: Option<Statements>,
    pub(crate) observations: Observations,
    pub(crate) memory: Memory,
    pub(crate) usual_times: UsualTimes,
    pub(crate) level_counts: Vec<f64>,
    pub(crate) revocations: Vec<Vec<u8>>,
}

impl Stored {
    /// Reads `folder` without locking or changing it.
    pub(crate) fn read(folder: &Path, node: &Name) -> Result<Self, StoreError> {
        match (read(&folder.join(STATEMENTS), node)?, read(&folder.join(MEMORY), node)?) {
            // Statements are written first, so they cannot be missing for a good reason.
            (None, Some(_)) => Err(StoreError::Damaged {
                path: folder.join(STATEMENTS),
                cause: "the file is missing".into(),
            }),
            (statements, memory) => Ok(Self {
                statements,
                observations: read(&folder.join(OBSERVATIONS), node)?.unwrap_or_default(),
                memory: memory.unwrap_or_default(),
                usual_times: read_usual_times(&folder.join(USUAL_TIMES), node),
                level_counts: read_level_counts(folder, node),
                revocations: read(&folder.join(REVOCATIONS), node)?.unwrap_or_default(),
            }),
        }
    }
}

fn read_usual_times(path: &Path, node: &Name) -> UsualTimes {
    let unusable = |_: &StoreError| {
        warn!("{}: cannot use this file; the usual times will be learned again", path.display());
    };
    read(path, node).inspect_err(unusable).ok().flatten().unwrap_or_default()
}

/// A power cut may well leave the file empty, so damage is not worth a warning.
fn read_level_counts(folder: &Path, node: &Name) -> Vec<f64> {
    read(&folder.join(LEVEL_COUNTS), node).ok().flatten().unwrap_or_default()
}

/// The share of `level` among `counts`, or 0 if there are none.
fn share(counts: &[f64], level: usize) -> f64 {
    let total: f64 = counts.iter().sum();
    counts.get(level).filter(|_| total > 0.0).map_or(0.0, |count| count / total)
}

fn read<T: DeserializeOwned>(path: &Path, node: &Name) -> Result<Option<T>, StoreError> {
    match read_start(path) {
        Ok((bytes, true)) => unseal(&bytes, path, node).map(Some),
        Ok((_, false)) => Err(StoreError::Damaged { path: path.into(), cause: TOO_LARGE.into() }),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(StoreError::Io { path: path.into(), action: "read the state", cause }),
    }
}

/// As much of a file as is within the limits, and whether that is all of it.
pub(super) fn read_start(path: &Path) -> io::Result<(Vec<u8>, bool)> {
    // To open a pipe would be to wait for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    let mut bytes = Vec::new();
    let length = File::open(path)?.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    let kept = within_limits(&bytes);
    bytes.truncate(kept);
    Ok((bytes, kept == length))
}

/// How many of `bytes`, from the first on, a file may hold.
fn within_limits(bytes: &[u8]) -> usize {
    let mut marks = (0..bytes.len()).filter(|at| matches!(bytes[*at], b'"' | b'['));
    marks.nth(MOST_MARKS).unwrap_or(bytes.len()).min(MOST_BYTES)
}

/// The content of an envelope that was read from `path`.
pub(crate) fn unseal<T: DeserializeOwned>(
    bytes: &[u8],
    path: &Path,
    node: &Name,
) -> Result<T, StoreError> {
    let damaged = |cause: String| StoreError::Damaged { path: path.into(), cause };
    let unparsed = |error: serde_json::Error| {
        damaged(infer::printable(&format!("{:.COMPLAINT_LETTERS$}", error.to_string())))
    };
    match serde_json::from_slice::<AnyFormat>(bytes).map_err(unparsed)?.format {
        FORMAT => {}
        0 => return Err(damaged("there is no format 0".into())),
        found => return Err(StoreError::Newer { path: path.into(), found }),
    }
    let envelope: Sealed = serde_json::from_slice(bytes).map_err(unparsed)?;
    if envelope.checksum != checksum(envelope.content) {
        return Err(damaged("the checksum does not match".into()));
    }
    if envelope.node != *node {
        return Err(StoreError::Foreign { path: path.into(), owner: envelope.node });
    }
    serde_json::from_str(envelope.content.get()).map_err(unparsed)
}

/// `content` in an envelope, on one line.
fn seal(content: &impl Serialize, node: &Name) -> serde_json::Result<Vec<u8>> {
    let content = &serde_json::value::to_raw_value(content)?;
    let envelope =
        Sealed { format: FORMAT, node: node.clone(), checksum: checksum(content), content };
    Ok([serde_json::to_vec(&envelope)?, vec![b'\n']].concat())
}

/// A state folder that this process has locked.
#[derive(Debug)]
pub(crate) struct Store {
    path: PathBuf,
    node: Name,
    folder: File,
}

impl Store {
    /// Creates the folder if need be, and locks it until the process ends.
    pub(crate) fn lock(path: &Path, node: &Name) -> Result<Self, StoreError> {
        let failed =
            |cause| StoreError::Io { path: path.into(), action: "open the state folder", cause };
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let folder = File::open(path).map_err(failed)?;
        folder.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::Locked(path.into()),
            TryLockError::Error(cause) => failed(cause),
        })?;
        Ok(Self { path: path.into(), node: node.clone(), folder })
    }

    pub(crate) fn save(&self, name: &str, content: &impl Serialize) -> Result<(), StoreError> {
        self.save_lines(name, [content])
    }

    /// Saves `counts`, unless those on disk have nearly the same shares.
    pub(crate) fn save_level_counts(&self, counts: &[f64]) -> Result<(), StoreError> {
        let saved = read_level_counts(&self.path, &self.node);
        let has_moved = |it| (share(counts, it) - share(&saved, it)).abs() > NOTICEABLE_SHARE;
        if !(0..counts.len()).any(has_moved) {
            return Ok(());
        }
        self.replace(LEVEL_COUNTS, [counts], |_| Ok(()))
    }

    /// Replaces the file `name` by one with an envelope for each of `contents`.
    pub(crate) fn save_lines(
        &self,
        name: &str,
        contents: impl IntoIterator<Item = impl Serialize>,
    ) -> Result<(), StoreError> {
        self.replace(name, contents, File::sync_all)
    }

    fn replace(
        &self,
        name: &str,
        contents: impl IntoIterator<Item = impl Serialize>,
        sync: fn(&File) -> io::Result<()>,
    ) -> Result<(), StoreError> {
        let path = self.path.join(name);
        let draft = path.with_extension("new");
        let write = || {
            let lines = contents.into_iter().map(|content| seal(&content, &self.node));
            let bytes = lines.collect::<Result<Vec<_>, _>>()?.concat();
            // The next start would refuse such a file.
            if within_limits(&bytes) < bytes.len() {
                return Err(io::Error::other(TOO_LARGE));
            }
            let mut file = File::create(&draft)?;
            file.write_all(&bytes)?;
            sync(&file)?;
            fs::rename(&draft, &path)?;
            sync(&self.folder)
        };
        write().map_err(|cause| {
            // On a full disk the draft would hold on to the last free block.
            let _ = fs::remove_file(&draft);
            StoreError::Io { path: path.clone(), action: "save the state", cause }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node() -> Name {
        "me".parse().unwrap()
    }

    fn filled() -> (tempfile::TempDir, Store, Stored) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::lock(folder.path(), &node()).unwrap();
        let delivered = [("a".parse().unwrap(), Some(0.1 + 0.2))].into();
        let memory = Memory { generation: 77, joined: true, delivered, ..Memory::default() };
        store.save(STATEMENTS, &Statements::default()).unwrap();
        store.save(MEMORY, &memory).unwrap();
        let usual_times = serde_json::from_str(r#"{"milliseconds": {"a": 0.3}}"#).unwrap();
        store.save(USUAL_TIMES, &usual_times).unwrap();
        let (statements, revocations) = (Some(Statements::default()), vec![vec![0x30, 0]]);
        store.save(REVOCATIONS, &revocations).unwrap();
        let level_counts = vec![600.0, 400.0];
        store.save_level_counts(&level_counts).unwrap();
        let observations = Observations::default();
        (
            folder,
            store,
            Stored { statements, observations, memory, usual_times, level_counts, revocations },
        )
    }

    #[test]
    fn what_is_saved_is_read_back_by_its_owner_alone() {
        let (folder, _store, stored) = filled();
        assert_eq!(Stored::read(folder.path(), &node()).unwrap(), stored);
        let stranger = Stored::read(folder.path(), &"other".parse().unwrap());
        assert!(matches!(stranger, Err(StoreError::Foreign { .. })));
        assert!(matches!(Store::lock(folder.path(), &node()), Err(StoreError::Locked(_))));
    }

    #[test]
    fn no_cut_or_changed_byte_is_taken_for_other_content() {
        let (folder, _store, _) = filled();
        let path = folder.path().join(MEMORY);
        let whole = fs::read(&path).unwrap();
        for index in 0..whole.len() - 1 {
            let mut changed = whole.clone();
            changed[index] ^= 1;
            for damaged in [&whole[..index], &changed] {
                fs::write(&path, damaged).unwrap();
                assert!(Stored::read(folder.path(), &node()).is_err(), "byte {index}");
            }
        }
    }

    #[test]
    fn damaged_usual_times_cost_only_themselves() {
        let (folder, _store, stored) = filled();
        let expected = Stored { usual_times: UsualTimes::default(), ..stored };
        for damaged in ["", "{\"format\": 1", "{\"format\": 2}"] {
            fs::write(folder.path().join(USUAL_TIMES), damaged).unwrap();
            assert_eq!(Stored::read(folder.path(), &node()).unwrap(), expected);
        }
    }

    #[test]
    fn level_counts_are_replaced_once_they_have_moved_or_are_damaged() {
        let (folder, store, stored) = filled();
        let after_saving = |counts: &[f64]| {
            store.save_level_counts(counts).unwrap();
            Stored::read(folder.path(), &node()).unwrap().level_counts
        };
        assert_eq!(after_saving(&[601.0, 399.0]), stored.level_counts);
        assert_eq!(after_saving(&[610.0, 390.0]), [610.0, 390.0]);

        fs::write(folder.path().join(LEVEL_COUNTS), "").unwrap();
        let expected = Stored { level_counts: Vec::new(), ..stored };
        assert_eq!(Stored::read(folder.path(), &node()).unwrap(), expected);
        assert!(after_saving(&[0.0, 0.0]).is_empty());
        assert_eq!(after_saving(&[610.0, 390.0]), [610.0, 390.0]);
    }

    #[test]
    fn the_most_scores_with_the_longest_names_are_within_the_limits() {
        let name = format!("\"{}\"", "x".repeat(Name::MAX_BYTES));
        let score = format!("{name}:{:?},{name},", f64::MIN);
        assert!(proto::limits::SCORES * score.len() < MOST_BYTES * 9 / 10);
    }

    #[test]
    fn millions_of_entries_are_neither_written_nor_read() {
        let (folder, store, stored) = filled();
        let lists = RawValue::from_string(format!("[{}[]]", "[],".repeat(MOST_MARKS))).unwrap();
        let error = store.save(REVOCATIONS, &lists).unwrap_err();
        assert!(error.to_string().contains(TOO_LARGE), "{error}");
        assert_eq!(Stored::read(folder.path(), &node()).unwrap(), stored);

        fs::write(folder.path().join(REVOCATIONS), seal(&lists, &node()).unwrap()).unwrap();
        let error = Stored::read(folder.path(), &node()).unwrap_err();
        assert!(error.to_string().contains(TOO_LARGE), "{error}");
    }

    #[test]
    fn a_pipe_is_not_waited_for_and_a_huge_value_is_not_quoted_whole() {
        let (folder, _store, _) = filled();
        let path = folder.path().join(MEMORY);
        let complaint = || Stored::read(folder.path(), &node()).unwrap_err().to_string();
        fs::write(&path, format!(r#"{{"format": "{}"}}"#, "x".repeat(100_000))).unwrap();
        assert!(complaint().contains("damaged") && complaint().len() < 3 * COMPLAINT_LETTERS);
        fs::remove_file(&path).unwrap();
        nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
        assert!(complaint().contains("not a file"));
    }

    #[test]
    fn missing_statements_are_damage() {
        let (folder, _store, _) = filled();
        fs::remove_file(folder.path().join(STATEMENTS)).unwrap();
        assert!(matches!(Stored::read(folder.path(), &node()), Err(StoreError::Damaged { .. })));
    }

    #[test]
    fn a_newer_format_is_named_whatever_else_it_holds() {
        let (folder, _store, _) = filled();
        fs::write(folder.path().join(STATEMENTS), r#"{"format": 2, "shards": []}"#).unwrap();
        assert!(matches!(
            Stored::read(folder.path(), &node()),
            Err(StoreError::Newer { found: 2, .. })
        ));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_full_disk_is_reported_and_leaves_the_old_file() {
        let (folder, store, stored) = filled();
        std::os::unix::fs::symlink("/dev/full", folder.path().join("memory.new")).unwrap();
        let error = store.save(MEMORY, &Memory::default()).unwrap_err();
        assert!(error.to_string().contains("No space left"), "{error}");
        assert_eq!(Stored::read(folder.path(), &node()).unwrap(), stored);
    }
}

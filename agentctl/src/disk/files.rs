//! Reading what a user names, and writing files and folders so that they appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use anyhow::Context;
use tempfile::{Builder, NamedTempFile, TempDir};

use crate::terminal::{bad_input, note};

/// The first `most` bytes of `path`, or of standard input for `-`.
pub(crate) fn read_input(path: &Path, most: u64) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn stage(path: &Path, contents: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    let mut file =
        Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder_of(path))?;
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn stage_with_folder(path: &Path, text: &str, mode: u32) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder_of(path))?;
    stage(path, text.as_bytes(), mode)
}

/// A link, a pipe or a device is written through, not replaced.
fn is_written_through(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| !found.is_file())
}

/// Writes a result where the user asked for it, so a failure is bad input.
pub(crate) fn write_output(path: &Path, contents: &[u8]) -> anyhow::Result<()> {
    let written = if is_written_through(path) {
        fs::write(path, contents)
    } else {
        stage(path, contents, 0o666).and_then(|file| Ok(file.persist(path).map(drop)?))
    };
    written.map_err(|error| bad_input(format!("{}: {}", cannot_write(path), error.kind())))
}

/// [`write_output`], with a word on standard error.
pub(crate) fn write_and_tell(path: &Path, contents: &[u8]) -> anyhow::Result<()> {
    write_output(path, contents).inspect(|()| note(format_args!("wrote {}", path.display())))
}

/// Refuses, before any work is done, a path that cannot be written or would destroy one of the
/// `inputs`, each of which comes with what it is.
pub(crate) fn check_outputs(paths: &[&PathBuf], inputs: &[(&Path, &str)]) -> anyhow::Result<()> {
    for (index, path) in paths.iter().enumerate() {
        let is_repeat = |it: &&PathBuf| resolve(it).ok() == resolve(path).ok();
        let cause = if let Some((_, input)) = inputs.iter().find(|it| are_same(path, it.0)) {
            format!("it is {input}")
        } else if paths[..index].iter().any(is_repeat) {
            "it is named for two outputs".into()
        } else if path.is_dir() {
            "it is a folder".into()
        } else if !folder_of(path).is_dir() {
            "its folder does not exist".into()
        } else if !is_written_through(path)
            && let Err(error) = tempfile::tempfile_in(folder_of(path))
        {
            error.kind().to_string()
        } else {
            continue;
        };
        return Err(bad_input(format!("{}: {cause}", cannot_write(path))));
    }
    Ok(())
}

/// Whether both paths lead to one file.
pub(crate) fn are_same(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|file| Some(file) == identity(other))
}

/// Writes a file that anyone may read, in place of any other.
pub(crate) fn replace(path: &Path, text: &str) -> anyhow::Result<()> {
    let written = stage_with_folder(path, text, 0o644).and_then(|file| Ok(file.persist(path)?));
    written.map(drop).with_context(|| cannot_write(path))
}

/// Writes a file that only its owner may read, and never in place of another.
pub(crate) fn create_secret(path: &Path, text: &str) -> anyhow::Result<()> {
    let written =
        stage_with_folder(path, text, 0o600).and_then(|file| Ok(file.persist_noclobber(path)?));
    written.map(drop).with_context(|| cannot_write(path))
}

/// Locks an existing file against other commands, until the result is dropped.
pub(crate) fn lock(path: &Path) -> anyhow::Result<File> {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path));
    let locked = file.and_then(|file| file.lock().map(|()| file));
    locked.with_context(|| format!("cannot lock {}", path.display()))
}

/// A folder under construction. Unless it is [committed](Self::commit), nothing of it remains. What a
/// killed process has left is removed by the next attempt at the same folder.
#[derive(Debug)]
pub(crate) struct NewFolder {
    target: PathBuf,
    staging: TempDir,
    /// Tells a staging folder that is in use from one that was abandoned.
    _lock: File,
}

fn staging_prefix(target: &Path) -> String {
    let hash = infer::stable_hash(0, target.as_os_str().as_encoded_bytes());
    format!(".agentctl-{:08x}-", hash as u32)
}

/// The folder in which `target` is staged. One that exists is filled, not replaced: it may be a
/// mount or a shell's home.
fn host_of(target: &Path) -> &Path {
    if target.exists() { target } else { folder_of(target) }
}

fn remove_abandoned(target: &Path) {
    let prefix = staging_prefix(target);
    for entry in fs::read_dir(host_of(target)).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(&prefix)
            && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok())
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

impl NewFolder {
    /// The absolute form of `target`, which must be missing or an empty folder.
    pub(crate) fn vacant(target: &Path) -> anyhow::Result<PathBuf> {
        let shown = target.display();
        resolve(target).iter().for_each(|target| remove_abandoned(target));
        match fs::read_dir(target).map(|mut entries| entries.next().is_none()) {
            Ok(true) => Ok(resolve(target)?),
            Ok(false) => Err(bad_input(format!(
                "{shown} already exists and is not empty; choose another folder, or remove it"
            ))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(resolve(target)?),
            Err(error) => Err(bad_input(format!("cannot make the folder {shown}: {error}"))),
        }
    }

    pub(crate) fn begin(target: &Path) -> anyhow::Result<Self> {
        let target = Self::vacant(target)?;
        let host = host_of(&target);
        let staging = fs::create_dir_all(host)
            .and_then(|()| Builder::new().prefix(&staging_prefix(&target)).tempdir_in(host))
            .with_context(|| cannot_write(&target))?;
        let lock = File::open(staging.path())?;
        // Where folders cannot be locked, none is ever taken for abandoned either.
        let _ = lock.try_lock();
        Ok(Self { target, staging, _lock: lock })
    }

    /// Where to write the contents meanwhile.
    pub(crate) fn path(&self) -> &Path {
        self.staging.path()
    }

    pub(crate) fn commit(self) -> anyhow::Result<()> {
        let moved = if self.path().starts_with(&self.target) {
            fs::read_dir(self.path())?.try_for_each(|entry| {
                let entry = entry?;
                fs::rename(entry.path(), self.target.join(entry.file_name()))
            })
        } else {
            fs::rename(self.path(), &self.target)
        };
        moved.with_context(|| cannot_write(&self.target))
    }
}

/// Like `canonicalize`, for a path whose last parts may not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = path::absolute(path)?;
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Err(_), Some(parent), Some(name)) => Ok(resolve(parent)?.join(name)),
        (resolved, ..) => resolved,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_folder_appears_only_when_committed() {
        let root = TempDir::new().unwrap();
        let entries = || fs::read_dir(root.path()).unwrap().count();
        for (target, entries_after) in [(root.path().into(), 1), (root.path().join("new"), 2)] {
            let filled = || {
                let folder = NewFolder::begin(&target).unwrap();
                fs::write(folder.path().join("file"), "").unwrap();
                folder
            };
            drop(filled());
            assert_eq!(entries(), entries_after - 1);
            filled().commit().unwrap();
            assert!(entries() == entries_after && target.join("file").exists());
            assert!(NewFolder::begin(&target).is_err());
        }
    }

    #[test]
    fn a_lock_is_on_a_file_open_for_writing_which_it_leaves_as_it_is() {
        let file = NamedTempFile::new().unwrap();
        fs::write(file.path(), "kept").unwrap();
        let locked = lock(file.path()).unwrap();
        assert!(locked.set_len(4).is_ok() && file.as_file().try_lock().is_err());
        assert_eq!(fs::read(file.path()).unwrap(), b"kept");
    }

    #[test]
    fn a_secret_is_private_and_never_replaced() {
        let root = TempDir::new().unwrap();
        let path = root.path().join("key");
        create_secret(&path, "first").unwrap();
        assert!(create_secret(&path, "second").is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "first");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

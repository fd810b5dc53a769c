//! The environments that this process has open.
//!
//! LMDB's file locks belong to the process. A second opening would take itself for the only user
//! and reset the reader table, after which writers reuse pages that readers still see.

use std::path::{Path, PathBuf};
use std::process;
use std::sync::{Arc, Mutex};

use super::Shared;
use crate::{EnvironmentFlags, Error, Result, ffi, lock};

static OPEN: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

struct Entry {
    files: Vec<FileId>,
    /// The child of a `fork` inherits the entries but not the locks.
    process: u32,
    raw: *mut ffi::MDB_env,
    shared: *const Shared,
}

// SAFETY: `raw` is only compared, and `Shared` is `Sync`.
unsafe impl Send for Entry {}

#[cfg(unix)]
type FileId = (u64, u64);
#[cfg(not(unix))]
type FileId = PathBuf;

// Neither opens the file: on Unix, closing any descriptor of the lock file would drop its locks.
#[cfg(unix)]
fn identify(path: &Path) -> Option<FileId> {
    use std::os::unix::fs::MetadataExt;
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}
#[cfg(not(unix))]
fn identify(path: &Path) -> Option<FileId> {
    path.canonicalize().ok()
}

/// The data file and the lock file of the environment at `path`.
pub(super) fn files(path: &Path, flags: EnvironmentFlags) -> [PathBuf; 2] {
    if flags.contains(EnvironmentFlags::NO_SUB_DIR) {
        let mut lock_file = path.as_os_str().to_owned();
        lock_file.push("-lock");
        [path.into(), lock_file.into()]
    } else {
        [path.join("data.mdb"), path.join("lock.mdb")]
    }
}

/// Calls `open` unless one of the environment's files is in use in this process.
pub(super) fn open_once(
    path: &Path,
    flags: EnvironmentFlags,
    open: impl FnOnce() -> Result<Shared>,
) -> Result<Arc<Shared>> {
    let paths = files(path, flags);
    let existing = || paths.iter().filter_map(|path| identify(path));
    let process = process::id();

    let mut entries = lock(&OPEN);
    let is_open = |file| {
        let mut ours = entries.iter().filter(|entry| entry.process == process);
        ours.any(|entry| entry.files.contains(&file))
    };
    if existing().any(is_open) {
        return Err(Error::ALREADY_OPEN);
    }
    let shared = Arc::new(open()?);
    entries.push(Entry {
        files: existing().collect(),
        process,
        raw: shared.raw,
        shared: Arc::as_ptr(&shared),
    });
    Ok(shared)
}

/// Closes an environment and lets its files be opened again.
///
/// # Safety
/// Nothing uses `raw` afterwards.
pub(super) unsafe fn close(raw: *mut ffi::MDB_env) {
    let mut entries = lock(&OPEN);
    // SAFETY: the caller's promise.
    unsafe { ffi::mdb_env_close(raw) };
    entries.retain(|entry| entry.raw != raw);
}

/// Our state of the environment behind a raw handle.
///
/// # Safety
/// The environment is not dropped during `'a`.
pub(crate) unsafe fn find<'a>(raw: *mut ffi::MDB_env) -> Option<&'a Shared> {
    let entries = lock(&OPEN);
    let entry = entries.iter().find(|entry| entry.raw == raw)?;
    // SAFETY: the state lives as long as the environment.
    Some(unsafe { &*entry.shared })
}

//! The environments that this process has open.
//!
//! LMDB's file locks belong to the process. A second opening would take itself for the only user
//! and reset the reader table, after which writers reuse pages that readers still see. So
//! a second opening joins the first.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::{process, thread};

use super::Shared;
use crate::{EnvironmentFlags, Error, Result, ffi, lock};

static OPEN: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

struct Entry {
    files: Vec<FileId>,
    /// The child of a `fork` inherits the entries but not the locks.
    process: u32,
    raw: *mut ffi::MDB_env,
    shared: Weak<Shared>,
    /// Its users are gone, but it could not be closed.
    leaked: bool,
}

// SAFETY: `raw` is only compared.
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

/// The environment at `path` if this process has it open, or else the result of `open`.
pub(super) fn join_or_open(
    path: &Path,
    flags: EnvironmentFlags,
    open: impl FnOnce() -> Result<Shared>,
) -> Result<Arc<Shared>> {
    let paths = files(path, flags);
    let existing = || {
        paths
            .iter()
            .filter_map(|path| identify(path))
            .collect::<Vec<_>>()
    };
    let process = process::id();

    let mut entries = loop {
        let entries = lock(&OPEN);
        let files = existing();
        let overlaps = |entry: &&Entry| {
            entry.process == process && entry.files.iter().any(|file| files.contains(file))
        };
        let Some(entry) = entries.iter().find(overlaps) else {
            break entries;
        };
        if entry.leaked || entry.files != files {
            return Err(Error::ALREADY_OPEN);
        }
        if let Some(shared) = entry.shared.upgrade() {
            return Ok(shared);
        }
        // Another thread is about to close it.
        drop(entries);
        thread::yield_now();
    };
    let shared = Arc::new(open()?);
    entries.push(Entry {
        files: existing(),
        process,
        raw: shared.raw,
        shared: Arc::downgrade(&shared),
        leaked: false,
    });
    Ok(shared)
}

/// Records that an environment will never be closed.
pub(super) fn leak(raw: *mut ffi::MDB_env) {
    for entry in lock(&OPEN).iter_mut() {
        entry.leaked |= entry.raw == raw;
    }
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
    Some(unsafe { &*entry.shared.as_ptr() })
}

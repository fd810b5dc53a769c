//! The environments that this process has open.
//!
//! LMDB's file locks belong to the process. A second opening would take itself for the only user
//! and reset the reader table, after which writers reuse pages that readers still see. So
//! a second opening joins the first.

use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use super::env::EnvState;
use super::fork;
use crate::support::lock;
use crate::{EnvironmentFlags, Error, Result, ffi};

struct Entry {
    files: Vec<FileId>,
    env: Arc<EnvState>,
}

impl Entry {
    fn is_used(&self) -> bool {
        Arc::strong_count(&self.env) > 1
    }

    /// A leaked write transaction holds a mutex in the lock file, which its thread still links to.
    /// Unmapping that would crash the thread later, so such an environment is never closed.
    fn must_stay_open(&self) -> bool {
        self.is_used() || self.env.writer.is_held()
    }
}

/// Locks this process's list.
///
/// The child of a `fork` starts a new list, since it inherits no file locks. It never frees the
/// old one, so inherited environments are never closed, which would release the child's own locks.
fn entries() -> MutexGuard<'static, Vec<Entry>> {
    static LIST: AtomicPtr<(usize, Mutex<Vec<Entry>>)> = AtomicPtr::new(ptr::null_mut());
    fork::watch();
    loop {
        let current = LIST.load(Ordering::Acquire);
        // SAFETY: a list that has been published is never freed.
        if let Some((generation, entries)) = unsafe { current.as_ref() }
            && *generation == fork::generation()
        {
            return lock(entries);
        }
        let new = Box::into_raw(Box::new((fork::generation(), Mutex::default())));
        if LIST
            .compare_exchange(current, new, Ordering::Release, Ordering::Relaxed)
            .is_err()
        {
            // SAFETY: it was not published.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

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
pub(crate) fn files(path: &Path, flags: EnvironmentFlags) -> [PathBuf; 2] {
    if flags.contains(EnvironmentFlags::NO_SUB_DIR) {
        let mut lock_file = path.as_os_str().to_owned();
        lock_file.push("-lock");
        [path.into(), lock_file.into()]
    } else {
        [path.join("data.mdb"), path.join("lock.mdb")]
    }
}

/// Runs `inspect` with the list locked, unless one of its environments has this file.
pub(crate) fn unless_open<T>(file: &Path, inspect: impl FnOnce() -> T) -> Option<T> {
    let mut entries = entries();
    entries.retain(Entry::must_stay_open);
    let has = |file: FileId| entries.iter().any(|entry| entry.files.contains(&file));
    (!identify(file).is_some_and(has)).then(inspect)
}

/// One successful call of `open`. The environment is closed when its last opening is dropped.
pub(crate) struct Opening {
    // Fields are dropped in order, so the sweep finds this reference gone.
    pub(crate) env: Arc<EnvState>,
    is_stopped: AtomicBool,
    _sweep: Sweep,
    /// What keeps a foreign environment open. It goes last, when nothing uses that any more.
    _owner: Option<Box<dyn Send + Sync>>,
}

impl Drop for Opening {
    fn drop(&mut self) {
        let was_stopped = *self.is_stopped.get_mut();
        self.env
            .sharing
            .leave(was_stopped, |on| self.env.set_interrupt(on));
    }
}

/// Closes the unused environments when dropped. Closing under the list's lock keeps another thread
/// from opening the same files a moment too early.
struct Sweep;

impl Drop for Sweep {
    fn drop(&mut self) {
        entries().retain(Entry::must_stay_open);
    }
}

impl Opening {
    fn of(env: Arc<EnvState>) -> Opening {
        env.sharing.join(|on| env.set_interrupt(on));
        Opening {
            env,
            is_stopped: AtomicBool::new(false),
            _sweep: Sweep,
            _owner: None,
        }
    }

    /// Interrupts the environment whenever all of its openings have been stopped.
    pub(crate) fn stop(&self) {
        let interrupt = |on| self.env.set_interrupt(on);
        match self.is_stopped.swap(true, Ordering::Relaxed) {
            false => self.env.sharing.stop(interrupt),
            true => self.env.sharing.update(interrupt),
        }
    }

    /// Joins the environment at `path` if this process has it open, or else calls `open`.
    pub(crate) fn new(
        path: &Path,
        flags: EnvironmentFlags,
        open: impl FnOnce() -> Result<Arc<EnvState>>,
    ) -> Result<Opening> {
        if flags.contains(EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK) {
            // It neither writes nor touches the lock file, so it disturbs no other opening.
            fork::watch();
            return open().map(Opening::of);
        }
        let paths = files(path, flags);
        let existing = || -> Vec<_> { paths.iter().filter_map(|path| identify(path)).collect() };
        let mut entries = entries();
        entries.retain(Entry::must_stay_open);
        let files = existing();
        match entries
            .iter()
            .find(|entry| entry.files.iter().any(|file| files.contains(file)))
        {
            Some(entry) if entry.files != files || entry.env.is_foreign => Err(Error::ALREADY_OPEN),
            Some(entry) if !entry.is_used() && entry.env.writer.is_held() => {
                Err(Error::ALREADY_OPEN)
            }
            Some(entry) => Ok(Opening::of(Arc::clone(&entry.env))),
            None => {
                let env = open()?;
                entries.push(Entry {
                    files: existing(),
                    env: Arc::clone(&env),
                });
                Ok(Opening::of(env))
            }
        }
    }

    /// Joins an environment that other code has opened at `path`.
    ///
    /// # Safety
    /// `raw` is open with these flags, for as long as `owner` or the result lives.
    pub(crate) unsafe fn foreign(
        raw: *mut ffi::MDB_env,
        path: &Path,
        flags: EnvironmentFlags,
        owner: Box<dyn Send + Sync>,
    ) -> Result<Opening> {
        let mut entries = entries();
        // SAFETY: the caller's promise. Bindings of listed environments change only under the lock.
        let binding = unsafe { ffi::mdb_env_get_binding(raw) }.cast_const();
        let env = if binding.is_null() {
            // SAFETY: the caller's promise, and each opening sweeps before it lets go of its owner.
            let env = unsafe { EnvState::new(raw, flags, true) };
            let [data_file, lock_file] = files(path, flags);
            // Without locks it keeps no such file open, so another could get that one's identity.
            let lock_file = Some(lock_file).filter(|_| !flags.contains(EnvironmentFlags::NO_LOCK));
            let paths = lock_file.iter().chain([&data_file]);
            entries.push(Entry {
                files: paths.filter_map(|path| identify(path)).collect(),
                env: Arc::clone(&env),
            });
            env
        } else {
            let is_bound = |entry: &&Entry| Arc::as_ptr(&entry.env).cast() == binding;
            let entry = entries.iter().find(is_bound).ok_or(Error::ALREADY_OPEN)?;
            Arc::clone(&entry.env)
        };
        let mut opening = Opening::of(env);
        opening._owner = Some(owner);
        Ok(opening)
    }
}

//! Where a file is written before it gets its name, by one process at a time.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use aelmdb::Stop;
use tempfile::TempPath;

use super::format::Name;
use crate::error::Context;
use crate::files::{Ownership, flush_directory, permissions};
use crate::{Error, Result};

const UNFINISHED: &str = ".unfinished";
const POLL: Duration = Duration::from_millis(10);

/// Each has a desk of its own, so that a long merge holds up no run.
#[derive(Clone, Copy)]
pub(super) enum Job {
    Run,
    Merge,
}

/// It holds a lock, which the system frees however the process ends.
pub(super) struct Desk {
    dir: PathBuf,
    pub(super) draft: PathBuf,
    /// Otherwise it is removed with the desk.
    keeps_draft: bool,
    _lock: File,
}

impl Desk {
    pub(super) fn take(dir: &Path, job: Job, stop: &Stop) -> Result<Desk> {
        loop {
            match Desk::take_if_free(dir, job)? {
                Some(desk) => return Ok(desk),
                None => stop.sleep(POLL).or(Err(Error::Stopped))?,
            }
        }
    }

    pub(super) fn take_if_free(dir: &Path, job: Job) -> Result<Option<Desk>> {
        let draft = dir.join(UNFINISHED).join(match job {
            Job::Run => "run",
            Job::Merge => "merge",
        });
        let lock = open_lock(dir, &draft.with_extension("lock"));
        let lock = lock.with_context(|| trouble(dir))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(Desk {
                dir: dir.into(),
                draft,
                // A run that was killed may have left one that its destination holds.
                keeps_draft: matches!(job, Job::Run),
                _lock: lock,
            })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(|| trouble(dir)),
        }
    }

    /// What to say when writing fails.
    pub(super) fn trouble(&self) -> String {
        trouble(&self.dir)
    }

    /// Begins a new draft. Nobody else can reach it until it is published.
    pub(super) fn begin(&mut self) -> Result<File> {
        self.keeps_draft = false;
        fs::remove_file(&self.draft).ok();
        File::create_new(&self.draft).with_context(|| self.trouble())
    }

    /// Gives the draft, which must be flushed, its name.
    pub(super) fn publish(&self, name: Name) -> Result<()> {
        let path = self.dir.join(name.to_string());
        let rename = || {
            let mut draft = TempPath::try_from_path(&self.draft)?;
            draft.disable_cleanup(true);
            draft.persist_noclobber(&path)?;
            flush_directory(&self.dir)
        };
        rename().with_context(|| format!("cannot write {}", path.display()))
    }

    /// The same for a run that the destination holds. After a failure it stays for the next run.
    pub(super) fn publish_run(&mut self, name: Name) -> Result<()> {
        self.publish(name).inspect_err(|_| self.keeps_draft = true)
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        if !self.keeps_draft {
            fs::remove_file(&self.draft).ok();
        }
    }
}

fn trouble(dir: &Path) -> String {
    format!("cannot write to the history at {}", dir.display())
}

fn open_lock(dir: &Path, path: &Path) -> io::Result<File> {
    permissions::provide_private_directory(&dir.join(UNFINISHED))?;
    match File::create_new(path) {
        Ok(new) => {
            // What root makes here must not keep the history's owner out.
            Ownership::of(&dir.metadata()?).give(&new).ok();
            Ok(new)
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            File::options().write(true).open(path)
        }
        Err(error) => Err(error),
    }
}

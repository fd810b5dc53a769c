//! What a caller can do with a history.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use aelmdb::Stop;

use super::desk::{Desk, Job};
use super::format::Run;
use super::restore::Restore;
use super::survey::{Overview, Survey};
use super::tidy::{Retention, Tidier};
use crate::Result;

/// A directory with the runs of a mirror, from which any of them can be restored.
///
/// Give one to a [`Mirror`](crate::Mirror) to fill it. Its files never change once they have their
/// name, and all calls here are safe beside that mirror and each other.
///
/// ```
/// # use aelmdb::{Environment, WriteFlags};
/// # let (app, backups) = (tempfile::tempdir()?, tempfile::tempdir()?);
/// # let env = Environment::new().open(app.path())?;
/// # let db = env.open_db(None)?;
/// use aelmdb_mirror::{History, Mirror, Moment, Restore};
///
/// let history = History::new(backups.path().join("history"));
/// let mut mirror = Mirror::new();
/// mirror.history = Some(history.clone());
///
/// env.with_rw_txn(|txn| txn.put(db, &"Peru", &"Lima", WriteFlags::empty()))?;
/// mirror.copy(&app, backups.path().join("replica"), |_| {})?;
/// env.with_rw_txn(|txn| txn.clear_db(db))?;
/// mirror.copy(&app, backups.path().join("replica"), |_| {})?;
///
/// let before = Restore::new(Moment::Run(1));
/// let undone = backups.path().join("undone");
/// let run = history.restore(undone, &before, &mirror.stop, |_, _| {})?;
/// assert_eq!(run.records, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct History {
    /// A mirror creates it if it is missing.
    pub dir: PathBuf,
    /// Keep only what it takes to restore any moment of this long ago or later. `None` keeps all.
    ///
    /// Dropping runs rewrites the oldest full copy, so a mirror waits until they are a quarter
    /// older than this.
    pub keep: Option<Duration>,
}

impl History {
    /// One that keeps every run.
    pub fn new(dir: impl Into<PathBuf>) -> History {
        History {
            dir: dir.into(),
            keep: None,
        }
    }

    /// Shows `visit` the runs whose files are all there, oldest first. It reads no record.
    pub fn list(&self, stop: &Stop, visit: impl FnMut(&Run) -> io::Result<()>) -> Result<Overview> {
        Survey::new(&self.dir, stop).overview(false, visit)
    }

    /// As [`list`](Self::list), but it checks every byte of every file, and shows only runs whose
    /// records add up to their source's totals.
    pub fn verify(
        &self,
        stop: &Stop,
        visit: impl FnMut(&Run) -> io::Result<()>,
    ) -> Result<Overview> {
        Survey::new(&self.dir, stop).overview(true, visit)
    }

    /// Drops the runs that [`keep`](Self::keep) lets go, and merges small files. The newest run
    /// always stays.
    pub fn prune(&self, stop: &Stop) -> Result<()> {
        Survey::new(&self.dir, stop).listing()?;
        let mut desk = Desk::take(&self.dir, Job::Merge, stop)?;
        let faults =
            Tidier::new(&self.dir, self.keep.map(Retention::exact), stop).pass(&mut desk)?;
        faults.into_iter().next().map_or(Ok(()), Err)
    }

    /// Builds the environment that a run left, at `dest`, and returns that run.
    ///
    /// It appears only when it is complete and its totals are right, with the permissions and map
    /// size of its source. It is no mirror, so no job replaces it without being told to
    /// [overwrite](crate::Request::overwrite). A file that is missing, cut or damaged is
    /// [`Error::BrokenHistory`](crate::Error::BrokenHistory).
    ///
    /// `progress` hears the run and how many of its records are written, after about each MiB.
    pub fn restore(
        &self,
        dest: impl AsRef<Path>,
        restore: &Restore,
        stop: &Stop,
        mut progress: impl FnMut(&Run, u64),
    ) -> Result<Run> {
        restore.run(&self.dir, dest.as_ref(), stop, &mut progress)
    }
}

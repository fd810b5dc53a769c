//! Copying a live environment.

use std::ffi::c_uint;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::builder::c_path;
use super::env::Environment;
use crate::error::check;
use crate::state::files;
use crate::{EnvironmentFlags, Error, Result, ffi};

impl Environment {
    /// Copies the last commit, page for page, while other threads and processes carry on.
    ///
    /// `path` is a directory, created if need be, or with `NO_SUB_DIR` a file. A data file that is
    /// already there is an error and is left alone. On success the copy is on disk. The call uses
    /// a read transaction, waits for the write transaction, and
    /// [follows the file's growth](Self::following_growth).
    pub fn backup(&self, path: &Path) -> Result<()> {
        if self.state().writer.is_held_by_this_thread() {
            return Err(Error::WOULD_DEADLOCK);
        }
        self.following_growth(|| self.copy(path, 0))
    }

    /// As [`backup`](Self::backup), but leaves out free pages and does not wait for a writer.
    ///
    /// ```
    /// # use aelmdb::{Environment, Transaction, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// # let db = env.open_db(None)?;
    /// env.with_rw_txn(|txn| txn.put(db, &"key", &"value", WriteFlags::empty()))?;
    /// env.backup_compacted(&dir.path().join("monday"))?;
    ///
    /// let copy = Environment::new().open(&dir.path().join("monday"))?;
    /// assert_eq!(copy.stat()?.entries(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn backup_compacted(&self, path: &Path) -> Result<()> {
        self.following_growth(|| self.copy(path, ffi::MDB_CP_COMPACT))
    }

    fn copy(&self, path: &Path, flags: c_uint) -> Result<()> {
        let c_path = c_path(path)?;
        if !self.state().flags.contains(EnvironmentFlags::NO_SUB_DIR) {
            fs::create_dir_all(path).map_err(Error::from_io)?;
        }
        let [data_file, _] = files(path, self.state().flags);
        let existed = data_file.symlink_metadata().is_ok();

        self.state().map.enter();
        // SAFETY: the environment is open, and the copy counts as a user of the map.
        let code = unsafe { ffi::mdb_env_copy2(self.env(), c_path.as_ptr(), flags) };
        self.state().map.leave();

        if let Err(error) = check(code) {
            if !existed && io::Error::from_raw_os_error(code).kind() != ErrorKind::AlreadyExists {
                // Half a copy must not pass for a backup. The first error is the one to report.
                let _ = fs::remove_file(&data_file);
            }
            return Err(error);
        }
        flush(&data_file).map_err(Error::from_io)
    }
}

fn flush(file: &Path) -> io::Result<()> {
    File::options().write(true).open(file)?.sync_all()?;
    if cfg!(unix)
        && let Some(directory) = file.canonicalize()?.parent()
    {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
}

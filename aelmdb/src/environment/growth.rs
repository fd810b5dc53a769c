//! Resizing the map, and transactions that do it when they must.

use std::time::Duration;

use super::{Environment, Shared};
use crate::error::check;
use crate::{Error, Result, RoTransaction, RwTransaction, Transaction, ffi};

/// How long a resize holds back new transactions while it waits for the open ones.
const PATIENCE: Duration = Duration::from_secs(2);

impl Environment {
    /// Runs `write` in a write transaction, and commits that if it returns `Ok`.
    ///
    /// When the map fills up, the transaction is aborted, the map is doubled and `write` runs
    /// again, so it should have no other effects. A size set by another process is adopted too.
    /// Resizing waits two seconds for this process's read transactions to end, then fails with
    /// [`Error::MAP_IN_USE`].
    ///
    /// ```
    /// # use aelmdb::{Environment, Error, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// let env = Environment::new().set_map_size(1 << 20).open(dir.path())?;
    /// let db = env.open_db(None)?;
    /// env.with_rw_txn(|txn| {
    ///     txn.put(db, &"film", &vec![0; 3 << 20], WriteFlags::empty())?;
    ///     txn.put(db, &"title", &"Darkness", WriteFlags::empty())
    /// })?;
    /// assert_eq!(env.info()?.map_size(), 4 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_rw_txn<T, E: From<Error>>(
        &self,
        mut write: impl FnMut(&mut RwTransaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        loop {
            let mut txn = self.following_resizes(Self::begin_rw_txn)?;
            let size = self.info()?.map_size();
            let outcome = write(&mut txn);
            let filled = txn.has_filled_map();
            match outcome {
                Ok(value) => match txn.commit() {
                    Ok(()) => return Ok(value),
                    Err(Error::MapFull) => {}
                    Err(Error::BadTxn) if filled => {}
                    Err(error) => return Err(error.into()),
                },
                Err(_) if filled => txn.abort(),
                Err(error) => return Err(error),
            }
            let _turn = self.shared.writer.acquire()?;
            // Another thread may have grown it meanwhile.
            if self.info()?.map_size() <= size {
                let doubled = size.checked_mul(2).ok_or(Error::MapFull)?;
                self.shared.resize(doubled, PATIENCE)?;
            }
        }
    }

    /// Runs `read` in a read transaction. If another process has grown the data past the end of
    /// the map, it first resizes that, as [`with_rw_txn`](Self::with_rw_txn) does.
    pub fn with_ro_txn<T, E: From<Error>>(
        &self,
        read: impl FnOnce(&RoTransaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        read(&self.following_resizes(Self::begin_ro_txn)?)
    }

    fn following_resizes<'env, T>(&'env self, begin: fn(&'env Self) -> Result<T>) -> Result<T> {
        loop {
            match begin(self) {
                Err(Error::MapResized) => self.shared.resize(0, PATIENCE)?,
                result => return result,
            }
        }
    }
}

impl Shared {
    pub(super) fn resize(&self, size: usize, patience: Duration) -> Result<()> {
        let current = self.info()?.map_size();
        self.map.exclusively(patience, |lost| {
            // The engine unmaps first and can't recover if mapping then fails.
            if size > current {
                self.rehearse_growth(current, size)?;
            }
            // SAFETY: nothing points into the map, and nothing will if it is lost.
            let result = check(unsafe { ffi::mdb_env_set_mapsize(self.raw, size) });
            *lost = result.is_err_and(|error| error != Error::INVALID_ARGUMENT);
            result
        })
    }

    /// Fails if the address space, or under `WRITE_MAP` the file, can't grow that much.
    #[cfg(unix)]
    fn rehearse_growth(&self, current: usize, size: usize) -> Result<()> {
        use std::os::fd::FromRawFd;
        use std::{fs::File, io, mem::ManuallyDrop, ptr};

        use crate::EnvironmentFlags;

        let mut fd = 0;
        // SAFETY: the environment is open. The trial mapping is ours alone and never touched, and
        // the `File` does not close the engine's descriptor.
        let file = unsafe {
            check(ffi::mdb_env_get_fd(self.raw, &mut fd))?;
            let more = size - current;
            let trial = libc::mmap(
                ptr::null_mut(),
                more,
                libc::PROT_READ,
                libc::MAP_SHARED,
                fd,
                0,
            );
            if trial == libc::MAP_FAILED {
                return Err(Error::from_io(io::Error::last_os_error()));
            }
            libc::munmap(trial, more);
            ManuallyDrop::new(File::from_raw_fd(fd))
        };
        let mode = self.flags & (EnvironmentFlags::WRITE_MAP | EnvironmentFlags::READ_ONLY);
        if mode == EnvironmentFlags::WRITE_MAP
            && file.metadata().map_err(Error::from_io)?.len() < size as u64
        {
            file.set_len(size as u64).map_err(Error::from_io)?;
        }
        Ok(())
    }

    #[cfg(not(unix))]
    fn rehearse_growth(&self, _current: usize, _size: usize) -> Result<()> {
        Ok(())
    }
}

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
            let mut txn = self.following_growth(|| self.begin_rw_txn())?;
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
        read(&self.following_growth(|| self.begin_ro_txn())?)
    }

    /// Runs `call`, and after each [`Error::MapResized`] resizes the map and runs it again. It
    /// suits the calls that begin a transaction, when other processes may grow the file.
    ///
    /// `call` must be safe to repeat. Resizing waits as in [`with_rw_txn`](Self::with_rw_txn), so
    /// the caller should hold no transaction. Another environment's `MapResized` is returned.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let env = aelmdb::Environment::new().open(dir.path())?;
    /// let db = env.following_growth(|| env.open_db(None))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn following_growth<T>(&self, mut call: impl FnMut() -> Result<T>) -> Result<T> {
        let mut size_tried = None;
        loop {
            match call() {
                Err(Error::MapResized) => {}
                result => return result,
            }
            // Another thread may have resized it meanwhile, and be in a long read by now.
            self.shared.resize_if(|| self.is_outgrown(), 0, PATIENCE)?;
            let size = self.info()?.map_size();
            if size_tried.replace(size) == Some(size) {
                return Err(Error::MapResized);
            }
        }
    }

    fn is_outgrown(&self) -> Result<bool> {
        let info = self.info()?;
        Ok(info.last_pgno() >= info.map_size() / self.shared.page_size)
    }
}

impl Shared {
    pub(super) fn resize(&self, size: usize, patience: Duration) -> Result<()> {
        self.resize_if(|| Ok(true), size, patience)
    }

    fn resize_if(
        &self,
        is_needed: impl FnOnce() -> Result<bool>,
        size: usize,
        patience: Duration,
    ) -> Result<()> {
        // SAFETY: nothing points into the map meanwhile.
        let remap = || check(unsafe { ffi::mdb_env_set_mapsize(self.raw, size) });
        self.map.exclusively(patience, is_needed, remap)
    }
}

//! Transactions that grow the map when they must.

use std::time::Duration;

use super::env::Environment;
use crate::support::lock;
use crate::{Error, Result, RoTransaction, RwTransaction, Transaction, ffi};

/// How long a map that has to move holds back new transactions while it waits for the open ones.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);

/// Whether a transaction opens databases, and so must keep other openers out while it lives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Opener {
    No,
    Yes,
}

impl Environment {
    /// Runs `write` in a write transaction, and commits that if it returns `Ok`.
    ///
    /// A full map is doubled under the running transaction, and another process's growth is
    /// followed. `write` runs once and no reader is waited for, as long as the data fits the
    /// [reserved address space](crate::EnvironmentBuilder::set_reserve): by default up to 1 TiB on
    /// 64-bit Unix.
    ///
    /// Beyond that, or with nothing reserved, the map has to move. Then the transaction is aborted
    /// and **`write` runs again**, so portable code must not consume its input. Moving waits two
    /// seconds for this process's read transactions to end, then fails with [`Error::MAP_IN_USE`].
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
        write: impl FnMut(&mut RwTransaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.write_growing(Opener::No, write)
    }

    pub(crate) fn write_growing<T, E: From<Error>>(
        &self,
        opener: Opener,
        mut write: impl FnMut(&mut RwTransaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let env = self.state();
        let flags = match opener {
            Opener::No => ffi::MDB_GROW,
            // A database that it has only just opened lacks any comparator of the application's.
            Opener::Yes => ffi::MDB_GROW | ffi::MDB_UNKNOWN_ORDER,
        };
        loop {
            let (db_opening, mut txn) = self.following_growth(|| {
                // In this order, because the current writer may be about to call `open_db`.
                let turn = self.turn_to_write()?;
                let db_opening = (opener == Opener::Yes).then(|| lock(&env.db_opening));
                Ok((db_opening, RwTransaction::begin(env, turn, flags)?))
            })?;
            let outcome = write(&mut txn);
            let (was_full, size) = (txn.map_was_full(), env.info()?.map_size());
            match outcome {
                Ok(value) => match txn.commit() {
                    Ok(()) => return Ok(value),
                    Err(Error::MapFull) => {}
                    Err(Error::BadTxn) if was_full => {}
                    Err(error) => return Err(error.into()),
                },
                Err(_) if was_full => txn.abort(),
                Err(error) => return Err(error),
            }
            drop(db_opening);
            // Holding the turn leaves only readers to wait for.
            let _turn = env.writer.acquire()?;
            env.grow(size.checked_mul(2).ok_or(Error::MapFull)?, PATIENCE)?;
        }
    }

    /// Runs `read` in a read transaction. If another process has grown the data past the end of
    /// the map, it first grows that, as [`with_rw_txn`](Self::with_rw_txn) does.
    pub fn with_ro_txn<T, E: From<Error>>(
        &self,
        read: impl FnOnce(&RoTransaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        read(&self.following_growth(|| self.begin_ro_txn())?)
    }

    /// Raises the map's size to at least `size`, and never lowers it. It fails with
    /// [`Error::MAP_IN_USE`] only if the map would have to move under an open transaction.
    pub fn grow_map(&self, size: usize) -> Result<()> {
        self.state().grow(size, Duration::ZERO)
    }

    /// Runs `call`, and after each [`Error::MapResized`] grows the map and runs it again. It
    /// suits the calls that begin a transaction, when other processes may grow the file.
    ///
    /// `call` must be safe to repeat. The map grows as in [`with_rw_txn`](Self::with_rw_txn), so
    /// open transactions matter only if it has to move. Another environment's `MapResized` is
    /// returned.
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
            self.state().grow(0, PATIENCE)?;
            let size = self.info()?.map_size();
            if size_tried.replace(size) == Some(size) {
                return Err(Error::MapResized);
            }
        }
    }
}

//! The handle of an environment.

use std::sync::Arc;
use std::time::Duration;

use crate::cursor::RawCursor;
use crate::error::{check, found};
use crate::state::{DbRef, EnvState, Opening, Turn};
use crate::support::{Token, opaque_handle};
use crate::{
    Database, DatabaseFlags, EnvironmentFlags, Error, Info, OwnedRoTransaction, Result,
    RoTransaction, RwTransaction, Stat, Transaction, ffi,
};

/// An open data file, which holds one unnamed database and any number of named ones.
///
/// Threads share it by reference or in an `Arc`.
///
/// ```
/// use aelmdb::{DatabaseFlags, Environment, Transaction, WriteFlags};
///
/// # let dir = tempfile::tempdir()?;
/// let env = Environment::new().set_max_dbs(1).open(dir.path())?;
/// let capitals = env.create_db(Some("capitals"), DatabaseFlags::empty())?;
///
/// let mut txn = env.begin_rw_txn()?;
/// txn.put(capitals, &"Peru", &"Lima", WriteFlags::empty())?;
/// txn.commit()?;
///
/// assert_eq!(env.begin_ro_txn()?.get(capitals, &"Peru")?, b"Lima");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Environment {
    pub(super) opening: Arc<Opening>,
    /// As asked for. A `READ_ONLY` handle may share an environment that can write.
    pub(super) flags: EnvironmentFlags,
}

opaque_handle!(Environment);

impl Environment {
    #[inline]
    pub(crate) fn state(&self) -> &EnvState {
        &self.opening.env
    }

    /// The handle of the C interface, valid while `self` lives.
    pub fn env(&self) -> *mut ffi::MDB_env {
        self.state().raw
    }

    /// The flags that a database was created with.
    pub fn get_db_flags(&self, db: Database) -> Result<DatabaseFlags> {
        self.begin_ro_txn()?.db_flags(db)
    }

    /// Begins a read transaction, which sees the last commit for as long as it lives.
    #[inline]
    pub fn begin_ro_txn(&self) -> Result<RoTransaction<'_>> {
        RoTransaction::begin(self.state())
    }

    /// Begins a read transaction that borrows nothing and can move between threads.
    ///
    /// Fails with [`Error::NEEDS_NO_TLS`] unless the environment has that flag.
    pub fn begin_owned_ro_txn(&self) -> Result<OwnedRoTransaction> {
        OwnedRoTransaction::begin(&self.opening)
    }

    /// Begins a write transaction, after waiting for the current one in any process to end.
    ///
    /// If the current one is this thread's, it fails with [`Error::WOULD_DEADLOCK`].
    pub fn begin_rw_txn(&self) -> Result<RwTransaction<'_>> {
        RwTransaction::begin(self.state(), self.turn_to_write()?, 0)
    }

    pub(super) fn turn_to_write(&self) -> Result<Turn<'_>> {
        self.refuse_if_read_only()?;
        self.state().writer.acquire()
    }

    fn refuse_if_read_only(&self) -> Result<()> {
        if self.flags.contains(EnvironmentFlags::READ_ONLY) {
            return Err(Error::Other(libc::EACCES));
        }
        Ok(())
    }

    /// Flushes commits to disk. With `NO_SYNC` or `MAP_ASYNC`, only `force` waits for that.
    pub fn sync(&self, force: bool) -> Result<()> {
        self.refuse_if_read_only()?;
        let _mapped = self.state().map.hold();
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_sync(self.env(), force.into()) })
    }

    /// Closes a database handle, so that another database can take its slot. Rarely needed.
    ///
    /// # Safety
    /// No transaction may be using the database or opening one. The borrow does not cover an
    /// [`OwnedRoTransaction`], nor another handle to this environment.
    pub unsafe fn close_db(&mut self, db: Database) {
        // SAFETY: the environment is open, and by the caller's promise the handle is not in use.
        unsafe {
            if db.env_id == self.state().id && db.serial == ffi::mdb_dbi_serial(self.env(), db.dbi)
            {
                ffi::mdb_dbi_close(self.env(), db.dbi)
            }
        }
    }

    /// The shape of the unnamed database at the last commit.
    pub fn stat(&self) -> Result<Stat> {
        self.state().stat()
    }

    /// The state of the environment.
    pub fn info(&self) -> Result<Info> {
        self.state().info()
    }

    /// The most bytes that a put takes in a key or a duplicate: 511, unless
    /// [long keys](crate::EnvironmentBuilder::allow_long_keys) are allowed. Under a schema, the last
    /// few bytes of a long key may not fit.
    pub fn max_key_size(&self) -> usize {
        // SAFETY: the environment is open, and the limit does not change after that.
        unsafe { ffi::mdb_env_get_maxkeysize(self.env()) as usize }
    }

    /// The number of pages that commits have freed and that later ones can reuse.
    pub fn freelist(&self) -> Result<usize> {
        let txn = self.begin_ro_txn()?;
        let cursor = RawCursor::open(DbRef::free_pages(txn.txn_ref(Token)?))?;
        let mut pages = 0;
        while let Some((_, list)) = found(cursor.step(ffi::MDB_NEXT))? {
            let length = list.first_chunk().ok_or(Error::Corrupted)?;
            pages += usize::from_ne_bytes(*length);
        }
        Ok(pages)
    }

    /// Resizes the map, though not below the size of the data. `0` takes the size that the file
    /// records, which is the answer to [`Error::MapResized`].
    ///
    /// Fails with [`Error::MAP_IN_USE`] while this process has a transaction.
    pub fn set_map_size(&self, size: usize) -> Result<()> {
        self.state().remap_if(|| true, size, Duration::ZERO)
    }

    /// Frees the reader slots of processes that died, and returns how many there were.
    ///
    /// Such a slot keeps old pages from being reused, so the file grows until it is freed.
    pub fn clear_stale_readers(&self) -> Result<usize> {
        let _mapped = self.state().map.hold();
        let mut cleared = 0;
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_reader_check(self.env(), &mut cleared) })?;
        Ok(cleared as usize)
    }
}

//! Safe ways to list, create, drop and sign for all databases of an environment, for `aelmdb-mirror`.
//! They are not part of this crate's stable API.

use std::time::Duration;

use super::env::Environment;
use super::growth::{Opener, PATIENCE};
use super::opening::{Unusable, open_named};
use crate::error::check;
use crate::state::{TxnRef, UNNAMED};
use crate::support::{Token, lock};
use crate::transaction::open_db;
use crate::{
    Database, DatabaseFlags, Error, Result, RoTransaction, RwTransaction, Transaction, ffi,
};

/// A read transaction, its unnamed database and all its named ones.
type Whole<'env> = (RoTransaction<'env>, Database, Vec<(Vec<u8>, Database)>);

/// Proof that this thread keeps all other openers of an environment's databases out.
#[derive(Debug)]
pub struct SoleOpener<'env>(&'env Environment);

impl Environment {
    /// Begins a read transaction, with a handle to each database that it sees. One that this crate
    /// can't use is [`Error::Incompatible`].
    #[doc(hidden)]
    pub fn begin_whole_ro_txn(&self) -> Result<Whole<'_>> {
        self.following_growth(|| {
            let _opening = lock(&self.state().db_opening);
            let (mut listed_in, mut listed) = (None, Vec::new());
            loop {
                let txn = self.begin_ro_txn()?;
                // SAFETY: the transaction is live. The lock keeps other safe callers out until it
                // ends, unless it is returned, and then it has opened no new handle.
                unsafe {
                    let id = Some(ffi::mdb_txn_id(txn.txn()));
                    let unnamed = txn.open_db(None)?;
                    if listed_in == id {
                        return Ok((txn, unnamed, listed));
                    }
                    let named = open_named(&txn, Unusable::Refuse)?;
                    if named == listed {
                        return Ok((txn, unnamed, listed));
                    }
                    (listed_in, listed) = (id, named);
                }
                // Only a commit keeps new handles, and by then another snapshot may be the last.
                txn.commit()?;
            }
        })
    }

    /// As [`with_rw_txn`](Self::with_rw_txn), for a transaction that creates and drops databases.
    /// Calls that open a database wait until it has ended, so `write` must make none.
    #[doc(hidden)]
    pub fn with_whole_rw_txn<T, E: From<Error>>(
        &self,
        mut write: impl FnMut(&mut RwTransaction<'_>, &SoleOpener<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.write_growing(Opener::Yes, |txn| write(txn, &SoleOpener(self)))
    }

    /// Frees the slots of handles whose database no longer exists, and tells whether there were
    /// any. If so it waits for this process's transactions to end, as a map that has to move does.
    #[doc(hidden)]
    pub fn close_stale_dbs(&self) -> Result<bool> {
        let env = self.state();
        let _opening = lock(&env.db_opening);
        let stale: Vec<_> = self.with_ro_txn(|txn| {
            let txn = txn.txn_ref(Token)?;
            let named = UNNAMED + 1..=UNNAMED + env.max_dbs;
            Ok(named
                .filter(|&dbi| txn.flags_of(dbi) == Err(Error::BadDbi))
                .collect())
        })?;
        let close = || {
            for &dbi in &stale {
                // SAFETY: this process has no transaction, and later ones check their handles.
                unsafe { ffi::mdb_dbi_close(env.raw, dbi) }
            }
            Ok(())
        };
        env.map.exclusively(PATIENCE, || !stale.is_empty(), close)?;
        Ok(!stale.is_empty())
    }

    /// The id of the last [signed](SoleOpener::sign) commit, or 0, and the map size that the file
    /// records.
    #[doc(hidden)]
    pub fn signature(&self) -> Result<(usize, usize)> {
        let (_mapped, mut commit, mut map_size) = (self.state().map.hold(), 0, 0);
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_signature(self.env(), &mut commit, &mut map_size) })?;
        Ok((commit, map_size))
    }

    /// Lets a program that restarts set up the lock file afresh, at the risk of being overtaken.
    /// It needs `READ_ONLY`, `NO_TLS` and `UNTRUSTED`.
    #[doc(hidden)]
    pub fn step_aside(&self) -> Result<()> {
        // SAFETY: this process has no transaction, and no other call is using the lock file.
        let step_aside = || check(unsafe { ffi::mdb_env_step_aside(self.env()) });
        self.state()
            .map
            .exclusively(Duration::ZERO, || true, step_aside)
    }

    /// Raises the map's size, unless it would have to move under an open transaction.
    #[doc(hidden)]
    pub fn grow_map(&self, size: usize) -> Result<()> {
        self.state().grow(size, Duration::ZERO)
    }
}

impl SoleOpener<'_> {
    /// As [`RwTransaction::create_db`], with a name of any bytes.
    pub fn create_db(
        &self,
        txn: &mut RwTransaction<'_>,
        name: Option<&[u8]>,
        flags: DatabaseFlags,
    ) -> Result<Database> {
        // SAFETY: other openers are kept out, and under `&mut` nothing borrows from the transaction.
        unsafe { open_db(self.own(txn)?, name, flags.bits() | ffi::MDB_CREATE) }
    }

    /// Makes the commit one that [`Environment::signature`] tells from others. It records a map of
    /// at least this size, unless that is 0.
    pub fn sign(&self, txn: &mut RwTransaction<'_>, map_size: usize) -> Result<()> {
        // SAFETY: the transaction is live, and the call changes no page.
        check(unsafe { ffi::mdb_txn_sign(self.own(txn)?.raw, map_size) })
    }

    /// Drops everything without reading it. It must be the transaction's first write.
    pub fn discard_all(&self, txn: &mut RwTransaction<'_>) -> Result<()> {
        // SAFETY: under `&mut` nothing borrows from the transaction. Handles become stale, as
        // after a drop, and the engine refuses those.
        check(unsafe { ffi::mdb_txn_discard(self.own(txn)?.raw) })
    }

    fn own<'txn>(&self, txn: &'txn RwTransaction<'_>) -> Result<TxnRef<'txn>> {
        let txn = txn.txn_ref(Token)?;
        match txn.env.id == self.0.state().id {
            true => Ok(txn),
            false => Err(Error::BadTxn),
        }
    }

    /// Deletes a named database as another process would: its handle stays open, so readers of
    /// older snapshots can go on using it.
    pub fn drop_db(&self, txn: &mut RwTransaction<'_>, db: Database) -> Result<()> {
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(db, |txn, dbi| unsafe {
            ffi::mdb_drop_keeping_handle(txn, dbi)
        })
    }
}

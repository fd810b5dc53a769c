//! Transactions over all databases of an environment, as a backup or a replica needs them.

use super::env::Environment;
use super::growth::{Opener, PATIENCE};
use super::opening::{Unusable, open_named};
use crate::error::check;
use crate::state::{TxnRef, UNNAMED};
use crate::support::{Token, lock};
use crate::transaction::open_db;
use crate::{
    Database, DatabaseFlags, Editor, Error, Result, RoTransaction, RwTransaction, Transaction, ffi,
};

/// A read transaction, its unnamed database and all its named ones.
type Whole<'env> = (RoTransaction<'env>, Database, Vec<(Vec<u8>, Database)>);

/// Proof that this thread keeps all other openers of an environment's databases out, which makes it
/// safe to create and drop them. [`Environment::with_whole_rw_txn`] lends it.
#[derive(Debug)]
pub struct SoleOpener<'env>(&'env Environment);

impl Environment {
    /// Begins a read transaction, and returns it with its unnamed database and with the name and
    /// handle of every other one. One that this crate can't use is [`Error::Incompatible`].
    pub fn begin_whole_ro_txn(&self) -> Result<Whole<'_>> {
        // SAFETY: it is called with all other openers kept out.
        self.begin_opening_all(|txn| unsafe { open_named(txn, Unusable::Refuse) })
    }

    /// As [`begin_whole_ro_txn`](Self::begin_whole_ro_txn), which reads all of the unnamed
    /// database to find the others. Here `list` names them, as
    /// [`PageSums::named_dbs`](crate::rsos::PageSums::named_dbs) can. It may be called for
    /// several snapshots, and must open no database.
    pub fn begin_listed_ro_txn(
        &self,
        mut list: impl for<'txn> FnMut(&'txn RoTransaction<'_>) -> Result<Vec<&'txn [u8]>>,
    ) -> Result<Whole<'_>> {
        self.begin_opening_all(|txn| {
            // SAFETY: it is called with all other openers kept out.
            let open = |name| unsafe { open_db(txn.txn_ref(Token)?, Some(name), 0) };
            let names = list(txn)?.into_iter();
            names.map(|name| Ok((name.to_vec(), open(name)?))).collect()
        })
    }

    fn begin_opening_all(
        &self,
        mut open_all: impl FnMut(&RoTransaction<'_>) -> Result<Vec<(Vec<u8>, Database)>>,
    ) -> Result<Whole<'_>> {
        self.following_growth(|| {
            let _opening = lock(&self.state().db_opening);
            let (mut listed_in, mut listed) = (None, Vec::new());
            loop {
                let txn = self.begin_ro_txn()?;
                self.ignore_owners_comparators(&txn)?;
                // SAFETY: the transaction is live. The lock keeps other safe callers out until it
                // ends, unless it is returned, and then it has opened no new handle.
                unsafe {
                    let id = Some(ffi::mdb_txn_id(txn.txn()));
                    let unnamed = txn.open_db(None)?;
                    if listed_in == id {
                        return Ok((txn, unnamed, listed));
                    }
                    let named = open_all(&txn)?;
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
    ///
    /// It assumes no comparator, and so leaves separators that are right under any.
    ///
    /// ```
    /// # use aelmdb::{DatabaseFlags, Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// let env = Environment::new().set_max_dbs(1).open(dir.path())?;
    /// env.with_whole_rw_txn(|txn, opener| {
    ///     let users = opener.create_db(txn, Some(b"users"), DatabaseFlags::empty())?;
    ///     txn.put(users, &"ada", &"admin", WriteFlags::empty())?;
    ///     opener.sign(txn, 0)
    /// })?;
    ///
    /// let (txn, _unnamed, named) = env.begin_whole_ro_txn()?;
    /// assert_eq!(named[0].0, b"users");
    /// assert_eq!(env.last_signed_commit()?, Some(txn.commit_id()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_whole_rw_txn<T, E: From<Error>>(
        &self,
        mut write: impl FnMut(&mut RwTransaction<'_>, &SoleOpener<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.write_growing(Opener::Yes, |txn| {
            self.ignore_owners_comparators(txn)?;
            write(txn, &SoleOpener(self))
        })
    }

    fn ignore_owners_comparators(&self, txn: &impl Transaction) -> Result<()> {
        if !self.state().is_foreign {
            return Ok(());
        }
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_txn_ignore_comparators(txn.txn()) })
    }

    /// Frees the slots of handles whose database no longer exists, and tells whether there were
    /// any. If so it waits for this process's transactions to end, as a map that has to move does.
    pub fn close_stale_dbs(&self) -> Result<bool> {
        let env = self.state();
        if env.is_foreign {
            return Ok(false);
        }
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

    /// The id of the last commit that was [signed](SoleOpener::sign).
    pub fn last_signed_commit(&self) -> Result<Option<usize>> {
        Ok(Some(self.signature()?.0).filter(|&commit| commit > 0))
    }

    /// The map size that the file records, whatever this process has mapped.
    pub fn recorded_map_size(&self) -> Result<usize> {
        Ok(self.signature()?.1)
    }

    fn signature(&self) -> Result<(usize, usize)> {
        let (_mapped, mut commit, mut map_size) = (self.state().map.hold(), 0, 0);
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_signature(self.env(), &mut commit, &mut map_size) })?;
        Ok((commit, map_size))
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

    /// Begins to edit a database by position.
    pub fn edit(&self, txn: &mut RwTransaction<'_>, db: Database) -> Result<Editor> {
        self.own(txn)?;
        Editor::open(txn, db)
    }

    /// Makes the commit one that [`Environment::last_signed_commit`] tells from others. It records
    /// a map of at least this size, unless that is 0.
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

//! Writing by position.

use super::raw::Owner;
use super::read::RoCursor;
use super::traits::Cursor;
use crate::error::{check, found};
use crate::state::{Aligned, DbRef, UNNAMED};
use crate::support::opaque_handle;
use crate::{Database, Error, Result, RwTransaction, ffi, val};

/// Edits a database from left to right, and never consults a comparator.
///
/// It is for a tool that is told the order of another program's records. It stands before a record,
/// or at the end, where it begins. [`SoleOpener::edit`](crate::SoleOpener::edit) makes one, and
/// each method takes that transaction; any other is [`Error::BadTxn`].
///
/// ```
/// # use aelmdb::{Cursor, DatabaseFlags, Environment, Error, Transaction};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().set_max_dbs(1).open(dir.path())?;
/// let db = env.create_db(Some("days"), DatabaseFlags::empty())?;
/// env.with_whole_rw_txn(|txn, opener| {
///     let mut editor = opener.edit(txn, db)?;
///     editor.insert(txn, b"tue", b"")?;
///     editor.insert(txn, b"fri", b"")
/// })?;
///
/// env.with_whole_rw_txn(|txn, opener| {
///     let before = env.begin_ro_txn()?;
///     let mut guide = before.open_ro_cursor(db)?;
///     guide.iter_start().nth(1);
///     let mut editor = opener.edit(txn, db)?;
///     editor.seek(txn, &guide)?;
///     editor.insert(txn, b"wed", b"")
/// })?;
///
/// let txn = env.begin_ro_txn()?;
/// let days = db.range(&txn, ..)?.map(|record| Ok(record?.0));
/// assert_eq!(days.collect::<Result<Vec<_>, Error>>()?, [b"tue", b"wed", b"fri"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Editor {
    cursor: Owner,
    db: Database,
    is_at_end: bool,
}

opaque_handle!(Editor);

impl Editor {
    pub(crate) fn open(txn: &RwTransaction<'_>, db: Database) -> Result<Editor> {
        Ok(Editor {
            cursor: Owner::open(DbRef::new(txn.own_ref(), db)?)?,
            db,
            is_at_end: true,
        })
    }

    /// Moves forwards to the record that `guide` is on, or fails with [`Error::NotFound`]. From the
    /// end it starts again at the first. Keys and duplicates are told by their bytes.
    ///
    /// It reads only a few pages if `guide` reads the commit that the transaction began with.
    pub fn seek(&mut self, txn: &mut RwTransaction<'_>, guide: &RoCursor<'_>) -> Result<()> {
        self.database(txn)?;
        if self.is_at_end && found(self.step(ffi::MDB_FIRST))?.is_none() {
            return Err(Error::NotFound);
        }
        // SAFETY: both cursors are open in live transactions, and the call writes nothing.
        check(unsafe { ffi::mdb_cursor_seek_same(self.cursor.raw, guide.cursor()) })?;
        self.is_at_end = false;
        Ok(())
    }

    /// Moves behind the last record.
    pub fn seek_end(&mut self) {
        self.is_at_end = true;
    }

    /// Stores a record just behind the editor. It becomes a duplicate of a neighbour with its key.
    ///
    /// It is [`Error::KeyExist`] if it repeats a neighbour, or without `DUP_SORT` a neighbour's
    /// key. It is [`Error::Incompatible`] between the duplicates of another key, and in an unnamed
    /// database that lists named ones, since those are found by a search.
    #[inline]
    pub fn insert(&mut self, txn: &mut RwTransaction<'_>, key: &[u8], value: &[u8]) -> Result<()> {
        let db = self.database(txn)?;
        if db.dbi == UNNAMED && !txn.state().unnamed_lists_none.get() {
            if RoCursor::open(db)?.seek_next_db()? {
                return Err(Error::Incompatible);
            }
            txn.state().unnamed_lists_none.set(true);
        }
        let mut room = Aligned::default();
        let [key, value] = db.admit((key, Some(value)), &mut room)?;
        let flags = if self.is_at_end { ffi::MDB_APPEND } else { 0 };
        // SAFETY: the record was admitted, and under `&mut` no slice of the database is in use.
        let code = unsafe { ffi::mdb_cursor_insert(self.cursor.raw, &key, &value, flags) };
        txn.state().check(code)?;
        self.pass()
    }

    /// Gives the next record another value, and passes it. With `DUP_SORT` it is
    /// [`Error::Incompatible`].
    pub fn replace(&mut self, txn: &mut RwTransaction<'_>, value: &[u8]) -> Result<()> {
        if self.database_before_record(txn)?.has_duplicates() {
            return Err(Error::Incompatible);
        }
        let (mut key, mut value) = (self.step(ffi::MDB_GET_CURRENT)?, val::of(value));
        // SAFETY: the engine copies the key before it writes, and under `&mut` no slice is in use.
        let code =
            unsafe { ffi::mdb_cursor_put(self.cursor.raw, &mut key, &mut value, ffi::MDB_CURRENT) };
        txn.state().check(code)?;
        self.pass()
    }

    /// Deletes the next record. At the end it is [`Error::NotFound`].
    pub fn remove(&mut self, txn: &mut RwTransaction<'_>) -> Result<()> {
        self.database_before_record(txn)?;
        // SAFETY: the cursor is open, and under `&mut` no slice of the database is in use.
        let code = unsafe { ffi::mdb_cursor_del(self.cursor.raw, 0) };
        txn.state().check(code)?;
        self.pass()
    }

    /// Makes each separator in the branch pages the first key below it, which is right under any
    /// comparator, and counts those that were not. It reads all keys, and moves to the end.
    pub fn mend_separators(&mut self, txn: &mut RwTransaction<'_>) -> Result<usize> {
        self.database(txn)?;
        self.is_at_end = true;
        let mut mended = 0;
        // SAFETY: the cursor is open, and under `&mut` no slice of the database is in use.
        let code = unsafe { ffi::mdb_cursor_mend_separators(self.cursor.raw, &mut mended) };
        txn.state().check(code).map(|()| mended)
    }

    /// Proves that the cursor is open in `txn`, and that its database still exists.
    #[inline]
    fn database<'txn>(&self, txn: &'txn RwTransaction<'_>) -> Result<DbRef<'txn>> {
        match self.cursor.is_of(txn.own_ref().raw) {
            true => DbRef::new(txn.own_ref(), self.db),
            false => Err(Error::BadTxn),
        }
    }

    fn database_before_record<'txn>(&self, txn: &'txn RwTransaction<'_>) -> Result<DbRef<'txn>> {
        let db = self.database(txn)?;
        (!self.is_at_end).then_some(db).ok_or(Error::NotFound)
    }

    /// Returns the key that the cursor has come to. Call it only after `database`.
    fn step(&self, op: std::ffi::c_uint) -> Result<ffi::MDB_val> {
        let (mut key, mut value) = (val::NONE, val::NONE);
        // SAFETY: the cursor is open, and the operation takes no input.
        check(unsafe { ffi::mdb_cursor_get(self.cursor.raw, &mut key, &mut value, op) })?;
        Ok(key)
    }

    #[inline]
    fn pass(&mut self) -> Result<()> {
        self.is_at_end = self.is_at_end || found(self.step(ffi::MDB_NEXT))?.is_none();
        Ok(())
    }
}

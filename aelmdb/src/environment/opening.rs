//! Opening and creating databases.

use std::ffi::{CString, c_uint};
use std::ptr;

use super::{Environment, UNNAMED};
use crate::error::check;
use crate::private::Token;
use crate::transaction::Scope;
use crate::{
    Database, DatabaseFlags, Error, Result, RoTransaction, RwTransaction, Stat, Transaction, ffi,
    lock,
};

impl Environment {
    /// Opens a database that exists; `None` is the unnamed one.
    ///
    /// Transactions that began earlier can't use a newly opened handle. The call uses a read
    /// transaction, so without `NO_TLS` it is [`Error::BadRslot`] in a thread that has one.
    pub fn open_db(&self, name: Option<&str>) -> Result<Database> {
        let _opening = lock(&self.shared.opening);
        let txn = self.begin_ro_txn()?;
        // SAFETY: the lock keeps other safe callers out until the transaction has ended.
        let db = unsafe { txn.open_db(name) }?;
        txn.commit()?;
        Ok(db)
    }

    /// Opens every named database, and returns each with its name, which need not be UTF-8. They
    /// come in the order of the unnamed database's keys, and each keeps its slot.
    ///
    /// If there are more than [`set_max_dbs`](crate::EnvironmentBuilder::set_max_dbs) allows, it is
    /// [`Error::DbsFull`] and none is opened. One that is [`Error::Incompatible`] with this crate is
    /// left out. The call reads all of the unnamed database, in a transaction as for
    /// [`open_db`](Self::open_db), and [follows the file's growth](Self::following_growth).
    pub fn open_named_dbs(&self) -> Result<Vec<(Vec<u8>, Database)>> {
        self.following_growth(|| {
            let _opening = lock(&self.shared.opening);
            let txn = self.begin_ro_txn()?;
            // SAFETY: the lock keeps other safe callers out until the transaction has ended.
            let databases = unsafe { open_named(&txn) }?;
            txn.commit()?;
            Ok(databases)
        })
    }

    /// Opens a database, and creates it with `flags` if it does not exist.
    ///
    /// Named databases need [`set_max_dbs`](crate::EnvironmentBuilder::set_max_dbs). The unnamed
    /// one takes new flags only while it is empty; later they are [`Error::Incompatible`]. The call
    /// waits for the write transaction, if there is one.
    pub fn create_db(&self, name: Option<&str>, flags: DatabaseFlags) -> Result<Database> {
        // SAFETY: `opening_txn` keeps other safe callers out, and nothing borrows from `txn`.
        self.opening_txn(|txn| unsafe { txn.create_db(name, flags) })
    }

    /// Runs and commits a write transaction during which no other safe call opens a database.
    pub(crate) fn opening_txn<T>(
        &self,
        open: impl FnOnce(&mut RwTransaction<'_>) -> Result<T>,
    ) -> Result<T> {
        // In this order, because the current writer may be about to call `open_db`.
        let turn = self.turn_to_write()?;
        let _opening = lock(&self.shared.opening);
        let mut txn = RwTransaction::begin(&self.shared, turn)?;
        let opened = open(&mut txn)?;
        txn.commit()?;
        Ok(opened)
    }
}

/// The size of the value with which the unnamed database describes a named one.
const DESCRIPTION_LEN: usize = 8 + 5 * size_of::<usize>();

/// Whether a value of that size has a tree's depth, and a root exactly if that is not zero.
fn could_describe_a_tree(value: &[u8]) -> bool {
    let depth = u16::from_ne_bytes([value[6], value[7]]);
    depth <= 32 && (depth == 0) == value.ends_with(&usize::MAX.to_ne_bytes())
}

/// # Safety
/// That of [`Transaction::open_db`].
unsafe fn open_named(txn: &RoTransaction<'_>) -> Result<Vec<(Vec<u8>, Database)>> {
    // SAFETY: the caller's promise.
    let open = |name| unsafe { txn.scope(Token)?.open_db(name, 0) };
    let unnamed = open(None)?;
    let mut databases = Vec::new();
    let excludes_names = DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_KEY;
    if unnamed.schema(txn)?.is_some() || txn.db_flags(unnamed)?.intersects(excludes_names) {
        return Ok(databases);
    }
    for record in unnamed.range(txn, ..)? {
        let (name, value) = record?;
        if value.len() == DESCRIPTION_LEN && !name.contains(&0) {
            match open(Some(name)) {
                Ok(db) => databases.push((name.to_vec(), db)),
                // Also an ordinary record that happens to have that size.
                Err(Error::Incompatible) => {}
                // The engine looks for a free slot before it looks at the record.
                Err(Error::DbsFull) if !could_describe_a_tree(value) => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(databases)
}

impl Scope<'_> {
    /// Calls `mdb_dbi_open`.
    ///
    /// # Safety
    /// That of [`RwTransaction::create_db`](crate::RwTransaction::create_db).
    pub(crate) unsafe fn open_db(self, name: Option<&[u8]>, raw_flags: c_uint) -> Result<Database> {
        let flags = DatabaseFlags::from_bits_truncate(raw_flags);
        let name = name
            .map(CString::new)
            .transpose()
            .map_err(|_| Error::Invalid)?;
        let handles = &self.env.handles;
        let _following = name.is_none().then(|| lock(&handles.following));
        if name.is_some() {
            refuse_unusable(flags)?;
        } else if self.write.is_none()
            && let Some(db) = handles.unnamed_if_ahead_of(self.stored_flags(UNNAMED)?)
        {
            // The engine would give every transaction the comparators of this older snapshot.
            return Ok(db);
        } else {
            self.check_unnamed_can_take(flags)?;
        }
        let name_ptr = name.as_ref().map_or(ptr::null(), |name| name.as_ptr());
        let mut dbi = 0;
        // SAFETY: the transaction is live, and the caller keeps other openers out.
        let code = unsafe { ffi::mdb_dbi_open(self.raw, name_ptr, raw_flags, &mut dbi) };
        match self.write {
            Some(write) if raw_flags & ffi::MDB_CREATE != 0 => write.wrote(UNNAMED, code)?,
            _ => check(code)?,
        }
        let stored = self.stored_flags(dbi)?;
        refuse_unusable(stored)?;
        Ok(handles.register(self.raw, dbi, stored))
    }

    /// The engine adds flags to the unnamed database whatever it holds, then misreads its records,
    /// and changes the order under cursors, older snapshots and the handles of named databases.
    fn check_unnamed_can_take(self, flags: DatabaseFlags) -> Result<()> {
        let stored = self.stored_flags(UNNAMED)?;
        let added = flags - stored;
        if added.is_empty() {
            return Ok(());
        }
        refuse_unusable(stored | added)?;
        let mut stat = Stat::ZERO;
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_stat(self.raw, UNNAMED, &mut stat.0) })?;
        // SAFETY: as above.
        let was_never_written = unsafe { ffi::mdb_txn_id(self.raw) } <= 1;
        let reorders = added - DatabaseFlags::DUP_SORT != DatabaseFlags::empty();
        if stat.entries() > 0
            || self.env.handles.any_named()
            || self.write.is_some_and(|write| write.has_cursors())
            || (reorders && !was_never_written && self.env.map.users() > 1)
        {
            return Err(Error::Incompatible);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn stored_flags(self, dbi: ffi::MDB_dbi) -> Result<DatabaseFlags> {
        let mut flags = 0;
        // SAFETY: the transaction is live, and the engine checks `dbi`.
        check(unsafe { ffi::mdb_dbi_flags(self.raw, dbi, &mut flags) })?;
        Ok(DatabaseFlags::from_bits_truncate(flags))
    }
}

/// `DUP_FIXED` alone makes the engine store no values, and read through a null pointer.
fn refuse_unusable(flags: DatabaseFlags) -> Result<()> {
    if flags.contains(DatabaseFlags::DUP_FIXED) && !flags.contains(DatabaseFlags::DUP_SORT) {
        return Err(Error::Incompatible);
    }
    Ok(())
}

//! The sink that makes the destination equal to the source.

use aelmdb::{Database, DatabaseFlags, RwTransaction, Transaction, WriteFlags};

use super::sink::{Pair, Sink};
use crate::catalogue::Entry;
use crate::digests::{self, Secret, Tracked};
use crate::error::describe;
use crate::index::Point;
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Change, Error, Result, engine};

/// Changed pages go to the file, uncommitted, once they take this much memory.
const DIRTY_LIMIT: usize = 16 << 20;
/// The changed pages are measured after about this many bytes of them may have been added.
const MEASURE_EVERY: usize = 2 << 20;
/// What a write is taken to add to the changed pages beside its record, unless it appends.
const PAGE_GUESS: usize = 4096;

pub(super) struct Writer<'a, 'env> {
    txn: &'a mut RwTransaction<'env>,
    /// The database that was entered last.
    current: Option<Database>,
    unmeasured: usize,
}

impl<'a, 'env> Writer<'a, 'env> {
    /// Makes way for the source's databases. It comes before all else, because dropping a database
    /// or reordering the unnamed one needs the transaction to be this thread's only one.
    pub(super) fn new(
        txn: &'a mut RwTransaction<'env>,
        tables: &[Table],
        pairs: &[Pair<'_>],
        secret: Secret,
    ) -> Result<Self> {
        let mut dropped = Vec::new();
        for pair in pairs {
            if let (Some(name), Some(old), false) = (pair.name, pair.old, pair.survives()) {
                engine::drop_database(txn, old.handle)?;
                dropped.push(name);
            }
        }
        let is_dropped = |name: &Vec<u8>| dropped.binary_search(&name).is_ok();
        for pair in pairs {
            match (pair.old, pair.new) {
                (Some(old), Some(new)) if pair.survives() || pair.name.is_none() => {
                    make_way(txn, old, new, pair.is_comparable(), &is_dropped)?;
                }
                _ => {}
            }
        }
        if pairs
            .iter()
            .any(|pair| pair.new.is_some_and(Entry::has_digests))
        {
            let remains = |table: &&Table| !table.entry.name.as_ref().is_some_and(is_dropped);
            let handles = tables.iter().filter(remains).map(|table| table.handle);
            digests::adopt(txn, secret, handles)?;
        }
        Ok(Writer {
            txn,
            current: None,
            unmeasured: 0,
        })
    }

    fn database(&self) -> Database {
        self.current
            .expect("changes come only for a database that the source has")
    }

    fn add(
        &mut self,
        flags: DatabaseFlags,
        key: &[u8],
        value: &[u8],
        is_last: bool,
    ) -> aelmdb::Result<()> {
        let db = self.database();
        // A key's values all have one size, so a value of a new size replaces every old one.
        if self.has_other_size(flags, key, value)? {
            self.txn.del(db, &key, None)?;
        }
        // Each way but the last may refuse: the records of named databases can lie behind ours.
        let ways: &[WriteFlags] = match (flags.contains(DatabaseFlags::DUP_SORT), is_last) {
            (false, false) => &[WriteFlags::NO_OVERWRITE],
            (false, true) => &[WriteFlags::APPEND, WriteFlags::NO_OVERWRITE],
            (true, false) => &[WriteFlags::NO_DUP_DATA],
            (true, true) => &[
                WriteFlags::APPEND,
                WriteFlags::APPEND_DUP,
                WriteFlags::NO_DUP_DATA,
            ],
        };
        for &way in ways {
            match self.txn.put(db, &key, &value, way) {
                Err(aelmdb::Error::KeyExist) => {}
                result => return result,
            }
        }
        Err(aelmdb::Error::KeyExist)
    }

    fn remove(&mut self, flags: DatabaseFlags, key: &[u8], value: &[u8]) -> aelmdb::Result<()> {
        if self.has_other_size(flags, key, value)? {
            return Ok(());
        }
        self.txn.del(self.database(), &key, Some(value))
    }

    /// Whether the key now has values that can't stand beside this one.
    fn has_other_size(
        &self,
        flags: DatabaseFlags,
        key: &[u8],
        value: &[u8],
    ) -> aelmdb::Result<bool> {
        if !flags.contains(DatabaseFlags::DUP_SORT) {
            return Ok(false);
        }
        match self.txn.get(self.database(), &key) {
            Ok(first) if flags.contains(DatabaseFlags::DUP_FIXED) => Ok(first.len() != value.len()),
            // LMDB allows an empty value only as a key's only one.
            Ok(first) => Ok(first.is_empty() != value.is_empty()),
            Err(aelmdb::Error::NotFound) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Readies a database that stays for the source's records.
fn make_way(
    txn: &mut RwTransaction<'_>,
    old: &Table,
    new: &Entry,
    is_comparable: bool,
    is_dropped: &impl Fn(&Vec<u8>) -> bool,
) -> Result<()> {
    if !is_comparable && old.entry.records > 0 {
        if old.hidden_keys.iter().all(is_dropped) {
            txn.clear_db(old.handle)?;
        } else {
            clear_own_records(txn, old)?;
        }
    }
    // The old schema might refuse new records, and the new one old records.
    if old.entry.schema != new.schema {
        digests::set_schema(txn, old.handle, None)?;
    }
    if old.entry.flags != new.flags {
        let unfit = || {
            Error::Unsupported(format!(
                "the unnamed database has the flags {:?} in the destination and {:?} in the source, \
                 and LMDB can't change them there: mirror into a new environment",
                old.entry.flags, new.flags
            ))
        };
        if !new.flags.contains(old.entry.flags) {
            return Err(unfit());
        }
        match engine::create_database(txn, None, new.flags) {
            Err(aelmdb::Error::Incompatible) => return Err(unfit()),
            result => result?,
        };
    }
    Ok(())
}

/// Empties the unnamed database of all but the descriptions of the named ones.
fn clear_own_records(txn: &mut RwTransaction<'_>, table: &Table) -> Result<()> {
    loop {
        let mut keys = Vec::new();
        let mut reader = Reader::new(txn, table)?;
        while keys.len() < MEASURE_EVERY / PAGE_GUESS
            && let Some((key, _)) = reader.next()?
        {
            keys.push(key.to_vec());
        }
        if keys.is_empty() {
            return Ok(());
        }
        for key in keys {
            txn.del(table.handle, &key, None)?;
        }
        txn.spill(DIRTY_LIMIT)?;
    }
}

impl Sink for Writer<'_, '_> {
    fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        self.current = None;
        let Some(new) = pair.new else {
            return Ok(());
        };
        let db = match (pair.old, pair.name) {
            (Some(old), name) if name.is_none() || pair.survives() => old.handle,
            (_, name) => engine::create_database(self.txn, name.as_deref(), new.flags)?,
        };
        if !pair.is_comparable() {
            digests::set_schema(self.txn, db, new.schema)?;
        }
        self.current = Some(db);
        Ok(())
    }

    fn apply(&mut self, pair: &Pair<'_>, change: Change<'_>, is_last: bool) -> Result<()> {
        let flags = pair.new.map(|new| new.flags).unwrap_or_default();
        let (written, size) = match change {
            Change::Added { key, value } => (
                self.add(flags, key, value, is_last),
                key.len() + value.len(),
            ),
            Change::Removed { key, value } => (self.remove(flags, key, value), 0),
            Change::Changed { key, new, .. } => {
                let put = self
                    .txn
                    .put(self.database(), &key, &new, WriteFlags::empty());
                (put, new.len())
            }
            Change::DatabaseAdded | Change::DatabaseRemoved => return Ok(()),
        };
        match written {
            Err(aelmdb::Error::KeyExist | aelmdb::Error::NotFound) => return Err(mismatch(pair)),
            result => result?,
        }
        self.unmeasured += size + if is_last { 16 } else { PAGE_GUESS };
        if self.unmeasured >= MEASURE_EVERY {
            self.unmeasured = 0;
            self.txn.spill(DIRTY_LIMIT)?;
        }
        Ok(())
    }

    /// Checks what the engine itself counts, and not only what we meant to write.
    fn leave(&mut self, pair: &Pair<'_>, total: Point) -> Result<()> {
        let (Some(db), Some(new)) = (self.current, pair.new) else {
            return Ok(());
        };
        digests::set_schema(self.txn, db, new.schema)?;
        let is_right = if new.has_digests() {
            Tracked::new(self.txn, db)?.total()? == total
        } else {
            let records = self.txn.stat(db)?.entries() as u64;
            // The unnamed database may also count named ones.
            records == total.rank || (pair.name.is_none() && records > total.rank)
        };
        if is_right {
            Ok(())
        } else {
            Err(mismatch(pair))
        }
    }
}

fn mismatch(pair: &Pair<'_>) -> Error {
    Error::Mismatch(describe(pair.name.as_deref()))
}

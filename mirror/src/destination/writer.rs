//! The sink that makes the destination equal to the source.

use std::mem;

use aelmdb::{
    Database, DatabaseFlags, Flusher, RwTransaction, SoleOpener, Transaction, WriteFlags,
};

use super::sink::{Pair, Sink};
use crate::catalogue::Entry;
use crate::digests::{Point, Tracked};
use crate::error::describe;
use crate::{Change, Error, Result};

/// Changed pages go to the file, uncommitted, once they take this much memory. That is little
/// enough for the processor's cache to hold them.
pub(super) const DIRTY_LIMIT: usize = 1 << 20;
/// The changed pages are measured after about this many bytes of them may have been added.
const MEASURE_EVERY: usize = DIRTY_LIMIT / 4;
/// The file is flushed after about this many.
const FLUSH_EVERY: usize = 4 << 20;
/// What a write is taken to add to the changed pages beside its record, unless it appends.
const PAGE_GUESS: usize = 4096;

pub(super) struct Writer<'a, 'env> {
    pub(super) txn: &'a mut RwTransaction<'env>,
    pub(super) opener: &'a SoleOpener<'a>,
    flusher: &'a Flusher,
    /// The database that was entered last.
    current: Option<Database>,
    unmeasured: usize,
    unflushed: usize,
}

impl<'a, 'env> Writer<'a, 'env> {
    pub(super) fn new(
        txn: &'a mut RwTransaction<'env>,
        opener: &'a SoleOpener<'a>,
        flusher: &'a Flusher,
    ) -> Self {
        Writer {
            txn,
            opener,
            flusher,
            current: None,
            unmeasured: 0,
            unflushed: 0,
        }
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

impl Sink for Writer<'_, '_> {
    fn checks_sum(pair: &Pair<'_>) -> bool {
        pair.new.is_some_and(Entry::has_digests)
    }

    fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        self.current = None;
        let Some(new) = pair.new else {
            return Ok(());
        };
        let db = match (pair.old, pair.name) {
            (Some(old), name) if name.is_none() || pair.survives() => old.handle,
            (_, name) => self
                .opener
                .create_db(self.txn, name.as_deref(), new.flags)
                .map_err(|error| explain(error, pair))?,
        };
        if !pair.is_comparable() {
            db.set_schema(self.txn, new.schema)
                .map_err(|error| explain(error, pair))?;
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
        written.map_err(|error| explain(error, pair))?;
        self.unmeasured += size + if is_last { 16 } else { PAGE_GUESS };
        if self.unmeasured >= MEASURE_EVERY {
            self.unflushed += mem::take(&mut self.unmeasured);
            self.txn.spill(DIRTY_LIMIT)?;
        }
        if self.unflushed >= FLUSH_EVERY {
            self.unflushed = 0;
            self.flusher.wake();
        }
        Ok(())
    }

    /// Checks what the engine itself counts, and not only what we meant to write.
    fn leave(&mut self, pair: &Pair<'_>, total: Point) -> Result<()> {
        let (Some(db), Some(new)) = (self.current, pair.new) else {
            return Ok(());
        };
        db.set_schema(self.txn, new.schema)
            .map_err(|error| explain(error, pair))?;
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

/// Says what the engine's refusal of a write means for a mirror.
fn explain(error: aelmdb::Error, pair: &Pair<'_>) -> Error {
    let cause = match error {
        aelmdb::Error::KeyExist | aelmdb::Error::NotFound => return mismatch(pair),
        aelmdb::Error::Incompatible => {
            "it conflicts with a database that is not mirrored, through the names, flags or schema \
             of the unnamed one"
        }
        aelmdb::Error::BadValSize => {
            "a key or value has a size that it can't take there; for a long key, mirror to a new \
             path, which gets the source's page size"
        }
        error => return error.into(),
    };
    let database = describe(pair.name.as_deref());
    Error::Unsupported(format!(
        "{database} can't be written to the destination: {cause}"
    ))
}

fn mismatch(pair: &Pair<'_>) -> Error {
    Error::Mismatch(describe(pair.name.as_deref()))
}

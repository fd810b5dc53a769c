//! Writing to a store.

use aelmdb::{Database, Error, RwTransaction, Transaction, WriteFlags};
use aelmdb_negentropy::Record;

use super::layout::Databases;
use crate::error::{Context, Result};
use crate::event::{Event, Verifier};

/// How many bytes of changed pages a transaction may hold after [`Writer::spill`].
const PAGES_IN_MEMORY: usize = 2 << 20;

/// A write transaction. The ids and the records may come in different orders, but by the
/// commit each must have its counterpart.
pub struct Writer<'txn, 'env> {
    txn: &'txn mut RwTransaction<'env>,
    records: Tree,
    ids: Tree,
    verifier: Option<&'txn dyn Verifier>,
}

/// What became of an event.
#[derive(Clone, Copy, PartialEq)]
pub enum Put {
    Added,
    /// The store had the record, and now has its payload too.
    Completed,
    Known,
}

impl<'txn, 'env> Writer<'txn, 'env> {
    pub(super) fn new(
        txn: &'txn mut RwTransaction<'env>,
        Databases { records, ids }: Databases,
        verifier: Option<&'txn dyn Verifier>,
    ) -> Result<Self> {
        Ok(Self {
            records: Tree::new(txn, *records)?,
            ids: Tree::new(txn, ids)?,
            txn,
            verifier,
        })
    }

    /// Indexes a record, unless its id is known. Then it returns the timestamp that the id keeps.
    pub fn put_id(&mut self, record: &Record) -> Result<Option<u64>> {
        let timestamp = record.timestamp().to_be_bytes();
        match self.ids.insert(self.txn, record.id(), &timestamp)? {
            true => Ok(None),
            false => self.indexed_time(record).map(Some),
        }
    }

    /// The timestamp that the index has for this record's id.
    pub fn indexed_time(&self, record: &Record) -> Result<u64> {
        let timestamp = self.txn.get(self.ids.database, record.id())?.try_into();
        Ok(u64::from_be_bytes(
            timestamp.ok().context("the index is damaged")?,
        ))
    }

    /// A record that is there already keeps its payload, unless the event
    /// [completes](Event::completes) it.
    pub fn put_record(&mut self, event: Event) -> Result<Put> {
        let (records, key) = (self.records.database, event.record.key());
        if self.records.insert(self.txn, key, event.payload)? {
            return Ok(Put::Added);
        }
        if !event.completes(self.txn.get(records, key)?, self.verifier) {
            return Ok(Put::Known);
        }
        self.txn
            .put(records, key, &event.payload, WriteFlags::empty())?;
        Ok(Put::Completed)
    }

    /// Keeps a long series of writes in key order from filling the memory.
    pub fn spill(&mut self) -> Result<()> {
        Ok(self.txn.spill(PAGES_IN_MEMORY)?)
    }
}

/// A database and its greatest key. Keys beyond that are appended, which fills pages to the brim.
struct Tree {
    database: Database,
    last_key: Vec<u8>,
}

impl Tree {
    fn new(txn: &RwTransaction, database: Database) -> Result<Self> {
        let last = database.range(txn, ..)?.next_back().transpose()?;
        Ok(Self {
            database,
            last_key: last.map_or(Vec::new(), |(key, _)| key.to_vec()),
        })
    }

    /// Returns false, having changed nothing, if the key is there.
    fn insert(&mut self, txn: &mut RwTransaction, key: &[u8], value: &[u8]) -> Result<bool> {
        let mut flags = WriteFlags::NO_OVERWRITE;
        if key > &self.last_key[..] {
            key.clone_into(&mut self.last_key);
            flags = WriteFlags::APPEND;
        }
        match txn.put(self.database, &key, &value, flags) {
            Err(Error::KeyExist) => Ok(false),
            outcome => Ok(outcome.map(|()| true)?),
        }
    }
}

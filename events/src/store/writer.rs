//! Writing to a store.

use aelmdb::{Database, Error, RwCursor, RwTransaction, Transaction, WriteFlags};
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

/// Writes to the index. Ids that come in order need few searches.
pub struct IdWriter<'a>(Inserter<'a>);

/// Writes records and their payloads. Those that come in order need few searches.
pub struct RecordWriter<'a> {
    records: Inserter<'a>,
    verifier: Option<&'a dyn Verifier>,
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

    pub fn ids(&mut self) -> Result<IdWriter<'_>> {
        self.ids.inserter(self.txn).map(IdWriter)
    }

    pub fn records(&mut self) -> Result<RecordWriter<'_>> {
        Ok(RecordWriter {
            records: self.records.inserter(self.txn)?,
            verifier: self.verifier,
        })
    }

    /// The timestamp that the index has for this record's id.
    pub fn indexed_time(&self, record: &Record) -> Result<u64> {
        timestamp(self.txn.get(self.ids.database, record.id())?)
    }

    /// Keeps a long series of writes in key order from filling the memory.
    pub fn spill(&mut self) -> Result<()> {
        Ok(self.txn.spill(PAGES_IN_MEMORY)?)
    }
}

impl IdWriter<'_> {
    /// Indexes a record, unless its id is known. Then it returns the timestamp that the id keeps.
    pub fn put(&mut self, record: &Record) -> Result<Option<u64>> {
        let time = record.timestamp().to_be_bytes();
        let known = self.0.insert(record.id(), &time)?;
        known.map(timestamp).transpose()
    }
}

impl RecordWriter<'_> {
    /// A record that is there already keeps its payload, unless the event
    /// [completes](Event::completes) it.
    pub fn put(&mut self, event: Event) -> Result<Put> {
        let key = event.record.key();
        match self.records.insert(key, event.payload)? {
            None => Ok(Put::Added),
            Some(stored) if event.completes(stored, self.verifier) => {
                let cursor = &mut self.records.cursor;
                cursor.put(key, &event.payload, WriteFlags::empty())?;
                Ok(Put::Completed)
            }
            Some(_) => Ok(Put::Known),
        }
    }
}

fn timestamp(indexed: &[u8]) -> Result<u64> {
    let bytes = indexed.try_into().ok().context("the index is damaged")?;
    Ok(u64::from_be_bytes(bytes))
}

/// A database, and the greatest key that it had at first. Keys beyond that are appended if they
/// come in order, which fills pages to the brim.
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

    fn inserter<'a>(&'a self, txn: &'a mut RwTransaction) -> Result<Inserter<'a>> {
        Ok(Inserter {
            cursor: txn.open_rw_cursor(self.database)?,
            last_key: &self.last_key,
        })
    }
}

/// A cursor in a [`Tree`]. It looks for a key's place in its own leaf first.
struct Inserter<'a> {
    cursor: RwCursor<'a>,
    last_key: &'a [u8],
}

impl Inserter<'_> {
    /// If the key is there, it changes nothing and returns the value that the key has.
    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<Option<&[u8]>> {
        if key > self.last_key {
            match self.cursor.put(&key, &value, WriteFlags::APPEND) {
                Err(Error::KeyExist) => {}
                outcome => return Ok(outcome.map(|()| None)?),
            }
        }
        match self.cursor.put(&key, &value, WriteFlags::NO_OVERWRITE) {
            Err(Error::KeyExist) => {
                let (_, stored) = self.cursor.advance_to(key)?.ok_or(Error::NotFound)?;
                Ok(Some(stored))
            }
            outcome => Ok(outcome.map(|()| None)?),
        }
    }
}

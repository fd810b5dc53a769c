//! Writing to a store.

use aelmdb::{Database, Error, RwTransaction, Transaction, WriteFlags};
use aelmdb_negentropy::{Record, RecordDatabase};
use anyhow::Result;

use crate::event::Event;

/// A write transaction. The ids and the records may come in different orders, but by the
/// commit each must have its counterpart.
pub struct Writer<'txn, 'env> {
    txn: &'txn mut RwTransaction<'env>,
    records: RecordDatabase,
    ids: Database,
}

/// Whether the store had an id already.
#[derive(Clone, Copy, PartialEq)]
pub enum Known {
    No,
    Yes,
    /// Under another timestamp, which it keeps.
    Conflicting,
}

impl<'txn, 'env> Writer<'txn, 'env> {
    pub(super) fn new(
        txn: &'txn mut RwTransaction<'env>,
        records: RecordDatabase,
        ids: Database,
    ) -> Self {
        Self { txn, records, ids }
    }

    pub fn put_id(&mut self, record: &Record) -> Result<Known> {
        let (id, timestamp) = (record.id(), record.timestamp().to_be_bytes());
        match self
            .txn
            .put(self.ids, id, &timestamp, WriteFlags::NO_OVERWRITE)
        {
            Ok(()) => Ok(Known::No),
            Err(Error::KeyExist) if self.txn.get(self.ids, id)? == timestamp => Ok(Known::Yes),
            Err(Error::KeyExist) => Ok(Known::Conflicting),
            Err(error) => Err(error.into()),
        }
    }

    /// A record that is there already gains a payload, but never has one replaced.
    pub fn put_record(&mut self, Event { record, payload }: Event) -> Result<()> {
        let key = record.key();
        let is_new = self.records.insert(self.txn, key, payload)?;
        if !is_new && !payload.is_empty() && self.txn.get(*self.records, key)?.is_empty() {
            self.txn
                .put(*self.records, key, &payload, WriteFlags::empty())?;
        }
        Ok(())
    }
}

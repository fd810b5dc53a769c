//! Reading a store as of one commit.

use std::fmt;
use std::ops::{Bound, RangeInclusive};

use aelmdb::{Database, Error, RangeIter, RoTransaction, Transaction};
use aelmdb_negentropy::{AelmdbStorage, Id, Record, RecordDatabase};

use super::layout::Databases;
use crate::error::{Context, Result, ensure};
use crate::event::Event;
use crate::progress::Progress;
use crate::text::Hex;

/// The time range that leaves no event out.
pub const ALL_TIMES: RangeInclusive<u64> = 0..=u64::MAX;

/// A store as of one commit, from [`Store::read`](crate::Store::read).
pub struct Snapshot<'txn> {
    txn: &'txn RoTransaction<'txn>,
    records: RecordDatabase,
    ids: Database,
}

impl<'txn> Snapshot<'txn> {
    pub(super) fn new(
        txn: &'txn RoTransaction<'txn>,
        Databases { records, ids }: Databases,
    ) -> Self {
        Self { txn, records, ids }
    }

    /// The number of the commit that it sees, which grows with each change of the store.
    pub fn commit_id(&self) -> usize {
        self.txn.commit_id()
    }

    /// How many events it has.
    pub fn count(&self) -> Result<u64> {
        Ok(self.records.view(self.txn)?.len()?)
    }

    /// The records of a time range, for Negentropy.
    pub fn storage(&self, times: &RangeInclusive<u64>) -> Result<AelmdbStorage<'txn>> {
        Ok(AelmdbStorage::slice(self.txn, self.records, times.clone())?)
    }

    /// The event with this id.
    pub fn get(&self, id: &Id) -> Result<Option<Event<'txn>>> {
        let Some(record) = self.look_up(id)? else {
            return Ok(None);
        };
        let payload = self.txn.get(*self.records, record.key());
        let payload = payload.with_context(|| format!("cannot read the record {}", Hex(id)))?;
        Ok(Some(Event { record, payload }))
    }

    pub(crate) fn finder(&self) -> Finder<'_, 'txn> {
        Finder {
            snapshot: self,
            following: None,
        }
    }

    /// The events of a time range, in order.
    pub fn events(
        &self,
        times: &RangeInclusive<u64>,
    ) -> Result<impl Iterator<Item = Result<Event<'txn>>> + use<'txn>> {
        let first = [&times.start().to_be_bytes()[..], &[0; 32]].concat();
        let last = [&times.end().to_be_bytes()[..], &[0xff; 32]].concat();
        Ok(self.records.range(self.txn, first..=last)?.map(event))
    }

    /// The events from `lower` up to `upper`, which is left out.
    pub fn between(
        &self,
        lower: &aelmdb_negentropy::Bound,
        upper: &aelmdb_negentropy::Bound,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Event<'txn>>> + use<'txn>> {
        let keys = &lower.key()[..]..&upper.key()[..];
        Ok(self.records.range(self.txn, keys)?.map(event))
    }

    /// Verifies that the index and the payloads agree with the records.
    pub(super) fn verify(&self, progress: impl FnMut(Progress)) -> Result<()> {
        let mut advance = Progress::counter(self.count()?, progress);
        for event in self.events(&ALL_TIMES)? {
            advance(1);
            let event = event?;
            let id = Hex(event.record.id());
            let indexed = self.look_up(event.record.id())?;
            ensure!(
                indexed == Some(event.record),
                "the index does not list the record {id}"
            );
            event.validate().with_context(|| format!("record {id}"))?;
        }
        let (indexed, records) = (self.txn.stat(self.ids)?.entries() as u64, self.count()?);
        ensure!(
            indexed == records,
            "the index has {indexed} ids for {records} records"
        );
        Ok(())
    }

    fn look_up(&self, id: &Id) -> Result<Option<Record>> {
        let timestamp = match self.txn.get(self.ids, id) {
            Err(Error::NotFound) => return Ok(None),
            found => found?.try_into().ok().context("the index is damaged")?,
        };
        Ok(Some(Record::new(u64::from_be_bytes(timestamp), *id)?))
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}

fn event<'txn>(item: aelmdb::Result<(&[u8], &'txn [u8])>) -> Result<Event<'txn>> {
    let (key, payload) = item?;
    let record = Record::from_key(key)?;
    Ok(Event { record, payload })
}

/// Finds events by id. One that follows the last in the order of the records needs no search.
pub struct Finder<'snapshot, 'txn> {
    snapshot: &'snapshot Snapshot<'txn>,
    following: Option<RangeIter<'txn>>,
}

impl<'txn> Finder<'_, 'txn> {
    pub fn get(&mut self, id: &Id) -> Result<Option<Event<'txn>>> {
        if let Some(next) = self.following.as_mut().and_then(Iterator::next) {
            let (key, payload) = next?;
            if key.ends_with(id) {
                let record = Record::from_key(key)?;
                return Ok(Some(Event { record, payload }));
            }
        }
        let event = self.snapshot.get(id)?;
        if let Some(Event { record, .. }) = event {
            let Snapshot { txn, records, .. } = *self.snapshot;
            let after = (Bound::Excluded(&record.key()[..]), Bound::Unbounded);
            self.following = Some(records.range(txn, after)?);
        }
        Ok(event)
    }
}

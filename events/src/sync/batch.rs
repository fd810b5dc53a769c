//! The records that travel in one frame.

use aelmdb_negentropy::Id;

use super::fields::Fields;
use crate::error::{Context, Error, Result};
use crate::event::Event;
use crate::store::Snapshot;
use crate::text::Hex;

/// A batch is full at this many records or this many bytes.
pub const MAX_RECORDS: usize = 8192;
const FULL_LEN: usize = 1 << 20;

#[derive(Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    count: usize,
}

impl Batch {
    /// Takes ids until the batch is full.
    pub fn read<'a>(snapshot: &Snapshot, ids: &mut impl Iterator<Item = &'a Id>) -> Result<Self> {
        let (mut batch, mut finder) = (Self::default(), snapshot.finder());
        // With room for the last record, a full batch is seldom moved.
        batch.bytes.reserve(FULL_LEN + FULL_LEN / 16);
        while batch.count < MAX_RECORDS && batch.bytes.len() < FULL_LEN {
            let Some(id) = ids.next() else { break };
            let event = finder.get(id)?;
            batch.push(event.with_context(|| format!("the store has no record {}", Hex(id)))?);
        }
        Ok(batch)
    }

    fn push(&mut self, event: Event) {
        self.bytes.extend(event.record.key());
        self.bytes
            .extend((event.payload.len() as u32).to_be_bytes());
        self.bytes.extend_from_slice(event.payload);
        self.count += 1;
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let (mut fields, mut count) = (Fields(&bytes), 0);
        while !fields.0.is_empty() {
            read_event(&mut fields)?;
            count += 1;
        }
        if !(1..=MAX_RECORDS).contains(&count) {
            return Err(Error::garbled(format!("a batch of {count} records")));
        }
        Ok(Self { bytes, count })
    }

    /// The events, if all of them are fit to be stored.
    pub fn validated(&self) -> Result<Vec<Event<'_>>> {
        let (mut fields, mut events) = (Fields(&self.bytes), Vec::with_capacity(self.count));
        for _ in 0..self.count {
            events.push(read_event(&mut fields)?);
        }
        for event in &events {
            let refusal = || format!("refusing the received record {}", Hex(event.record.id()));
            event.validate().with_context(refusal)?;
        }
        Ok(events)
    }
}

#[inline(always)]
fn read_event<'a>(fields: &mut Fields<'a>) -> Result<Event<'a>> {
    let record = fields.record()?;
    let len = fields.u32()? as usize;
    let payload = fields.bytes(len)?;
    Ok(Event { record, payload })
}

//! Carries out a plan.

use std::io;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use super::entry::{BY_RECORD_LEN, Entry};
use super::plan::Plan;
use super::sort::Sorted;
use super::spool::Spool;
use crate::console;
use crate::event::Event;
use crate::record_text::Hex;
use crate::store::{Known, Store, Writer};

/// About how many bytes go into a transaction where an import may use several.
const BATCH_LEN: u64 = 8 << 20;
const BYTES_PER_RECORD: u64 = 64;

impl Plan {
    /// Fills a store that nobody else can see yet, in transactions that take little memory.
    pub(super) fn fill(&self, store: &Store, payloads: &Spool) -> Result<()> {
        let bar = self.bar();
        in_batches(store, self.new_ids()?, &bar, put_id)?;
        let mut payload = Vec::new();
        in_batches(store, entries(&self.records)?, &bar, |writer, entry| {
            writer.put_record(load(entry, payloads, &mut payload)?)
        })
    }

    /// Changes a store in one transaction, which only the excess of large payloads follows.
    pub(super) fn apply(&self, store: &Store, payloads: &Spool) -> Result<()> {
        let bar = self.bar();
        let mut payload = Vec::new();
        store.write(|writer| {
            bar.reset();
            for entry in self.new_ids()? {
                put_id(writer, &entry?)?;
                bar.inc(1);
            }
            for entry in entries(&self.records)? {
                writer.put_record(load(&entry?, payloads, &mut payload)?)?;
                bar.inc(1);
            }
            Ok(())
        })?;
        in_batches(store, entries(&self.excess)?, &bar, |writer, entry| {
            put_id(writer, entry)?;
            writer.put_record(load(entry, payloads, &mut payload)?)
        })
    }

    fn new_ids(&self) -> io::Result<impl Iterator<Item = io::Result<Entry>>> {
        Ok(self.new_ids.iter()?.map(|bytes| {
            let (entry, _) = Entry::from_by_id(&bytes?);
            Ok(Entry {
                payload: 0..0,
                ..entry
            })
        }))
    }

    fn bar(&self) -> ProgressBar {
        let steps = self.new_ids.len() + self.records.len() + self.excess.len();
        console::record_bar("Writing", steps)
    }
}

fn entries(sorted: &Sorted<BY_RECORD_LEN>) -> io::Result<impl Iterator<Item = io::Result<Entry>>> {
    Ok(sorted
        .iter()?
        .map(|bytes| Ok(Entry::from_by_record(&bytes?))))
}

fn in_batches(
    store: &Store,
    entries: impl Iterator<Item = io::Result<Entry>>,
    bar: &ProgressBar,
    mut put: impl FnMut(&mut Writer, &Entry) -> Result<()>,
) -> Result<()> {
    let mut entries = entries.peekable();
    let (mut batch, mut len) = (Vec::new(), 0);
    while let Some(entry) = entries.next().transpose()? {
        len += BYTES_PER_RECORD + entry.payload_len();
        batch.push(entry);
        if len >= BATCH_LEN || entries.peek().is_none() {
            store.write(|writer| batch.iter().try_for_each(|entry| put(writer, entry)))?;
            bar.inc(batch.len() as u64);
            batch.clear();
            len = 0;
        }
    }
    Ok(())
}

fn put_id(writer: &mut Writer, entry: &Entry) -> Result<()> {
    ensure!(
        writer.put_id(&entry.record)? != Known::Conflicting,
        "another process has just added the id {} under another timestamp; import again",
        Hex(entry.record.id())
    );
    Ok(())
}

fn load<'a>(entry: &Entry, payloads: &Spool, buffer: &'a mut Vec<u8>) -> io::Result<Event<'a>> {
    payloads.read(entry.payload.clone(), buffer)?;
    Ok(Event {
        record: entry.record,
        payload: buffer,
    })
}

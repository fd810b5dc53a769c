//! Any number of events in one transaction, which writes each page about once.
//!
//! The events wait in scratch files, sorted once by id and once by record. So both databases are
//! written in the order of their keys, and a finished page can leave the memory for good.

use std::collections::BTreeMap;
use std::path::Path;

use aelmdb::Flusher;
use aelmdb_negentropy::{Id, Record};

use super::handle::Store;
use super::writer::{Put, Writer};
use crate::error::Result;
use crate::event::Event;
use crate::pipeline::read_ahead;
use crate::progress::Progress;
use crate::sort::{Entries, Sorted, Sorter};

const ID_LEN: usize = size_of::<Id>();
/// How many bytes are written between two flushes, at least.
const FLUSH_LEN: usize = 16 << 20;
/// How many entries are written between two spills. At worst each dirties another page.
const STEP_COUNT: usize = 512;

/// Events that are being collected.
pub struct Staging {
    /// The values are a timestamp and an origin.
    ids: Sorter<ID_LEN>,
    /// The values are payloads.
    records: Sorter<{ Record::KEY_SIZE }>,
}

/// Events that are ready to be written.
pub struct Staged {
    ids: Sorted<ID_LEN>,
    records: Sorted<{ Record::KEY_SIZE }>,
}

#[derive(Default)]
pub struct Written {
    pub added: u64,
    /// The records that the store had, and that gained their payload.
    pub completed: u64,
    pub conflicts: Conflicts,
}

/// The events that give a known id another timestamp. They are left out.
#[derive(Default)]
pub struct Conflicts {
    pub count: u64,
    /// The earliest ones, by their origin.
    pub earliest: BTreeMap<u64, Conflict>,
}

pub struct Conflict {
    pub record: Record,
    pub known_time: u64,
    /// The origin of the event that gave the id its timestamp, unless the store had it before.
    pub known_from: Option<u64>,
}

impl Staging {
    pub fn new(scratch_dir: &Path) -> Self {
        Self {
            ids: Sorter::new(scratch_dir),
            records: Sorter::new(scratch_dir),
        }
    }

    pub fn count(&self) -> u64 {
        self.ids.count()
    }

    /// `origin` is a number that grows from event to event, and names this one in a [`Conflict`].
    pub fn push(&mut self, origin: u64, Event { record, payload }: Event) -> Result<()> {
        let details = [record.timestamp(), origin].map(u64::to_ne_bytes);
        self.ids.push(record.id(), details.as_flattened())?;
        self.records.push(record.key(), payload)
    }

    pub fn finish(self) -> Result<Staged> {
        Ok(Staged {
            ids: self.ids.finish()?,
            records: self.records.finish()?,
        })
    }
}

impl Staged {
    /// Commits the events, unless `judge` fails on seeing the conflicts, of which it gets up to
    /// `conflicts_kept` in full. It may be called again if the transaction has to be repeated.
    pub fn write(
        &mut self,
        store: &Store,
        conflicts_kept: usize,
        mut progress: impl FnMut(Progress),
        judge: impl Fn(&Conflicts) -> Result<()>,
    ) -> Result<Written> {
        let mut written = Written::default();
        let total = self.ids.count() + self.records.count();
        store.write(|writer| {
            let mut count = Progress::counter(total, &mut progress);
            let advance = &mut |step| {
                count(step);
                store.check_stop()
            };
            written = Written::default();
            store.env.with_flusher(true, |flusher| {
                self.write_ids(writer, conflicts_kept, advance, &mut written)?;
                judge(&written.conflicts)?;
                self.write_records(writer, flusher, advance, &mut written)
            })
        })?;
        Ok(written)
    }

    fn write_ids(
        &mut self,
        writer: &mut Writer,
        conflicts_kept: usize,
        advance: &mut impl FnMut(u64) -> Result<()>,
        written: &mut Written,
    ) -> Result<()> {
        let mut last_added = None;
        in_steps(&mut self.ids, |step| {
            let mut ids = writer.ids()?;
            for &(id, details) in step {
                let (details, _) = details.as_chunks();
                let [time, origin] = [details[0], details[1]].map(u64::from_ne_bytes);
                let record = Record::new(time, *id)?;
                match ids.put(&record)? {
                    None => {
                        written.added += 1;
                        last_added = Some((*id, origin));
                    }
                    Some(known_time) if known_time == time => {}
                    Some(known_time) => {
                        let added_here = last_added.filter(|(added, _)| added == id);
                        let conflict = Conflict {
                            record,
                            known_time,
                            known_from: added_here.map(|(_, origin)| origin),
                        };
                        written.conflicts.note(origin, conflict, conflicts_kept);
                    }
                }
            }
            drop(ids);
            writer.spill()?;
            advance(step.len() as u64)
        })
    }

    fn write_records(
        &mut self,
        writer: &mut Writer,
        flusher: &Flusher,
        advance: &mut impl FnMut(u64) -> Result<()>,
        written: &mut Written,
    ) -> Result<()> {
        let has_conflicts = written.conflicts.count > 0;
        // A record that comes several times counts once.
        let mut last_changed = None;
        let mut unflushed = 0;
        in_steps(&mut self.records, |step| {
            let mut accepted = step.to_vec();
            if has_conflicts {
                accepted.clear();
                for &(key, payload) in step {
                    let record = Record::from_key(key)?;
                    if writer.indexed_time(&record)? == record.timestamp() {
                        accepted.push((key, payload));
                    }
                }
            }
            let mut records = writer.records()?;
            for (key, payload) in accepted {
                let record = Record::from_key(key)?;
                let put = records.put(Event { record, payload })?;
                if put != Put::Known {
                    let is_repeat = last_changed.replace(record) == Some(record);
                    written.completed += u64::from(put == Put::Completed && !is_repeat);
                    unflushed += key.len() + payload.len();
                }
            }
            drop(records);
            if unflushed >= FLUSH_LEN {
                unflushed = 0;
                flusher.wake();
            }
            writer.spill()?;
            advance(step.len() as u64)
        })
    }
}

/// Gives `write` the entries in order, while another thread reads the later ones.
fn in_steps<const K: usize>(
    sorted: &mut Sorted<K>,
    mut write: impl FnMut(&[(&[u8; K], &[u8])]) -> Result<()>,
) -> Result<()> {
    let len = |batch: &Result<Entries<K>>| batch.as_ref().map_or(0, Entries::size);
    read_ahead(sorted.batches(), len, |batch| {
        let batch = batch?;
        let entries = Vec::from_iter(batch.iter());
        entries.chunks(STEP_COUNT).try_for_each(&mut write)
    })
}

impl Conflicts {
    fn note(&mut self, origin: u64, conflict: Conflict, kept: usize) {
        self.count += 1;
        self.earliest.insert(origin, conflict);
        if self.earliest.len() > kept {
            self.earliest.pop_last();
        }
    }
}

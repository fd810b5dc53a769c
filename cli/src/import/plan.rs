//! Decides what an import has to write.

use std::collections::BTreeMap;
use std::path::Path;

use aelmdb_negentropy::Record;
use anyhow::Result;
use serde::Serialize;

use super::FAULTS_SHOWN;
use super::entry::{BY_ID_LEN, BY_RECORD_LEN, Entry};
use super::sort::{Sorted, Sorter};
use crate::console;
use crate::record_text::Hex;
use crate::store::Snapshot;

/// LMDB bounds the memory of a transaction by a number of pages, but counts a value that is too
/// large to share a page as one, whatever its size. So a transaction gets only so much of those.
const LARGE_PAYLOAD: u64 = 2000;
pub const LARGE_PAYLOADS_AT_ONCE: u64 = 256 << 20;

pub struct Plan {
    pub new_ids: Sorted<BY_ID_LEN>,
    /// The records of those ids, and the ones that gain a payload.
    pub records: Sorted<BY_RECORD_LEN>,
    /// Records with large payloads that are in neither list, and have to follow.
    pub excess: Sorted<BY_RECORD_LEN>,
    pub counts: Counts,
    pub conflicts: Conflicts,
}

/// What became of the valid lines.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub added: u64,
    /// Records that the store had without a payload.
    pub completed: u64,
    pub known: u64,
}

/// Lines that give a known id another timestamp.
#[derive(Default)]
pub struct Conflicts {
    pub count: u64,
    /// The earliest few, with their causes.
    pub by_line: BTreeMap<u64, String>,
}

/// What the store and the lines so far say of one id.
struct Verdict {
    /// With the first payload that the store lacks, if any.
    entry: Entry,
    /// The line that gave the id its timestamp, unless the store did.
    line: Option<u64>,
    lacks_payload: bool,
}

impl Plan {
    pub fn new(
        entries: &Sorted<BY_ID_LEN>,
        store: Option<&Snapshot>,
        large_payloads_at_once: u64,
        scratch_dir: &Path,
    ) -> Result<Self> {
        let mut new_ids = Sorter::new(scratch_dir)?;
        let mut records = Sorter::new(scratch_dir)?;
        let mut excess = Sorter::new(scratch_dir)?;
        let (mut counts, mut conflicts) = (Counts::default(), Conflicts::default());
        let mut large_payloads = 0;

        let bar = console::record_bar("Checking", entries.len());
        let mut lines = bar.wrap_iter(entries.iter()?).peekable();
        while let Some(first) = lines.next() {
            let (first, line) = Entry::from_by_id(&first?);
            let id = *first.record.id();
            let mut verdict = Verdict::new(first.record, line, store)?;
            verdict.weigh(first, line, &mut conflicts);
            while let Some(next) =
                lines.next_if(|next| matches!(next, Ok(next) if next.starts_with(&id)))
            {
                let (entry, line) = Entry::from_by_id(&next?);
                verdict.weigh(entry, line, &mut conflicts);
            }

            let Verdict { entry, line, .. } = verdict;
            match line {
                Some(_) => counts.added += 1,
                None if entry.payload_len() > 0 => counts.completed += 1,
                None => continue,
            }
            if store.is_some() && entry.payload_len() > LARGE_PAYLOAD {
                large_payloads += entry.payload_len();
                if large_payloads > large_payloads_at_once {
                    excess.push(entry.by_record())?;
                    continue;
                }
            }
            if let Some(line) = line {
                new_ids.push(entry.by_id(line))?;
            }
            records.push(entry.by_record())?;
        }

        counts.known = entries.len() - counts.added - counts.completed - conflicts.count;
        Ok(Self {
            new_ids: new_ids.finish()?,
            records: records.finish()?,
            excess: excess.finish()?,
            counts,
            conflicts,
        })
    }
}

impl Verdict {
    fn new(record: Record, line: u64, snapshot: Option<&Snapshot>) -> Result<Self> {
        let stored = snapshot.map(|snapshot| snapshot.get(record.id()));
        let stored = stored.transpose()?.flatten();
        Ok(Self {
            entry: Entry {
                record: stored.map_or(record, |stored| stored.record),
                payload: 0..0,
            },
            line: stored.is_none().then_some(line),
            lacks_payload: stored.is_none_or(|stored| stored.payload.is_empty()),
        })
    }

    fn weigh(&mut self, entry: Entry, line: u64, conflicts: &mut Conflicts) {
        if entry.record != self.entry.record {
            conflicts.note(line, &entry.record, self);
        } else if self.lacks_payload && entry.payload_len() > 0 {
            self.entry = entry;
            self.lacks_payload = false;
        }
    }
}

impl Conflicts {
    fn note(&mut self, line: u64, record: &Record, known: &Verdict) {
        let source = known
            .line
            .map_or("the store".into(), |line| format!("line {line}"));
        let cause = format!(
            "the id {} has the timestamp {}, but {source} has it at {}",
            Hex(record.id()),
            record.timestamp(),
            known.entry.record.timestamp()
        );
        self.count += 1;
        self.by_line.insert(line, cause);
        if self.by_line.len() > FAULTS_SHOWN {
            self.by_line.pop_last();
        }
    }
}

//! Sorts more entries than fit in memory. The scratch file is written once and read once, both
//! in long stretches. Entries that arrive in order pass through it as they are.

mod entry;
mod scratch;
mod sorted;

use std::io;
use std::mem;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Context, Result};
use entry::{LENGTH_LEN, begin_entry, length, prefix};
use scratch::ScratchWriter;
use sorted::trouble;
pub use sorted::{Entries, Sorted};

/// How many bytes of entries are sorted in memory, to make one run.
const RUN_LEN: usize = 8 << 20;

/// Collects entries: a key of `K` bytes and a value. Equal keys keep their order of arrival.
pub struct Sorter<const K: usize> {
    /// For each entry its key, the length of its value, and that value.
    unsorted: Vec<u8>,
    /// For each of those the [`prefix`] of its key, and where it starts and ends.
    order: Vec<(u64, u32, u32)>,
    run_len: usize,
    scratch: ScratchWriter,
    scratch_dir: PathBuf,
    runs: Vec<Range<u64>>,
    /// The run at the end of the file. An entry that follows its last key is simply added to it.
    last_run: Range<u64>,
    last_key: [u8; K],
    count: u64,
}

impl<const K: usize> Sorter<K> {
    pub fn new(scratch_dir: &Path) -> Self {
        Self {
            unsorted: Vec::new(),
            order: Vec::new(),
            run_len: RUN_LEN,
            scratch: ScratchWriter::new(scratch_dir),
            scratch_dir: scratch_dir.to_owned(),
            runs: Vec::new(),
            last_run: 0..0,
            last_key: [0; K],
            count: 0,
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, key: &[u8; K], value: &[u8]) -> Result<()> {
        let taken = self.store_entry(key, value);
        taken.with_context(|| trouble(&self.scratch_dir))?;
        self.count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sorted<K>> {
        let written = self.write_unsorted();
        self.runs.push(self.last_run);
        let file = written.and_then(|()| self.scratch.finish());
        Ok(Sorted {
            file: file.with_context(|| trouble(&self.scratch_dir))?,
            scratch_dir: self.scratch_dir,
            runs: self.runs,
            count: self.count,
        })
    }

    fn store_entry(&mut self, key: &[u8; K], value: &[u8]) -> io::Result<()> {
        let len = K + LENGTH_LEN + value.len();
        if self.unsorted.len() + len > self.run_len {
            self.write_unsorted()?;
        }
        let last = &self.last_key;
        if self.order.is_empty() && (prefix(last) < prefix(key) || last <= key) {
            self.last_key = *key;
            self.last_run.end += len as u64;
            self.scratch.append(key)?;
            self.scratch.append(&length(value.len()))?;
            return self.scratch.append(value);
        }
        if self.unsorted.capacity() == 0 {
            self.unsorted.reserve_exact(self.run_len);
        }
        let start = self.unsorted.len();
        self.order
            .push((prefix(key), start as u32, (start + len) as u32));
        begin_entry(&mut self.unsorted, key, value.len());
        self.unsorted.extend_from_slice(value);
        Ok(())
    }

    fn write_unsorted(&mut self) -> io::Result<()> {
        if self.order.is_empty() {
            return Ok(());
        }
        let run = self.last_run.end..self.last_run.end + self.unsorted.len() as u64;
        self.runs.push(mem::replace(&mut self.last_run, run));
        let key = |start: u32| &self.unsorted[start as usize..][..K];
        self.order.sort_unstable_by(|a, b| {
            let by_key = a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1)));
            by_key.then(a.1.cmp(&b.1))
        });
        for &(_, start, end) in &self.order {
            self.scratch
                .append(&self.unsorted[start as usize..end as usize])?;
        }
        self.last_key
            .copy_from_slice(key(self.order[self.order.len() - 1].1));
        self.order.clear();
        self.unsorted.clear();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_stable_sort_in_memory_and_repeatably() -> Result<()> {
        let mut rng = fastrand::Rng::with_seed(1);
        // The entries come in sorted stretches of one length.
        let cases = [0, 1, 500, 20_000].map(|count| [1, 300, 6000, 20_000].map(|len| (count, len)));
        for &(count, stretch_len) in cases.as_flattened() {
            let mut entries = Vec::new();
            for _ in 0..count {
                let key = [0; 12].map(|_| rng.u8(..2));
                let longest = if rng.u8(..) == 0 { 400_000 } else { 20 };
                entries.push((key, vec![rng.u8(..); rng.usize(..longest)]));
            }
            for stretch in entries.chunks_mut(stretch_len) {
                stretch.sort_by_key(|entry| entry.0);
            }
            let mut sorter = Sorter::<12>::new(&std::env::temp_dir());
            sorter.run_len = 30_000;
            for (key, value) in &entries {
                sorter.push(key, value)?;
            }
            entries.sort_by_key(|entry| entry.0);

            let mut sorted = sorter.finish()?;
            assert_eq!(sorted.count(), count);
            assert!(stretch_len < entries.len() || sorted.runs.len() <= 1);
            for _ in 0..2 {
                let mut merged = Vec::new();
                for batch in sorted.batches() {
                    merged.extend(batch?.iter().map(|(key, value)| (*key, value.to_vec())));
                }
                assert!(merged == entries);
            }
        }
        Ok(())
    }
}

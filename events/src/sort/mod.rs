//! Sorts more entries than fit in memory. The scratch file is written once and read once, both
//! in long stretches.

mod entry;
mod sorted;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::error::{Context, Result};
use entry::{LENGTH_LEN, begin_entry, prefix, split_entry};
pub use sorted::Sorted;

/// How many bytes of entries are sorted in memory, to make one run.
const RUN_LEN: usize = 8 << 20;
/// A scratch file stays in memory up to this size, so that small jobs don't touch the disk.
const SMALL_FILE: usize = 1 << 20;
const WRITE_LEN: usize = 256 << 10;

/// Collects entries: a key of `K` bytes and a value. Equal keys keep their order of arrival.
pub struct Sorter<const K: usize> {
    /// For each entry its key, the length of its value, and that value.
    unsorted: Vec<u8>,
    /// For each of those the [`prefix`] of its key, and where it starts.
    order: Vec<(u64, u32)>,
    run_len: usize,
    sorted: Sorted<K>,
}

impl<const K: usize> Sorter<K> {
    pub fn new(scratch_dir: &Path) -> Self {
        Self {
            unsorted: Vec::new(),
            order: Vec::new(),
            run_len: RUN_LEN,
            sorted: Sorted {
                file: tempfile::spooled_tempfile_in(SMALL_FILE, scratch_dir),
                scratch_dir: scratch_dir.to_owned(),
                runs: Vec::new(),
                count: 0,
            },
        }
    }

    pub fn count(&self) -> u64 {
        self.sorted.count
    }

    pub fn push(&mut self, key: &[u8; K], value: &[u8]) -> Result<()> {
        if self.unsorted.len() + K + LENGTH_LEN + value.len() > self.run_len {
            self.end_run()?;
        }
        if self.unsorted.capacity() == 0 {
            self.unsorted.reserve_exact(self.run_len);
        }
        self.order.push((prefix(key), self.unsorted.len() as u32));
        begin_entry(&mut self.unsorted, key, value.len());
        self.unsorted.extend_from_slice(value);
        self.sorted.count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sorted<K>> {
        self.end_run()?;
        Ok(self.sorted)
    }

    fn end_run(&mut self) -> Result<()> {
        if self.order.is_empty() {
            return Ok(());
        }
        let key = |start: u32| &self.unsorted[start as usize..][..K];
        self.order.sort_unstable_by(|a, b| {
            let by_key = a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1)));
            by_key.then(a.1.cmp(&b.1))
        });
        self.write_run().with_context(|| self.sorted.trouble())?;
        self.unsorted.clear();
        self.order.clear();
        Ok(())
    }

    fn write_run(&mut self) -> io::Result<()> {
        let mut output = BufWriter::with_capacity(WRITE_LEN, &mut self.sorted.file);
        for &(_, start) in &self.order {
            let entry = &self.unsorted[start as usize..];
            let (_, value) = split_entry::<K>(entry).expect("an entry starts here");
            output.write_all(&entry[..K + LENGTH_LEN + value.len()])?;
        }
        output.flush()?;
        let start = self.sorted.runs.last().map_or(0, |run| run.end);
        let end = start + self.unsorted.len() as u64;
        self.sorted.runs.push(start..end);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_stable_sort_in_memory_and_repeatably() -> Result<()> {
        let mut rng = fastrand::Rng::with_seed(1);
        for count in [0, 1, 500, 20_000] {
            let mut sorter = Sorter::<12>::new(&std::env::temp_dir());
            sorter.run_len = 30_000;
            let mut entries = Vec::new();
            for _ in 0..count {
                let key = [0; 12].map(|_| rng.u8(..2));
                let longest = if rng.u8(..) == 0 { 100_000 } else { 20 };
                let value = vec![rng.u8(..); rng.usize(..longest)];
                sorter.push(&key, &value)?;
                entries.push((key, value));
            }
            entries.sort_by_key(|entry| entry.0);

            let mut sorted = sorter.finish()?;
            assert_eq!(sorted.count(), count);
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

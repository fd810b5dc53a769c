//! Sorts more entries than fit in memory. The scratch file is written once and read once, both
//! in long stretches. Entries that arrive in order pass through it as they are.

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
    /// The key at the end of the last run, while the unsorted entries merely continue that run.
    in_order_up_to: Option<[u8; K]>,
    run_len: usize,
    sorted: Sorted<K>,
}

impl<const K: usize> Sorter<K> {
    pub fn new(scratch_dir: &Path) -> Self {
        Self {
            unsorted: Vec::new(),
            order: Vec::new(),
            in_order_up_to: Some([0; K]),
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
        // What needs no sorting leaves while it is still in the processor's cache.
        let room = match self.in_order_up_to {
            Some(_) => self.run_len.min(WRITE_LEN),
            None => self.run_len,
        };
        if self.unsorted.len() + K + LENGTH_LEN + value.len() > room {
            self.write_out()?;
        }
        if self.unsorted.capacity() == 0 {
            self.unsorted.reserve_exact(self.run_len);
        }
        self.in_order_up_to = self
            .in_order_up_to
            .filter(|last| last <= key)
            .and(Some(*key));
        self.order.push((prefix(key), self.unsorted.len() as u32));
        begin_entry(&mut self.unsorted, key, value.len());
        self.unsorted.extend_from_slice(value);
        self.sorted.count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sorted<K>> {
        self.write_out()?;
        Ok(self.sorted)
    }

    fn write_out(&mut self) -> Result<()> {
        if self.order.is_empty() {
            return Ok(());
        }
        let start = self.sorted.runs.last().map_or(0, |run| run.end);
        let end = start + self.unsorted.len() as u64;
        match self.sorted.runs.last_mut() {
            Some(run) if self.in_order_up_to.is_some() => run.end = end,
            _ => self.sorted.runs.push(start..end),
        }
        let written = match self.in_order_up_to {
            Some(_) => self.sorted.file.write_all(&self.unsorted),
            None => self.sort_and_write(),
        };
        written.with_context(|| self.sorted.trouble())?;
        self.unsorted.clear();
        self.order.clear();
        Ok(())
    }

    fn sort_and_write(&mut self) -> io::Result<()> {
        let key = |start: u32| &self.unsorted[start as usize..][..K];
        self.order.sort_unstable_by(|a, b| {
            let by_key = a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1)));
            by_key.then(a.1.cmp(&b.1))
        });
        let (mut output, mut last_key) = (
            BufWriter::with_capacity(WRITE_LEN, &mut self.sorted.file),
            None,
        );
        for &(_, start) in &self.order {
            let entry = &self.unsorted[start as usize..];
            let (key, value) = split_entry::<K>(entry).expect("an entry starts here");
            output.write_all(&entry[..K + LENGTH_LEN + value.len()])?;
            last_key = Some(key);
        }
        self.in_order_up_to = last_key.copied();
        output.flush()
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

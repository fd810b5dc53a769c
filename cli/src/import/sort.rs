//! Sorts more entries than fit in memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io;
use std::ops::Range;
use std::path::Path;

use super::spool::Spool;

/// How much is sorted in memory, and how much of each sorted run is read at a time.
const RUN_LEN: usize = 16 << 20;
const READ_LEN: usize = 32 << 10;

/// Collects entries of `N` bytes, to be ordered as byte strings.
pub struct Sorter<const N: usize> {
    unsorted: Vec<[u8; N]>,
    run_len: usize,
    sorted: Sorted<N>,
}

pub struct Sorted<const N: usize> {
    spool: Spool,
    runs: Vec<Range<u64>>,
}

impl<const N: usize> Sorter<N> {
    pub fn new(scratch_dir: &Path) -> io::Result<Self> {
        Ok(Self {
            unsorted: Vec::new(),
            run_len: RUN_LEN / N,
            sorted: Sorted {
                spool: Spool::new(scratch_dir)?,
                runs: Vec::new(),
            },
        })
    }

    pub fn push(&mut self, entry: [u8; N]) -> io::Result<()> {
        self.unsorted.push(entry);
        if self.unsorted.len() == self.run_len {
            self.write_run()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Sorted<N>> {
        self.write_run()?;
        self.sorted.spool.flush()?;
        Ok(self.sorted)
    }

    fn write_run(&mut self) -> io::Result<()> {
        // Comparing eight bytes as a number settles most pairs without a call to memcmp.
        let prefix = |entry: &[u8; N]| entry.first_chunk().copied().map(u64::from_be_bytes);
        self.unsorted
            .sort_unstable_by(|a, b| prefix(a).cmp(&prefix(b)).then_with(|| a.cmp(b)));
        let run = self.sorted.spool.append(self.unsorted.as_flattened())?;
        self.sorted.runs.push(run);
        self.unsorted.clear();
        Ok(())
    }
}

impl<const N: usize> Sorted<N> {
    pub fn len(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end / N as u64)
    }

    /// Merges the runs. It can be called again, as a transaction that is retried must.
    pub fn iter(&self) -> io::Result<impl Iterator<Item = io::Result<[u8; N]>>> {
        let mut runs = Vec::new();
        let mut heads = BinaryHeap::new();
        for (index, unread) in self.runs.iter().cloned().enumerate() {
            let mut run = Run {
                unread,
                buffer: Vec::new(),
                position: 0,
            };
            heads.extend(run.next(&self.spool)?.map(|entry| Reverse((entry, index))));
            runs.push(run);
        }
        Ok(std::iter::from_fn(move || {
            let mut least = heads.peek_mut()?;
            let Reverse((entry, index)) = *least;
            match runs[index].next(&self.spool) {
                Ok(Some(next)) => *least = Reverse((next, index)),
                Ok(None) => drop(PeekMut::pop(least)),
                Err(error) => return Some(Err(error)),
            }
            Some(Ok(entry))
        }))
    }
}

struct Run {
    unread: Range<u64>,
    buffer: Vec<u8>,
    position: usize,
}

impl Run {
    fn next<const N: usize>(&mut self, spool: &Spool) -> io::Result<Option<[u8; N]>> {
        if self.position >= self.buffer.len() {
            let start = self.unread.start;
            self.unread.start = self.unread.end.min(start + (READ_LEN / N * N) as u64);
            spool.read(start..self.unread.start, &mut self.buffer)?;
            self.position = 0;
        }
        let entry = self.buffer[self.position..].first_chunk().copied();
        self.position += N;
        Ok(entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merges_many_runs_in_order_and_repeatably() {
        for count in [0, 1, 5000, 23_456u64] {
            let mut sorter = Sorter::<12>::new(&std::env::temp_dir()).unwrap();
            sorter.run_len = 5000;
            let mut entries = Vec::new();
            for n in 0..count {
                let scrambled = ((n % 7) << 40) + n * 2_654_435_761 % 10_007;
                let mut entry = [0; 12];
                entry[4..].copy_from_slice(&scrambled.to_be_bytes());
                sorter.push(entry).unwrap();
                entries.push(entry);
            }
            entries.sort();

            let sorted = sorter.finish().unwrap();
            assert_eq!(sorted.len(), count);
            for _ in 0..2 {
                let merged: io::Result<Vec<_>> = sorted.iter().unwrap().collect();
                assert_eq!(merged.unwrap(), entries);
            }
        }
    }
}

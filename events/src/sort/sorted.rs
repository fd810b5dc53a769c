//! Reads the sorted runs of a scratch file as one sequence.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, Read, Seek, SeekFrom};
use std::iter;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use tempfile::SpooledTempFile;

use super::entry::{LENGTH_LEN, begin_entry, prefix, split_entry, split_head};
use crate::error::{Context, Result};

/// The runs share this much memory. Each starts with a short read and doubles that up to its
/// share, so runs that merely follow one another hold little while they wait.
const BUFFERS_LEN: usize = 8 << 20;
const FIRST_READ_LEN: usize = 1 << 10;
const SHARE: RangeInclusive<usize> = 8 << 10..=128 << 10;

/// A batch has at most this many bytes, or else one entry.
const BATCH_LEN: usize = 256 << 10;

/// Some consecutive entries.
pub struct Entries<const K: usize> {
    bytes: Vec<u8>,
    /// Where each lies. Following their lengths instead would miss the cache at every entry.
    places: Vec<Range<usize>>,
}

impl<const K: usize> Entries<K> {
    /// In bytes.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8; K], &[u8])> {
        self.places.iter().map(|place| {
            let entry = self.bytes[place.clone()].split_first_chunk();
            let (key, rest) = entry.expect("an entry lies here");
            (key, &rest[LENGTH_LEN..])
        })
    }
}

pub struct Sorted<const K: usize> {
    /// It has no name, so it vanishes however the process ends.
    pub(super) file: SpooledTempFile,
    pub(super) scratch_dir: PathBuf,
    pub(super) runs: Vec<Range<u64>>,
    pub(super) count: u64,
}

impl<const K: usize> Sorted<K> {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// All entries in order, a batch at a time.
    pub fn batches(&mut self) -> impl Iterator<Item = Result<Entries<K>>> + Send {
        let (mut merge, mut unread) = (None, 0..self.runs.last().map_or(0, |run| run.end));
        iter::from_fn(move || {
            let mut next = || match &mut merge {
                None if self.runs.len() <= 1 => read_batch(&mut self.file, &mut unread),
                None => merge.insert(Merge::new(self)?).next_batch(&mut self.file),
                Some(merge) => merge.next_batch(&mut self.file),
            };
            next()
                .with_context(|| trouble(&self.scratch_dir))
                .transpose()
        })
    }
}

pub fn trouble(scratch_dir: &Path) -> String {
    format!("cannot use a scratch file in {}", scratch_dir.display())
}

/// The next entries of a file with one run. They need no merging, and so are a batch as they lie.
fn read_batch<const K: usize>(
    file: &mut SpooledTempFile,
    unread: &mut Range<u64>,
) -> io::Result<Option<Entries<K>>> {
    let mut bytes = vec![0; (unread.end - unread.start).min(BATCH_LEN as u64) as usize];
    file.seek(SeekFrom::Start(unread.start))?;
    file.read_exact(&mut bytes)?;
    let Some((_, first_len)) = split_head::<K>(&bytes) else {
        return Ok(None);
    };
    if K + LENGTH_LEN + first_len > BATCH_LEN {
        bytes.resize(K + LENGTH_LEN + first_len, 0);
        file.read_exact(&mut bytes[BATCH_LEN..])?;
    }
    let (mut places, mut end) = (Vec::new(), 0);
    while let Some((_, value)) = split_entry::<K>(&bytes[end..]) {
        let start = end;
        end += K + LENGTH_LEN + value.len();
        places.push(start..end);
    }
    unread.start += end as u64;
    Ok(Some(Entries { bytes, places }))
}

struct Merge<const K: usize> {
    runs: Vec<Run>,
    heads: BinaryHeap<Reverse<Head<K>>>,
}

/// The next entry of a run, whose value is still unread. The fields are compared in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head<const K: usize> {
    prefix: u64,
    key: [u8; K],
    run: usize,
    value_len: usize,
}

impl<const K: usize> Merge<K> {
    fn new(sorted: &mut Sorted<K>) -> io::Result<Self> {
        let share = (BUFFERS_LEN / sorted.runs.len().max(1)).clamp(*SHARE.start(), *SHARE.end());
        let (mut runs, mut heads) = (Vec::new(), BinaryHeap::new());
        for (index, unread) in sorted.runs.iter().cloned().enumerate() {
            let mut run = Run {
                unread,
                share,
                buffer: Vec::new(),
                position: 0,
            };
            heads.extend(run.head(index, &mut sorted.file)?.map(Reverse));
            runs.push(run);
        }
        Ok(Self { runs, heads })
    }

    fn next_batch(&mut self, file: &mut SpooledTempFile) -> io::Result<Option<Entries<K>>> {
        let (mut batch, mut places) = (Vec::new(), Vec::new());
        while let Some(mut least) = self.heads.peek_mut() {
            let Reverse(head) = &*least;
            let len = K + LENGTH_LEN + head.value_len;
            if batch.is_empty() {
                batch.reserve_exact(len.max(BATCH_LEN));
            } else if batch.len() + len > BATCH_LEN {
                break;
            }
            let run = &mut self.runs[head.run];
            places.push(batch.len()..batch.len() + len);
            begin_entry(&mut batch, &head.key, head.value_len);
            run.take(head.value_len, file, |part| batch.extend_from_slice(part))?;
            match run.head(head.run, file)? {
                Some(next) => *least = Reverse(next),
                None => drop(PeekMut::pop(least)),
            }
        }
        Ok((!batch.is_empty()).then_some(Entries {
            bytes: batch,
            places,
        }))
    }
}

struct Run {
    unread: Range<u64>,
    share: usize,
    buffer: Vec<u8>,
    position: usize,
}

impl Run {
    fn head<const K: usize>(
        &mut self,
        run: usize,
        file: &mut SpooledTempFile,
    ) -> io::Result<Option<Head<K>>> {
        if self.unread.is_empty() && self.position == self.buffer.len() {
            (self.buffer, self.position) = (Vec::new(), 0);
            return Ok(None);
        }
        let (key, value_len) = match split_head(&self.buffer[self.position..]) {
            Some((&key, value_len)) => {
                self.position += K + LENGTH_LEN;
                (key, value_len)
            }
            None => (
                self.take_array(file)?,
                u32::from_ne_bytes(self.take_array(file)?) as usize,
            ),
        };
        Ok(Some(Head {
            prefix: prefix(&key),
            key,
            run,
            value_len,
        }))
    }

    fn take_array<const N: usize>(&mut self, file: &mut SpooledTempFile) -> io::Result<[u8; N]> {
        let (mut array, mut filled) = ([0; N], 0);
        self.take(N, file, |part| {
            array[filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        })?;
        Ok(array)
    }

    /// Passes the next `len` bytes to `put`, in as many parts as it takes.
    fn take(
        &mut self,
        mut len: usize,
        file: &mut SpooledTempFile,
        mut put: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        while len > self.buffer.len() - self.position {
            put(&self.buffer[self.position..]);
            len -= self.buffer.len() - self.position;
            self.refill(file)?;
        }
        put(&self.buffer[self.position..][..len]);
        self.position += len;
        Ok(())
    }

    fn refill(&mut self, file: &mut SpooledTempFile) -> io::Result<()> {
        if self.unread.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let wanted = (2 * self.buffer.len()).clamp(FIRST_READ_LEN, self.share);
        let len = (self.unread.end - self.unread.start).min(wanted as u64);
        self.buffer
            .reserve_exact((len as usize).saturating_sub(self.buffer.len()));
        self.buffer.resize(len as usize, 0);
        file.seek(SeekFrom::Start(self.unread.start))?;
        file.read_exact(&mut self.buffer)?;
        self.unread.start += len;
        self.position = 0;
        Ok(())
    }
}

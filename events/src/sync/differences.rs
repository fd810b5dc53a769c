//! The ids that only one end has. They are kept in scratch files, since there may be millions.

use std::path::{Path, PathBuf};
use std::{fmt, iter, mem};

use aelmdb_negentropy::{Id, Record};

use crate::error::Result;
use crate::sort::{Sorted, Sorter};

type Key = [u8; Record::KEY_SIZE];
/// A place in a list, big-endian so that it sorts.
const POSITION_LEN: usize = size_of::<u64>();
/// A long list of ids is kept in runs of so many.
const RUN_LEN: usize = 4096;

/// The ids that only one of two sides has.
#[derive(Debug)]
pub struct Differences {
    /// Those that only we have.
    pub have: IdList,
    /// Those that only the other side has.
    pub need: IdList,
}

/// Collects what a [streaming](aelmdb_negentropy::Initiator::reconcile_streaming) reconciliation
/// reports, in bounded memory and without its repeats.
pub struct Collector {
    have: Reports,
    need: Reports,
}

/// Ids, each once, in the order in which they were found. That is mostly the order of their
/// records, in which they are quickest to read and to write.
pub struct IdList {
    /// The values are runs of ids.
    runs: Sorted<POSITION_LEN>,
    count: u64,
}

struct Reports {
    runs: Sorter<POSITION_LEN>,
    count: u64,
    /// The highest key so far. A report from below it may repeat an earlier one.
    reached: Option<Key>,
    may_repeat: bool,
    scratch_dir: PathBuf,
}

impl Collector {
    /// It keeps long lists in nameless files in `scratch_dir`.
    pub fn new(scratch_dir: &Path) -> Self {
        Self {
            have: Reports::new(scratch_dir),
            need: Reports::new(scratch_dir),
        }
    }

    /// Takes one report.
    pub fn note(&mut self, found: aelmdb_negentropy::Differences) -> Result<()> {
        if let (Some(first), Some(last)) = (found.have().first(), found.have().last()) {
            let ids = Vec::from_iter(found.have().iter().map(|record| *record.id()));
            self.have.may_repeat |= Some(*first.key()) <= self.have.reached;
            self.have.push(&ids, last.key())?;
        }
        for need in found.need() {
            // Unlike a record's key, an upper bound is not itself part of the report.
            self.need.may_repeat |= Some(*need.lower.key()) < self.need.reached;
            self.need.push(need.ids, need.upper.key())?;
        }
        Ok(())
    }

    /// Takes differences that were found another way, and that no other report repeats.
    pub fn note_once(&mut self, have: &[Record], need: &[Id]) -> Result<()> {
        let nowhere = [0; Record::KEY_SIZE];
        for records in have.chunks(RUN_LEN) {
            let ids = Vec::from_iter(records.iter().map(|record| *record.id()));
            self.have.push(&ids, &nowhere)?;
        }
        need.chunks(RUN_LEN)
            .try_for_each(|ids| self.need.push(ids, &nowhere))
    }

    /// All that was reported.
    pub fn finish(self) -> Result<Differences> {
        Ok(Differences {
            have: self.have.finish()?,
            need: self.need.finish()?,
        })
    }
}

impl Reports {
    fn new(scratch_dir: &Path) -> Self {
        Self {
            runs: Sorter::new(scratch_dir),
            count: 0,
            reached: None,
            may_repeat: false,
            scratch_dir: scratch_dir.to_owned(),
        }
    }

    fn push(&mut self, ids: &[Id], end: &Key) -> Result<()> {
        self.runs
            .push(&self.count.to_be_bytes(), ids.as_flattened())?;
        self.count += ids.len() as u64;
        self.reached = self.reached.max(Some(*end));
        Ok(())
    }

    fn finish(self) -> Result<IdList> {
        let list = IdList {
            runs: self.runs.finish()?,
            count: self.count,
        };
        match self.may_repeat {
            true => list.without_repeats(&self.scratch_dir),
            false => Ok(list),
        }
    }
}

impl IdList {
    /// How many there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The ids from the first on, `len` at a time, or one if that is 0.
    pub fn chunks(&mut self, len: usize) -> impl Iterator<Item = Result<Vec<Id>>> {
        let len = len.max(1);
        let (mut batches, mut waiting) = (self.runs.batches(), Vec::<Id>::new());
        iter::from_fn(move || {
            while waiting.len() < len {
                match batches.next() {
                    Some(Ok(runs)) => runs
                        .iter()
                        .for_each(|(_, ids)| waiting.extend_from_slice(ids.as_chunks().0)),
                    Some(Err(error)) => return Some(Err(error)),
                    None => break,
                }
            }
            let rest = waiting.split_off(len.min(waiting.len()));
            (!waiting.is_empty()).then(|| Ok(mem::replace(&mut waiting, rest)))
        })
    }

    /// Sorts by id to bring repeats together, and then back into the order found.
    fn without_repeats(mut self, scratch_dir: &Path) -> Result<Self> {
        let mut by_id = Sorter::new(scratch_dir);
        for runs in self.runs.batches() {
            for (start, ids) in runs?.iter() {
                let ids: &[Id] = ids.as_chunks().0;
                for (position, id) in (u64::from_be_bytes(*start)..).zip(ids) {
                    by_id.push(id, &position.to_be_bytes())?;
                }
            }
        }
        drop(self);

        let (mut runs, mut previous) = (Sorter::new(scratch_dir), None);
        for entries in by_id.finish()?.batches() {
            for (id, position) in entries?.iter() {
                if previous.replace(*id) != Some(*id) {
                    runs.push(&position.as_chunks().0[0], id)?;
                }
            }
        }
        Ok(Self {
            count: runs.count(),
            runs: runs.finish()?,
        })
    }
}

impl fmt::Debug for IdList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("IdList").field(&self.count).finish()
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collector").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use aelmdb_negentropy::{Initiator, Options, Responder, VectorStorage};

    use super::*;

    /// Short frames reopen the end, which one side lacks, while the start is being searched.
    #[test]
    fn each_difference_is_listed_once_though_it_is_reported_again() -> Result<()> {
        let mut rng = fastrand::Rng::with_seed(1);
        let all = (0..20_000).map(|time| Record::new(time, [0; 32].map(|_| rng.u8(..))));
        let all = all.collect::<Result<Vec<_>, _>>()?;
        let side = |keeps: fn(u64) -> bool| {
            VectorStorage::from_iter(all.iter().copied().filter(|r| keeps(r.timestamp())))
        };
        let a = side(|time| time > 700 || time % 7 > 0);
        let b = side(|time| (time > 700 || time % 9 > 0) && time < 17_000);

        let options = Options::default().frame_limit(Some(4096));
        let (mut streaming, mut keeping) = (Initiator::new(options)?, Initiator::new(options)?);
        let mut responder = Responder::new(options)?;
        let (mut collector, mut reported) = (Collector::new(&std::env::temp_dir()), 0);
        let mut next = Some(keeping.initiate(&a)?);
        while let Some(query) = next {
            let reply = responder.respond(&b, &query)?;
            keeping.reconcile(&a, &reply)?;
            next = streaming.reconcile_streaming(&a, &reply, |found| {
                reported += found.have().len() + found.need_ids().len();
                collector.note(found).unwrap();
            })?;
        }

        let expected = keeping.differences();
        let expected_have = Vec::from_iter(expected.have().iter().map(|record| *record.id()));
        assert!(reported > expected_have.len() + expected.need_ids().len());
        let Differences { have, need } = collector.finish()?;
        for (mut list, expected) in [(have, &expected_have[..]), (need, expected.need_ids())] {
            assert_eq!(list.count(), expected.len() as u64);
            assert!(list.chunks(100).collect::<Result<Vec<_>>>()?.concat() == expected);
        }
        Ok(())
    }
}

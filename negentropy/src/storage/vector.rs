//! A set in memory.

use std::fmt;
use std::ops::Range;

use super::{Storage, check_rank, check_ranks};
use crate::{Aggregate, Bound, Record, Result};

/// An unchanging set in memory: a sorted array with prefix sums, at 80 bytes a record.
///
/// Collect it from records in any order. A record given twice counts once.
///
/// ```
/// # use aelmdb_negentropy::{Record, VectorStorage};
/// let (early, late) = (Record::new(1, [9; 32])?, Record::new(2, [0; 32])?);
/// let storage = VectorStorage::from_iter([late, early, late]);
/// assert_eq!(storage.records(), [early, late]);
/// # Ok::<(), aelmdb_negentropy::Error>(())
/// ```
#[derive(Clone)]
pub struct VectorStorage {
    records: Vec<Record>,
    /// The aggregate of the first `i` records, for `i` up to and including all.
    prefixes: Vec<Aggregate>,
}

impl VectorStorage {
    /// The records, in order.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The rank of a bound that is known to be `from` or more. Doubling steps
    /// make its cost follow the distance and not the size of the set.
    fn rank_from(&self, mut from: usize, bound: &Bound) -> usize {
        let is_before = |record: &Record| record.0 < bound.key;
        let mut step = 8;
        while self.records.get(from + step).is_some_and(is_before) {
            from += step;
            step *= 2;
        }
        let to = self.records.len().min(from + step);
        from + self.records[from..to].partition_point(is_before)
    }
}

impl From<Vec<Record>> for VectorStorage {
    fn from(mut records: Vec<Record>) -> Self {
        records.sort_unstable();
        records.dedup();
        let mut prefix = Aggregate::default();
        let mut prefixes = Vec::with_capacity(records.len() + 1);
        prefixes.push(prefix);
        prefixes.extend(records.iter().map(|record| {
            prefix += Aggregate::of(record.id());
            prefix
        }));
        Self { records, prefixes }
    }
}

impl FromIterator<Record> for VectorStorage {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        Vec::from_iter(records).into()
    }
}

impl Default for VectorStorage {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl fmt::Debug for VectorStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(&self.records).finish()
    }
}

impl Storage for VectorStorage {
    #[inline]
    fn size(&self) -> Result<u64> {
        Ok(self.records.len() as u64)
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        Ok(self.records.partition_point(|record| record.0 < bound.key) as u64)
    }

    #[inline]
    fn select(&self, rank: u64) -> Result<Record> {
        check_rank(rank, self.size()?)?;
        Ok(self.records[rank as usize])
    }

    #[inline]
    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        check_ranks(&ranks, self.size()?)?;
        Ok(self.prefixes[ranks.end as usize] - self.prefixes[ranks.start as usize])
    }

    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        check_ranks(&ranks, self.size()?)?;
        records.extend_from_slice(&self.records[ranks.start as usize..ranks.end as usize]);
        Ok(())
    }

    fn rank_many(&self, bounds: &[Bound], prefixes: &mut [Aggregate]) -> Result<()> {
        let mut last = None;
        for (bound, prefix) in bounds.iter().zip(prefixes) {
            let rank = match last {
                Some(from) => self.rank_from(from, bound),
                None => self.rank(bound)? as usize,
            };
            *prefix = self.prefixes[rank];
            last = Some(rank);
        }
        Ok(())
    }
}

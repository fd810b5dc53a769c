//! What the protocol asks of a set of records.

mod aelmdb;
mod vector;

use std::ops::Range;

pub use self::aelmdb::AelmdbStorage;
pub use self::vector::VectorStorage;

use crate::{Aggregate, Bound, Error, Fingerprint, Record, Result};

/// An ordered set of records that can be summarized by range: the read side of
/// the paper's range-summarizable order-statistics store.
///
/// A record's *rank* is the number of records before it. The set must not
/// change during a call of a reconciler, but may between calls.
///
/// Four methods are required, and each should take logarithmic time at most.
/// The reconcilers ask their questions in batches, through
/// [`rank_many`](Self::rank_many), [`select_many`](Self::select_many) and
/// [`enumerate`](Self::enumerate); override those if neighbouring questions can
/// share work.
///
/// Return your own failures with [`Error::storage`]. This storage
/// scans only to be short:
///
/// ```
/// use std::ops::Range;
///
/// use aelmdb_negentropy::{Aggregate, Bound, Record, Result, Storage};
///
/// struct Sorted(Vec<Record>);
///
/// impl Storage for Sorted {
///     fn size(&self) -> Result<u64> {
///         Ok(self.0.len() as u64)
///     }
///
///     fn rank(&self, bound: &Bound) -> Result<u64> {
///         Ok(self.0.partition_point(|record| record.key() < bound.key()) as u64)
///     }
///
///     fn select(&self, rank: u64) -> Result<Record> {
///         Ok(self.0[rank as usize])
///     }
///
///     fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
///         let records = &self.0[ranks.start as usize..ranks.end as usize];
///         Ok(records.iter().map(|record| Aggregate::of(record.id())).sum())
///     }
/// }
/// ```
pub trait Storage {
    /// The number of records.
    fn size(&self) -> Result<u64>;

    /// The number of records before `bound`.
    fn rank(&self, bound: &Bound) -> Result<u64>;

    /// The record of this rank, which is less than the size.
    fn select(&self, rank: u64) -> Result<Record>;

    /// The aggregate of the records of these ranks, which end at the size or before.
    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate>;

    /// Appends the records of these ranks to `records`, in order.
    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        for rank in ranks {
            records.push(self.select(rank)?);
        }
        Ok(())
    }

    /// For each of the ascending `bounds`, gets the aggregate of all records
    /// before it, whose count is the bound's rank. The slices are equally long.
    fn rank_many(&self, bounds: &[Bound], prefixes: &mut [Aggregate]) -> Result<()> {
        for (bound, prefix) in bounds.iter().zip(prefixes) {
            *prefix = self.aggregate(0..self.rank(bound)?)?;
        }
        Ok(())
    }

    /// Cuts the set before each of the ascending `ranks`, which are greater than
    /// zero and less than the size. Gets the bound [between](Bound::between) the
    /// records on the two sides of the cut, and the aggregate of all records
    /// before it. The slices are equally long.
    fn select_many(
        &self,
        ranks: &[u64],
        bounds: &mut [Bound],
        prefixes: &mut [Aggregate],
    ) -> Result<()> {
        for ((&rank, bound), prefix) in ranks.iter().zip(bounds).zip(prefixes) {
            let before = self.select(rank.wrapping_sub(1))?;
            *bound = Bound::between(&before, &self.select(rank)?);
            *prefix = self.aggregate(0..rank)?;
        }
        Ok(())
    }

    /// As [`select_many`](Self::select_many), but each cut may move by up to `slack`
    /// records to where it costs less, and its bound need not be the shortest. The ranks
    /// are more than twice `slack` apart, and as far from the ends of the set. Only
    /// [`Options::split_at_pages`](crate::Options::split_at_pages) gives any slack.
    fn select_near(
        &self,
        ranks: &[u64],
        slack: u64,
        bounds: &mut [Bound],
        prefixes: &mut [Aggregate],
    ) -> Result<()> {
        let _ = slack;
        self.select_many(ranks, bounds, prefixes)
    }

    /// The fingerprint of the whole set.
    fn fingerprint(&self) -> Result<Fingerprint> {
        Ok(self.aggregate(0..self.size()?)?.fingerprint())
    }
}

/// Refuses ranks that a storage of `size` records does not have.
#[inline]
fn check_ranks(ranks: &Range<u64>, size: u64) -> Result<()> {
    if ranks.start <= ranks.end && ranks.end <= size {
        return Ok(());
    }
    let rank = ranks.start.max(ranks.end);
    Err(Error::RankOutOfRange { rank, size })
}

/// Refuses a rank at which a storage of `size` records has none.
#[inline]
fn check_rank(rank: u64, size: u64) -> Result<()> {
    if rank < size {
        return Ok(());
    }
    Err(Error::RankOutOfRange { rank, size })
}

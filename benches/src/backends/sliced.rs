//! A slice of time in a tree that answers each question from its root.

use std::ops::Range;

use aelmdb_negentropy::{Aggregate, Bound, Record, Result, Storage};

/// A whole replica. All ranks given to it are those of records.
pub trait Tree {
    /// The aggregate of the records before a bound.
    fn prefix(&self, bound: &Bound) -> Result<Aggregate>;

    fn select(&self, rank: u64) -> Result<Record>;

    /// For a rank above zero: the record before it, its own, and the aggregate of all before it.
    fn cut(&self, rank: u64) -> Result<(Record, Record, Aggregate)>;

    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()>;
}

/// Finds the slice's ends once, and asks the tree no more than the protocol needs.
pub struct Sliced<T> {
    tree: T,
    timestamps: Range<u64>,
    /// The aggregate of the tree's records before the slice.
    before: Aggregate,
    total: Aggregate,
}

impl<T: Tree> Sliced<T> {
    pub fn new(tree: T, timestamps: Range<u64>) -> Result<Self> {
        let before = tree.prefix(&Bound::at(timestamps.start))?;
        let total = tree.prefix(&Bound::at(timestamps.end))? - before;
        Ok(Self {
            tree,
            timestamps,
            before,
            total,
        })
    }

    fn prefix_of_bound(&self, bound: &Bound) -> Result<Aggregate> {
        Ok(match bound.timestamp() {
            timestamp if timestamp < self.timestamps.start => Aggregate::default(),
            timestamp if timestamp >= self.timestamps.end => self.total,
            _ => self.tree.prefix(bound)? - self.before,
        })
    }

    fn prefix_of_rank(&self, rank: u64) -> Result<Aggregate> {
        Ok(match rank {
            0 => Aggregate::default(),
            _ if rank == self.total.count() => self.total,
            _ => self.tree.cut(self.before.count() + rank)?.2 - self.before,
        })
    }
}

impl<T: Tree> Storage for Sliced<T> {
    fn size(&self) -> Result<u64> {
        Ok(self.total.count())
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        Ok(self.prefix_of_bound(bound)?.count())
    }

    fn select(&self, rank: u64) -> Result<Record> {
        self.tree.select(self.before.count() + rank)
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        Ok(self.prefix_of_rank(ranks.end)? - self.prefix_of_rank(ranks.start)?)
    }

    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        if ranks.is_empty() {
            return Ok(());
        }
        let first = self.before.count();
        records.reserve((ranks.end - ranks.start) as usize);
        self.tree
            .enumerate(first + ranks.start..first + ranks.end, records)
    }

    fn rank_many(&self, bounds: &[Bound], prefixes: &mut [Aggregate]) -> Result<()> {
        for (bound, prefix) in bounds.iter().zip(prefixes) {
            *prefix = self.prefix_of_bound(bound)?;
        }
        Ok(())
    }

    fn select_many(
        &self,
        ranks: &[u64],
        bounds: &mut [Bound],
        prefixes: &mut [Aggregate],
    ) -> Result<()> {
        for ((rank, bound), prefix) in ranks.iter().zip(bounds).zip(prefixes) {
            let (before, after, through) = self.tree.cut(self.before.count() + rank)?;
            (*bound, *prefix) = (Bound::between(&before, &after), through - self.before);
        }
        Ok(())
    }
}

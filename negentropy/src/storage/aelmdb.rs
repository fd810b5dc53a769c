//! A set in an AELMDB database.

use std::cell::RefCell;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Range, RangeBounds};

use aelmdb::Transaction;
use aelmdb::rsos::{KeyRef, Point, Walk};
use arrayvec::ArrayVec;

use super::{Storage, check_rank, check_ranks};
use crate::hash::LANES;
use crate::memory::fill;
use crate::record::Key;
use crate::survey::BATCH;
use crate::{Aggregate, Bound, Error, Record, RecordDatabase, Result, database};

/// The most keys fetched by one call to the engine: a few leaves of them.
const KEYS_AT_ONCE: usize = 512;

/// The records of a database as one transaction sees them: all, or a slice of time.
///
/// It answers from the aggregates in the branch pages, through a walk that keeps
/// its place in the tree. Making one costs a descent or two, whatever the size
/// of the database.
///
/// ```
/// use aelmdb_negentropy::{AelmdbStorage, Record, Storage, create_database};
///
/// # let dir = tempfile::tempdir()?;
/// let env = aelmdb::Environment::new().open(dir.path())?;
/// let db = create_database(&env, None)?;
/// let mut txn = env.begin_rw_txn()?;
/// for n in 0..100 {
///     db.insert(&mut txn, Record::new(n.into(), [n; 32])?.key(), "payload")?;
/// }
/// assert_eq!(AelmdbStorage::new(&txn, db)?.size()?, 100);
/// assert_eq!(AelmdbStorage::slice(&txn, db, 10..=19)?.size()?, 10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A key longer than a record's is an [`Error::KeyLength`] of the call that
/// reads it. A shorter one cannot be written.
#[derive(Debug)]
pub struct AelmdbStorage<'txn> {
    walk: RefCell<Walk<'txn>>,
    /// The aggregate of the database's records before the slice.
    before: Aggregate,
    /// The aggregate of the slice.
    total: Aggregate,
    /// The first timestamp after the slice.
    end: u64,
}

impl<'txn> AelmdbStorage<'txn> {
    /// All records of the database.
    ///
    /// # Errors
    /// As for [`slice`](Self::slice).
    pub fn new(txn: &'txn impl Transaction, db: RecordDatabase) -> Result<Self> {
        Self::slice(txn, db, ..)
    }

    /// The records with these timestamps. Both peers should choose the same ones.
    ///
    /// # Errors
    /// [`Error::Schema`] or [`Error::Database`]; [`Error::ReservedTimestamp`] if
    /// the range takes in a key with the timestamp `u64::MAX`.
    pub fn slice(
        txn: &'txn impl Transaction,
        db: RecordDatabase,
        timestamps: impl RangeBounds<u64>,
    ) -> Result<Self> {
        let start = match timestamps.start_bound() {
            Included(&start) => start,
            Excluded(&start) => start.saturating_add(1),
            Unbounded => 0,
        };
        let end = match timestamps.end_bound() {
            Included(&end) => end.saturating_add(1),
            Excluded(&end) => end,
            Unbounded => u64::MAX,
        }
        .max(start);

        database::check(txn, db)?;
        let view = db.view(txn)?;
        let mut walk = view.walk()?;
        let (bounds, mut points) = ([start, end].map(Bound::at), [Point::START; 2]);
        let first = usize::from(start == 0);
        walk.rank(
            &bounds.each_ref().map(key_ref)[first..],
            &mut points[first..],
        )?;
        if timestamps.contains(&u64::MAX) && points[1].rank != view.len()? {
            return Err(Error::ReservedTimestamp);
        }
        let [before, through] = points.each_ref().map(prefix_at);
        if through.count() < before.count() {
            return Err(Error::StorageOutOfOrder);
        }
        Ok(Self {
            walk: RefCell::new(walk),
            before,
            total: through - before,
            end,
        })
    }

    /// The aggregate of the slice's records before a point of the database.
    #[inline]
    fn prefix(&self, point: &Point) -> Aggregate {
        match point.rank.checked_sub(self.before.count()) {
            None => Aggregate::default(),
            Some(rank) if rank > self.total.count() => self.total,
            Some(_) => prefix_at(point) - self.before,
        }
    }

    /// The aggregate of the slice's records before one of its ranks.
    fn prefix_of_rank(&self, rank: u64) -> Result<Aggregate> {
        if rank == 0 {
            return Ok(Aggregate::default());
        }
        if rank == self.total.count() {
            return Ok(self.total);
        }
        let mut points = [Point::START];
        let ranks = [self.before.count() + rank];
        self.walk.borrow_mut().select(&ranks, &mut points)?;
        Ok(self.prefix(&points[0]))
    }
}

#[inline]
fn key_ref(bound: &Bound) -> KeyRef<'_> {
    KeyRef::new(bound.key())
}

#[inline]
fn prefix_at(point: &Point) -> Aggregate {
    Aggregate::new(point.rank, &point.sum.to_bytes())
}

#[inline]
fn record(key: KeyRef<'_>) -> Result<Record> {
    Record::from_key(key.as_bytes())
}

impl Storage for AelmdbStorage<'_> {
    #[inline]
    fn size(&self) -> Result<u64> {
        Ok(self.total.count())
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        let mut prefixes = [Aggregate::default()];
        self.rank_many(&[*bound], &mut prefixes)?;
        Ok(prefixes[0].count())
    }

    fn select(&self, rank: u64) -> Result<Record> {
        check_rank(rank, self.total.count())?;
        let mut keys = [KeyRef::EMPTY];
        self.walk
            .borrow_mut()
            .keys(self.before.count() + rank, &mut keys)?;
        record(keys[0])
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        check_ranks(&ranks, self.total.count())?;
        let before = self.prefix_of_rank(ranks.start)?;
        Ok(self.prefix_of_rank(ranks.end)? - before)
    }

    fn enumerate(&self, mut ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        check_ranks(&ranks, self.total.count())?;
        let mut walk = self.walk.borrow_mut();
        let mut keys = ArrayVec::<_, KEYS_AT_ONCE>::new();
        while !ranks.is_empty() {
            let len = (ranks.end - ranks.start).min(KEYS_AT_ONCE as u64);
            keys.truncate(len as usize);
            let more = len as usize - keys.len();
            fill(&mut keys, KeyRef::EMPTY, more);
            walk.keys(self.before.count() + ranks.start, &mut keys)?;
            // Checking first leaves a copying loop with no branch in it.
            for key in keys.iter() {
                Record::check_key(key.as_bytes())?;
            }
            records.extend(keys.iter().map(|key| {
                let bytes = key.as_bytes().first_chunk();
                Record(Key(*bytes.expect("its length was checked")))
            }));
            ranks.start += len;
        }
        Ok(())
    }

    fn rank_many(&self, bounds: &[Bound], prefixes: &mut [Aggregate]) -> Result<()> {
        let mut walk = self.walk.borrow_mut();
        for (bounds, prefixes) in bounds.chunks(BATCH).zip(prefixes.chunks_mut(BATCH)) {
            // Bounds past the slice, such as infinity, need no search.
            let is_within = |bound: &Bound| bound.timestamp() < self.end;
            let len = bounds
                .iter()
                .rposition(is_within)
                .map_or(0, |last| last + 1);
            let mut keys = ArrayVec::<_, BATCH>::new();
            let mut points = ArrayVec::<_, BATCH>::new();
            for bound in &bounds[..len] {
                keys.push(key_ref(bound));
            }
            fill(&mut points, Point::START, len);
            walk.rank(&keys, &mut points)?;

            let (within, past) = prefixes.split_at_mut(len.min(prefixes.len()));
            for (prefix, point) in within.iter_mut().zip(&points) {
                *prefix = self.prefix(point);
            }
            past.fill(self.total);
        }
        Ok(())
    }

    fn select_many(
        &self,
        ranks: &[u64],
        bounds: &mut [Bound],
        prefixes: &mut [Aggregate],
    ) -> Result<()> {
        self.select_near(ranks, 0, bounds, prefixes)
    }

    fn select_near(
        &self,
        ranks: &[u64],
        slack: u64,
        bounds: &mut [Bound],
        prefixes: &mut [Aggregate],
    ) -> Result<()> {
        let mut walk = self.walk.borrow_mut();
        let mut absolute = [0; LANES];
        let outputs = bounds.chunks_mut(LANES).zip(prefixes.chunks_mut(LANES));
        for (ranks, (bounds, prefixes)) in ranks.chunks(LANES).zip(outputs) {
            for (&rank, absolute) in ranks.iter().zip(&mut absolute) {
                check_rank(rank.wrapping_sub(1).max(rank), self.total.count())?;
                *absolute = self.before.count() + rank;
            }
            let len = ranks.len();
            let mut points = ArrayVec::<_, LANES>::new();
            let mut neighbours = ArrayVec::<_, LANES>::new();
            fill(&mut points, Point::START, len);
            fill(&mut neighbours, [KeyRef::EMPTY; 2], len);
            walk.select_near(&absolute[..len], slack, &mut points, &mut neighbours)?;
            for ((bound, neighbours), point) in bounds.iter_mut().zip(&mut neighbours).zip(&points)
            {
                if let [[], separator] = neighbours.map(KeyRef::as_bytes) {
                    if let Some(at_page) = Bound::from_key_prefix(separator) {
                        *bound = at_page;
                        continue;
                    }
                    // A key that was too long may be gone, and live on as a separator.
                    walk.keys(point.rank.saturating_sub(1), neighbours)?;
                }
                let [before, after] = neighbours.map(KeyRef::as_bytes);
                bound.set_between(Record::check_key(before)?, Record::check_key(after)?);
            }
            for (prefix, point) in prefixes.iter_mut().zip(&points) {
                *prefix = prefix_at(point) - self.before;
            }
        }
        Ok(())
    }
}

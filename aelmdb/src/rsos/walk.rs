//! Batches of nearby queries, as reconciliation asks them.

use std::marker::PhantomData;
use std::mem::offset_of;
use std::{fmt, ptr, slice};

use super::Sum;
use crate::error::check;
use crate::state::Aligned;
use crate::state::DbRef;
use crate::support::opaque_handle;
use crate::{Error, Result, ffi, val};

/// A place between two records. The aggregate of a range is the difference of its two ends.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[repr(C)]
pub struct Point {
    /// The number of records before the place.
    pub rank: u64,
    /// The sum of their hash slices.
    pub sum: Sum,
}

impl Point {
    /// The place before the first record.
    pub const START: Point = Point {
        rank: 0,
        sum: Sum::ZERO,
    };
}

const _: () = assert!(
    size_of::<Point>() == size_of::<ffi::MDB_agg_point>()
        && offset_of!(Point, sum) == offset_of!(ffi::MDB_agg_point, mv_hashes)
);

/// A borrowed key, laid out so that a slice of them passes to the engine as it is.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct KeyRef<'a>(ffi::MDB_val, PhantomData<&'a [u8]>);

// SAFETY: it is a `&[u8]` in another layout.
unsafe impl Send for KeyRef<'_> {}
// SAFETY: as above.
unsafe impl Sync for KeyRef<'_> {}

impl<'a> KeyRef<'a> {
    /// No key, for filling a buffer. No stored key is empty.
    pub const EMPTY: KeyRef<'a> = KeyRef(val::NONE, PhantomData);

    /// Borrows a key.
    #[inline]
    pub const fn new(key: &'a [u8]) -> KeyRef<'a> {
        KeyRef(val::of(key), PhantomData)
    }

    /// The key.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        if self.0.mv_data.is_null() {
            return &[];
        }
        // SAFETY: it came from a slice, or from a transaction, that is borrowed for `'a`.
        unsafe { val::bytes(self.0) }
    }
}

impl Default for KeyRef<'_> {
    fn default() -> Self {
        KeyRef::EMPTY
    }
}

impl fmt::Debug for KeyRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_bytes().fmt(f)
    }
}

/// A position that remembers its path through the tree, made by [`View::walk`](super::View::walk).
///
/// A query costs what lies between it and the one before. Any order is right; ascending is fastest.
/// Each method makes one call to the engine, fills the caller's buffers and allocates nothing.
/// Buffers of unequal length are an `EINVAL` error.
///
/// ```
/// # use aelmdb::rsos::{Entries, HashSum, KeyRef, Point, Schema, Sum};
/// # use aelmdb::{DatabaseFlags, Environment};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// let db = env.create_agg_db(None, DatabaseFlags::empty(), Schema::<(Entries, HashSum)>::new())?;
/// # let mut txn = env.begin_rw_txn()?;
/// for key in ["a", "b", "c", "d"] {
///     db.insert(&mut txn, key, [1; 32])?;
/// }
/// let mut walk = db.view(&txn)?.walk()?;
/// let mut ends = [Point::START; 2];
/// walk.rank(&[KeyRef::new(b"b"), KeyRef::new(b"d")], &mut ends)?;
/// assert_eq!(ends[1].rank - ends[0].rank, 2);
/// assert_eq!(ends[1].sum - ends[0].sum, Sum::from_bytes([2; 32]));
///
/// let mut keys = [KeyRef::EMPTY; 2];
/// walk.keys(ends[0].rank, &mut keys)?;
/// assert_eq!(keys.map(KeyRef::as_bytes), [b"b", b"c"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Walk<'txn> {
    owner: Owner,
    db: DbRef<'txn>,
}

opaque_handle!(Walk<'_>);

/// Has no lifetime, so that a walk which is merely still in scope does not keep a borrow.
struct Owner(*mut ffi::MDB_agg_walk);

impl Drop for Owner {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a walk can be freed before or after its transaction ends.
        unsafe { ffi::mdb_agg_walk_close(self.0) }
    }
}

#[inline]
fn same_length(a: usize, b: usize) -> Result<usize> {
    if a == b {
        Ok(a)
    } else {
        Err(Error::INVALID_ARGUMENT)
    }
}

impl<'txn> Walk<'txn> {
    #[inline]
    pub(super) fn open(db: DbRef<'txn>) -> Result<Walk<'txn>> {
        let mut raw = ptr::null_mut();
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_agg_walk_open(db.txn.raw, db.dbi, &mut raw) })?;
        Ok(Walk {
            owner: Owner(raw),
            db,
        })
    }

    /// For each key, finds the point before the first record at or after it. An empty key is
    /// [`Error::BadValSize`].
    #[inline]
    pub fn rank(&mut self, keys: &[KeyRef<'_>], points: &mut [Point]) -> Result<()> {
        same_length(keys.len(), points.len())?;
        if self.db.has_integers() {
            return self.rank_integers(keys, points);
        }
        // SAFETY: the lengths agree, and these keys can be compared whatever they hold.
        unsafe { self.rank_unchecked(keys, points) }
    }

    #[cold]
    fn rank_integers(&mut self, keys: &[KeyRef<'_>], points: &mut [Point]) -> Result<()> {
        keys.iter().zip(points).try_for_each(|(key, point)| {
            let mut room = Aligned::default();
            let [key, _] = self.db.admit((key.as_bytes(), None), &mut room)?;
            // SAFETY: one key, which was admitted, and one point.
            unsafe { self.rank_unchecked(&[KeyRef(key, PhantomData)], slice::from_mut(point)) }
        })
    }

    /// # Safety
    /// The lengths agree, and the database's comparator can take the keys.
    #[inline]
    unsafe fn rank_unchecked(&mut self, keys: &[KeyRef<'_>], points: &mut [Point]) -> Result<()> {
        let points = points.as_mut_ptr().cast();
        // SAFETY: the caller's promise; the transaction is live, and the layouts are the engine's.
        check(unsafe {
            ffi::mdb_agg_walk_rank(self.owner.0, keys.as_ptr().cast(), keys.len(), points)
        })
    }

    /// For each rank, finds the point with that many records before it. A rank greater than the
    /// number of records is [`Error::NotFound`].
    #[inline]
    pub fn select(&mut self, ranks: &[u64], points: &mut [Point]) -> Result<()> {
        // SAFETY: null asks for no neighbours.
        unsafe { self.select_into(ranks, 0, points, ptr::null_mut()) }
    }

    /// As [`select`](Self::select), and gives the keys just before and just after each point. Where
    /// the database ends, the key is empty.
    #[inline]
    pub fn select_with_neighbours(
        &mut self,
        ranks: &[u64],
        points: &mut [Point],
        neighbours: &mut [[KeyRef<'txn>; 2]],
    ) -> Result<()> {
        self.select_near(ranks, 0, points, neighbours)
    }

    /// As [`select_with_neighbours`](Self::select_with_neighbours), but a point may move by up to
    /// `slack` records to where a page ends, which spares reading a leaf. Its first neighbour is
    /// then empty. Its second sorts after all records before it and not after any other, and need
    /// not be a stored key.
    #[inline]
    pub fn select_near(
        &mut self,
        ranks: &[u64],
        slack: u64,
        points: &mut [Point],
        neighbours: &mut [[KeyRef<'txn>; 2]],
    ) -> Result<()> {
        same_length(ranks.len(), neighbours.len())?;
        // SAFETY: there are two per rank, and nothing is written to the database during `'txn`.
        unsafe { self.select_into(ranks, slack, points, neighbours.as_mut_ptr().cast()) }
    }

    /// # Safety
    /// `neighbours` is null, or has room for two keys per rank.
    #[inline]
    unsafe fn select_into(
        &mut self,
        ranks: &[u64],
        slack: u64,
        points: &mut [Point],
        neighbours: *mut ffi::MDB_val,
    ) -> Result<()> {
        let count = same_length(ranks.len(), points.len())?;
        let (ranks, points) = (ranks.as_ptr(), points.as_mut_ptr().cast());
        // SAFETY: the caller's promise; the transaction is live, and the layouts are the engine's.
        check(unsafe {
            ffi::mdb_agg_walk_select_near(self.owner.0, ranks, count, slack, points, neighbours)
        })
    }

    /// Fills `keys` with those of the records from `rank` on. If there are fewer, it is
    /// [`Error::NotFound`].
    #[inline]
    pub fn keys(&mut self, rank: u64, keys: &mut [KeyRef<'txn>]) -> Result<()> {
        // SAFETY: the layout is the engine's, and nothing is written to the database during `'txn`.
        check(unsafe {
            ffi::mdb_agg_walk_keys(self.owner.0, rank, keys.len(), keys.as_mut_ptr().cast())
        })
    }
}

//! Queries by key.

use std::ffi::c_uint;
use std::marker::PhantomData;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::{fmt, ptr};

use super::aggregate::RAW_EMPTY;
use super::{Aggregate, Components, HasEntries, HasHashSum, HasKeys, Walk};
use crate::bounds::{self, Place};
use crate::error::{check, found};
use crate::state::Aligned;
use crate::state::DbRef;
use crate::val::Record;
use crate::{KeyRange, Pivot, Result, RoCursor, ffi, val};

/// A database as one transaction sees it, made by [`AggDatabase::view`](super::AggDatabase::view).
///
/// It borrows the transaction, so nothing can be written while it, or anything made from it, is in
/// use. Ranks start at 0 and follow the database's own order.
///
/// ```
/// # use aelmdb::rsos::{Entries, Keys, Schema};
/// # use aelmdb::{DatabaseFlags, Environment, KeyValue};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// let db = env.create_agg_db(None, DatabaseFlags::DUP_SORT, Schema::<(Entries, Keys)>::new())?;
/// let mut txn = env.begin_rw_txn()?;
/// for (tag, post) in [("art", "1"), ("art", "4"), ("art", "7"), ("zoo", "2")] {
///     db.insert(&mut txn, tag, post)?;
/// }
/// let tags = db.view(&txn)?;
/// assert_eq!((tags.len()?, tags.key_count()?), (4, 2));
/// assert_eq!(tags.count("art"..="art")?, 3);
/// assert_eq!(tags.rank(KeyValue("art", "5"))?, 2);
/// assert_eq!((tags.rank("zoo")?, tags.key_rank("zoo")?), (3, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct View<'txn, S> {
    pub(super) db: DbRef<'txn>,
    components: PhantomData<S>,
}

impl<S> fmt::Debug for View<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").finish_non_exhaustive()
    }
}

impl<'txn, S: Components> View<'txn, S> {
    /// The caller has checked that the database keeps `S`.
    #[inline]
    pub(super) fn new(db: DbRef<'txn>) -> View<'txn, S> {
        let components = PhantomData;
        View { db, components }
    }

    /// The aggregate of the records in a range; `..` is all of them.
    pub fn aggregate(&self, range: impl KeyRange) -> Result<Aggregate<S>> {
        let raw = match bounds::searchable(&range) {
            Some([lower, upper]) => self.between(lower, upper)?,
            None => RAW_EMPTY,
        };
        Ok(Aggregate::new(&raw))
    }

    fn between(&self, lower: Bound<Place<'_>>, upper: Bound<Place<'_>>) -> Result<ffi::MDB_agg> {
        let [mut low_room, mut high_room] = <[Aligned; 2]>::default();
        let admit = |bound, room| match bound {
            Included(place) | Excluded(place) => self.db.admit(place, room).map(Some),
            Unbounded => Ok(None),
        };
        let (low, high) = (admit(lower, &mut low_room)?, admit(upper, &mut high_room)?);
        let part = |bound: &Option<[ffi::MDB_val; 2]>, i: usize| {
            bound
                .as_ref()
                .map_or(ptr::null(), |parts| &raw const parts[i])
        };
        let flag = |bound, flag: c_uint| {
            if matches!(bound, Included(_)) {
                flag
            } else {
                0
            }
        };
        let mut out = RAW_EMPTY;
        // SAFETY: the transaction is live, and the bounds were admitted.
        check(unsafe {
            ffi::mdb_agg_range(
                self.db.txn.raw,
                self.db.dbi,
                part(&low, 0),
                part(&low, 1),
                part(&high, 0),
                part(&high, 1),
                flag(lower, ffi::MDB_RANGE_LOWER_INCL) | flag(upper, ffi::MDB_RANGE_UPPER_INCL),
                &mut out,
            )
        })?;
        Ok(out)
    }

    /// The aggregate of the records before a place, and of those at it if `inclusive`.
    pub(super) fn prefix(&self, place: Place<'_>, inclusive: bool) -> Result<ffi::MDB_agg> {
        let mut out = RAW_EMPTY;
        if !place.0.is_empty() {
            let DbRef { txn, dbi, .. } = self.db;
            let mut room = Aligned::default();
            let [key, value] = self.db.admit(place, &mut room)?;
            let flags = if inclusive {
                ffi::MDB_AGG_PREFIX_INCL
            } else {
                0
            };
            // SAFETY: the transaction is live, and the place was admitted.
            check(unsafe { ffi::mdb_agg_prefix(txn.raw, dbi, &key, &value, flags, &mut out) })?;
        }
        Ok(out)
    }

    fn select_by(&self, weight: ffi::MDB_agg_weight, rank: u64) -> Result<Option<Record<'txn>>> {
        let (txn, dbi) = (self.db.txn.raw, self.db.dbi);
        let (mut key, mut value) = (val::NONE, val::NONE);
        // SAFETY: the transaction is live. Success sets both, and nothing is written during `'txn`.
        unsafe {
            let code = ffi::mdb_agg_select(
                txn,
                dbi,
                weight,
                rank,
                &mut key,
                &mut value,
                ptr::null_mut(),
            );
            Ok(found(check(code))?.map(|()| (val::bytes(key), val::bytes(value))))
        }
    }
}

impl<'txn, S: HasEntries> View<'txn, S> {
    /// The number of records.
    #[inline]
    pub fn len(&self) -> Result<u64> {
        Ok(self.db.stat()?.entries() as u64)
    }

    /// Whether there is no record.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The number of records in a range.
    pub fn count(&self, range: impl KeyRange) -> Result<u64> {
        Ok(self.aggregate(range)?.entries())
    }

    /// The number of records before a pivot, which need not be in the database.
    pub fn rank(&self, pivot: impl Pivot) -> Result<u64> {
        Ok(self.prefix(pivot.parts(), false)?.mv_agg_entries)
    }

    /// The rank of a key's first record, or of one duplicate; `None` if it is not there.
    pub fn position(&self, record: impl Pivot) -> Result<Option<u64>> {
        let place = record.parts();
        let before = self.prefix(place, false)?.mv_agg_entries;
        Ok((self.prefix(place, true)?.mv_agg_entries > before).then_some(before))
    }

    /// The key and value that have `rank` records before them; `None` past the end.
    pub fn select(&self, rank: u64) -> Result<Option<(&'txn [u8], &'txn [u8])>> {
        self.select_by(ffi::MDB_AGG_WEIGHT_ENTRIES, rank)
    }

    /// A cursor on the record that [`select`](Self::select) would return.
    pub fn cursor_at(&self, rank: u64) -> Result<Option<RoCursor<'txn>>> {
        let mut cursor = RoCursor::open(self.db)?;
        Ok(found(cursor.seek_rank(rank))?.map(|_| cursor))
    }

    /// Starts a [`Walk`]. With `DUP_SORT` it is [`Incompatible`](crate::Error::Incompatible).
    #[inline]
    pub fn walk(&self) -> Result<Walk<'txn>>
    where
        S: HasHashSum,
    {
        Walk::open(self.db)
    }
}

impl<'txn, S: HasKeys> View<'txn, S> {
    /// The number of distinct keys.
    pub fn key_count(&self) -> Result<u64> {
        Ok(self.aggregate(..)?.keys())
    }

    /// The number of distinct keys before `key`, which need not be in the database.
    pub fn key_rank(&self, key: impl AsRef<[u8]>) -> Result<u64> {
        Ok(self.prefix((key.as_ref(), None), false)?.mv_agg_keys)
    }

    /// The key that has `rank` keys before it, and its first value; `None` past the end.
    pub fn select_key(&self, rank: u64) -> Result<Option<(&'txn [u8], &'txn [u8])>> {
        self.select_by(ffi::MDB_AGG_WEIGHT_KEYS, rank)
    }
}

//! What heed's typed databases gain.

use std::ops::{Bound, RangeBounds};

use aelmdb::rsos::{Components, Entries, Schema, View};
use aelmdb::{Database, ForeignTransaction};
use aelmdb_sys::{self as ffi, MDB_dbi, MDB_txn};
use heed_traits::{BytesDecode, BytesEncode};

use crate::ranked::{Entry, RankIter, check};
use crate::sealed::{self, Fault};

type Item<'a, Codec> = <Codec as BytesEncode<'a>>::EItem;

/// For `heed::Database<Key, Data>`. `Self::RoTxn`, `Self::RwTxn` and `Self::Error` are those of your
/// version of heed. Like heed's own methods, these panic on another environment's transaction.
///
/// A query needs [`keep_counts`](Self::keep_counts) or [`track`](Self::track), and takes time
/// proportional to the height of the tree. Ranks start at 0, follow the database's comparator, and
/// count each duplicate. As LMDB demands, integer keys must have the size of `u32` or `usize`.
pub trait DatabaseExt: sealed::Database + Sized {
    /// Makes the database count its entries, unless it does. It reads them all once, and from then
    /// on every write keeps the counts. **Stock LMDB refuses the file** until
    /// [`make_plain`](Self::make_plain).
    ///
    /// This and the next two are `MdbError::Incompatible` for an unnamed database that lists named ones.
    fn keep_counts(&self, txn: &mut Self::RwTxn<'_>) -> Result<(), Self::Error> {
        self.ensure_schema(txn, Schema::<Entries>::new())
    }

    /// Makes it keep counts and a digest of each entry, as `aelmdb track` does. The time of a
    /// mirror then follows the change. A database has only one sum, so one that keeps a hash sum,
    /// as for Negentropy, is `MdbError::Incompatible` too.
    fn track(&self, txn: &mut Self::RwTxn<'_>) -> Result<(), Self::Error> {
        let (txn, dbi) = self.raw_to_write(txn);
        // SAFETY: the transaction is live, and under `&mut` nothing borrows from it.
        checked::<Self, _>(|| Ok(check(unsafe { ffi::mdb_agg_track(txn, dbi) })?))
    }

    /// Gives it a schema such as `aelmdb_negentropy::SCHEMA`, and keeps its counts. A hash sum
    /// replaces any other, and the digests of [`track`](Self::track).
    fn ensure_schema<S: Components>(
        &self,
        txn: &mut Self::RwTxn<'_>,
        schema: Schema<S>,
    ) -> Result<(), Self::Error> {
        // SAFETY: the transaction is borrowed until this returns, and under `&mut`.
        checked::<Self, _>(|| unsafe {
            let (txn, db) = borrow(self.raw_to_write(txn))?;
            Ok(txn.ensure_schema(db, schema).map(drop)?)
        })
    }

    /// Removes counts, digests and sums. Once no database has any, stock LMDB opens the file again.
    fn make_plain(&self, txn: &mut Self::RwTxn<'_>) -> Result<(), Self::Error> {
        let (txn, dbi) = self.raw_to_write(txn);
        // SAFETY: the transaction is live, and under `&mut` nothing borrows from it.
        checked::<Self, _>(|| Ok(check(unsafe { ffi::mdb_agg_convert(txn, dbi, 0, 0) })?))
    }

    /// The number of entries whose keys are in a range.
    fn count_range<'a, R>(&self, txn: &Self::RoTxn<'_>, range: &'a R) -> Result<u64, Self::Error>
    where
        Self::Key: BytesEncode<'a>,
        R: RangeBounds<Item<'a, Self::Key>>,
    {
        let encode = |bound| match bound {
            Bound::Included(key) => Self::Key::bytes_encode(key).map(Bound::Included),
            Bound::Excluded(key) => Self::Key::bytes_encode(key).map(Bound::Excluded),
            Bound::Unbounded => Ok(Bound::Unbounded),
        };
        let lent = self.lend(txn)?;
        checked::<Self, _>(|| {
            let [start, end] = [range.start_bound(), range.end_bound()]
                .map(|bound| encode(bound).map_err(Fault::Encoding));
            Ok(counted(lent)?.count((start?, end?))?)
        })
    }

    /// The number of entries before a key, which need not be in the database.
    fn rank<'a>(
        &self,
        txn: &Self::RoTxn<'_>,
        key: &'a Item<'a, Self::Key>,
    ) -> Result<u64, Self::Error>
    where
        Self::Key: BytesEncode<'a>,
    {
        let lent = self.lend(txn)?;
        checked::<Self, _>(|| {
            let key = Self::Key::bytes_encode(key).map_err(Fault::Encoding)?;
            Ok(counted(lent)?.rank(key)?)
        })
    }

    /// The key and value that have `rank` entries before them; `None` past the end.
    fn select<'txn>(
        &self,
        txn: &'txn Self::RoTxn<'_>,
        rank: u64,
    ) -> Result<Option<Entry<'txn, Self>>, Self::Error>
    where
        Self::Key: BytesDecode<'txn>,
        Self::Data: BytesDecode<'txn>,
    {
        self.iter_from_rank(txn, rank)?.next().transpose()
    }

    /// The entries from a rank on. With `take`, that is a page.
    fn iter_from_rank<'txn>(
        &self,
        txn: &'txn Self::RoTxn<'_>,
        rank: u64,
    ) -> Result<RankIter<'txn, Self>, Self::Error> {
        let (txn, db) = self.lend(txn)?;
        checked::<Self, _>(|| {
            counted((txn, db))?;
            Ok(RankIter::new(txn, db, rank)?)
        })
    }

    /// The transaction and the database as the crates `aelmdb` and `aelmdb-negentropy` take them.
    fn lend<'txn>(
        &self,
        txn: &'txn Self::RoTxn<'_>,
    ) -> Result<(&'txn ForeignTransaction, Database), Self::Error> {
        // SAFETY: the transaction is borrowed for `'txn`.
        checked::<Self, _>(|| unsafe { borrow(self.raw(txn)) })
    }
}

/// # Safety
/// heed's transaction is borrowed for `'txn`. Then heed neither ends it, nor writes in it, nor
/// moves it to another thread, and its environment stays open and has a borrower.
unsafe fn borrow<'txn>(
    (txn, dbi): (*mut MDB_txn, MDB_dbi),
) -> Result<(&'txn ForeignTransaction, Database), Fault> {
    // SAFETY: the caller's promise.
    let txn = unsafe { ForeignTransaction::from_raw(txn) }?;
    Ok((txn, txn.database(dbi)?))
}

fn counted((txn, db): (&ForeignTransaction, Database)) -> Result<View<'_, Entries>, Fault> {
    match db.with_schema(txn, Schema::new()) {
        Err(aelmdb::Error::Incompatible) => Err(Fault::NoCounts),
        db => Ok(db?.view(txn)?),
    }
}

fn checked<D: DatabaseExt, T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, D::Error> {
    work().map_err(D::error)
}

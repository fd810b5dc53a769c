//! Listing the changes between two snapshots.

use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;

use super::change::{Change, Difference};
use crate::error::{check, found};
use crate::support::{Token, opaque_handle};
use crate::{
    Error, ForeignTransaction, OwnedRoTransaction, Result, RoTransaction, Transaction, ffi, val,
};

/// The changes that lead from one snapshot to another. See [`RoTransaction::changes_since`].
///
/// Those of a database come in its order, but between two records that stay, removals come first.
/// A database with other flags or another schema is removed and then added. Tracking changes nothing.
///
/// An error ends it. After [`Error::OVERTAKEN`] the changes so far may be wrong too.
pub struct Feed<'txn> {
    /// Null once it has ended.
    raw: *mut ffi::MDB_feed,
    snapshots: PhantomData<&'txn ()>,
}

opaque_handle!(Feed<'_>);

impl RoTransaction<'_> {
    /// Lists the changes that lead from `old` to this snapshot, in all databases, open or not.
    /// If `old` is the later one, they undo what happened. See [`feed`](crate::feed).
    ///
    /// Records are matched by their bytes. A database must have the same comparators in both
    /// snapshots, or a record of both may be listed as added and as removed.
    ///
    /// Fails with [`Error::OTHER_ENVIRONMENT`] unless both are of one environment.
    pub fn changes_since<'txn>(&'txn self, old: &'txn RoTransaction<'_>) -> Result<Feed<'txn>> {
        Feed::open(old, self)
    }
}

impl OwnedRoTransaction {
    /// As [`RoTransaction::changes_since`].
    pub fn changes_since<'txn>(&'txn self, old: &'txn OwnedRoTransaction) -> Result<Feed<'txn>> {
        Feed::open(old, self)
    }
}

impl ForeignTransaction {
    /// As [`RoTransaction::changes_since`]. A write transaction, or one nested in it, is `EINVAL`.
    pub fn changes_since<'txn>(&'txn self, old: &'txn ForeignTransaction) -> Result<Feed<'txn>> {
        Feed::open(old, self)
    }
}

impl<'txn> Feed<'txn> {
    fn open(old: &'txn impl Transaction, new: &'txn impl Transaction) -> Result<Feed<'txn>> {
        let (old, new) = (old.txn_ref(Token)?, new.txn_ref(Token)?);
        if old.env.id != new.env.id {
            return Err(Error::OTHER_ENVIRONMENT);
        }
        let mut raw = ptr::null_mut();
        // SAFETY: both transactions are live.
        check(unsafe { ffi::mdb_feed_open(old.raw, new.raw, &mut raw) })?;
        Ok(Feed {
            raw,
            snapshots: PhantomData,
        })
    }

    fn step(&mut self) -> Result<Difference<'txn>> {
        let mut found = MaybeUninit::uninit();
        // SAFETY: the feed is open and its transactions are borrowed. Success fills in every field.
        let found = unsafe {
            check(ffi::mdb_feed_next(self.raw, found.as_mut_ptr()))?;
            found.assume_init()
        };
        // SAFETY: what is not null lies in one of the snapshots, which are held for `'txn`.
        let bytes =
            |item: ffi::MDB_val| (!item.mv_data.is_null()).then(|| unsafe { val::bytes(item) });
        let [key, old, new] =
            [found.ch_key, found.ch_old, found.ch_new].map(|item| bytes(item).unwrap_or_default());
        let change = match found.ch_kind {
            ffi::MDB_ADDED => Change::Added { key, value: new },
            ffi::MDB_REMOVED => Change::Removed { key, value: old },
            ffi::MDB_CHANGED => Change::Changed { key, old, new },
            ffi::MDB_DB_ADDED => Change::DatabaseAdded,
            ffi::MDB_DB_REMOVED => Change::DatabaseRemoved,
            _ => return Err(Error::PROBLEM),
        };
        let database = bytes(found.ch_database);
        Ok(Difference { database, change })
    }

    fn close(&mut self) {
        // SAFETY: the feed is open or null, and is null afterwards.
        unsafe { ffi::mdb_feed_close(self.raw) };
        self.raw = ptr::null_mut();
    }
}

impl<'txn> Iterator for Feed<'txn> {
    type Item = Result<Difference<'txn>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.raw.is_null() {
            return None;
        }
        found(self.step().inspect_err(|_| self.close())).transpose()
    }
}

impl FusedIterator for Feed<'_> {}

impl Drop for Feed<'_> {
    fn drop(&mut self) {
        self.close();
    }
}

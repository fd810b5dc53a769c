//! Iterating from a rank.

use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::{fmt, ptr, slice};

use aelmdb::{ForeignTransaction, Transaction};
use aelmdb_sys as ffi;
use heed_traits::BytesDecode;

use crate::sealed::{Database, Fault};

/// A decoded key and value of the database type `D`.
pub type Entry<'txn, D> = (
    <<D as Database>::Key as BytesDecode<'txn>>::DItem,
    <<D as Database>::Data as BytesDecode<'txn>>::DItem,
);

/// The iterator of [`iter_from_rank`](crate::DatabaseExt::iter_from_rank). An error of the engine ends it.
pub struct RankIter<'txn, D> {
    /// Its own, since one of the crate `aelmdb` would stay open in heed's write transaction.
    cursor: *mut ffi::MDB_cursor,
    /// Where to go first.
    rank: Option<u64>,
    has_ended: bool,
    types: PhantomData<(&'txn ForeignTransaction, D)>,
}

pub fn check(code: libc::c_int) -> aelmdb::Result<()> {
    match code {
        0 => Ok(()),
        code => Err(aelmdb::Error::from_err_code(code)),
    }
}

impl<'txn, D> RankIter<'txn, D> {
    pub(crate) fn new(
        txn: &'txn ForeignTransaction,
        db: aelmdb::Database,
        rank: u64,
    ) -> aelmdb::Result<Self> {
        let mut cursor = ptr::null_mut();
        // SAFETY: the transaction is live, and the engine checks the handle.
        check(unsafe { ffi::mdb_cursor_open(txn.txn(), db.dbi(), &mut cursor) })?;
        Ok(RankIter {
            cursor,
            rank: Some(rank),
            has_ended: false,
            types: PhantomData,
        })
    }

    fn step(&mut self) -> aelmdb::Result<[&'txn [u8]; 2]> {
        let [mut key, mut value] = [ffi::MDB_val {
            mv_size: 0,
            mv_data: ptr::null_mut(),
        }; 2];
        // SAFETY: the cursor is open. Success sets both, and nothing is written during `'txn`.
        unsafe {
            check(match self.rank.take() {
                Some(rank) => {
                    ffi::mdb_agg_cursor_seek_rank(self.cursor, rank, &mut key, &mut value)
                }
                None => ffi::mdb_cursor_get(self.cursor, &mut key, &mut value, ffi::MDB_NEXT),
            })?;
            Ok([key, value].map(|item| match item.mv_size {
                0 => &[][..],
                len => slice::from_raw_parts(item.mv_data.cast(), len),
            }))
        }
    }
}

impl<'txn, D: Database> Iterator for RankIter<'txn, D>
where
    D::Key: BytesDecode<'txn>,
    D::Data: BytesDecode<'txn>,
{
    type Item = Result<Entry<'txn, D>, D::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let entry = match self.step().inspect_err(|_| self.has_ended = true) {
            Ok([key, value]) => D::Key::bytes_decode(key)
                .and_then(|key| Ok((key, D::Data::bytes_decode(value)?)))
                .map_err(Fault::Decoding),
            Err(aelmdb::Error::NotFound) => return None,
            Err(error) => Err(error.into()),
        };
        Some(entry.map_err(D::error))
    }
}

impl<D> FusedIterator for RankIter<'_, D> where Self: Iterator {}

impl<D> Drop for RankIter<'_, D> {
    fn drop(&mut self) {
        // SAFETY: this is the last use, and the transaction is still borrowed.
        unsafe { ffi::mdb_cursor_close(self.cursor) }
    }
}

impl<D> fmt::Debug for RankIter<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RankIter").finish_non_exhaustive()
    }
}

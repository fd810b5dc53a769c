//! Ranks and sums of digests for a database that stores none.

use std::ops::Range;
use std::sync::LazyLock;
use std::{ptr, thread};

use super::{Point, Secret, Sum};
use crate::error::{check, found};
use crate::state::{Aligned, DbRef};
use crate::support::{Token, opaque_handle};
use crate::val::Record;
use crate::{Database, Result, RoCursor, Transaction, ffi, val};

/// More threads than this would only wait for memory.
static THREADS: LazyLock<u32> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| cores.get().min(8) as u32));

const NO_POINT: ffi::MDB_sums_point = ffi::MDB_sums_point {
    mv_rank: 0,
    mv_digests: [0; 16],
};

/// What a [tracked](Database::track) database keeps in its branch pages, kept in memory for any
/// database of one file: a count and a sum of digests for each page, in 32 bytes.
///
/// One scan fills it. After that it follows commits at a cost that follows the change, with no
/// help from the writer. It takes only read transactions, and trusts no page.
///
/// ```
/// # use aelmdb::{Environment, EnvironmentFlags, WriteFlags};
/// use aelmdb::rsos::{PageSums, Secret};
///
/// # let dir = tempfile::tempdir()?;
/// let env = Environment::new().set_flags(EnvironmentFlags::NO_TLS).open(dir.path())?;
/// let (db, secret) = (env.open_db(None)?, Secret::random()?);
/// let (mut sums, old) = (PageSums::new(secret)?, env.begin_ro_txn()?);
/// sums.follow(&old);
///
/// env.with_rw_txn(|txn| txn.put(db, &"colour", &"red", WriteFlags::empty()))?;
/// let new = env.begin_ro_txn()?;
/// assert!(sums.follow_from(&old, &new));
/// let total = sums.view(&new, db)?.total();
/// assert_eq!((total.rank, total.sum.digests()), (1, secret.digest(b"colour", b"red")));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct PageSums {
    raw: *mut ffi::MDB_sums,
    secret: Secret,
}

opaque_handle!(PageSums);

// SAFETY: the table is plain memory. It is not `Sync`, because queries write to it.
unsafe impl Send for PageSums {}

impl PageSums {
    /// An empty table, for digests under `secret`.
    pub fn new(secret: Secret) -> Result<PageSums> {
        let mut raw = ptr::null_mut();
        // SAFETY: the secret has as many bytes as the call reads.
        check(unsafe { ffi::mdb_sums_open(secret.to_bytes().as_ptr(), &mut raw) })?;
        Ok(PageSums { raw, secret })
    }

    /// The secret of its digests.
    pub fn secret(&self) -> Secret {
        self.secret
    }

    /// Moves to the snapshot of `txn`, and tells whether it could keep its sums. It can pass over
    /// two commits at most, since a third may reuse pages unseen.
    pub fn follow(&mut self, txn: &impl Transaction) -> bool {
        self.follow_raw(ptr::null_mut(), txn)
    }

    /// As [`follow`](Self::follow), over any number of commits. `held` must be no newer than the
    /// table's snapshot, and its writer must see it.
    pub fn follow_from(&mut self, held: &impl Transaction, txn: &impl Transaction) -> bool {
        let held = held.txn_ref(Token);
        self.follow_raw(held.map_or(ptr::null_mut(), |held| held.raw), txn)
    }

    fn follow_raw(&mut self, held: *mut ffi::MDB_txn, txn: &impl Transaction) -> bool {
        // SAFETY: the table is open, and both transactions are live unless `held` is null.
        let follow = |txn| unsafe { ffi::mdb_sums_follow(self.raw, held, txn) };
        txn.txn_ref(Token).is_ok_and(|txn| follow(txn.raw) == 0)
    }

    /// Hashes those pages of a database that the table lacks, on all idle cores. It fails with
    /// `EINVAL` unless `txn` has the snapshot that was last [followed](Self::follow).
    pub fn view<'txn>(
        &'txn self,
        txn: &'txn impl Transaction,
        db: Database,
    ) -> Result<SummedView<'txn>> {
        let db = DbRef::new(txn.txn_ref(Token)?, db)?;
        let mut total = ffi::MDB_sums_total {
            mv_end: NO_POINT,
            mv_weight: 0,
            mv_in_order: 0,
        };
        // SAFETY: the table is open and the transaction is live. Its threads end with the call.
        check(unsafe { ffi::mdb_sums_fill(self.raw, db.txn.raw, db.dbi, *THREADS, &mut total) })?;
        Ok(SummedView {
            sums: self,
            db,
            total,
        })
    }

    /// The names of the named databases, in time that follows their number once the table has the
    /// unnamed one. It hashes that as [`view`](Self::view) would.
    pub fn named_dbs<'txn>(&self, txn: &'txn impl Transaction) -> Result<Vec<&'txn [u8]>> {
        let (txn, mut names) = (txn.txn_ref(Token)?.raw, Vec::new());
        loop {
            let (room, mut count) = (names.as_mut_ptr(), names.len());
            // SAFETY: the table is open, the transaction is live, and there is room for `count`.
            check(unsafe { ffi::mdb_sums_databases(self.raw, txn, *THREADS, room, &mut count) })?;
            if count == names.len() {
                // SAFETY: the engine has set them all, and they lie in the snapshot.
                return Ok(names
                    .into_iter()
                    .map(|name| unsafe { val::bytes(name) })
                    .collect());
            }
            // No environment has room for handles to as many as a damaged count may claim.
            names.resize(count.min(2 * names.len() + 64), val::NONE);
        }
    }
}

impl Drop for PageSums {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { ffi::mdb_sums_close(self.raw) }
    }
}

/// One database with its [`PageSums`]. Records that describe named databases don't count, and
/// each sum is one of [digests](Sum::digests).
#[derive(Clone, Copy)]
pub struct SummedView<'txn> {
    sums: &'txn PageSums,
    db: DbRef<'txn>,
    total: ffi::MDB_sums_total,
}

opaque_handle!(SummedView<'_>);

impl<'txn> SummedView<'txn> {
    /// The place after the last record.
    pub fn total(&self) -> Point {
        point(self.total.mv_end)
    }

    /// The sum of each record's rank times the low half of its digest, modulo 2<sup>64</sup>.
    /// It tells two orders of the same records apart.
    pub fn weight(&self) -> u64 {
        self.total.mv_weight
    }

    /// Whether no key or separator was seen out of the order that the database's flags name.
    pub fn is_in_flag_order(&self) -> bool {
        self.total.mv_in_order != 0
    }

    /// The place with `rank` records before it; `None` past the end. It calls no comparator.
    pub fn select(&self, rank: u64) -> Result<Option<Point>> {
        let (DbRef { txn, dbi, .. }, mut out) = (self.db, NO_POINT);
        // SAFETY: the table is open and the transaction is live.
        let code = unsafe { ffi::mdb_sums_select(self.sums.raw, txn.raw, dbi, rank, &mut out) };
        Ok(found(check(code))?.map(|()| point(out)))
    }

    /// The place before the first record that is not less than a key, and a duplicate if given.
    pub fn rank(&self, key: &[u8], duplicate: Option<&[u8]>) -> Result<Point> {
        let (DbRef { txn, dbi, .. }, mut out) = (self.db, NO_POINT);
        let mut room = Aligned::default();
        let [key, value] = self.db.admit((key, duplicate), &mut room)?;
        // SAFETY: the table is open, the transaction is live and the input was admitted.
        check(unsafe { ffi::mdb_sums_rank(self.sums.raw, txn.raw, dbi, &key, &value, &mut out) })?;
        Ok(point(out))
    }

    /// As [`RoCursor::seek_rank`], for a cursor of this database. It calls no comparator.
    pub fn seek_rank<'c>(&self, cursor: &mut RoCursor<'c>, rank: u64) -> Result<Record<'c>> {
        let (mut key, mut value) = (val::NONE, val::NONE);
        let cursor = crate::Cursor::cursor(cursor);
        // SAFETY: the table and the cursor are open. Success sets both items, and only for a read
        // transaction, whose records stay as they are.
        unsafe {
            let sums = self.sums.raw;
            check(ffi::mdb_sums_seek_rank(
                sums, cursor, rank, &mut key, &mut value,
            ))?;
            Ok((val::bytes(key), val::bytes(value)))
        }
    }

    /// As [`View::cuts`](super::View::cuts). Keys in byte order are as short as they can be.
    ///
    /// With a `step` of 0 it cuts around the leaves that were hashed in this snapshot, which is
    /// where the last commits made their changes, or nowhere if they are too many for `limit`.
    pub fn cuts(
        &self,
        ranks: Range<u64>,
        step: u64,
        limit: usize,
    ) -> Result<Vec<(&'txn [u8], Point)>> {
        let mut count = limit.min(self.total.mv_end.mv_rank.try_into().unwrap_or(limit));
        let (mut points, mut keys) = (vec![NO_POINT; count], vec![val::NONE; count]);
        // SAFETY: the table is open, the transaction is live, and both buffers have room for
        // `count` items. It sets as many keys as it counts, which lie in the snapshot.
        unsafe {
            check(ffi::mdb_sums_cuts(
                self.sums.raw,
                self.db.txn.raw,
                self.db.dbi,
                ranks.start,
                ranks.end.max(ranks.start),
                step,
                points.as_mut_ptr(),
                keys.as_mut_ptr(),
                &mut count,
            ))?;
            let keys = keys[..count].iter().map(|&key| val::bytes(key));
            Ok(keys.zip(points.into_iter().map(point)).collect())
        }
    }
}

fn point(raw: ffi::MDB_sums_point) -> Point {
    let mut sum = Sum::ZERO.to_bytes();
    sum[16..].copy_from_slice(&raw.mv_digests);
    Point {
        rank: raw.mv_rank,
        sum: Sum::from_bytes(sum),
    }
}

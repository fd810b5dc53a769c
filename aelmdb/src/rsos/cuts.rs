//! Dividing a range where its pages end.

use std::ops::Range;

use super::{HasEntries, HasHashSum, Point, View};
use crate::error::check;
use crate::{Result, ffi, val};

impl<'txn, S: HasEntries + HasHashSum> View<'txn, S> {
    /// Up to `limit` places strictly within `ranks`, about `step` records apart, at which a page
    /// ends. Each comes with a key that sorts after all records before the place and not after any
    /// other; it need not be a stored key.
    ///
    /// Branch pages hold all this, so it reads and hashes no record. A range within one page, or
    /// within the duplicates of one key, has no such place.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// # let plain = env.open_db(None)?;
    /// let mut txn = env.begin_rw_txn()?;
    /// let db = plain.track(&mut txn)?;
    /// for n in 0..3000_u32 {
    ///     db.insert(&mut txn, n.to_be_bytes(), [0; 100])?;
    /// }
    /// let view = db.view(&txn)?;
    /// let cuts = view.cuts(0..3000, 1000, 2)?;
    /// assert_eq!(cuts.len(), 2);
    /// for (key, point) in cuts {
    ///     let before = view.aggregate(..key)?;
    ///     assert_eq!((point.rank, point.sum), (before.entries(), before.sum()));
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cuts(
        &self,
        ranks: Range<u64>,
        step: u64,
        limit: usize,
    ) -> Result<Vec<(&'txn [u8], Point)>> {
        let mut count = limit.min(self.db.stat()?.entries());
        let (mut points, mut keys) = (vec![Point::START; count], vec![val::NONE; count]);
        // SAFETY: the transaction is live, and both buffers have room for `count` items in the
        // engine's layout. It sets as many keys as it counts, and nothing is written during `'txn`.
        unsafe {
            check(ffi::mdb_agg_cuts(
                self.db.txn.raw,
                self.db.dbi,
                ranks.start,
                ranks.end.max(ranks.start),
                step,
                points.as_mut_ptr().cast(),
                keys.as_mut_ptr(),
                &mut count,
            ))?;
            let keys = keys[..count].iter().map(|&key| val::bytes(key));
            Ok(keys.zip(points).collect())
        }
    }
}

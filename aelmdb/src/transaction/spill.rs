//! Write transactions that are larger than memory.

use super::traits::Transaction;
use super::write::RwTransaction;
use crate::error::check;
use crate::{Result, ffi};

impl RwTransaction<'_> {
    /// Writes the changed pages to the file if they take more than `limit` bytes of memory.
    /// Nothing is committed.
    ///
    /// Without it a transaction holds up to 2^17 pages, and any amount of large values. A page
    /// that changes again is written again, so it suits writes in the order of their keys.
    ///
    /// ```
    /// # use aelmdb::{Environment, Error, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().set_map_size(8 << 20).open(dir.path())?;
    /// # let db = env.open_db(None)?;
    /// env.with_rw_txn(|txn| {
    ///     for key in 0..100_u32 {
    ///         txn.put(db, &key.to_be_bytes(), &[0; 50_000], WriteFlags::APPEND)?;
    ///         txn.spill(1 << 20)?;
    ///     }
    ///     Ok::<(), Error>(())
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn spill(&mut self, limit: usize) -> Result<()> {
        // SAFETY: the transaction is live, and under `&mut self` no slice of its pages is in use.
        check(unsafe { ffi::mdb_txn_spill(self.txn(), limit) })
    }
}

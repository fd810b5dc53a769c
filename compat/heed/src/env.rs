//! What heed's environments gain.

use aelmdb::feed::Feed;
use aelmdb::{Environment, ForeignTransaction};

use crate::sealed;

/// For `heed::Env`. `Self::RoTxn` and `Self::Error` are those of your version of heed.
pub trait EnvExt: sealed::Env {
    /// The same environment for the crates `aelmdb` and `aelmdb-mirror`. Like a clone, it keeps
    /// that open. Its map stays as large as heed has made it; see [`Environment::from_raw`].
    ///
    /// # Safety
    /// LMDB lets only one transaction at a time open a database that is not open yet, and heed does
    /// not see ours. So don't open or create one while a call on the result opens databases, as each
    /// run of a mirror does. It is enough to open all of yours first.
    ///
    /// Where an unsafe method of heed's speaks of transactions, those of the result count too.
    unsafe fn to_aelmdb(&self) -> Result<Environment, Self::Error> {
        // SAFETY: the probe has shown that it is our engine's, and the clone keeps it open. The rest
        // is the caller's promise.
        unsafe { Environment::from_raw(self.raw(), self.clone()) }
            .map_err(|error| Self::error(error.into()))
    }

    /// Lists the changes that lead from one read transaction to another, in all databases, in time
    /// that follows the change. See [`aelmdb::feed`].
    ///
    /// A thread can have two only without TLS: by `read_txn_without_tls`, or in heed 0.20 by the
    /// feature `read-txn-no-tls`.
    fn changes_between<'txn>(
        &self,
        old: &'txn Self::RoTxn<'_>,
        new: &'txn Self::RoTxn<'_>,
    ) -> Result<Feed<'txn>, Self::Error> {
        // SAFETY: both are borrowed for `'txn`, can't be shared between threads, and keep their
        // environment open, which has a borrower for as long.
        let [old, new] = [self.raw_txn(old), self.raw_txn(new)]
            .map(|raw| unsafe { ForeignTransaction::from_raw(raw) });
        let feed = || new?.changes_since(old?);
        feed().map_err(|error| Self::error(error.into()))
    }
}

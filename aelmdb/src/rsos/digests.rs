//! Record digests: tracking a database, and the secret that keys them.

use std::fmt;

use super::{AggDatabase, Digests, Schema};
use crate::error::{check, found};
use crate::support::Token;
use crate::{Database, Result, RwTransaction, Transaction, ffi, val};

impl Database {
    /// Makes the database sum a digest of each whole record, unless it does already. Two ranges
    /// with equal sums under one [`Secret`] then hold the same records.
    ///
    /// It reads every record. The database takes the same writes as before, and keeps any counts
    /// that it has. Stock LMDB refuses a file that has a tracked database.
    ///
    /// A database that sums a [`HashSlice`](super::HashSlice), or an unnamed one that holds named
    /// ones, is [`Error::Incompatible`](crate::Error::Incompatible), which changes nothing.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// let plain = env.open_db(None)?;
    /// let mut txn = env.begin_rw_txn()?;
    /// txn.put(plain, &"colour", &"red", WriteFlags::empty())?;
    ///
    /// let tracked = plain.track(&mut txn)?;
    /// let before = tracked.view(&txn)?.aggregate(..)?.sum();
    /// txn.put(plain, &"colour", &"green", WriteFlags::empty())?;
    /// assert_ne!(tracked.view(&txn)?.aggregate(..)?.sum(), before);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn track(self, txn: &mut RwTransaction<'_>) -> Result<AggDatabase<Digests>> {
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(self, |txn, dbi| unsafe { ffi::mdb_agg_track(txn, dbi) })?;
        self.with_schema(txn, Schema::new())
    }

    /// If the database has digests, puts back the schema that it had before [`track`](Self::track).
    pub fn untrack(self, txn: &mut RwTransaction<'_>) -> Result<()> {
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(self, |txn, dbi| unsafe { ffi::mdb_agg_untrack(txn, dbi) })
    }
}

/// The key of a file's record digests. A file gets a random one with its first tracked database.
///
/// Whoever knows it, or sees raw sums, and can choose records can make two different sets have
/// the same sum. `Debug` does not show it.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct Secret([u8; 16]);

impl Secret {
    /// The secret of the transaction's file, if it has one.
    pub fn of(txn: &impl Transaction) -> Result<Option<Secret>> {
        let (txn, mut bytes) = (txn.txn_ref(Token)?.raw, [0; 16]);
        // SAFETY: the transaction is live, and `bytes` has room for a secret.
        let code = unsafe { ffi::mdb_agg_get_secret(txn, bytes.as_mut_ptr()) };
        Ok(found(check(code))?.map(|()| Secret(bytes)))
    }

    /// A new secret, from the system's source of randomness.
    pub fn random() -> Result<Secret> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)
            .map_err(|error| crate::Error::Other(error.raw_os_error().unwrap_or(libc::EIO)))?;
        Ok(Secret(bytes))
    }

    /// The secret with these bytes.
    pub const fn from_bytes(bytes: [u8; 16]) -> Secret {
        Secret(bytes)
    }

    /// The bytes, to be sent only over a private channel.
    pub const fn to_bytes(self) -> [u8; 16] {
        self.0
    }

    /// Makes this the secret of the databases that the transaction will track.
    ///
    /// While a database is tracked under another secret, it is
    /// [`Error::Incompatible`](crate::Error::Incompatible). All zeros are refused with `EINVAL`.
    pub fn install(&self, txn: &mut RwTransaction<'_>) -> Result<()> {
        // SAFETY: the transaction is live, and the call changes no page.
        check(unsafe { ffi::mdb_agg_set_secret(txn.txn_ref(Token)?.raw, self.0.as_ptr()) })
    }

    /// What a record adds, modulo 2<sup>128</sup>, to [`Sum::digests`](super::Sum::digests).
    #[inline]
    pub fn digest(&self, key: &[u8], value: &[u8]) -> u128 {
        let (key, value, mut digest) = (val::of(key), val::of(value), [0; 16]);
        // SAFETY: all four point to as many bytes as the call uses. It fails only for NULL.
        unsafe { ffi::mdb_agg_digest(self.0.as_ptr(), &key, &value, digest.as_mut_ptr()) };
        u128::from_le_bytes(digest)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

//! What the extension traits need of each version of heed. No other crate can name these.

use aelmdb_sys::{MDB_dbi, MDB_env, MDB_txn};
use heed_traits::BoxedError;

/// What becomes a `heed::Error`.
pub enum Fault {
    Engine(aelmdb::Error),
    NoCounts,
    Encoding(BoxedError),
    Decoding(BoxedError),
}

impl From<aelmdb::Error> for Fault {
    fn from(error: aelmdb::Error) -> Fault {
        Fault::Engine(error)
    }
}

pub trait Version {
    type RoTxn<'env>;
    type RwTxn<'env>;
    type Error;

    fn error(fault: Fault) -> Self::Error;
}

pub trait Database: Version {
    type Key;
    type Data;

    fn raw(&self, txn: &Self::RoTxn<'_>) -> (*mut MDB_txn, MDB_dbi);
    fn raw_to_write(&self, txn: &mut Self::RwTxn<'_>) -> (*mut MDB_txn, MDB_dbi);
}

pub trait Env: Version + Clone + Send + Sync + 'static {
    fn raw(&self) -> *mut MDB_env;
    fn raw_txn(&self, txn: &Self::RoTxn<'_>) -> *mut MDB_txn;
}

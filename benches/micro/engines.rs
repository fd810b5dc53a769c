//! One thin wrapper, compiled against the C API of stock LMDB and against ours.

use std::ffi::{CString, c_int};
use std::os::unix::ffi::OsStrExt;
use std::ptr::{self, null_mut};

use aelmdb_negentropy::Record;
use tempfile::TempDir;

/// What to do with each record of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Put,
    Get,
    Delete,
}

/// A database in a file of its own, with `MDB_NOSYNC`.
pub trait Engine {
    /// Runs and commits one transaction. Any error is a panic.
    fn transact(&mut self, operation: Operation, records: &[Record]);
}

#[track_caller]
fn check(code: c_int) {
    assert_eq!(code, 0, "an LMDB call failed");
}

macro_rules! engine {
    ($name:ident, $ffi:ident) => {
        struct $name {
            env: *mut $ffi::MDB_env,
            dbi: $ffi::MDB_dbi,
            _dir: TempDir,
        }

        impl $name {
            /// `configure` is given the transaction that opens the unnamed database.
            fn new(configure: impl FnOnce(*mut $ffi::MDB_txn, $ffi::MDB_dbi)) -> Self {
                let dir = TempDir::new().expect("making a directory");
                let path = CString::new(dir.path().as_os_str().as_bytes()).expect("no NUL");
                let (mut env, mut txn, mut dbi) = (null_mut(), null_mut(), 0);
                // SAFETY: each handle is used after the call that sets it has succeeded.
                unsafe {
                    check($ffi::mdb_env_create(&mut env));
                    check($ffi::mdb_env_set_mapsize(env, 1 << 30));
                    check($ffi::mdb_env_open(
                        env,
                        path.as_ptr(),
                        $ffi::MDB_NOSYNC,
                        0o600,
                    ));
                    check($ffi::mdb_txn_begin(env, null_mut(), 0, &mut txn));
                    check($ffi::mdb_dbi_open(txn, ptr::null(), 0, &mut dbi));
                    configure(txn, dbi);
                    check($ffi::mdb_txn_commit(txn));
                }
                Self {
                    env,
                    dbi,
                    _dir: dir,
                }
            }
        }

        impl Engine for $name {
            fn transact(&mut self, operation: Operation, records: &[Record]) {
                let val = |bytes: &[u8]| $ffi::MDB_val {
                    mv_size: bytes.len(),
                    mv_data: bytes.as_ptr().cast_mut().cast(),
                };
                let flags = if operation == Operation::Get {
                    $ffi::MDB_RDONLY
                } else {
                    0
                };
                let (dbi, mut txn) = (self.dbi, null_mut());
                // SAFETY: the environment is open, the transaction ends here, and LMDB only reads keys.
                unsafe {
                    check($ffi::mdb_txn_begin(self.env, null_mut(), flags, &mut txn));
                    for record in records {
                        let (key, value) = (&mut val(record.key()), &mut val(&[]));
                        check(match operation {
                            Operation::Put => $ffi::mdb_put(txn, dbi, key, value, 0),
                            Operation::Get => $ffi::mdb_get(txn, dbi, key, value),
                            Operation::Delete => $ffi::mdb_del(txn, dbi, key, null_mut()),
                        });
                    }
                    check($ffi::mdb_txn_commit(txn));
                }
            }
        }

        impl Drop for $name {
            fn drop(&mut self) {
                // SAFETY: the environment is ours alone, and is not used again.
                unsafe { $ffi::mdb_env_close(self.env) }
            }
        }
    };
}

engine!(Stock, lmdb_master_sys);
engine!(Ours, aelmdb_sys);

pub fn stock() -> Box<dyn Engine> {
    Box::new(Stock::new(|_, _| ()))
}

pub fn plain() -> Box<dyn Engine> {
    Box::new(Ours::new(|_, _| ()))
}

/// With the schema of Negentropy's records.
pub fn aggregate() -> Box<dyn Engine> {
    use aelmdb_sys::{
        MDB_AGG_ENTRIES, MDB_AGG_HASHSOURCE_FROM_KEY, MDB_AGG_HASHSUM, mdb_agg_convert,
    };
    let schema = MDB_AGG_ENTRIES | MDB_AGG_HASHSUM | MDB_AGG_HASHSOURCE_FROM_KEY;
    Box::new(Ours::new(|txn, dbi| {
        // SAFETY: `new` passes a live write transaction and a handle of it.
        check(unsafe { mdb_agg_convert(txn, dbi, schema, 8) });
    }))
}

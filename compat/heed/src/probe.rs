//! Learning the handles that heed hides, by having it pass them to one of our exports.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_uint, c_void};

use aelmdb_sys::{self as ffi, MDB_dbi, MDB_env, MDB_stat, MDB_txn};

/// An environment or a transaction, and a database if the call had one.
type Handles = (*mut c_void, MDB_dbi);

#[derive(Clone, Copy)]
enum Probe {
    Off,
    Waiting,
    Seen(Handles),
}

thread_local! {
    static PROBE: Cell<Probe> = const { Cell::new(Probe::Off) };
}

/// heed panics if a database and a transaction are of different environments.
struct OffOnDrop;

impl Drop for OffOnDrop {
    fn drop(&mut self) {
        PROBE.set(Probe::Off);
    }
}

/// The handles that `call` passes to one of the functions below, which then does nothing.
pub fn reveal<T>(call: impl FnOnce()) -> (*mut T, MDB_dbi) {
    let _off = OffOnDrop;
    PROBE.set(Probe::Waiting);
    call();
    match PROBE.get() {
        Probe::Seen((handle, dbi)) => (handle.cast(), dbi),
        _ => panic!("heed is linked with its own LMDB, and not with AELMDB"),
    }
}

fn is_probed<T>(handle: *mut T, dbi: MDB_dbi) -> bool {
    let is_waiting = matches!(PROBE.get(), Probe::Waiting);
    if is_waiting {
        PROBE.set(Probe::Seen((handle.cast(), dbi)));
    }
    is_waiting
}

macro_rules! unless_probed {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty { $handle:ident, $dbi:expr => $instead:expr })*) => {$(
        /// # Safety
        /// LMDB's rules for the function.
        pub unsafe fn $name($($argument: $type),*) -> $result {
            match is_probed($handle, $dbi) {
                true => $instead,
                // SAFETY: the caller's promise.
                false => unsafe { ffi::$name($($argument),*) },
            }
        }
    )*};
}

unless_probed! {
    mdb_env_get_flags(env: *mut MDB_env, flags: *mut c_uint) -> c_int { env, 0 => libc::EINVAL }
    mdb_stat(txn: *mut MDB_txn, dbi: MDB_dbi, stat: *mut MDB_stat) -> c_int { txn, dbi => libc::EINVAL }
    mdb_txn_id(txn: *mut MDB_txn) -> usize { txn, 0 => 0 }
    mdb_dbi_open(txn: *mut MDB_txn, name: *const c_char, flags: c_uint, dbi: *mut MDB_dbi) -> c_int {
        txn, 0 => libc::EINVAL
    }
}

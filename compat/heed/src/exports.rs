//! LMDB's functions under their own names, which heed then calls in place of its LMDB's.
//!
//! The linker takes an object from an archive only for a name that is still missing. This lists all
//! that `lmdb-master-sys` declares, so it never takes that crate's. If it did, each name would be
//! there twice, and linking would fail.

use std::ffi::{c_char, c_int, c_uint, c_void};

use aelmdb_sys::*;
// Only a dependency that we name is sure to come after us on the linker's command line.
use lmdb_master_sys as _;

/// What each export calls: the engine's function, unless one of the others has its name.
mod target {
    pub use aelmdb_sys::*;

    pub use crate::opening::{mdb_env_close, mdb_env_open};
    pub use crate::probe::{mdb_dbi_open, mdb_env_get_flags, mdb_stat, mdb_txn_id};
}

macro_rules! export {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            // SAFETY: the caller keeps LMDB's rules for this function, which are the engine's.
            unsafe { target::$name($($argument),*) }
        }

        // A shared library would export it, and then call any `liblmdb.so` that was loaded earlier.
        #[cfg(all(unix, not(target_vendor = "apple"), any(
            target_arch = "aarch64", target_arch = "arm", target_arch = "loongarch64", target_arch = "riscv64",
            target_arch = "s390x", target_arch = "x86", target_arch = "x86_64",
        )))]
        std::arch::global_asm!(concat!(".hidden ", stringify!($name)));

        // This gets the function linked, wherever heed stands on the command line.
        const _: () = {
            #[used]
            static KEPT: unsafe extern "C" fn($($type),*) $(-> $result)? = $name;
        };
    )*};
}

export! {
    mdb_cmp(txn: *mut MDB_txn, dbi: MDB_dbi, a: *const MDB_val, b: *const MDB_val) -> c_int;
    mdb_cursor_close(cursor: *mut MDB_cursor);
    mdb_cursor_count(cursor: *mut MDB_cursor, countp: *mut mdb_size_t) -> c_int;
    mdb_cursor_dbi(cursor: *mut MDB_cursor) -> MDB_dbi;
    mdb_cursor_del(cursor: *mut MDB_cursor, flags: c_uint) -> c_int;
    mdb_cursor_get(cursor: *mut MDB_cursor, key: *mut MDB_val, data: *mut MDB_val, op: MDB_cursor_op) -> c_int;
    mdb_cursor_open(txn: *mut MDB_txn, dbi: MDB_dbi, cursor: *mut *mut MDB_cursor) -> c_int;
    mdb_cursor_put(cursor: *mut MDB_cursor, key: *mut MDB_val, data: *mut MDB_val, flags: c_uint) -> c_int;
    mdb_cursor_renew(txn: *mut MDB_txn, cursor: *mut MDB_cursor) -> c_int;
    mdb_cursor_txn(cursor: *mut MDB_cursor) -> *mut MDB_txn;
    mdb_dbi_close(env: *mut MDB_env, dbi: MDB_dbi);
    mdb_dbi_flags(txn: *mut MDB_txn, dbi: MDB_dbi, flags: *mut c_uint) -> c_int;
    mdb_dbi_open(txn: *mut MDB_txn, name: *const c_char, flags: c_uint, dbi: *mut MDB_dbi) -> c_int;
    mdb_dcmp(txn: *mut MDB_txn, dbi: MDB_dbi, a: *const MDB_val, b: *const MDB_val) -> c_int;
    mdb_del(txn: *mut MDB_txn, dbi: MDB_dbi, key: *mut MDB_val, data: *mut MDB_val) -> c_int;
    mdb_drop(txn: *mut MDB_txn, dbi: MDB_dbi, del: c_int) -> c_int;
    mdb_env_close(env: *mut MDB_env);
    mdb_env_copy(env: *mut MDB_env, path: *const c_char) -> c_int;
    mdb_env_copy2(env: *mut MDB_env, path: *const c_char, flags: c_uint) -> c_int;
    mdb_env_copyfd(env: *mut MDB_env, fd: mdb_filehandle_t) -> c_int;
    mdb_env_copyfd2(env: *mut MDB_env, fd: mdb_filehandle_t, flags: c_uint) -> c_int;
    mdb_env_create(env: *mut *mut MDB_env) -> c_int;
    mdb_env_get_fd(env: *mut MDB_env, fd: *mut mdb_filehandle_t) -> c_int;
    mdb_env_get_flags(env: *mut MDB_env, flags: *mut c_uint) -> c_int;
    mdb_env_get_maxkeysize(env: *mut MDB_env) -> c_int;
    mdb_env_get_maxreaders(env: *mut MDB_env, readers: *mut c_uint) -> c_int;
    mdb_env_get_path(env: *mut MDB_env, path: *mut *const c_char) -> c_int;
    mdb_env_get_userctx(env: *mut MDB_env) -> *mut c_void;
    mdb_env_info(env: *mut MDB_env, stat: *mut MDB_envinfo) -> c_int;
    mdb_env_open(env: *mut MDB_env, path: *const c_char, flags: c_uint, mode: mdb_mode_t) -> c_int;
    mdb_env_set_assert(env: *mut MDB_env, func: MDB_assert_func) -> c_int;
    mdb_env_set_flags(env: *mut MDB_env, flags: c_uint, onoff: c_int) -> c_int;
    mdb_env_set_mapsize(env: *mut MDB_env, size: mdb_size_t) -> c_int;
    mdb_env_set_maxdbs(env: *mut MDB_env, dbs: MDB_dbi) -> c_int;
    mdb_env_set_maxreaders(env: *mut MDB_env, readers: c_uint) -> c_int;
    mdb_env_set_userctx(env: *mut MDB_env, ctx: *mut c_void) -> c_int;
    mdb_env_stat(env: *mut MDB_env, stat: *mut MDB_stat) -> c_int;
    mdb_env_sync(env: *mut MDB_env, force: c_int) -> c_int;
    mdb_get(txn: *mut MDB_txn, dbi: MDB_dbi, key: *mut MDB_val, data: *mut MDB_val) -> c_int;
    mdb_put(txn: *mut MDB_txn, dbi: MDB_dbi, key: *mut MDB_val, data: *mut MDB_val, flags: c_uint) -> c_int;
    mdb_reader_check(env: *mut MDB_env, dead: *mut c_int) -> c_int;
    mdb_reader_list(env: *mut MDB_env, func: MDB_msg_func, ctx: *mut c_void) -> c_int;
    mdb_set_compare(txn: *mut MDB_txn, dbi: MDB_dbi, cmp: MDB_cmp_func) -> c_int;
    mdb_set_dupsort(txn: *mut MDB_txn, dbi: MDB_dbi, cmp: MDB_cmp_func) -> c_int;
    mdb_set_relctx(txn: *mut MDB_txn, dbi: MDB_dbi, ctx: *mut c_void) -> c_int;
    mdb_set_relfunc(txn: *mut MDB_txn, dbi: MDB_dbi, rel: MDB_rel_func) -> c_int;
    mdb_stat(txn: *mut MDB_txn, dbi: MDB_dbi, stat: *mut MDB_stat) -> c_int;
    mdb_strerror(err: c_int) -> *mut c_char;
    mdb_txn_abort(txn: *mut MDB_txn);
    mdb_txn_begin(env: *mut MDB_env, parent: *mut MDB_txn, flags: c_uint, txn: *mut *mut MDB_txn) -> c_int;
    mdb_txn_commit(txn: *mut MDB_txn) -> c_int;
    mdb_txn_env(txn: *mut MDB_txn) -> *mut MDB_env;
    mdb_txn_id(txn: *mut MDB_txn) -> mdb_size_t;
    mdb_txn_renew(txn: *mut MDB_txn) -> c_int;
    mdb_txn_reset(txn: *mut MDB_txn);
    mdb_version(major: *mut c_int, minor: *mut c_int, patch: *mut c_int) -> *mut c_char;
}

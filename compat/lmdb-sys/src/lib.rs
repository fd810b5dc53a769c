//! `aelmdb-sys` under the name of `lmdb-sys` 0.8, with that crate's types for callbacks.
//!
//! Where it asks for a pointer to a callback, its users pass the callback itself, cast to that
//! type. The same goes here.
#![no_std]
#![allow(missing_docs, non_camel_case_types)]

use core::ffi::{c_char, c_int, c_void};

pub use aelmdb_sys::*;

pub type mode_t = mdb_mode_t;
pub type MDB_assert_func = extern "C" fn(env: *mut MDB_env, msg: *const c_char);
pub type MDB_cmp_func = extern "C" fn(a: *const MDB_val, b: *const MDB_val) -> c_int;
pub type MDB_msg_func = extern "C" fn(msg: *const c_char, ctx: *mut c_void) -> c_int;
pub type MDB_rel_func =
    extern "C" fn(item: *mut MDB_val, old: *mut c_void, new: *mut c_void, ctx: *mut c_void);

unsafe extern "C" {
    #[link_name = "aelmdb_mdb_env_set_assert"]
    pub fn mdb_env_set_assert(env: *mut MDB_env, func: *mut Option<extern "C" fn()>) -> c_int;
    #[link_name = "aelmdb_mdb_set_compare"]
    pub fn mdb_set_compare(txn: *mut MDB_txn, dbi: MDB_dbi, cmp: *mut MDB_cmp_func) -> c_int;
    #[link_name = "aelmdb_mdb_set_dupsort"]
    pub fn mdb_set_dupsort(txn: *mut MDB_txn, dbi: MDB_dbi, cmp: *mut MDB_cmp_func) -> c_int;
    #[link_name = "aelmdb_mdb_set_relfunc"]
    pub fn mdb_set_relfunc(txn: *mut MDB_txn, dbi: MDB_dbi, rel: *mut MDB_rel_func) -> c_int;
    #[link_name = "aelmdb_mdb_reader_list"]
    pub fn mdb_reader_list(env: *mut MDB_env, func: *mut MDB_msg_func, ctx: *mut c_void) -> c_int;
}

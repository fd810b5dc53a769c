//! Raw bindings to AELMDB: all of LMDB's C interface, under the names that `lmdb-rkv-sys` gives
//! it, and the `mdb_agg_*` functions. The headers `lmdb.h` and `lmdb_agg.h` document them.
//!
//! The symbols behind these names start with `aelmdb_`, so a program can also link another LMDB.
//! For a safe interface use the `aelmdb` crate.
//!
//! ```
//! let mut env = std::ptr::null_mut();
//! // SAFETY: the handle is used only between its creation and its closing.
//! unsafe {
//!     assert_eq!(aelmdb_sys::mdb_env_create(&mut env), aelmdb_sys::MDB_SUCCESS);
//!     assert_eq!(aelmdb_sys::mdb_env_get_maxkeysize(env), 511);
//!     aelmdb_sys::mdb_env_close(env);
//! }
//! ```
#![no_std]
#![allow(missing_docs, non_camel_case_types)]

// Links the engine.
extern crate aelmdb_src;

/// The permissions of a new file.
#[cfg(unix)]
pub type mdb_mode_t = libc::mode_t;
/// The permissions of a new file.
#[cfg(windows)]
pub type mdb_mode_t = libc::c_int;

/// An open file.
#[cfg(unix)]
pub type mdb_filehandle_t = libc::c_int;
/// An open file.
#[cfg(windows)]
pub type mdb_filehandle_t = *mut libc::c_void;

/// As `rel_end`: the end of the window.
pub const MDB_AGG_WINDOW_END: u64 = u64::MAX;

#[cfg(feature = "bindgen")]
include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
#[cfg(not(feature = "bindgen"))]
include!("bindings.rs");

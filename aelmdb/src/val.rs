//! Conversions between slices and the engine's `MDB_val`.

use std::{ptr, slice};

use crate::ffi::MDB_val;

/// A key and its value.
pub(crate) type Record<'txn> = (&'txn [u8], &'txn [u8]);

/// No bytes: an output not yet written, or an input not given.
pub(crate) const NONE: MDB_val = MDB_val {
    mv_size: 0,
    mv_data: ptr::null_mut(),
};

/// Describes bytes that the engine will only read.
#[inline]
pub(crate) const fn of(bytes: &[u8]) -> MDB_val {
    MDB_val {
        mv_size: bytes.len(),
        mv_data: bytes.as_ptr().cast_mut().cast(),
    }
}

/// The bytes that `val` describes.
///
/// # Safety
/// The pointer is not null, and the bytes stay valid and unchanged for `'a`.
#[inline]
pub(crate) unsafe fn bytes<'a>(val: MDB_val) -> &'a [u8] {
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(val.mv_data.cast(), val.mv_size) }
}

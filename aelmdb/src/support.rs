//! Small helpers that belong to no one type.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The argument of trait methods that other crates can neither call nor override.
#[derive(Debug)]
pub struct Token;

/// Gives a handle the plain `Debug` output and the unwind safety that it has in `lmdb-rkv`.
/// No handle runs a caller's code while its own state is half changed.
macro_rules! opaque_handle {
    ($name:ident $(<$lifetime:lifetime>)?) => {
        impl std::fmt::Debug for $name $(<$lifetime>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish()
            }
        }
        impl std::panic::UnwindSafe for $name $(<$lifetime>)? {}
        impl std::panic::RefUnwindSafe for $name $(<$lifetime>)? {}
    };
}
pub(crate) use opaque_handle;

/// Locks a mutex whose data no panic can leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

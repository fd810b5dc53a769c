//! Tells a process from the one that forked it, without the system call that `getpid` costs.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static GENERATION: AtomicUsize = AtomicUsize::new(0);

/// A number that is higher in the child of a `fork`, once [`watch`] has been called.
#[inline]
pub(super) fn generation() -> usize {
    GENERATION.load(Relaxed)
}

pub(super) fn watch() {
    #[cfg(unix)]
    {
        // A `Once` could be inherited half run, and registering twice does no harm.
        static WATCHING: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
        extern "C" fn in_child() {
            GENERATION.fetch_add(1, Relaxed);
        }
        if !WATCHING.load(Relaxed) {
            // SAFETY: the handler only changes an atomic, which the child of a `fork` may do.
            let code = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
            WATCHING.store(code == 0, Relaxed);
        }
    }
}

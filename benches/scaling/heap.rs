//! Finds the most heap that a thread holds at once.
//!
//! It counts Rust's heap. The engine adds one block of fixed size for each side's place in the
//! tree.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

fn note(change: isize) {
    LIVE.set(LIVE.get() + change);
    PEAK.set(PEAK.get().max(LIVE.get()));
}

struct Metered;

#[global_allocator]
static METERED: Metered = Metered;

// SAFETY: `System` does all the work, and the counters never allocate.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        // SAFETY: our caller's duties are those of `System`'s.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        note(new_size as isize - layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, new_size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(-(layout.size() as isize));
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The result of `work`, and the most bytes that it held beyond those held before.
pub fn peak<T>(work: impl FnOnce() -> T) -> (T, u64) {
    LIVE.set(0);
    PEAK.set(0);
    let result = work();
    (result, PEAK.get() as u64)
}

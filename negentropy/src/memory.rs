//! Making room for outputs: small ones without filling more than is used, large ones with few page faults.

use arrayvec::ArrayVec;

/// The usual size of a huge page, and a multiple of every ordinary one.
const HUGE_PAGE: usize = 2 << 20;

/// Adds `more` copies of a value. `extend` would be a call, with a slower loop.
#[inline(always)]
pub(crate) fn fill<T: Copy, const N: usize>(list: &mut ArrayVec<T, N>, value: T, more: usize) {
    let len = list.len();
    assert!(more <= N - len);
    for at in len..len + more {
        // SAFETY: the place is within the capacity.
        unsafe { list.as_mut_ptr().add(at).write(value) };
    }
    // SAFETY: all up to there have been written.
    unsafe { list.set_len(len + more) };
}

/// Reserves room for elements that are about to be written.
#[inline]
pub(crate) fn reserve<T>(list: &mut Vec<T>, more: usize) {
    if list.capacity() - list.len() < more {
        list.reserve(more);
        if more >= HUGE_PAGE / size_of::<T>() {
            let room = list.spare_capacity_mut()[..more].as_mut_ptr_range();
            prefer_huge_pages(room.start.cast(), room.end.cast());
        }
    }
}

/// Linux is often set to give huge pages only to those who ask.
#[cfg(target_os = "linux")]
#[cold]
fn prefer_huge_pages(start: *mut u8, end: *mut u8) {
    let start = start.map_addr(|address| address.next_multiple_of(HUGE_PAGE));
    let len = end.addr().saturating_sub(start.addr()) / HUGE_PAGE * HUGE_PAGE;
    // SAFETY: the pages lie within our allocation, and the advice changes no contents.
    // If it is refused, they stay as they were.
    unsafe { libc::madvise(start.cast(), len, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: *mut u8, _: *mut u8) {}

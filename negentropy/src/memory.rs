//! Making room for large outputs, whose time otherwise goes to page faults.

/// The usual size of a huge page, and a multiple of every ordinary one.
const HUGE_PAGE: usize = 2 << 20;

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

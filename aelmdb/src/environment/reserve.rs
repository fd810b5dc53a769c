//! How much address space an environment reserves unless it is told.

/// The first environment gets 1 TiB, and the `n`th one open at once gets an `n`th of that, so that
/// a thousand together take under 8 TiB. Where 16 TiB are not free, none is reserved: the program
/// may need what there is.
#[cfg(all(unix, target_pointer_width = "64"))]
pub(super) fn default_reserve(already_open: usize) -> usize {
    const MOST: usize = 1 << 40;
    const PLENTY: usize = 16 * MOST;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: the mapping is new, and is removed without being used.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), PLENTY, libc::PROT_NONE, flags, -1, 0);
        if probe == libc::MAP_FAILED {
            return 0;
        }
        libc::munmap(probe, PLENTY);
    }
    (MOST / (already_open + 1)).next_multiple_of(1 << 20)
}

#[cfg(not(all(unix, target_pointer_width = "64")))]
pub(super) fn default_reserve(_already_open: usize) -> usize {
    0
}

//! Keeping a process that stays for long from holding on to memory that it no longer uses.

#![allow(unsafe_code)]

/// Once glibc has freed a large block, it takes such blocks from its heap and clears them by hand.
/// LMDB asks for megabytes at each opening and touches a few pages of them.
pub fn map_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call only sets a threshold, under the allocator's own lock.
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 256 << 10);
    }
}

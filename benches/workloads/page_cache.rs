//! Takes one file out of the page cache, and leaves the rest of the system alone.

use std::fs::File;
use std::io::Error;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::ptr;

use anyhow::{Result, bail, ensure};

/// Fails if any page stays, as it does in a file that is mapped or on `tmpfs`.
pub fn evict(path: &Path) -> Result<()> {
    let file = File::open(path)?;
    file.sync_all()?;
    // Pages that are still being read ahead survive an attempt.
    for _ in 0..100 {
        forget(&file)?;
        if resident_pages(&file)? == 0 {
            return Ok(());
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    bail!(
        "{} stays in the page cache: set TMPDIR to a directory on a disk",
        path.display()
    )
}

#[cfg(target_os = "linux")]
fn forget(file: &File) -> Result<()> {
    // SAFETY: the descriptor is open, and the advice changes no data.
    let code = unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
    ensure!(
        code == 0,
        "posix_fadvise: {}",
        Error::from_raw_os_error(code)
    );
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn forget(_: &File) -> Result<()> {
    bail!("a cold cache needs Linux")
}

fn resident_pages(file: &File) -> Result<usize> {
    let len = file.metadata()?.len() as usize;
    // No page is smaller than this.
    let mut pages = vec![0u8; len.div_ceil(4096)];
    // SAFETY: the map is new, never read, and unmapped here; `pages` has a byte for each of its pages.
    unsafe {
        let map = libc::mmap(
            ptr::null_mut(),
            len,
            libc::PROT_READ,
            libc::MAP_SHARED,
            file.as_raw_fd(),
            0,
        );
        ensure!(map != libc::MAP_FAILED, "mmap: {}", Error::last_os_error());
        let error =
            (libc::mincore(map, len, pages.as_mut_ptr().cast()) != 0).then(Error::last_os_error);
        libc::munmap(map, len);
        if let Some(error) = error {
            bail!("mincore: {error}");
        }
    }
    Ok(pages.iter().filter(|page| *page & 1 == 1).count())
}

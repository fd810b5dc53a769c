//! An environment's lock file: whether to join it, and making one that its programs can use.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use aelmdb::Environment;

use super::format::{MAGIC, OUR_HEADER};

/// How every released LMDB 0.9 begins a lock file. The engine follows the format that it finds.
const RELEASED_HEAD: [u32; 2] = [MAGIC, 0x10001];
/// Only there can the engine take on that format.
const HAS_TWO_FORMATS: bool = cfg!(target_os = "linux");

/// How firmly a reader holds on to a lock file. While it does, a program that starts has to take
/// over its format, and its count of commits even if the data file is another by now.
#[derive(Clone, Copy, PartialEq)]
pub enum Presence {
    /// It takes a slot beside a running program, and loses that if the program restarts.
    Guest,
    /// It holds the lock file open, unless that is unused and in a format that its program may lack.
    Member,
    /// It holds that one open too, since a writer has overtaken it.
    Insistent,
}

/// Whether a reader is to take a slot in `lock`. Nothing if this process is using it already.
pub fn is_fit_to_join(lock: &Path, data_file: &Path, presence: Presence) -> Option<bool> {
    Environment::unless_open_here(lock, || examine(lock, data_file, presence))
}

fn examine(lock: &Path, data_file: &Path, presence: Presence) -> bool {
    if is_locked_here(lock) {
        return false;
    }
    let Ok(mut file) = File::options().read(true).write(true).open(lock) else {
        return false;
    };
    if is_held(&file) {
        return true;
    }
    match (words(&mut file), presence) {
        (Ok([magic, _]), _) if magic != MAGIC => false,
        // Only Unix tells whether it is in use.
        (Ok(_), Presence::Guest) => cfg!(not(unix)),
        (Ok(head), Presence::Member) => head == RELEASED_HEAD || !suits_released_lmdb(data_file),
        (head, _) => head.is_ok(),
    }
}

/// Makes the lock file if there is none, with the data file's owner and permissions. Its bytes are
/// written, so that a full disk shows here.
#[cfg(unix)]
pub fn provide(lock: &Path, data_file: &Path, is_for_writer: bool) -> io::Result<()> {
    use std::io::Write;

    use super::ownership::Ownership;

    /// What LMDB makes for its default of 126 readers.
    const SIZE: usize = 8192;

    if lock.symlink_metadata().is_ok() {
        return Ok(());
    }
    let data = File::options()
        .read(true)
        .write(is_for_writer)
        .open(data_file)?;
    let mut file = tempfile::NamedTempFile::new_in(lock.with_file_name("."))?;
    match Ownership::of(&data.metadata()?).give(file.as_file()) {
        // Another user who may write the data shares a group with its owner, which the lock has now.
        Err(_) if is_for_writer => {}
        given => given?,
    }
    let mut bytes = vec![0; SIZE];
    if suits_released_lmdb(data_file) {
        let head = RELEASED_HEAD.map(u32::to_ne_bytes);
        bytes[..size_of_val(&head)].copy_from_slice(head.as_flattened());
    }
    file.write_all(&bytes)?;
    match file.persist_noclobber(lock) {
        Err(refused) if refused.error.kind() != io::ErrorKind::AlreadyExists => Err(refused.error),
        _ => Ok(()),
    }
}

/// The engine makes it, with the permissions that its directory hands down.
#[cfg(not(unix))]
pub fn provide(_lock: &Path, _data_file: &Path, _is_for_writer: bool) -> io::Result<()> {
    Ok(())
}

/// Whether any process has it open.
pub fn is_in_use(lock: &Path) -> bool {
    let is_held = || is_locked_here(lock) || File::open(lock).is_ok_and(|file| is_held(&file));
    Environment::unless_open_here(lock, is_held).unwrap_or(true)
}

/// Whether this process has it open through another copy of LMDB, whose locks we would drop by
/// opening and closing it.
pub fn is_used_by_another_lmdb(lock: &Path) -> bool {
    Environment::unless_open_here(lock, || is_locked_here(lock)).unwrap_or(false)
}

/// Whether this process has a lock on it. It tells without opening the file.
#[cfg(target_os = "linux")]
fn is_locked_here(lock: &Path) -> bool {
    use std::fs;
    use std::os::unix::fs::MetadataExt;

    let identify = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    let (Some(lock), Ok(descriptors)) = (identify(lock), fs::read_dir("/proc/self/fd")) else {
        return false;
    };
    let mut to_lock = descriptors
        .flatten()
        .filter(|fd| identify(&fd.path()) == Some(lock));
    // One that was only inherited, as from `flock`, has no such lock.
    to_lock.any(|fd| {
        let info = fs::read_to_string(Path::new("/proc/self/fdinfo").join(fd.file_name()));
        info.is_ok_and(|info| info.contains("POSIX"))
    })
}

/// No other system tells.
#[cfg(not(target_os = "linux"))]
fn is_locked_here(_lock: &Path) -> bool {
    false
}

#[cfg(unix)]
fn is_held(lock: &File) -> bool {
    use rustix::process::{FlockType, fcntl_getlk};
    matches!(fcntl_getlk(lock, &FlockType::WriteLock.into()), Ok(Some(_)))
}

/// Windows moves no data file that is open, and has one format of lock file.
#[cfg(not(unix))]
fn is_held(_lock: &File) -> bool {
    false
}

/// Whether its first meta page has LMDB's own version.
fn suits_released_lmdb(data_file: &Path) -> bool {
    const VERSION_AT: usize = OUR_HEADER / 4 + 1;
    let head = File::open(data_file).and_then(|mut file| words::<{ VERSION_AT + 1 }>(&mut file));
    HAS_TWO_FORMATS && head.is_ok_and(|head| head[VERSION_AT] == 1)
}

fn words<const N: usize>(file: &mut File) -> io::Result<[u32; N]> {
    let mut bytes = [[0; 4]; N];
    file.read_exact(bytes.as_flattened_mut())?;
    Ok(bytes.map(u32::from_ne_bytes))
}

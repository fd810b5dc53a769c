//! Telling that a data file has been written or swapped, without opening it.

use std::fs::Metadata;
use std::io;
use std::time::SystemTime;

use super::location::Location;

/// Which file is at a location, and when it was last written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Stamp {
    identity: Identity,
    modified: SystemTime,
    len: u64,
}

impl Stamp {
    pub(crate) fn of(location: &Location) -> io::Result<Self> {
        let file = location.data_file().metadata()?;
        Ok(Self {
            identity: identity(&file),
            modified: file.modified()?,
            len: file.len(),
        })
    }

    pub(crate) fn is_same_file(self, other: Stamp) -> bool {
        self.identity == other.identity
    }

    /// What lasts beyond a reboot, with the time in nanoseconds.
    pub(crate) fn time_and_len(self) -> Option<(u128, u64)> {
        let since_1970 = self.modified.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        Some((since_1970.as_nanos(), self.len))
    }

    pub(crate) fn is_shorter_than(self, other: Stamp) -> bool {
        self.len < other.len
    }
}

#[cfg(unix)]
type Identity = (u64, u64);
#[cfg(not(unix))]
type Identity = Option<SystemTime>;

#[cfg(unix)]
fn identity(file: &Metadata) -> Identity {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> Identity {
    file.created().ok()
}

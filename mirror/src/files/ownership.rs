//! Whose a file is, and who may use it.

use std::fs::{File, Metadata};
use std::io;

#[cfg(unix)]
#[derive(Clone, Copy)]
pub struct Ownership {
    pub user: u32,
    pub group: u32,
    pub mode: u32,
}

#[cfg(unix)]
impl Ownership {
    pub fn of(file: &Metadata) -> Self {
        use std::os::unix::fs::MetadataExt;
        Self {
            user: file.uid(),
            group: file.gid(),
            mode: file.mode() & 0o666,
        }
    }

    /// That of `later`, for data that was under both.
    pub fn narrowed(self, later: Self) -> Self {
        let earlier = match self.group == later.group {
            true => self.mode,
            false => for_another_group(self.mode),
        };
        let mode = earlier & later.mode;
        Self { mode, ..later }
    }

    /// Applies it to a file that we have just made. Its owner can always read and write it. Fails,
    /// having done the rest, if we may not give the file to that user.
    pub fn give(mut self, file: &File) -> io::Result<()> {
        use std::os::unix::fs::{PermissionsExt, fchown};
        let now = Self::of(&file.metadata()?);
        if now.group != self.group && fchown(file, None, Some(self.group)).is_err() {
            self.mode = for_another_group(self.mode);
        }
        // A file system without permissions may refuse them.
        file.set_permissions(PermissionsExt::from_mode(self.mode | 0o600))
            .ok();
        match now.user == self.user {
            true => Ok(()),
            false => fchown(file, Some(self.user), None),
        }
    }
}

/// The members of another group may each have been in the old one or not, and so may all others.
#[cfg(unix)]
pub fn for_another_group(mode: u32) -> u32 {
    let both = mode >> 3 & mode & 0o7;
    mode & 0o700 | both << 3 | both
}

/// A new file has the permissions that its directory hands down.
#[cfg(not(unix))]
#[derive(Clone, Copy)]
pub struct Ownership;

#[cfg(not(unix))]
impl Ownership {
    pub fn of(_file: &Metadata) -> Self {
        Self
    }

    pub fn narrowed(self, _later: Self) -> Self {
        self
    }

    pub fn give(self, _file: &File) -> io::Result<()> {
        Ok(())
    }
}

//! The files of an environment, beside the programs that use them.

mod format;
mod location;
mod lock_file;
mod mark;
mod opening;
mod ownership;
#[cfg(unix)]
pub(crate) mod permissions;
mod receipt;
mod stamp;
mod tries;
mod unfinished;

/// A new file has the permissions that its directory hands down.
#[cfg(not(unix))]
pub(crate) mod permissions {
    use std::{fs, io};

    use super::location::Location;

    pub fn of_source(_location: &Location) -> Option<u64> {
        None
    }

    pub fn prepare_new(_: &fs::File, location: &Location, _: Option<u64>) -> io::Result<()> {
        fs::create_dir_all(location.directory())
    }

    pub fn provide_private_directory(path: &std::path::Path) -> io::Result<()> {
        fs::create_dir(path).or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })
    }
}

pub(crate) use format::Format;
pub use location::Location;
pub(crate) use lock_file::Presence;
pub(crate) use mark::Mark;
pub(crate) use opening::{MAX_OPEN_DATABASES, empty_environment, room_for};
pub(crate) use ownership::Ownership;
pub(crate) use receipt::Receipt;
pub use receipt::Status;
pub(crate) use stamp::Stamp;
pub(crate) use tries::Tries;
pub(crate) use unfinished::{Unfinished, flush_directory};

//! Mirroring any environment: the files, processes and streams around `aelmdb-mirror`'s sessions.

mod connection;
mod destination;
mod mark;
#[cfg(unix)]
mod permissions;
mod server;
mod source;

/// A new file has the permissions that its directory hands down.
#[cfg(not(unix))]
mod permissions {
    use std::{fs, io};

    use crate::store::Location;

    pub fn of_source(_location: &Location) -> Option<u64> {
        None
    }

    pub fn prepare_new(_: &fs::File, location: &Location, _: Option<u64>) -> io::Result<()> {
        fs::create_dir_all(location.directory())
    }
}

use std::path::Path;
use std::time::Duration;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::{Error, Request, Role, Session, Summary};
use anyhow::{Result, ensure};

use crate::peer::LinkError;
use crate::store::{Location, Presence};
pub use connection::{with_local_source, with_server};
pub use server::serve;
pub use source::Unrepeatable;

/// How many named databases an environment may have. Each costs a few bytes in every transaction.
const MAX_DATABASES: u32 = 32_000;

/// The name of a database; `None` for the unnamed one.
pub type Name = Option<Vec<u8>>;

/// Hears of each snapshot that the destination has finished with.
pub type OnRun<'a> = &'a mut dyn FnMut(&Summary) -> Result<()>;

/// Plays this end's part of a session on the environment at `location`. Under `--follow` it
/// returns only an error.
pub fn take_part(
    mut session: Session,
    location: &Location,
    timeout: Duration,
    on_run: OnRun,
) -> Result<()> {
    // The source hears that the other end is blocked only with its next heartbeat.
    session.set_patience(timeout / 2);
    let outcome = match session.role() {
        Role::Source => source::send(&mut session, location, on_run),
        Role::Destination => destination::receive(&mut session, location, on_run),
    };
    outcome.inspect_err(|error| session.refuse(&format!("{error:#}")))
}

pub fn open_to_read(location: &Location, presence: Presence) -> Result<Environment> {
    ensure_exists(location)?;
    location.open_to_look(MAX_DATABASES, presence)
}

pub fn open_to_write(location: &Location) -> Result<Environment> {
    ensure_exists(location)?;
    let flags = EnvironmentFlags::NO_TLS | EnvironmentFlags::UNTRUSTED;
    location.open(flags, MAX_DATABASES)
}

/// Where the mirror that `request` asks for is, or is to be.
pub fn locate_mirror(path: &Path, request: &Request) -> Result<Location> {
    match request.single_file {
        true => Location::of_single_file(path),
        false => Ok(Location::of_mirror(path)),
    }
}

pub fn ensure_exists(location: &Location) -> Result<()> {
    ensure!(
        location.exists(),
        "no LMDB environment at {location}; give its directory or its data file"
    );
    Ok(())
}

/// Like [`translate`], and names `location` if its environment failed.
pub fn blame(error: Error, location: &Location) -> anyhow::Error {
    match error {
        Error::Database(error) => anyhow::Error::new(error).context(location.to_string()),
        Error::Damaged(_) => anyhow::Error::new(error).context(location.to_string()),
        error => translate(error),
    }
}

/// Makes a session's failure a [`LinkError`] if it came from the peer or the streams.
fn translate(error: Error) -> anyhow::Error {
    match error {
        Error::Closed => LinkError::Closed.into(),
        Error::Peer(reason) => LinkError::Reported(reason).into(),
        Error::Protocol(fault) => LinkError::Protocol(fault).into(),
        Error::Io(error) => error
            .downcast::<LinkError>()
            .map_or_else(Into::into, Into::into),
        error => error.into(),
    }
}

//! Mirroring any environment: the files, processes and streams around `aelmdb-mirror`'s sessions.

mod connection;
mod destination;
mod mark;
mod server;
mod source;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::{Error, Role, Session, Summary};
use anyhow::{Result, ensure};

use crate::peer::LinkError;
use crate::store::Location;
pub use connection::{with_local_source, with_server};
pub use server::serve;

/// How many named databases an environment may have. Each costs a few bytes in every transaction.
const MAX_DATABASES: u32 = 32_000;

/// The name of a database; `None` for the unnamed one.
pub type Name = Option<Vec<u8>>;

/// Hears of each snapshot that the destination has finished with.
pub type OnRun<'a> = &'a mut dyn FnMut(&Summary) -> Result<()>;

/// Plays this end's part of a session on the environment at `location`. Under `--follow` it
/// returns only an error.
pub fn take_part(mut session: Session, location: &Location, on_run: OnRun) -> Result<()> {
    let outcome = match session.role() {
        Role::Source => source::send(&mut session, location, on_run),
        Role::Destination => destination::receive(&mut session, location, on_run),
    };
    outcome.inspect_err(|error| session.refuse(&format!("{error:#}")))
}

pub fn open_to_read(location: &Location) -> Result<Environment> {
    open(location, EnvironmentFlags::READ_ONLY)
}

pub fn open_to_write(location: &Location) -> Result<Environment> {
    open(location, EnvironmentFlags::empty())
}

fn open(location: &Location, flags: EnvironmentFlags) -> Result<Environment> {
    ensure_exists(location)?;
    location.open(flags | EnvironmentFlags::NO_TLS, MAX_DATABASES)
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

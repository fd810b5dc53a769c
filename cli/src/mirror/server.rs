//! `aelmdb serve`, for a client that mirrors or compares environments.

use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use aelmdb_mirror::{Role, Session};
use anyhow::anyhow;

use super::destination::Unfinishable;
use super::{locate_mirror, take_part, translate};
use crate::peer::{LinkError, Untold, stream};
use crate::store::Location;

pub fn serve(
    input: impl Read + Send + 'static,
    output: impl Write + Send + 'static,
    path: &Path,
    is_read_only: bool,
    timeout: Duration,
) -> Result<(), Untold> {
    let (input, mut output) = stream::timed(input, output, timeout);
    let mut follows = false;
    let answer = || {
        let session = Session::accept(input, &mut output).map_err(translate)?;
        follows = session.request().follow;
        let location = match session.role() {
            Role::Source => Ok(Location::new(path)),
            Role::Destination if is_read_only && !session.request().dry_run => {
                Err(anyhow!("{} is served read-only", path.display()))
            }
            Role::Destination => locate_mirror(path, session.request()),
        };
        match location {
            Ok(location) => take_part(session, &location, timeout, &mut |_| Ok(())),
            Err(error) => {
                session.refuse(&error.to_string());
                Err(error)
            }
        }
    };
    let outcome = answer();

    let fault = outcome
        .as_ref()
        .err()
        .and_then(|error| error.downcast_ref());
    let is_told = !matches!(fault, Some(LinkError::Silent(_))) && output.finish().is_ok();
    match outcome {
        Ok(()) => Ok(()),
        Err(error) => match error.downcast_ref() {
            // That is how a client stops following.
            Some(LinkError::Closed) if follows => Ok(()),
            Some(LinkError::Reported(_)) => Err(Untold(None)),
            None if is_told && !error.is::<Unfinishable>() => Err(Untold(None)),
            _ => Err(Untold(Some(error))),
        },
    }
}

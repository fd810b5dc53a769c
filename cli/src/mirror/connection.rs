//! Starting a session with the other end, in a thread or behind a command.

use std::thread;
use std::time::Duration;

use aelmdb_mirror::{Request, Role, Session};
use anyhow::Result;

use super::{take_part, translate};
use crate::peer::{self, LinkError, Process, Route, stream};
use crate::store::Location;

/// Several heartbeats.
const LEAST_TIMEOUT: Duration = Duration::from_secs(2);

/// Runs `work` as the destination. A thread plays the source, so that local and remote
/// environments share one code path.
pub fn with_local_source<T>(
    source: &Location,
    timeout: Duration,
    request: Request,
    work: impl FnOnce(Session) -> Result<T>,
) -> Result<T> {
    let ((input, output), (its_input, its_output)) = stream::link(timeout.max(LEAST_TIMEOUT));
    thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let session = Session::accept(its_input, its_output).map_err(translate)?;
            take_part(session, source, timeout, &mut |_| Ok(()))
        });
        let session = Session::start(input, output, request).map_err(translate);
        let outcome = session.and_then(work);
        match (outcome, sender.join()) {
            (_, Err(panic)) => std::panic::resume_unwind(panic),
            // The end that failed first knows the cause, and the other only heard of it.
            (Err(ours), Ok(Err(its))) if ours.is::<LinkError>() => Err(its),
            (outcome, _) => outcome,
        }
    })
}

/// Runs `work` on a session with the `aelmdb serve` at the end of `route`.
pub fn with_server<T>(
    route: Route,
    timeout: Duration,
    request: Request,
    work: impl FnOnce(Session) -> Result<T>,
) -> Result<T> {
    let is_push = request.role == Role::Source;
    let (mut process, input, output) = Process::spawn(route)?;
    let (mut input, output) = stream::timed(input, output, timeout);
    let converse = || {
        if peer::Role::Client.await_greeting(&mut input)? < 2 {
            return Err(LinkError::TooOld.into());
        }
        let value = work(Session::start(input, output, request).map_err(translate)?)?;
        // A new mirror gets its name after the session's last word.
        if is_push {
            process.await_success(timeout)?;
        }
        Ok(value)
    };
    let outcome = converse();
    process.conclude(outcome)
}

//! One end of a session, at a path.

use std::time::Duration;

use aelmdb::Stop;

use super::report::{Report, Reporter};
use super::runs::Runs;
use super::sender;
use crate::{History, Location, Result, Role, Session, Summary};

/// Plays this end's part, and returns the summary of its run. A follower returns only an error.
pub(super) fn take_part<'a>(
    mut session: Session<'a>,
    location: &Location,
    history: Option<&History>,
    timeout: Duration,
    stop: &Stop,
    report: Reporter<'a>,
) -> Result<Summary> {
    report(Report::Connected);
    session.on_progress(move |run| report(Report::Progress(run)));
    // The source hears that the other end is blocked only with its next heartbeat.
    session.blocked_limit = timeout / 2;
    let outcome = match session.role() {
        Role::Source => sender::send(&mut session, location, stop, report),
        Role::Destination => Runs {
            location,
            history,
            stop,
            report,
        }
        .receive(&mut session),
    };
    outcome.inspect_err(|error| session.refuse(&error.to_string()))
}

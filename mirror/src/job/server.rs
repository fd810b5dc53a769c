//! Answering a client that mirrors or compares environments.

use std::path::Path;

use super::end::take_part;
use super::report::{self, Report, Reporter};
use crate::{Connection, Error, History, Location, Result, Role, Session};

impl Connection {
    /// At the server: lets the client copy, follow or compare the environment at `path`, and never
    /// writes to it. It returns when the client has finished, or has stopped following.
    ///
    /// What [`Mirror`](crate::Mirror) promises and asks holds here too.
    pub fn serve_source(
        self,
        path: impl AsRef<Path>,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<()> {
        let locate = |session: &Session<'_>| match (session.role(), session.request().dry_run) {
            (Role::Destination, false) => Err(Error::Unsupported(format!(
                "{} is served read-only",
                path.as_ref().display()
            ))),
            _ => locate(session, path.as_ref()),
        };
        self.answer(locate, None, &report::shared(report))
    }

    /// As [`serve_source`](Self::serve_source), but the client may also make `path` a mirror of its
    /// own environment, and with [`overwrite`](crate::Request::overwrite) replace whatever is there.
    pub fn serve_destination(
        self,
        path: impl AsRef<Path>,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<()> {
        let locate = |session: &Session<'_>| locate(session, path.as_ref());
        self.answer(locate, None, &report::shared(report))
    }

    /// As [`serve_destination`](Self::serve_destination), and adds each run that changes `path` to
    /// `history`, whether or not the client [asks for that](crate::Request::needs_history).
    pub fn serve_with_history(
        self,
        path: impl AsRef<Path>,
        history: &History,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<()> {
        let locate = |session: &Session<'_>| locate(session, path.as_ref());
        self.answer(locate, Some(history), &report::shared(report))
    }

    /// At the server: tells a client that has come to mirror why it is not served, and returns that
    /// as an error. A follower would take a closed link for a reason to try again.
    pub fn refuse_mirror(self, reason: &str) -> Error {
        let refusal = || Error::Unsupported(reason.into());
        match self.answer(|_| Err(refusal()), None, &|_| {}) {
            Err(told @ Error::ClientWasTold(_)) => told,
            _ => refusal(),
        }
    }

    fn answer(
        mut self,
        locate: impl FnOnce(&Session<'_>) -> Result<Location>,
        history: Option<&History>,
        report: Reporter<'_>,
    ) -> Result<()> {
        let mut follows = false;
        let outcome = Session::accept(self.input, &mut self.output).and_then(|session| {
            follows = session.request().follow;
            match locate(&session) {
                Ok(location) => take_part(
                    session,
                    &location,
                    history,
                    self.timeout,
                    &self.stop,
                    report,
                ),
                Err(error) => {
                    session.refuse(&error.to_string());
                    Err(error)
                }
            }
        });
        let has_left = !matches!(outcome, Err(Error::Silent(_))) && self.output.drain().is_ok();
        match outcome {
            Ok(_) => Ok(()),
            Err(_) if self.stop.is_requested() => Err(Error::Stopped),
            // That is how a client stops following.
            Err(Error::Closed) if follows => Ok(()),
            Err(error @ Error::Peer(_)) => Err(Error::ClientWasTold(error.into())),
            Err(error) if has_left && !error.is_from_link() => {
                Err(Error::ClientWasTold(error.into()))
            }
            Err(error) => Err(error),
        }
    }
}

fn locate(session: &Session<'_>, path: &Path) -> Result<Location> {
    match session.role() {
        Role::Source => Ok(Location::new(path)),
        Role::Destination => Location::of_destination(path, session.request().single_file),
    }
}

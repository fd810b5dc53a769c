//! Keeping the disk busy during a long transaction.

use std::sync::mpsc::{self, SyncSender};
use std::{panic, thread};

use super::env::Environment;
use crate::Error;

/// Wakes the thread of [`Environment::with_flusher`].
#[derive(Debug)]
pub struct Flusher(SyncSender<()>);

impl Flusher {
    /// Asks for a flush, unless one is due already. It never waits.
    pub fn wake(&self) {
        self.0.try_send(()).ok();
    }
}

impl Environment {
    /// Runs `write` beside a thread that calls [`sync(force)`](Self::sync) whenever it is woken.
    /// A transaction that [spills](crate::RwTransaction::spill) then finds little to wait for in its
    /// commit.
    ///
    /// Commit only after this has returned, since the system may report a failed flush only once.
    pub fn with_flusher<T, E: From<Error>>(
        &self,
        force: bool,
        write: impl FnOnce(&Flusher) -> Result<T, E>,
    ) -> Result<T, E> {
        let (wake, woken) = mpsc::sync_channel(1);
        thread::scope(|scope| {
            let flush = move || woken.iter().try_for_each(|()| self.sync(force));
            let thread = thread::Builder::new().spawn_scoped(scope, flush);
            let thread = thread.map_err(Error::from_io)?;
            let written = write(&Flusher(wake))?;
            let flushed = thread.join();
            flushed.unwrap_or_else(|panic| panic::resume_unwind(panic))?;
            Ok(written)
        })
    }
}

//! Flushes spilled pages while more arrive, which leaves the commit little to wait for.

use std::sync::mpsc::{self, SyncSender};
use std::{panic, thread};

use aelmdb::Environment;

use crate::Result;

pub(super) struct Flusher(SyncSender<()>);

impl Flusher {
    /// Asks for a flush, unless one is already due.
    pub(super) fn wake(&self) {
        self.0.try_send(()).ok();
    }
}

/// `work` must drop the flusher before it returns. Under `NO_SYNC` nothing is flushed.
pub(super) fn with_flusher(
    env: &Environment,
    work: impl FnOnce(Flusher) -> Result<()>,
) -> Result<()> {
    let (wake, woken) = mpsc::sync_channel(1);
    thread::scope(|scope| {
        let flush = move || woken.iter().try_for_each(|()| env.sync(false));
        let flusher = thread::Builder::new().spawn_scoped(scope, flush)?;
        work(Flusher(wake))?;
        // The system may report a failed write only once, so the commit would not hear of it.
        Ok(flusher
            .join()
            .unwrap_or_else(|panic| panic::resume_unwind(panic))?)
    })
}

//! Keeping the disk busy during a long transaction.

use std::panic;
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};

use super::env::Environment;
use crate::Error;

/// Wakes the thread of [`Environment::with_flusher`].
#[derive(Debug)]
pub struct Flusher {
    env: Arc<Environment>,
    force: bool,
    /// Started at the first call, since a small transaction takes less time than that.
    thread: OnceLock<crate::Result<Running>>,
}

type Running = (SyncSender<()>, JoinHandle<crate::Result<()>>);

impl Flusher {
    /// Asks for a flush, unless one is due already. It never waits.
    pub fn wake(&self) {
        let start = || {
            let ((wake, woken), env, force) = (mpsc::sync_channel(1), self.env.clone(), self.force);
            let flush = move || woken.iter().try_for_each(|()| env.sync(force));
            Ok((
                wake,
                thread::Builder::new()
                    .spawn(flush)
                    .map_err(Error::from_io)?,
            ))
        };
        if let Ok((wake, _)) = self.thread.get_or_init(start) {
            wake.try_send(()).ok();
        }
    }

    fn finish(&mut self) -> crate::Result<()> {
        let Some((wake, thread)) = self.thread.take().transpose()? else {
            return Ok(());
        };
        drop(wake);
        thread
            .join()
            .unwrap_or_else(|panic| panic::resume_unwind(panic))
    }
}

impl Drop for Flusher {
    fn drop(&mut self) {
        self.finish().ok();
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
        let (opening, flags) = (Arc::clone(&self.opening), self.flags);
        let mut flusher = Flusher {
            env: Arc::new(Environment { opening, flags }),
            force,
            thread: OnceLock::new(),
        };
        let written = write(&flusher)?;
        flusher.finish()?;
        Ok(written)
    }
}

//! Who looks after an attached source: a session when it can, and a thread while none does.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::source::Source;
use crate::session::POLL;
use crate::{Location, Result};

/// A session that has not looked for this long is waiting for something else.
const NEGLECT: Duration = Duration::from_millis(150);

pub(crate) struct Keeper {
    source: Arc<Mutex<Source>>,
    /// Whoever waits for the source holds this, so that a busy session can't keep another out.
    queue: Mutex<()>,
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Keeper {
    pub(super) fn start(location: &Location) -> Result<Keeper> {
        let source = Arc::new(Mutex::new(Source::new(location)));
        let ((end_on_drop, ended), kept) = (mpsc::channel(), Arc::clone(&source));
        let keep = move || {
            let mut pause = NEGLECT;
            while ended.recv_timeout(pause) != Err(RecvTimeoutError::Disconnected) {
                pause = NEGLECT;
                if let Ok(mut source) = kept.try_lock()
                    && source
                        .last_look
                        .is_none_or(|look| look.elapsed() >= NEGLECT)
                {
                    source.look();
                    pause = POLL;
                }
            }
        };
        Ok(Keeper {
            source,
            queue: Mutex::default(),
            thread: Some((end_on_drop, thread::Builder::new().spawn(keep)?)),
        })
    }

    /// A session has ended, so the thread is to take over at once.
    pub(crate) fn take_over(&self) {
        if let (Some(mut source), Some((wake, _))) = (self.source_if_free(), &self.thread) {
            source.last_look = None;
            drop(source);
            wake.send(()).ok();
        }
    }

    pub(crate) fn source_if_free(&self) -> Option<MutexGuard<'_, Source>> {
        let _first = self.queue.try_lock().ok()?;
        self.source.try_lock().ok()
    }

    /// Waits until other sessions have had their runs.
    pub(crate) fn source(&self) -> MutexGuard<'_, Source> {
        let _first = self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        self.source.lock().unwrap_or_else(|panicked| {
            // Its snapshot must go on moving after a callback's panic.
            self.source.clear_poison();
            panicked.into_inner()
        })
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if let Some((end_on_drop, thread)) = self.thread.take() {
            drop(end_on_drop);
            thread.join().ok();
        }
    }
}

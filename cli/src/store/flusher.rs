//! Keeps the disk busy during a long transaction, so that its commit finds little to wait for.

use std::sync::mpsc::{self, SyncSender};
use std::thread;

use aelmdb::Environment;
use anyhow::Result;

use crate::pipeline::join;

/// How many bytes are written between two flushes, at least.
const FLUSH_LEN: usize = 16 << 20;

pub struct Flusher {
    requests: SyncSender<()>,
    unflushed: usize,
}

/// Runs `write` beside a thread that flushes the data file.
///
/// The system reports a failed flush only once, so the commit must come after this returns.
pub fn flushing(env: &Environment, write: impl FnOnce(&mut Flusher) -> Result<()>) -> Result<()> {
    thread::scope(|scope| {
        let (requests, queue) = mpsc::sync_channel(1);
        let thread = scope.spawn(move || queue.iter().try_for_each(|()| env.sync(true)));
        let mut flusher = Flusher {
            requests,
            unflushed: 0,
        };
        write(&mut flusher)?;
        drop(flusher);
        Ok(join(thread)?)
    })
}

impl Flusher {
    pub fn wrote(&mut self, len: usize) {
        self.unflushed += len;
        if self.unflushed >= FLUSH_LEN {
            self.unflushed = 0;
            // If a request is waiting already, it covers these bytes too.
            self.requests.try_send(()).ok();
        }
    }
}

//! Writing a scratch file on another core, since the system spends much time allocating its pages.

use std::io::{self, Write};
use std::mem;
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::mpsc::{self, SendError, SyncSender};
use std::thread::{self, JoinHandle};

use tempfile::SpooledTempFile;

/// A scratch file stays in memory up to this size, so that small jobs need no disk and no thread.
const SMALL_FILE: usize = 1 << 20;
const BLOCK_LEN: usize = 256 << 10;
/// How many blocks wait to be written.
const QUEUE_LEN: usize = 8;

/// A failed write is reported by a later call, at the latest by [`finish`](Self::finish).
pub struct ScratchWriter {
    block: Vec<u8>,
    target: Target,
}

enum Target {
    Here(SpooledTempFile),
    WithThread(SyncSender<Vec<u8>>, JoinHandle<io::Result<SpooledTempFile>>),
    Lost,
}

impl ScratchWriter {
    pub fn new(dir: &Path) -> Self {
        Self {
            block: Vec::new(),
            target: Target::Here(tempfile::spooled_tempfile_in(SMALL_FILE, dir)),
        }
    }

    #[inline]
    pub fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some(part) = bytes.split_off(..BLOCK_LEN - self.block.len()) {
            self.block.extend_from_slice(part);
            self.write_block()?;
        }
        self.block.extend_from_slice(bytes);
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<SpooledTempFile> {
        let mut file = self.take_file()?;
        file.write_all(&self.block)?;
        Ok(file)
    }

    fn write_block(&mut self) -> io::Result<()> {
        let block = mem::replace(&mut self.block, Vec::with_capacity(BLOCK_LEN));
        if let Target::WithThread(queue, _) = &self.target {
            return queue.send(block).or_else(|_| self.take_file().map(drop));
        }
        let mut file = self.take_file()?;
        file.write_all(&block)?;
        self.target = match file.is_rolled() {
            true => hand_to_thread(file),
            false => Target::Here(file),
        };
        Ok(())
    }

    /// Waits until all blocks are written.
    fn take_file(&mut self) -> io::Result<SpooledTempFile> {
        match mem::replace(&mut self.target, Target::Lost) {
            Target::Here(file) => Ok(file),
            Target::WithThread(queue, thread) => {
                drop(queue);
                thread.join().unwrap_or_else(|panic| resume_unwind(panic))
            }
            Target::Lost => Err(io::Error::other("an earlier write has failed")),
        }
    }
}

impl Drop for ScratchWriter {
    /// Its space is free again when this returns.
    fn drop(&mut self) {
        if let Target::WithThread(..) = self.target {
            self.take_file().ok();
        }
    }
}

/// The file stays here if the system grants no thread.
fn hand_to_thread(file: SpooledTempFile) -> Target {
    let (handover, handed) = mpsc::sync_channel::<SpooledTempFile>(1);
    let (queue, blocks) = mpsc::sync_channel::<Vec<u8>>(QUEUE_LEN);
    let started = thread::Builder::new().spawn(move || {
        let mut file = handed.recv().map_err(io::Error::other)?;
        blocks.iter().try_for_each(|block| file.write_all(&block))?;
        Ok(file)
    });
    let Ok(thread) = started else {
        return Target::Here(file);
    };
    match handover.send(file) {
        Ok(()) => Target::WithThread(queue, thread),
        Err(SendError(file)) => Target::Here(file),
    }
}

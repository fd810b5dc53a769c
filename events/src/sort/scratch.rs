//! Writing a scratch file on another core, since the system takes long to find pages for it.

use std::io::{self, Write};
use std::mem;
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use tempfile::SpooledTempFile;

/// A scratch file stays in memory up to this size, so that small jobs need no disk and no thread.
const SMALL_FILE: usize = 1 << 20;
const BLOCK_LEN: usize = 256 << 10;
/// How many blocks wait to be written.
const QUEUE_LEN: usize = 8;

/// A failed write is reported by a later call, at last by [`finish`](Self::finish).
pub struct ScratchWriter {
    block: Vec<u8>,
    file: File,
}

enum File {
    Here(SpooledTempFile),
    WithThread(SyncSender<Vec<u8>>, JoinHandle<io::Result<SpooledTempFile>>),
    Lost,
}

impl ScratchWriter {
    pub fn new(dir: &Path) -> Self {
        Self {
            block: Vec::new(),
            file: File::Here(tempfile::spooled_tempfile_in(SMALL_FILE, dir)),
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
        if let File::WithThread(queue, _) = &self.file {
            return queue.send(block).or_else(|_| self.take_file().map(drop));
        }
        let mut file = self.take_file()?;
        file.write_all(&block)?;
        self.file = match file.is_rolled() {
            true => start_thread(file)?,
            false => File::Here(file),
        };
        Ok(())
    }

    /// Waits until all blocks are written.
    fn take_file(&mut self) -> io::Result<SpooledTempFile> {
        match mem::replace(&mut self.file, File::Lost) {
            File::Here(file) => Ok(file),
            File::WithThread(queue, thread) => {
                drop(queue);
                thread.join().unwrap_or_else(|panic| resume_unwind(panic))
            }
            File::Lost => Err(io::Error::other("an earlier write has failed")),
        }
    }
}

impl Drop for ScratchWriter {
    /// Its space is free again when this returns.
    fn drop(&mut self) {
        if let File::WithThread(..) = self.file {
            self.take_file().ok();
        }
    }
}

fn start_thread(mut file: SpooledTempFile) -> io::Result<File> {
    let (queue, blocks) = mpsc::sync_channel::<Vec<u8>>(QUEUE_LEN);
    let thread = thread::Builder::new().spawn(move || {
        blocks.iter().try_for_each(|block| file.write_all(&block))?;
        Ok(file)
    })?;
    Ok(File::WithThread(queue, thread))
}

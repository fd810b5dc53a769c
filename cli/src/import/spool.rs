//! A scratch file that is filled first and read afterwards.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

/// It has no name, so it vanishes however the process ends.
pub struct Spool {
    file: BufWriter<File>,
    len: u64,
}

impl Spool {
    pub fn new(scratch_dir: &Path) -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(64 << 10, tempfile::tempfile_in(scratch_dir)?),
            len: 0,
        })
    }

    /// Returns where the bytes are.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<Range<u64>> {
        self.file.write_all(bytes)?;
        let start = self.len;
        self.len += bytes.len() as u64;
        Ok(start..self.len)
    }

    /// Must come between the last append and the first read.
    pub fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }

    pub fn read(&self, place: Range<u64>, into: &mut Vec<u8>) -> io::Result<()> {
        into.resize((place.end - place.start) as usize, 0);
        if into.is_empty() {
            return Ok(());
        }
        let mut file = self.file.get_ref();
        file.seek(SeekFrom::Start(place.start))?;
        file.read_exact(into)
    }
}

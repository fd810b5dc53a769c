//! A stream of bytes as compressed blocks with checksums.
//!
//! Each record takes several fields, so their usual cases are inlined and the others kept apart.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use aelmdb::Stop;

use crate::{Error, Result};

const MAX_BLOCK: usize = 1 << 16;
/// The block's size as it is stored, and as it was.
const HEAD_LEN: usize = 8;
const CHECKSUM_LEN: usize = 4;
/// So much is gathered for one write.
const WRITE_LEN: usize = 1 << 18;

/// It goes on from that of the block before, so blocks can't change places.
fn checksum(previous: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(previous);
    hasher.update(bytes);
    hasher.finalize()
}

pub(crate) struct BlockWriter {
    file: File,
    block: Vec<u8>,
    packed: Vec<u8>,
    unwritten: Vec<u8>,
    written: u64,
    checksum: u32,
}

impl BlockWriter {
    pub(super) fn new(file: File, header: &[u8]) -> BlockWriter {
        BlockWriter {
            file,
            block: Vec::new(),
            packed: Vec::new(),
            unwritten: header.into(),
            written: 0,
            checksum: 0,
        }
    }

    #[inline(always)]
    pub(super) fn put(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while bytes.len() > MAX_BLOCK - self.block.len() {
            let (fits, rest) = bytes.split_at(MAX_BLOCK - self.block.len());
            self.block.extend_from_slice(fits);
            self.end_block()?;
            bytes = rest;
        }
        self.block.extend_from_slice(bytes);
        Ok(())
    }

    /// Seven bits to a byte, lowest first; the top bit says that more follow.
    #[inline(always)]
    pub(super) fn put_number(&mut self, mut number: u64) -> io::Result<()> {
        while number >= 0x80 {
            self.put(&[number as u8 | 0x80])?;
            number >>= 7;
        }
        self.put(&[number as u8])
    }

    fn end_block(&mut self) -> io::Result<()> {
        let len = self.block.len();
        let room = lz4_flex::block::get_maximum_output_size(len);
        self.packed.resize(room, 0);
        let packed = lz4_flex::block::compress_into(&self.block, &mut self.packed);
        // A small gain is not worth the time to unpack it.
        let stored = match packed.map_err(io::Error::other)? {
            packed if packed < len - len / 16 => &self.packed[..packed],
            _ => &self.block,
        };
        let start = self.unwritten.len();
        self.unwritten.extend((stored.len() as u32).to_le_bytes());
        self.unwritten.extend((len as u32).to_le_bytes());
        self.unwritten.extend_from_slice(stored);
        self.checksum = checksum(self.checksum, &self.unwritten[start..]);
        self.unwritten.extend(self.checksum.to_le_bytes());
        self.block.clear();
        if self.unwritten.len() >= WRITE_LEN {
            self.file.write_all(&self.unwritten)?;
            self.written += self.unwritten.len() as u64;
            self.unwritten.clear();
        }
        Ok(())
    }

    /// Ends a stream, and returns the offset at which the next begins.
    pub(super) fn end_stream(&mut self) -> io::Result<u64> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        self.checksum = 0;
        Ok(self.written + self.unwritten.len() as u64)
    }

    pub(super) fn finish(mut self, trailer: &[u8]) -> io::Result<File> {
        self.end_stream()?;
        self.unwritten.extend(trailer);
        self.file.write_all(&self.unwritten)?;
        Ok(self.file)
    }
}

pub(crate) struct BlockReader<'a> {
    file: &'a File,
    path: &'a Path,
    stop: &'a Stop,
    /// The offsets of the blocks that have yet to be read.
    rest: Range<u64>,
    checksum: u32,
    block: Vec<u8>,
    /// The part of `block` that has yet to be taken.
    unread: Range<usize>,
    spare: Vec<u8>,
}

impl<'a> BlockReader<'a> {
    pub(super) fn new(file: &'a File, path: &'a Path, offsets: Range<u64>, stop: &'a Stop) -> Self {
        BlockReader {
            file,
            path,
            stop,
            rest: offsets,
            checksum: 0,
            block: Vec::new(),
            unread: 0..0,
            spare: Vec::new(),
        }
    }

    #[cold]
    pub(crate) fn damaged(&self, fault: &str) -> Error {
        Error::damaged_history(self.path, fault)
    }

    #[inline(always)]
    pub(super) fn is_at_end(&self) -> bool {
        self.unread.is_empty() && self.rest.is_empty()
    }

    /// Reads all that is left, for its checksums.
    pub(super) fn pass_rest(&mut self) -> Result<()> {
        while !self.rest.is_empty() {
            self.read_block()?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn byte(&mut self) -> Result<u8> {
        if self.unread.is_empty() {
            self.read_block()?;
        }
        self.unread.start += 1;
        Ok(self.block[self.unread.start - 1])
    }

    #[inline(always)]
    pub(super) fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        let mut shift = 0;
        loop {
            let byte = self.byte()?;
            if shift == 63 && byte > 1 {
                return Err(self.damaged("a number has more than 64 bits"));
            }
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
            shift += 7;
        }
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.bytes(N, &mut Vec::new())?);
        Ok(bytes)
    }

    /// The next `len` bytes. They are gathered in `room` if they lie in several blocks.
    #[inline(always)]
    pub(super) fn bytes<'b>(&'b mut self, len: usize, room: &'b mut Vec<u8>) -> Result<&'b [u8]> {
        if len > self.unread.len() {
            return self.gather(len, room).map(|()| &room[..]);
        }
        self.unread.start += len;
        Ok(&self.block[self.unread.start - len..self.unread.start])
    }

    /// Memory is taken as the bytes come, since `len` may be a lie.
    fn gather(&mut self, len: usize, room: &mut Vec<u8>) -> Result<()> {
        room.clear();
        while room.len() < len {
            if self.unread.is_empty() {
                self.read_block()?;
            }
            let (missing, start) = (len - room.len(), self.unread.start);
            let piece = missing.min(self.unread.len());
            if room.capacity() - room.len() < piece {
                let more = room.len().clamp(piece, missing);
                let no_room =
                    |error| Error::Io(io::Error::from(error)).context(self.path.display());
                room.try_reserve_exact(more).map_err(no_room)?;
            }
            room.extend_from_slice(&self.block[start..start + piece]);
            self.unread.start += piece;
        }
        Ok(())
    }

    fn read_block(&mut self) -> Result<()> {
        if self.stop.is_requested() {
            return Err(Error::Stopped);
        }
        let (at, path) = (self.rest.start, self.path);
        let damaged =
            |fault| Error::damaged_history(path, &format!("the block at byte {at} {fault}"));
        let room = (self.rest.end - at).saturating_sub((HEAD_LEN + CHECKSUM_LEN) as u64);
        if room == 0 {
            return Err(damaged("is missing"));
        }
        let mut head = [[0; 4]; 2];
        read_at(self.file, path, at, head.as_flattened_mut())?;
        let [stored, len] = head.map(|size| u32::from_le_bytes(size) as usize);
        if len > MAX_BLOCK || !(1..=len).contains(&stored) || stored as u64 > room {
            return Err(damaged("has a wrong size"));
        }
        self.block.resize(stored + CHECKSUM_LEN, 0);
        read_at(self.file, path, at + HEAD_LEN as u64, &mut self.block)?;
        let (bytes, stated) = self.block.split_at(stored);
        self.checksum = checksum(checksum(self.checksum, head.as_flattened()), bytes);
        if self.checksum.to_le_bytes() != stated {
            return Err(damaged("has a wrong checksum"));
        }
        if stored < len {
            self.spare.resize(len, 0);
            if lz4_flex::block::decompress_into(bytes, &mut self.spare).ok() != Some(len) {
                return Err(damaged("can't be unpacked"));
            }
            std::mem::swap(&mut self.block, &mut self.spare);
        }
        self.rest.start += (HEAD_LEN + stored + CHECKSUM_LEN) as u64;
        self.unread = 0..len;
        Ok(())
    }
}

pub(super) fn read_at(mut file: &File, path: &Path, offset: u64, bytes: &mut [u8]) -> Result<()> {
    let read = (file.seek(SeekFrom::Start(offset))).and_then(|_| file.read_exact(bytes));
    read.map_err(|error| Error::unreadable_history(path, error))
}

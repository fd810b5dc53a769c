//! One file: a header, its pieces, its runs and a trailer.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use aelmdb::Stop;

use super::blocks::{BlockReader, BlockWriter, read_at};
use super::name::Name;
use super::piece::{Life, Piece};
use super::run::Run;
use crate::{Error, Result};

const MAGIC: &[u8; 16] = b"aelmdb history\n\0";
const VERSION: u32 = 1;
const HEADER_LEN: u64 = 24;
const TRAILER_LEN: u64 = 61;

fn with_checksum(fields: &[&[u8]]) -> Vec<u8> {
    let mut bytes = fields.concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn header(version: u32) -> Vec<u8> {
    with_checksum(&[MAGIC, &version.to_le_bytes()])
}

#[derive(Clone, Copy)]
pub(crate) struct Trailer {
    pub(crate) name: Name,
    /// The total of the run before the first, or 0 in a full copy.
    pub(crate) before: u128,
    /// That of the last run.
    pub(crate) after: u128,
    runs_offset: u64,
}

impl Trailer {
    fn to_bytes(self) -> Vec<u8> {
        with_checksum(&[
            &self.before.to_le_bytes(),
            &self.after.to_le_bytes(),
            &self.runs_offset.to_le_bytes(),
            &self.name.first.to_le_bytes(),
            &self.name.last.to_le_bytes(),
            &[self.name.kind as u8],
        ])
    }

    /// `None` unless it is whole, and that of a file with this name.
    fn from_bytes(bytes: &[u8], name: Name) -> Option<Trailer> {
        let (before, rest) = bytes.split_first_chunk()?;
        let (after, rest) = rest.split_first_chunk()?;
        let trailer = Trailer {
            name,
            before: u128::from_le_bytes(*before),
            after: u128::from_le_bytes(*after),
            runs_offset: u64::from_le_bytes(*rest.first_chunk()?),
        };
        (trailer.to_bytes() == bytes).then_some(trailer)
    }
}

/// Takes all pieces, and then all runs.
pub(crate) struct FileWriter {
    blocks: BlockWriter,
    trailer: Trailer,
    /// A span that the next piece may lengthen: its count, and when it died.
    span: (u64, u64),
}

impl FileWriter {
    pub(crate) fn new(file: File, name: Name, before: u128) -> FileWriter {
        FileWriter {
            blocks: BlockWriter::new(file, &header(VERSION)),
            trailer: Trailer {
                name,
                before,
                after: 0,
                runs_offset: 0,
            },
            span: (0, 0),
        }
    }

    #[inline]
    pub(crate) fn put(&mut self, piece: Piece<'_>, life: Life) -> io::Result<()> {
        match piece {
            Piece::Span(0) => {}
            Piece::Span(count) if life.died == self.span.1 => {
                self.span.0 = self.span.0.saturating_add(count);
            }
            Piece::Span(count) => {
                self.end_span()?;
                self.span = (count, life.died);
            }
            Piece::New(_) => {
                self.end_span()?;
                piece.write(life, self.trailer.name.first, &mut self.blocks)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn end_span(&mut self) -> io::Result<()> {
        let (count @ 1.., died) = std::mem::take(&mut self.span) else {
            return Ok(());
        };
        let life = Life { born: 0, died };
        Piece::Span(count).write(life, self.trailer.name.first, &mut self.blocks)
    }

    /// Returns the bytes that the pieces take.
    pub(crate) fn end_pieces(&mut self) -> io::Result<u64> {
        self.end_span()?;
        self.trailer.runs_offset = self.blocks.end_stream()?;
        Ok(self.trailer.runs_offset - HEADER_LEN)
    }

    pub(crate) fn put_run(&mut self, run: &Run) -> io::Result<()> {
        self.trailer.after = run.origin.total;
        run.write(&mut self.blocks)
    }

    /// The file has yet to be flushed.
    pub(crate) fn finish(self) -> io::Result<File> {
        self.blocks.finish(&self.trailer.to_bytes())
    }
}

/// An open file whose header and trailer are sound. Its blocks are checked as they are read.
pub(crate) struct FileReader {
    pub(crate) file: File,
    pub(crate) path: PathBuf,
    pub(crate) trailer: Trailer,
    pub(crate) len: u64,
}

impl FileReader {
    pub(crate) fn open(path: PathBuf, name: Name) -> Result<FileReader> {
        // Opening a pipe would wait for ever.
        let opened = path.metadata().and_then(|found| match found.is_file() {
            true => File::open(&path),
            false => Err(io::Error::other("it is no regular file")),
        });
        match opened {
            Ok(file) => FileReader::new(file, path, name),
            Err(error) => Err(Error::unreadable_history(&path, error)),
        }
    }

    pub(crate) fn new(file: File, path: PathBuf, name: Name) -> Result<FileReader> {
        let found = file.metadata();
        let len = (found.map_err(|error| Error::unreadable_history(&path, error))?).len();
        let damaged = |fault| Err(Error::damaged_history(&path, fault));
        let mut bytes = [0; HEADER_LEN as usize];
        if len < HEADER_LEN {
            return damaged("it is cut short");
        }
        read_at(&file, &path, 0, &mut bytes)?;
        let version = u32::from_le_bytes([bytes[16], bytes[17], bytes[18], bytes[19]]);
        if header(version) != bytes {
            return damaged("its header is not that of a history file");
        }
        if version != VERSION {
            return Err(Error::Unsupported(format!(
                "{} has version {version} of the history format; upgrade aelmdb",
                path.display()
            )));
        }
        let Some(end @ HEADER_LEN..) = len.checked_sub(TRAILER_LEN) else {
            return damaged("it is cut short");
        };
        let mut bytes = [0; TRAILER_LEN as usize];
        read_at(&file, &path, end, &mut bytes)?;
        match Trailer::from_bytes(&bytes, name) {
            Some(trailer) if (HEADER_LEN..end).contains(&trailer.runs_offset) => Ok(FileReader {
                file,
                path,
                trailer,
                len,
            }),
            _ => damaged("it is cut short, or its end is not that of a file with this name"),
        }
    }

    pub(crate) fn name(&self) -> Name {
        self.trailer.name
    }

    pub(crate) fn pieces<'a>(&'a self, stop: &'a Stop) -> BlockReader<'a> {
        let offsets = HEADER_LEN..self.trailer.runs_offset;
        BlockReader::new(&self.file, &self.path, offsets, stop)
    }

    pub(crate) fn for_each_run(
        &self,
        stop: &Stop,
        mut visit: impl FnMut(&Run) -> Result<()>,
    ) -> Result<()> {
        let offsets = self.trailer.runs_offset..self.len - TRAILER_LEN;
        let mut blocks = BlockReader::new(&self.file, &self.path, offsets, stop);
        let Name { first, last, .. } = self.name();
        for number in first..=last {
            let run = Run::read(&mut blocks, number)?;
            if number == last && !(blocks.is_at_end() && run.origin.total == self.trailer.after) {
                return Err(blocks.damaged("its runs disagree with its end"));
            }
            visit(&run)?;
        }
        Ok(())
    }

    /// Checks every byte by its checksum.
    pub(crate) fn check(&self, stop: &Stop) -> Result<()> {
        self.pieces(stop).pass_rest()?;
        self.for_each_run(stop, |_| Ok(()))
    }
}

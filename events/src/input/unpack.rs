//! Reads compressed files as if they were not.

use std::io::{self, Cursor, Read};

use crate::error::{Result, bail};
use flate2::read::MultiGzDecoder;

const UNPACK_FIRST: [(&[u8], &str); 2] = [(b"\xfd7zX", "xz"), (b"BZh", "bzip2")];

/// Enough for `zstd --long=30`. The memory is taken only if a file asks for it.
const MAX_ZSTD_WINDOW_LOG: u32 = 30;

/// The first `len` bytes, or fewer if that is all, and a reader that still starts with them.
pub fn peek(mut source: impl Read, len: u64) -> io::Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    source.by_ref().take(len).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(source)))
}

pub fn unpack<'a>(source: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let (start, source) = peek(source, 4)?;
    for (magic, program) in UNPACK_FIRST {
        if start.starts_with(magic) {
            bail!(
                "it is compressed with {program}; use `{program} -dc FILE | aelmdb import STORE -`"
            );
        }
    }
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(Unpacked("gzip", MultiGzDecoder::new(source))),
        // The second kind of frame holds no data. Parallel compressors start with one.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            let mut decoder = zstd::Decoder::new(source)?;
            decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
            Box::new(Unpacked("Zstandard", decoder))
        }
        _ => Box::new(source),
    })
}

/// Names the format in the errors of its decoder.
struct Unpacked<R>(&'static str, R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.1.read(buf).map_err(|error| {
            if error.raw_os_error().is_some() {
                return error;
            }
            let format = self.0;
            io::Error::other(format!(
                "its {format} data is damaged or cut short: {error}"
            ))
        })
    }
}

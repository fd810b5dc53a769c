//! Turns a file's bytes into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use crate::error::{Result, bail};

/// Recognises UTF-16 by its byte-order mark or by the zero byte of an ASCII first character.
pub fn to_utf8<'a>(mut source: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    let (bom_len, utf16): (_, Option<ByteOrder>) = match start[..] {
        [b'P', b'K', 3, 4] => {
            bail!("it is a ZIP archive or a workbook; unpack it or save it as CSV")
        }
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("it is UTF-32; save it as UTF-8"),
        [0, 0, ..] => bail!("it is not text; to copy from another store, use `aelmdb sync`"),
        [0xef, 0xbb, 0xbf, ..] => (3, None),
        [0xff, 0xfe, ..] => (2, Some(u16::from_le_bytes)),
        [0xfe, 0xff, ..] => (2, Some(u16::from_be_bytes)),
        [1..=0x7f, 0, ..] => (0, Some(u16::from_le_bytes)),
        [0, 1..=0x7f, ..] => (0, Some(u16::from_be_bytes)),
        _ => (0, None),
    };
    let bytes = Cursor::new(start.split_off(bom_len)).chain(source);
    Ok(match utf16 {
        Some(order) => Box::new(Utf16 {
            source: BufReader::new(bytes),
            order,
            decoded: Cursor::default(),
        }),
        None => Box::new(bytes),
    })
}

/// Rewrites `\r\n` and `\r` as `\n`.
pub fn with_line_feeds(source: impl Read) -> impl Read {
    LineFeeds {
        source,
        after_return: false,
    }
}

type ByteOrder = fn([u8; 2]) -> u16;

/// A broken character becomes a byte that is invalid in UTF-8, not U+FFFD, so that its line is
/// refused rather than silently changed.
struct Utf16<R> {
    source: R,
    order: ByteOrder,
    decoded: Cursor<Vec<u8>>,
}

impl<R: BufRead> Utf16<R> {
    const INVALID: u8 = 0xff;

    fn refill(&mut self) -> io::Result<()> {
        let mut raw = Vec::new();
        self.source.by_ref().take(32 << 10).read_to_end(&mut raw)?;
        let is_high_surrogate = |unit: &[u8; 2]| (0xd800..0xdc00).contains(&(self.order)(*unit));
        if raw.last_chunk().is_some_and(is_high_surrogate) {
            self.source.by_ref().take(2).read_to_end(&mut raw)?;
        }

        let (units, odd_byte) = raw.as_chunks();
        let mut text = Vec::with_capacity(raw.len());
        for decoded in char::decode_utf16(units.iter().copied().map(self.order)) {
            match decoded {
                Ok(c) => text.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
                Err(_) => text.push(Self::INVALID),
            }
        }
        text.extend(odd_byte.iter().map(|_| Self::INVALID));
        self.decoded = Cursor::new(text);
        Ok(())
    }
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            self.refill()?;
        }
        self.decoded.read(buf)
    }
}

struct LineFeeds<R> {
    source: R,
    after_return: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.source.read(buf)?;
            if len == 0 || !(self.after_return || buf[..len].contains(&b'\r')) {
                return Ok(len);
            }
            let mut kept = 0;
            for index in 0..len {
                let byte = buf[index];
                if !(self.after_return && byte == b'\n') {
                    buf[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct ByteByByte<'a>(&'a [u8]);

    impl Read for ByteByByte<'_> {
        fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(buf)
        }
    }

    fn decode(bytes: &[u8]) -> Vec<u8> {
        let mut text = Vec::new();
        let mut reader = with_line_feeds(to_utf8(ByteByByte(bytes)).unwrap());
        reader.read_to_end(&mut text).unwrap();
        text
    }

    #[test]
    fn a_line_end_may_straddle_reads() {
        assert_eq!(decode(b"first\r\nb\rc\n\r\nd"), b"first\nb\nc\n\nd");
    }

    #[test]
    fn a_surrogate_pair_may_straddle_buffers() {
        let text = format!("a{}", "\u{1f980}".repeat(20_000));
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(decode(&bytes), text.as_bytes());
    }

    #[test]
    fn broken_utf16_stays_invalid() {
        assert_eq!(decode(b"\xff\xfea\0\0\xd8b\0c"), b"a\xffb\xff");
    }
}

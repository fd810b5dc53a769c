//! Numbered lines of bounded length, whichever way they end.

use std::io::{self, BufRead};
use std::mem;

use crate::error::Result;
use crate::event::{MAX_PAYLOAD, too_long};

/// Leaves room for a relay's envelope around the longest payload.
pub const MAX_LINE: usize = MAX_PAYLOAD + 4096;

/// A line's number, and its bytes unless it is too long.
type Line<'a> = (u64, Result<&'a [u8]>);

pub struct Lines<R> {
    source: R,
    line: Vec<u8>,
    ending: &'static [u8],
    number: u64,
    is_put_back: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            line: Vec::new(),
            ending: b"",
            number: 0,
            is_put_back: false,
        }
    }

    /// A line that is too long is passed over, not held.
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        if !mem::take(&mut self.is_put_back) {
            self.read_line()?;
            if self.line.is_empty() && self.ending.is_empty() {
                return Ok(None);
            }
            self.number += 1;
        }
        let fits = self.line.len() <= MAX_LINE;
        let line = fits.then_some(&self.line[..]).ok_or_else(too_long);
        Ok(Some((self.number, line)))
    }

    /// Makes the last line come again.
    pub fn put_back(&mut self) {
        self.is_put_back = true;
    }

    /// What ended the last line. Inside a quoted field that is part of the text.
    pub fn ending(&self) -> &'static [u8] {
        self.ending
    }

    pub fn into_inner(self) -> R {
        self.source
    }

    fn read_line(&mut self) -> io::Result<()> {
        self.line.clear();
        let end = loop {
            let buffer = self.source.fill_buf()?;
            let len = memchr::memchr2(b'\n', b'\r', buffer).unwrap_or(buffer.len());
            if self.line.len() <= MAX_LINE {
                self.line.extend_from_slice(&buffer[..len]);
            }
            let end = buffer.get(len).copied();
            self.source.consume(len + usize::from(end.is_some()));
            if end.is_some() || len == 0 {
                break end;
            }
        };
        self.ending = match end {
            None => b"",
            Some(b'\n') => b"\n",
            Some(_) if self.source.fill_buf()?.starts_with(b"\n") => {
                self.source.consume(1);
                b"\r\n"
            }
            Some(_) => b"\r",
        };
        Ok(())
    }
}

/// Also drops byte-order marks, which joined files have in the middle.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}

/// Whether the line has an id, or half of one. Such a line is never a title, a header or a comment.
pub fn holds_id(line: &str) -> bool {
    has_hex_run(line, 32)
}

pub fn has_hex_run(line: &str, len: usize) -> bool {
    line.split(|c: char| !c.is_ascii_hexdigit())
        .any(|run| run.len() >= len)
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::*;

    #[test]
    fn a_line_end_may_straddle_reads() {
        let mut lines = Lines::new(BufReader::with_capacity(1, &b"first\r\nb\rc\n\r\nd"[..]));
        let mut read = Vec::new();
        while let Some((_, line)) = lines.next().unwrap() {
            read.push(line.unwrap().to_vec());
        }
        assert_eq!(read.join(&b'|'), b"first|b|c||d");
    }
}

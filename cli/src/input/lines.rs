//! Numbered lines of bounded length.

use std::io::{self, BufRead, Read};

use anyhow::Result;

use crate::event::{MAX_PAYLOAD, too_long};

/// Leaves room for a relay's envelope around the longest payload.
pub const MAX_LINE: usize = MAX_PAYLOAD + 4096;

/// A line's number, and its bytes unless it is too long.
type Line<'a> = (u64, Result<&'a [u8]>);

pub struct Lines<R> {
    source: R,
    line: Vec<u8>,
    number: u64,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            line: Vec::new(),
            number: 0,
        }
    }

    /// A line that is too long is passed over, not held.
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        self.line.clear();
        let mut bounded = self.source.by_ref().take(MAX_LINE as u64 + 1);
        if bounded.read_until(b'\n', &mut self.line)? == 0 {
            return Ok(None);
        }
        self.number += 1;
        let line = self.line.strip_suffix(b"\n").unwrap_or(&self.line);
        if line.len() > MAX_LINE {
            self.source.skip_until(b'\n')?;
            return Ok(Some((self.number, Err(too_long()))));
        }
        Ok(Some((self.number, Ok(line))))
    }

    pub fn into_inner(self) -> R {
        self.source
    }
}

/// Also drops byte-order marks, which joined files have in the middle.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}

//! Numbers and bytes within a message.
//!
//! Each record takes several fields, so their usual cases are inlined and the others kept apart.

use std::io;

use super::Link;
use super::frame::MAX_BODY;
use crate::{Error, Result};

impl Link<'_> {
    #[inline(always)]
    pub(crate) fn put(&mut self, mut bytes: &[u8]) -> Result<()> {
        while bytes.len() > MAX_BODY - self.unsent() {
            bytes = self.fill_frame(bytes)?;
        }
        self.outbox.extend_from_slice(bytes);
        Ok(())
    }

    /// Sends a full frame, and returns the bytes that did not fit.
    #[cold]
    fn fill_frame<'b>(&mut self, bytes: &'b [u8]) -> Result<&'b [u8]> {
        let (fits, rest) = bytes.split_at(MAX_BODY - self.unsent());
        self.outbox.extend_from_slice(fits);
        self.send_piece().map(|()| rest)
    }

    /// Seven bits to a byte, lowest first; the top bit says that more follow.
    #[inline(always)]
    pub(crate) fn put_number(&mut self, mut number: u64) -> Result<()> {
        while number >= 0x80 {
            self.put(&[number as u8 | 0x80])?;
            number >>= 7;
        }
        self.put(&[number as u8])
    }

    /// A length, then the bytes.
    #[inline(always)]
    pub(crate) fn put_string(&mut self, bytes: &[u8]) -> Result<()> {
        self.put_number(bytes.len() as u64)?;
        self.put(bytes)
    }

    /// The lowest `width` bytes of a digest or a sum.
    #[inline]
    pub(crate) fn put_hash(&mut self, hash: u128, width: usize) -> Result<()> {
        self.put(&hash.to_le_bytes()[..width])
    }

    /// At least one and at most `limit` of the message's next bytes.
    #[inline]
    fn take(&mut self, limit: usize) -> Result<&[u8]> {
        while self.taken == self.inbox.len() {
            if !self.message_goes_on {
                return Err(Error::protocol("a message ends too early"));
            }
            self.read_frame()?;
        }
        let start = self.taken;
        self.taken += limit.min(self.inbox.len() - start);
        Ok(&self.inbox[start..self.taken])
    }

    #[inline(always)]
    pub(crate) fn number(&mut self) -> Result<u64> {
        match self.inbox.get(self.taken) {
            Some(&byte @ ..0x80) => {
                self.taken += 1;
                Ok(byte.into())
            }
            _ => self.any_number(),
        }
    }

    fn any_number(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.take(1)?[0];
            let bits = u64::from(byte & 0x7f);
            if bits << shift >> shift != bits {
                break;
            }
            number |= bits << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::protocol("a number has more than 64 bits"))
    }

    /// A number of `things` that has a limit.
    #[inline(always)]
    pub(crate) fn number_up_to(&mut self, limit: usize, things: &str) -> Result<usize> {
        match self.number()? {
            number if number <= limit as u64 => Ok(number as usize),
            number => Err(above_limit(number, things, limit)),
        }
    }

    /// Appends `len` bytes. Memory is taken as they arrive, since the peer may be lying.
    #[inline(always)]
    pub(crate) fn append(&mut self, len: usize, out: &mut Vec<u8>) -> Result<()> {
        match self.inbox[self.taken..].get(..len) {
            Some(bytes) if len <= out.capacity() - out.len() => {
                out.extend_from_slice(bytes);
                self.taken += len;
                Ok(())
            }
            _ => self.append_in_pieces(len, out),
        }
    }

    fn append_in_pieces(&mut self, mut len: usize, out: &mut Vec<u8>) -> Result<()> {
        while len > 0 {
            let piece = self.take(len)?;
            if out.capacity() - out.len() < piece.len() {
                let more = out.len().clamp(piece.len(), len);
                out.try_reserve_exact(more).map_err(io::Error::from)?;
            }
            out.extend_from_slice(piece);
            len -= piece.len();
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn hash(&mut self, width: usize) -> Result<u128> {
        let (mut bytes, mut filled) = ([0; 16], 0);
        while filled < width {
            let piece = self.take(width - filled)?;
            bytes[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
        }
        Ok(u128::from_le_bytes(bytes))
    }
}

#[cold]
fn above_limit(number: u64, things: &str, limit: usize) -> Error {
    Error::protocol(format!(
        "it announces {number} {things}, above the limit of {limit}"
    ))
}

//! Parsing a message. Nothing here allocates.

use super::{MODE_FINGERPRINT, MODE_ID_LIST, MODE_SKIP, VERSION_BASE, VERSION_BYTE, varint};
use crate::{Bound, Error, Id, Malformed, Result};

/// What the peer says of a range.
#[derive(Clone, Copy)]
pub(crate) enum Claim<'m> {
    Skip,
    Fingerprint(&'m [u8; 16]),
    IdList(&'m [Id]),
}

/// The ranges of a message, in order. Their bounds never descend.
#[derive(Clone)]
pub(crate) struct Reader<'m> {
    rest: &'m [u8],
}

impl<'m> Reader<'m> {
    pub fn new(message: &'m [u8]) -> Result<Self> {
        match *message {
            [] => Err(Malformed::Empty.into()),
            [VERSION_BYTE, ref rest @ ..] => Ok(Self { rest }),
            [first, ..] if first & 0xf0 == VERSION_BASE => {
                Err(Error::UnsupportedVersion(first - VERSION_BASE))
            }
            [first, ..] => Err(Malformed::NotNegentropy(first).into()),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// The bytes that are left.
    #[inline]
    pub fn len(&self) -> usize {
        self.rest.len()
    }

    /// Brings the next bytes into the processor's cache together. Parsing would miss it
    /// once for each id list, one after the other.
    #[inline]
    pub fn touch(&self, bytes: usize) {
        const CACHE_LINE: usize = 64;
        const MOST: usize = 32 << 10;
        let ahead = &self.rest[..bytes.min(MOST).min(self.rest.len())];
        let (lines, _) = ahead.as_chunks::<CACHE_LINE>();
        std::hint::black_box(lines.iter().fold(0, |all, line| all | line[0]));
    }

    /// Reads the range that starts at `lower`. Its bound is written in place,
    /// since copying one whose bytes were just set stalls the processor.
    #[inline(always)]
    pub fn range(&mut self, lower: &Bound, upper: &mut Bound) -> Result<Claim<'m>, Malformed> {
        let timestamp = match (lower.timestamp(), varint::read(&mut self.rest)?) {
            (u64::MAX, _) | (_, 0) => u64::MAX,
            (last, distance) => last
                .checked_add(distance - 1)
                .ok_or(Malformed::TimestampOverflow)?,
        };
        let len = varint::read(&mut self.rest)?;
        if len > size_of::<Id>() as u64 {
            return Err(Malformed::PrefixTooLong(len));
        }
        let prefix = self.rest.split_off(..len as usize);
        upper.set(timestamp, prefix.ok_or(Malformed::Truncated)?);
        // Infinity is one place, whatever id bytes follow it.
        let is_tie = timestamp == lower.timestamp() && timestamp != u64::MAX;
        if is_tie && !lower.id_prefix().is_empty() && upper.key < lower.key {
            return Err(Malformed::BoundsOutOfOrder);
        }
        self.claim()
    }

    /// Checks the ranges that have not been read, which start at `lower`.
    pub fn finish(&mut self, mut lower: Bound) -> Result<(), Malformed> {
        let (mut lower, mut upper) = (&mut lower, &mut { Bound::ZERO });
        while !self.is_empty() {
            self.range(lower, upper)?;
            std::mem::swap(&mut lower, &mut upper);
        }
        Ok(())
    }

    #[inline(always)]
    fn claim(&mut self) -> Result<Claim<'m>, Malformed> {
        let mode = varint::read(&mut self.rest)?;
        match u8::try_from(mode) {
            Ok(MODE_SKIP) => Ok(Claim::Skip),
            Ok(MODE_FINGERPRINT) => {
                let (bytes, rest) = self.rest.split_first_chunk().ok_or(Malformed::Truncated)?;
                self.rest = rest;
                Ok(Claim::Fingerprint(bytes))
            }
            Ok(MODE_ID_LIST) => read_ids(&mut self.rest).map(Claim::IdList),
            _ => Err(Malformed::UnknownMode(mode)),
        }
    }
}

/// Takes a count and that many ids off the front of `rest`.
#[inline(always)]
pub(crate) fn read_ids<'m>(rest: &mut &'m [u8]) -> Result<&'m [Id], Malformed> {
    let count = varint::read(rest)?;
    let ids: &[Id] = usize::try_from(count)
        .ok()
        .and_then(|count| rest.as_chunks().0.get(..count))
        .ok_or(Malformed::IdListTooLong(count))?;
    *rest = &rest[size_of_val(ids)..];
    Ok(ids)
}

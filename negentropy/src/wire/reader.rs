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
pub(crate) struct Reader<'m> {
    rest: &'m [u8],
    last: Bound,
}

impl<'m> Reader<'m> {
    pub fn new(message: &'m [u8]) -> Result<Self> {
        match *message {
            [] => Err(Malformed::Empty.into()),
            [VERSION_BYTE, ref rest @ ..] => Ok(Self {
                rest,
                last: Bound::ZERO,
            }),
            [first, ..] if first & 0xf0 == VERSION_BASE => {
                Err(Error::UnsupportedVersion(first - VERSION_BASE))
            }
            [first, ..] => Err(Malformed::NotNegentropy(first).into()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Reads a range: its upper bound and what is claimed of it.
    #[inline]
    pub fn range(&mut self) -> Result<(Bound, Claim<'m>), Malformed> {
        Ok((self.bound()?, self.claim()?))
    }

    /// Checks the ranges that have not been read.
    pub fn finish(&mut self) -> Result<(), Malformed> {
        while !self.is_empty() {
            self.range()?;
        }
        Ok(())
    }

    #[inline]
    fn bound(&mut self) -> Result<Bound, Malformed> {
        let timestamp = match (self.last.timestamp(), varint::read(&mut self.rest)?) {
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
        let bound = prefix
            .and_then(|prefix| Bound::new(timestamp, prefix))
            .ok_or(Malformed::Truncated)?;
        // Infinity is one place, whatever id bytes follow it.
        if timestamp != u64::MAX && bound.key < self.last.key {
            return Err(Malformed::BoundsOutOfOrder);
        }
        self.last = bound;
        Ok(bound)
    }

    #[inline]
    fn claim(&mut self) -> Result<Claim<'m>, Malformed> {
        let mode = varint::read(&mut self.rest)?;
        match u8::try_from(mode) {
            Ok(MODE_SKIP) => Ok(Claim::Skip),
            Ok(MODE_FINGERPRINT) => {
                let (bytes, rest) = self.rest.split_first_chunk().ok_or(Malformed::Truncated)?;
                self.rest = rest;
                Ok(Claim::Fingerprint(bytes))
            }
            Ok(MODE_ID_LIST) => {
                let count = varint::read(&mut self.rest)?;
                let ids: &[Id] = usize::try_from(count)
                    .ok()
                    .and_then(|count| self.rest.as_chunks().0.get(..count))
                    .ok_or(Malformed::IdListTooLong(count))?;
                self.rest = &self.rest[size_of_val(ids)..];
                Ok(Claim::IdList(ids))
            }
            _ => Err(Malformed::UnknownMode(mode)),
        }
    }
}

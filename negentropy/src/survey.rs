//! Sets each range of the peer's message beside our own records in it.
//!
//! The survey reads ahead, so that the storage ranks a batch of bounds in one
//! call and the hasher fills its lanes.

use std::ops::Range;

use crate::hash::{self, LANES};
use crate::wire::{Claim, Reader};
use crate::{Aggregate, Bound, Error, Fingerprint, Result, Storage};

/// The most ranges in a batch: a split, and the skip before it.
pub(crate) const BATCH: usize = LANES + 1;

/// Our records between two bounds.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub lower: &'a Bound,
    pub upper: &'a Bound,
    /// The aggregate of all records before `lower`.
    pub before: &'a Aggregate,
    /// The aggregate of all records before `upper`.
    pub through: &'a Aggregate,
}

impl Window<'_> {
    #[inline]
    pub fn ranks(&self) -> Range<u64> {
        self.before.count()..self.through.count()
    }

    #[inline]
    pub fn size(&self) -> u64 {
        self.through.count() - self.before.count()
    }
}

/// A range of the peer's message.
pub(crate) struct Surveyed<'a, 'm> {
    pub claim: Claim<'m>,
    pub window: Window<'a>,
    /// That of the window, if the claim is a fingerprint.
    pub fingerprint: &'a Fingerprint,
}

pub(crate) struct Survey<'s, 'm, S: ?Sized> {
    storage: &'s S,
    reader: Reader<'m>,
    /// Range `i` of the batch runs from bound `i` to bound `i + 1`.
    bounds: [Bound; BATCH + 1],
    prefixes: [Aggregate; BATCH + 1],
    claims: [Claim<'m>; BATCH],
    /// Of the ranges that claim one, in order.
    fingerprints: [Fingerprint; LANES],
    len: usize,
    next_range: usize,
    next_fingerprint: usize,
}

impl<'s, 'm, S: Storage + ?Sized> Survey<'s, 'm, S> {
    pub fn new(storage: &'s S, reader: Reader<'m>) -> Self {
        Self {
            storage,
            reader,
            bounds: [Bound::ZERO; BATCH + 1],
            prefixes: [Aggregate::default(); BATCH + 1],
            claims: [Claim::Skip; BATCH],
            fingerprints: [Fingerprint::BLANK; LANES],
            len: 0,
            next_range: 0,
            next_fingerprint: 0,
        }
    }

    #[inline]
    pub fn next_range(&mut self) -> Result<Option<Surveyed<'_, 'm>>> {
        if self.next_range == self.len {
            if self.reader.is_empty() {
                return Ok(None);
            }
            self.read_batch()?;
        }
        let (i, claim) = (self.next_range, self.claims[self.next_range]);
        let fingerprint = &self.fingerprints[self.next_fingerprint % LANES];
        self.next_range += 1;
        self.next_fingerprint += usize::from(matches!(claim, Claim::Fingerprint(_)));
        let window = Window {
            lower: &self.bounds[i],
            upper: &self.bounds[i + 1],
            before: &self.prefixes[i],
            through: &self.prefixes[i + 1],
        };
        Ok(Some(Surveyed {
            claim,
            window,
            fingerprint,
        }))
    }

    /// Checks the form of the ranges that will get no answer.
    pub fn finish(&mut self) -> Result<()> {
        Ok(self.reader.finish(self.bounds[self.len])?)
    }

    fn read_batch(&mut self) -> Result<()> {
        self.bounds[0] = self.bounds[self.len];
        self.prefixes[0] = self.prefixes[self.len];
        let (mut len, mut lanes) = (0, 0);
        while len < BATCH && lanes < LANES && !self.reader.is_empty() {
            let (read, unread) = self.bounds.split_at_mut(len + 1);
            self.claims[len] = self.reader.range(&read[len], &mut unread[0])?;
            lanes += usize::from(matches!(self.claims[len], Claim::Fingerprint(_)));
            len += 1;
        }

        self.storage
            .rank_many(&self.bounds[1..=len], &mut self.prefixes[1..=len])?;
        if !self.prefixes[..=len].is_sorted_by_key(Aggregate::count) {
            return Err(Error::StorageOutOfOrder);
        }

        if lanes > 0 {
            let aggregates = (0..len)
                .filter(|&i| matches!(self.claims[i], Claim::Fingerprint(_)))
                .map(|i| self.prefixes[i + 1] - self.prefixes[i]);
            hash::fingerprints(aggregates, &mut self.fingerprints[..lanes]);
        }
        (self.len, self.next_range, self.next_fingerprint) = (len, 0, 0);
        Ok(())
    }
}

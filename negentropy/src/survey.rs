//! Sets each range of the peer's message beside our own records in it.
//!
//! The survey reads ahead, so that the storage ranks a batch of bounds in one
//! call and the hasher fills its lanes.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::hash::LANES;
use crate::lean::Guess;
use crate::memory::fill;
use crate::wire::{Claim, Reader};
use crate::{Aggregate, Bound, Error, Fingerprint, Result, Storage};

/// The splits in a batch. In a large set each lies in a few pages of its own,
/// and the more pages are asked for together, the more their cache misses overlap.
const SPLITS: usize = 3;

/// The most ranges in a batch: the splits, and a skip before each.
pub(crate) const BATCH: usize = SPLITS * (LANES + 1);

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

/// A range of the peer's message that is neither a skip nor a fingerprint equal to ours.
pub(crate) struct Unsettled<'a, 'm> {
    pub window: Window<'a>,
    pub claim: Claim<'m>,
    /// Its number in the batch.
    pub number: usize,
    /// Whether the range before it is settled.
    pub follows_settled: bool,
}

pub(crate) struct Survey<'s, 'm, S: ?Sized> {
    storage: &'s S,
    reader: Reader<'m>,
    /// Range `i` of the batch runs from bound `i` to bound `i + 1`.
    bounds: ArrayVec<Bound, { BATCH + 1 }>,
    prefixes: ArrayVec<Aggregate, { BATCH + 1 }>,
    claims: ArrayVec<Claim<'m>, BATCH>,
    /// A bit for each bound, which is set unless a settled range ends there.
    unsettled: u64,
    /// How many bytes of the message the batch took.
    span: usize,
}

impl<'s, 'm, S: Storage + ?Sized> Survey<'s, 'm, S> {
    #[inline(always)]
    pub fn new(storage: &'s S, reader: Reader<'m>) -> Self {
        Self {
            storage,
            reader,
            bounds: ArrayVec::new(),
            prefixes: ArrayVec::new(),
            claims: ArrayVec::new(),
            unsettled: 1,
            span: 0,
        }
    }

    /// Moves on to the next batch of ranges, if the message has more.
    pub fn advance(&mut self) -> Result<bool> {
        if self.reader.is_empty() {
            return Ok(false);
        }
        // The batch starts where the last one ended.
        let bound = self.bounds.pop().unwrap_or(Bound::ZERO);
        let prefix = self.prefixes.pop().unwrap_or_default();
        self.unsettled >>= self.claims.len();
        self.bounds.clear();
        self.prefixes.clear();
        self.claims.clear();
        self.bounds.push(bound);
        self.prefixes.push(prefix);

        let mut fingerprints = ArrayVec::new();
        self.read(&mut fingerprints)?;
        self.rank()?;
        self.settle(&fingerprints);
        Ok(true)
    }

    /// The ranges of the batch that need an answer.
    #[inline]
    pub fn unsettled(&self) -> impl Iterator<Item = Unsettled<'_, 'm>> {
        let mut left = self.unsettled >> 1;
        std::iter::from_fn(move || {
            let i = (left != 0).then(|| left.trailing_zeros() as usize)?;
            left &= left - 1;
            Some(Unsettled {
                window: Window {
                    lower: &self.bounds[i],
                    upper: &self.bounds[i + 1],
                    before: &self.prefixes[i],
                    through: &self.prefixes[i + 1],
                },
                claim: self.claims[i],
                number: i,
                follows_settled: self.unsettled >> i & 1 == 0,
            })
        })
    }

    /// What the equal fingerprints around a range of the batch tell of the peer's records in it.
    pub fn guess(&self, number: usize) -> Option<Guess> {
        let is_part = |&i: &usize| matches!(self.claims[i], Claim::Fingerprint(_));
        let is_equal = |&i: &usize| self.unsettled >> (i + 1) & 1 == 0;
        let size = |i: usize| self.prefixes[i + 1].count() - self.prefixes[i].count();
        let (before, after) = ((0..number).rev(), number + 1..self.claims.len());
        Guess::between(
            before.take_while(is_part).find(is_equal).map(size),
            after.take_while(is_part).find(is_equal).map(size),
        )
    }

    /// Whether the batch is a split or more, and all of it differs.
    pub fn is_crowded(&self) -> bool {
        let unsettled = (self.unsettled >> 1).trailing_ones() as usize;
        unsettled >= LANES && unsettled == self.claims.len()
    }

    /// The bytes of the message after the batch.
    #[inline]
    pub fn left(&self) -> usize {
        self.reader.len()
    }

    /// Checks the form of the ranges that will get no answer.
    pub fn finish(&mut self) -> Result<()> {
        Ok(self.reader.finish(self.bounds[self.claims.len()])?)
    }

    /// Reads the batch's ranges, and lists those that claim a fingerprint.
    #[inline]
    fn read(&mut self, fingerprints: &mut Claimed<'m>) -> Result<()> {
        // A local copy stays in registers.
        let mut reader = self.reader.clone();
        reader.touch(self.span);
        for i in 0..BATCH {
            if reader.is_empty() || fingerprints.is_full() {
                break;
            }
            self.bounds.push(Bound::ZERO);
            let [.., lower, upper] = &mut self.bounds[..] else {
                unreachable!("the batch has its first bound");
            };
            let claim = reader.range(lower, upper)?;
            match claim {
                Claim::Skip => {}
                Claim::Fingerprint(theirs) => fingerprints.push((i, theirs)),
                Claim::IdList(_) => self.unsettled |= 2 << i,
            }
            self.claims.push(claim);
        }
        self.span = self.reader.len() - reader.len();
        self.reader = reader;
        Ok(())
    }

    #[inline]
    fn rank(&mut self) -> Result<()> {
        fill(&mut self.prefixes, Aggregate::default(), self.claims.len());
        self.storage
            .rank_many(&self.bounds[1..], &mut self.prefixes[1..])?;
        if !self.prefixes.is_sorted_by_key(Aggregate::count) {
            return Err(Error::StorageOutOfOrder);
        }
        Ok(())
    }

    /// Marks the ranges whose fingerprints differ from ours.
    #[inline]
    fn settle(&mut self, fingerprints: &Claimed<'m>) {
        let (prefixes, mut ours) = (&self.prefixes[..], [Fingerprint::BLANK; LANES]);
        for claimed in fingerprints.chunks(LANES) {
            let aggregates = claimed.iter().map(|&(i, _)| prefixes[i + 1] - prefixes[i]);
            Aggregate::fingerprints(aggregates, &mut ours[..claimed.len()]);
            for (&(i, theirs), ours) in claimed.iter().zip(&ours) {
                self.unsettled |= u64::from(*theirs != ours.0) << (i + 1);
            }
        }
    }
}

/// The peer's fingerprints, each with the number of its range in the batch.
type Claimed<'m> = ArrayVec<(usize, &'m [u8; 16]), { SPLITS * LANES }>;

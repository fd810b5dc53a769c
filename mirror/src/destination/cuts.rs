//! Turns the answer to a split into the parts that differ.

use std::ops::Range;

use crate::digests::Point;
use crate::index::Index;
use crate::landmarks;
use crate::link::Link;
use crate::message::{self, MAX_KEY};
use crate::span::{Span, mask};
use crate::{Error, Result};

/// A span that the source was asked to divide.
pub(super) struct Split<'a, 'link, 'txn> {
    pub(super) link: &'a mut Link<'link>,
    pub(super) index: &'a mut Index<'txn>,
    pub(super) span: Span,
    pub(super) parts: usize,
    /// Bytes in a short hash.
    pub(super) width: usize,
}

impl Split<'_, '_, '_> {
    /// Each cut lies at a bound in the order of the flags.
    pub(super) fn at_bounds(mut self, found: &mut Vec<Span>) -> Result<()> {
        // All keys and values lie in one buffer; each cut notes where its own begin and end.
        let (mut key, mut bytes, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let has_duplicates = self.index.order().has_duplicates();
        let cuts = self.read_cuts(|link| {
            let shared = link.number_up_to(MAX_KEY, "bytes of a key")?;
            message::read_key(link, shared, &mut key)?;
            let start = bytes.len();
            bytes.extend_from_slice(&key);
            if has_duplicates {
                let len = link.number_up_to(MAX_KEY, "bytes of a duplicate")?;
                link.append(len, &mut bytes)?;
            }
            places.push((start..bytes.len(), key.len()));
            Ok(())
        })?;
        if cuts.is_empty() {
            return Err(self.index.out_of_order());
        }
        let mut place = |part: Span, among: Range<usize>| {
            let middle = among.start + among.len() / 2;
            let (place, key_len) = places[middle].clone();
            part.place(middle, bytes[place].split_at(key_len), self.index)
        };
        let all = 0..cuts.len();
        (self.span).narrow(&cuts, all, mask(self.width), &mut place, found)
    }

    /// The same where that order may be the wrong one, so that a cut counts only beside a part that
    /// does not differ. If it has turned out wrong, the span stays whole and the result is `false`.
    pub(super) fn at_proven_bounds(self, found: &mut Vec<Span>) -> Result<bool> {
        let span = self.span;
        match self.at_bounds(found) {
            Err(Error::Order(_)) => {
                *found = vec![span];
                return Ok(false);
            }
            outcome => outcome?,
        }
        found.dedup_by(|next, last| {
            let is_unproven = last.touches(*next);
            if is_unproven {
                last.extend_over(*next);
            }
            is_unproven
        });
        Ok(true)
    }

    /// Each cut names the record behind it.
    pub(super) fn at_landmarks(mut self, found: &mut Vec<Span>) -> Result<()> {
        let (mut names, width) = (Vec::new(), self.width);
        let cuts = self.read_cuts(|link| link.hash(width).map(|name| names.push(name)))?;
        let name_of = |i: usize| Ok(names[i]);
        landmarks::narrow(self.span, &cuts, self.index, mask(width), name_of, found)
    }

    /// `read_place` reads what stands between each cut's rank and its sum.
    fn read_cuts(
        &mut self,
        mut read_place: impl FnMut(&mut Link<'_>) -> Result<()>,
    ) -> Result<Vec<Point>> {
        let count = self.link.number_up_to(2 * self.parts - 1, "cuts")?;
        if count == 0 && !self.link.has_additions {
            return Err(Error::protocol("its splits make no progress"));
        }
        let ranks = self.span.new_ranks();
        let (mut rank, mut cuts) = (ranks.start, Vec::with_capacity(count));
        for _ in 0..count {
            let step = self.link.number()?;
            rank = rank.saturating_add(step);
            if step == 0 || rank >= ranks.end {
                return Err(Error::protocol("a cut lies outside its range"));
            }
            read_place(self.link)?;
            let sum = self.link.hash(self.width)?;
            cuts.push(Point { rank, sum });
        }
        Ok(cuts)
    }
}

//! The source's answers to single queries.

use std::collections::HashSet;
use std::ops::Range;

use crate::digests::Cut;
use crate::index::Index;
use crate::link::Link;
use crate::message::{self, Edit, MAX_LIST, Splice};
use crate::order::shared_prefix;
use crate::sequence::{self, Sequence};
use crate::span::mask;
use crate::{Error, Result, landmarks};

/// A query's records, and where its answer goes.
pub(crate) struct Answer<'a, 'link, 'txn> {
    pub(crate) link: &'a mut Link<'link>,
    pub(crate) index: &'a mut Index<'txn>,
    pub(crate) ranks: Range<u64>,
    /// Bytes in a short hash.
    pub(crate) width: usize,
}

impl<'txn> Answer<'_, '_, 'txn> {
    /// Keys that would take more than `longest` bytes are shortened.
    pub(crate) fn split(mut self, parts: usize, longest: usize) -> Result<()> {
        let was_strict = self.index.reader().set_strict(true);
        let cuts = self.bounds(parts, longest);
        self.index.reader().set_strict(was_strict);
        let cuts = match cuts {
            Err(Error::Order(_)) if self.link.has_additions => Vec::new(),
            cuts => cuts?,
        };
        let (mut rank, mut previous) = (self.ranks.start, &[][..]);
        self.link.put_number(cuts.len() as u64)?;
        for Cut { bound, point } in cuts {
            self.link.put_number(point.rank - rank)?;
            message::write_key(self.link, previous, bound.0)?;
            if self.index.order().has_duplicates() {
                self.link.put_string(bound.1)?;
            }
            self.link.put_hash(point.sum, self.width)?;
            (rank, previous) = (point.rank, bound.0);
        }
        Ok(())
    }

    fn bounds(&mut self, parts: usize, longest: usize) -> Result<Vec<Cut<'txn>>> {
        let mut cuts = self.index.cut(self.ranks.clone(), parts)?;
        let mut previous = &[][..];
        for cut in &mut cuts {
            if cut.bound.0.len() - shared_prefix(previous, cut.bound.0) > longest {
                cut.bound.0 = self.index.shorten(*cut)?;
            }
            previous = cut.bound.0;
        }
        Ok(cuts)
    }

    pub(crate) fn landmarks(self, parts: usize) -> Result<()> {
        let mut rank = self.ranks.start;
        let cuts = landmarks::choose(self.index, self.ranks, parts)?;
        self.link.put_number(cuts.len() as u64)?;
        for cut in cuts {
            self.link.put_number(cut.rank - rank)?;
            let name = landmarks::name_at(self.index, cut.rank)?;
            self.link.put_hash(name, self.width)?;
            self.link.put_hash(cut.sum, self.width)?;
            rank = cut.rank;
        }
        Ok(())
    }

    /// Sends each record, or its place in the destination's `list` of short hashes.
    pub(crate) fn edit(self, list: &[u128]) -> Result<()> {
        let Answer {
            link, index, ranks, ..
        } = self;
        let (mut kept, mut previous) = (0..0, &[][..]);
        let flush = |link: &mut Link<'_>, kept: &Range<usize>| match kept.is_empty() {
            true => Ok(()),
            false => Edit::Keep(kept.start as u64..kept.end as u64).write(link),
        };
        let mut first_was_sent = false;
        index.read_from(ranks.start)?;
        for rank in ranks.clone() {
            let record @ (key, value) = index.reader().expect_next()?;
            let (rest, mut skipped) = (&list[kept.end..], None);
            if !rest.is_empty() {
                let hash = index.digest(rank, record)? & mask(self.width);
                skipped = rest.iter().position(|&listed| listed == hash);
            }
            if skipped == Some(0) {
                kept.end += 1;
                continue;
            }
            flush(link, &kept)?;
            if let Some(skipped) = skipped {
                kept = kept.end + skipped..kept.end + skipped + 1;
                continue;
            }
            kept.start = kept.end;
            let shared = shared_prefix(previous, key);
            Edit::Record { shared }.write(link)?;
            link.put_string(&key[shared..])?;
            link.put_string(value)?;
            previous = key;
            first_was_sent |= rank == ranks.start;
        }

        // The reader has checked the neighbours within the range. A record sent from one of its
        // ends must also be checked against its neighbour outside.
        if kept.is_empty() {
            index.reader().peek()?;
        }
        if first_was_sent && ranks.start > 0 {
            let reader = index.read_from(ranks.start - 1)?;
            reader.next()?;
            reader.next()?;
        }
        flush(link, &kept)
    }

    /// As [`edit`](Self::edit), but says ahead of the records which listed ones they replace.
    pub(crate) fn splice(mut self, list: &[u128]) -> Result<()> {
        let (mut rank, mut previous) = (self.ranks.start, &[][..]);
        for step in self.splices(list)? {
            step.write(self.link)?;
            if step.sent > 0 {
                self.index.read_from(rank)?;
            }
            for _ in 0..step.sent {
                let (key, value) = self.index.reader().expect_next()?;
                message::write_key(self.link, previous, key)?;
                self.link.put_string(value)?;
                previous = key;
            }
            rank += step.sent + step.kept;
        }
        Ok(())
    }

    fn splices(&mut self, mut list: &[u128]) -> Result<Vec<Splice>> {
        let (mut steps, mut step) = (Vec::new(), Splice::default());
        let (order, mut previous) = (self.index.order(), None);
        // Searching a long list for each new record would take too long.
        let mut unseen =
            (list.len() > MAX_LIST).then(|| HashSet::<u128>::from_iter(list.iter().copied()));
        self.index.read_from(self.ranks.start)?;
        for rank in self.ranks.clone() {
            let record = self.index.reader().expect_next()?;
            let mut place = None;
            if !list.is_empty() {
                let hash = self.index.digest(rank, record)? & mask(self.width);
                if unseen.as_ref().is_none_or(|unseen| unseen.contains(&hash)) {
                    place = list.iter().position(|&listed| listed == hash);
                }
            }
            if step.kept > 0 && place != Some(0) {
                steps.push(std::mem::take(&mut step));
            }
            if let Some(place) = place {
                step.dropped += place as u64;
                step.kept += 1;
                if let Some(unseen) = &mut unseen {
                    list[..=place]
                        .iter()
                        .for_each(|passed| _ = unseen.remove(passed));
                }
                (list, previous) = (&list[place + 1..], None);
            } else {
                step.sent += 1;
                step.is_unsorted |=
                    previous.is_some_and(|last| order.compare(last, record).is_ge());
                previous = Some(record);
            }
        }
        steps.push(step);
        Ok(steps)
    }

    /// Scans a tracked database for its order. Unless the weight is needed, the flags' will do.
    pub(crate) fn weigh(self, needs_weight: bool) -> Result<()> {
        let records = self.index.total.rank;
        match !needs_weight && self.index.read_from(0)?.are_sorted(records)? {
            true => Sequence::ByFlags.write(self.link),
            false => Sequence::Weight(sequence::weight(self.index)?).write(self.link),
        }
    }
}

//! Turns the answer to an edit or a splice into changes.

use std::cmp::Ordering::{Equal, Less};
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use aelmdb::DatabaseFlags;

use super::side::Pen;
use super::sink::Sink;
use crate::error::describe;
use crate::link::Link;
use crate::message::{self, Edit, MAX_KEY, MAX_VALUE, Splice};
use crate::order::Order;
use crate::span::Span;
use crate::{Change, Error, Record, Result};

/// Walks through our records of a span beside the source's.
pub(super) struct Merge<'m, 'a, 'link, 'txn, S> {
    link: &'m mut Link<'link>,
    pen: Pen<'m, 'a, 'txn, S>,
    flags: DatabaseFlags,
    order: Order,
    span: Span,
    /// The ranks of the old records that are yet to be kept or reported.
    old: Range<u64>,
}

impl<'m, 'a, 'link, 'txn, S: Sink> Merge<'m, 'a, 'link, 'txn, S> {
    pub(super) fn new(link: &'m mut Link<'link>, pen: Pen<'m, 'a, 'txn, S>, span: Span) -> Self {
        let flags = pen.side.pair.new.map(|new| new.flags).unwrap_or_default();
        Merge {
            link,
            pen,
            flags,
            order: Order::of(flags),
            span,
            old: span.old_ranks(),
        }
    }

    /// Places records by the order of the flags. `listed` is the number of hashes in the query.
    pub(super) fn edit(mut self, listed: u64) -> Result<()> {
        let (mut record, mut previous) = Default::default();
        let mut expected = self.span.new_len();
        while expected > 0 {
            match Edit::read(self.link)? {
                Edit::Keep(places) => {
                    let count = places.end - places.start;
                    if places.end > listed || count > expected {
                        return Err(Error::protocol("it keeps records that were not listed"));
                    }
                    self.keep(self.span.old_ranks().start + places.start, count)?;
                    expected -= count;
                }
                Edit::Record { shared } => {
                    let record = self.receive(shared, &mut record)?;
                    if self.pen.side.plan.is_hopeful {
                        self.ensure_ascending(&mut previous, record)?;
                    }
                    self.make_way_for(record)?;
                    self.merge_in_order(record, self.old.end)?;
                    expected -= 1;
                }
            }
        }
        self.remove_up_to(self.old.end)
    }

    /// Places records between those that stay. All that they replace goes first, so that no key is
    /// ever there twice.
    pub(super) fn splice(mut self, listed: u64) -> Result<()> {
        let mut record = Default::default();
        let mut expected = self.span.new_len();
        while expected > 0 {
            let step = Splice::read(self.link, expected)?;
            expected -= step.sent + step.kept;
            let passed = self.old.start - self.span.old_ranks().start;
            if step.kept > 0 && passed + step.dropped + step.kept > listed {
                return Err(Error::protocol("it keeps records that were not listed"));
            }
            let end = match step.kept {
                0 => self.old.end,
                _ => self.old.start + step.dropped,
            };
            let is_sorted = self.clear_up_to(end)? && !step.is_unsorted;
            let hasher = RandomState::new();
            let ranks = match is_sorted || step.sent == 0 {
                true => Vec::new(),
                false => self.ranks_by_hash(&hasher, end)?,
            };
            for _ in 0..step.sent {
                let shared = self.link.number_up_to(MAX_KEY, "bytes of a key")?;
                let record = self.receive(shared, &mut record)?;
                if is_sorted {
                    self.merge_in_order(record, end)?;
                    continue;
                }
                let hash = hasher.hash_one(self.order.identity(record));
                let found = ranks.binary_search_by_key(&hash, |&(hash, _)| hash);
                let rank = found.map(|at| ranks[at].1).unwrap_or(self.old.start);
                self.remove_up_to(rank)?;
                let old = self.next_old(end)?;
                let is_same = |old: &Record<'_>| self.order.compare(*old, record).is_eq();
                self.take(old.filter(is_same), record)?;
            }
            self.keep(end, step.kept)?;
        }
        self.remove_up_to(self.old.end)
    }

    #[inline(always)]
    fn receive<'r>(
        &mut self,
        shared: usize,
        (key, value): &'r mut (Vec<u8>, Vec<u8>),
    ) -> Result<Record<'r>> {
        message::read_key(self.link, shared, key)?;
        let len = self.link.number_up_to(MAX_VALUE, "bytes of a value")?;
        value.clear();
        self.link.append(len, value)?;
        Ok((key, value))
    }

    fn ensure_ascending(&self, last: &mut (Vec<u8>, Vec<u8>), record: Record<'_>) -> Result<()> {
        if !last.0.is_empty() && self.order.compare((&last.0, &last.1), record).is_ge() {
            return Err(Error::Order(describe(self.pen.side.pair.name.as_deref())));
        }
        let (key, duplicate) = self.order.identity(record);
        key.clone_into(&mut last.0);
        duplicate.clone_into(&mut last.1);
        Ok(())
    }

    /// Takes away the old values of a key, even beyond the span, if they can't stand beside this one.
    fn make_way_for(&mut self, (key, value): Record<'_>) -> Result<()> {
        let is_fixed = self.flags.contains(DatabaseFlags::DUP_FIXED);
        // LMDB allows an empty value only as a key's only one.
        let clashes = |old: &[u8]| {
            old.len() != value.len() && (is_fixed || old.is_empty() || value.is_empty())
        };
        if self.order.has_duplicates() {
            self.remove_before((key, value), self.old.end)?;
            while (self.pen.old(self.pen.side.written)?)
                .is_some_and(|old| old.0 == key && clashes(old.1))
            {
                self.pen.remove()?;
            }
        }
        Ok(())
    }

    /// Has the sink remove old records ahead of their reports, and tells whether they were sorted.
    fn clear_up_to(&mut self, end: u64) -> Result<bool> {
        let (mut previous, mut is_sorted) = (None, true);
        while self.pen.side.written < end {
            let old = self.pen.expect_old(self.pen.side.written)?;
            is_sorted &= previous.is_none_or(|last| self.order.compare(last, old).is_lt());
            previous = Some(old);
            self.pen.remove()?;
        }
        Ok(is_sorted)
    }

    fn ranks_by_hash(&mut self, hasher: &RandomState, end: u64) -> Result<Vec<(u64, u64)>> {
        let mut ranks = Vec::new();
        for rank in self.old.start..end {
            let identity = self.order.identity(self.pen.expect_old(rank)?);
            ranks.push((hasher.hash_one(identity), rank));
        }
        ranks.sort_unstable();
        Ok(ranks)
    }

    fn keep(&mut self, rank: u64, count: u64) -> Result<()> {
        // Only colliding short hashes make an honest source keep a record that we have passed.
        if rank < self.pen.side.written {
            return Err(self.pen.side.mismatch());
        }
        self.remove_up_to(rank)?;
        self.old.start += count;
        self.pen.keep(count)
    }

    fn merge_in_order(&mut self, record: Record<'_>, end: u64) -> Result<()> {
        // All of a first copy comes this way.
        if self.old.start >= end {
            return self.add(record);
        }
        let same = self.remove_before(record, end)?;
        self.take(same, record)
    }

    /// Returns the next old record if it has the same key, and among duplicates the same value.
    fn remove_before(&mut self, record: Record<'_>, end: u64) -> Result<Option<Record<'txn>>> {
        while let Some(old) = self.next_old(end)? {
            match self.order.compare(old, record) {
                Less => self.remove_up_to(self.old.start + 1)?,
                Equal => return Ok(Some(old)),
                _ => break,
            }
        }
        Ok(None)
    }

    fn next_old(&mut self, end: u64) -> Result<Option<Record<'txn>>> {
        match self.old.start < end {
            true => self.pen.old(self.old.start),
            false => Ok(None),
        }
    }

    #[inline]
    fn add(&mut self, record @ (key, value): Record<'_>) -> Result<()> {
        self.pen.insert(record)?;
        self.link.summary.added += 1;
        self.report(Change::Added { key, value })
    }

    /// Takes a record of the source's, in place of the next old one if that is given.
    fn take(&mut self, old: Option<Record<'_>>, record @ (key, new): Record<'_>) -> Result<()> {
        let is_cleared = self.old.start < self.pen.side.written;
        let Some((_, old)) = old else {
            return self.add(record);
        };
        self.old.start += 1;
        match (is_cleared, old == new) {
            (true, _) => self.pen.insert(record)?,
            (false, true) => self.pen.keep(1)?,
            (false, false) => self.pen.replace(new)?,
        }
        if old == new {
            return Ok(());
        }
        self.link.summary.changed += 1;
        self.report(Change::Changed { key, old, new })
    }

    fn remove_up_to(&mut self, rank: u64) -> Result<()> {
        while self.old.start < rank {
            let (key, value) = self.pen.expect_old(self.old.start)?;
            if self.old.start == self.pen.side.written {
                self.pen.remove()?;
            }
            self.old.start += 1;
            self.link.summary.removed += 1;
            self.report(Change::Removed { key, value })?;
        }
        Ok(())
    }

    fn report(&mut self, change: Change<'_>) -> Result<()> {
        self.pen.sink.report(&self.pen.side.pair, change)
    }
}

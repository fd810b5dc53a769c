//! Turns the answer to an edit query into changes.

use std::cmp::Ordering::{Equal, Less};
use std::ops::Range;

use aelmdb::rsos::Secret;

use super::sink::{Pair, Sink};
use crate::digests::Point;
use crate::error::describe;
use crate::index::Index;
use crate::link::Link;
use crate::message::{self, Edit, MAX_VALUE};
use crate::span::Span;
use crate::{Change, Error, Record, Result};

/// One database during a comparison.
pub(super) struct Side<'a, 'txn> {
    pub(super) pair: Pair<'a>,
    /// `None` if no old record can stay.
    pub(super) index: Option<Index<'txn>>,
    /// Its place in the source's catalogue.
    pub(super) database: usize,
    /// Of the old records, with the changes so far unless the sink checks the sum.
    pub(super) total: Point,
    /// The source's total.
    pub(super) goal: Point,
}

/// Walks through our records of a span beside the source's.
pub(super) struct Merge<'m, 'a, 'link, 'txn, S> {
    link: &'m mut Link<'link>,
    sink: &'m mut S,
    secret: Secret,
    side: &'m mut Side<'a, 'txn>,
    span: Span,
    /// The ranks of the old records that are yet to be passed.
    old: Range<u64>,
}

impl<'m, 'a, 'link, 'txn, S: Sink> Merge<'m, 'a, 'link, 'txn, S> {
    pub(super) fn new(
        link: &'m mut Link<'link>,
        sink: &'m mut S,
        secret: Secret,
        side: &'m mut Side<'a, 'txn>,
        span: Span,
    ) -> Result<Self> {
        let old = span.old_ranks();
        if let (Some(index), false) = (&mut side.index, old.is_empty()) {
            index.read_from(old.start)?;
        }
        Ok(Merge {
            link,
            sink,
            secret,
            side,
            span,
            old,
        })
    }

    /// `listed` is the number of hashes that the query had.
    pub(super) fn run(mut self, listed: usize) -> Result<()> {
        let (mut key, mut value) = (Vec::new(), Vec::new());
        let mut expected = self.span.new_len();
        while expected > 0 {
            match Edit::read(self.link)? {
                Edit::Keep(places) => {
                    let count = places.end - places.start;
                    if places.end > listed as u64 || count > expected {
                        return Err(Error::protocol("it keeps records that were not listed"));
                    }
                    self.keep(self.span.old_ranks().start + places.start, count)?;
                    expected -= count;
                }
                Edit::Record { shared } => {
                    message::read_key(self.link, shared, &mut key)?;
                    let len = self.link.number_up_to(MAX_VALUE, "bytes of a value")?;
                    value.clear();
                    self.link.append(len, &mut value)?;
                    self.insert((&key, &value))?;
                    expected -= 1;
                }
            }
        }
        self.remove_up_to(self.old.end)
    }

    fn keep(&mut self, rank: u64, count: u64) -> Result<()> {
        // Only colliding short hashes make an honest source keep a record that we have passed.
        if rank < self.old.start {
            return Err(Error::Mismatch(describe(self.side.pair.name.as_deref())));
        }
        self.remove_up_to(rank)?;
        if rank + count == self.old.end {
            self.old.start = self.old.end;
            return Ok(());
        }
        (0..count).try_for_each(|_| self.take_old().map(drop))
    }

    fn insert(&mut self, record @ (key, value): Record<'_>) -> Result<()> {
        while let (Some(index), false) = (&mut self.side.index, self.old.is_empty())
            && let Some(old) = index.reader().peek()?
        {
            match index.order().compare(old, record) {
                Less => self.remove_up_to(self.old.start + 1)?,
                Equal if old.1 == value => return self.take_old().map(drop),
                Equal => {
                    self.discount_old()?;
                    self.count_new(record);
                    self.link.summary.changed += 1;
                    let change = Change::Changed {
                        key,
                        old: old.1,
                        new: value,
                    };
                    return self.sink.apply(&self.side.pair, change, false);
                }
                _ => break,
            }
        }
        self.count_new(record);
        self.link.summary.added += 1;
        let index = self.side.index.as_ref();
        let is_last = index.is_none_or(|index| index.total.rank == self.old.start);
        self.sink
            .apply(&self.side.pair, Change::Added { key, value }, is_last)
    }

    fn remove_up_to(&mut self, rank: u64) -> Result<()> {
        while self.old.start < rank {
            let (key, value) = self.discount_old()?;
            self.link.summary.removed += 1;
            self.sink
                .apply(&self.side.pair, Change::Removed { key, value }, false)?;
        }
        Ok(())
    }

    fn count_new(&mut self, (key, value): Record<'_>) {
        if !S::checks_sum(&self.side.pair) {
            self.side.total.add(self.secret.digest(key, value));
        }
    }

    /// Passes the next old record, and takes it out of the total.
    fn discount_old(&mut self) -> Result<Record<'txn>> {
        let rank = self.old.start;
        let record = self.take_old()?;
        if !S::checks_sum(&self.side.pair) {
            let digest = self.index().digest(rank, record)?;
            self.side.total.remove(digest);
        }
        Ok(record)
    }

    fn take_old(&mut self) -> Result<Record<'txn>> {
        self.old.start += 1;
        self.index().reader().expect_next()
    }

    fn index(&mut self) -> &mut Index<'txn> {
        let index = self.side.index.as_mut();
        index.expect("only a comparable database has old records in a span")
    }
}

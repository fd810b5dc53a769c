//! One database during a comparison: its old records, and what the changes make of its totals.

use aelmdb::rsos::Secret;

use super::sink::{Pair, Sink};
use crate::digests::Point;
use crate::error::describe;
use crate::index::Index;
use crate::message::Total;
use crate::sequence::{SAMPLE_WIDTH, sample_rank};
use crate::span::{Span, mask};
use crate::{Change, Error, Record, Result};

/// Up to this many records, stepping over them is cheaper than seeking.
const NEAR: u64 = 32;

/// What will show that the records have come to lie in the source's order.
#[derive(Clone, Copy, Default)]
pub(super) enum Proof {
    /// Both ends are in the order of the flags, or no old record stays.
    #[default]
    Needless,
    /// Ours follows the changes.
    Weights {
        ours: u64,
        theirs: u64,
    },
    /// The source's sum before its middle record.
    Sample(u128),
    Failed,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Plan {
    /// Records are matched by their bytes alone.
    pub(super) ignores_order: bool,
    /// The order of the flags is only a guess, which is given up if anything speaks against it.
    pub(super) is_hopeful: bool,
    /// Though the order is ignored, cuts may be placed by that guess where the sums bear it out.
    pub(super) tries_bounds: bool,
    /// Our copy is in the order of the flags, and its source no longer seems to be.
    pub(super) watches_order: bool,
    pub(super) proof: Proof,
}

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
    pub(super) plan: Plan,
    /// All that lies behind the last span that was edited.
    pub(super) rest: Span,
    /// The sink has dealt with the old records before this rank. It may be ahead of the reports.
    pub(super) written: u64,
    /// A record has been put out of the order that was watched.
    pub(super) has_left_order: bool,
}

/// `indexes` has one for each comparable pair, and `totals` one for each pair with a source.
pub(super) fn sides<'a, 'txn>(
    pairs: Vec<Pair<'a>>,
    indexes: Vec<Option<Index<'txn>>>,
    totals: &[Total],
) -> Vec<Side<'a, 'txn>> {
    let mut goals = totals.iter().map(|total| total.point).enumerate();
    let side = |(pair, index): (Pair<'a>, Option<Index<'txn>>)| {
        let (database, goal) = pair.new.and_then(|_| goals.next()).unwrap_or_default();
        let total = index.as_ref().map(|index| index.total).unwrap_or_default();
        Side {
            pair,
            index,
            database,
            total,
            goal,
            plan: Plan::default(),
            rest: Span::whole(total, goal),
            written: 0,
            has_left_order: false,
        }
    };
    pairs.into_iter().zip(indexes).map(side).collect()
}

impl Side<'_, '_> {
    /// Passes the records that stay as they are, up to a span or to the end.
    pub(super) fn pass_to(&mut self, span: Option<Span>) -> Result<()> {
        let kept = span.map_or(self.rest, |span| self.rest.before(span));
        self.rest = self.rest.after(span.unwrap_or(self.rest));
        let middle = sample_rank(self.goal.rank);
        if let (Proof::Sample(theirs), Some(index)) = (self.plan.proof, &self.index)
            && let Some(ours) = kept.new_sum_before(middle, index)?
            && (ours ^ theirs) & mask(SAMPLE_WIDTH) != 0
        {
            self.plan.proof = Proof::Failed;
        }
        if let (Proof::Weights { ours, theirs }, None) = (self.plan.proof, span)
            && ours != theirs
        {
            self.plan.proof = Proof::Failed;
        }
        if let (Some(index), None) = (&mut self.index, span) {
            index.reader().rewind();
        }
        Ok(())
    }

    pub(super) fn mismatch(&self) -> Error {
        Error::Mismatch(describe(self.pair.name.as_deref()))
    }
}

/// Takes a sink through a span from left to right, and keeps the side's totals.
pub(super) struct Pen<'p, 'a, 'txn, S> {
    pub(super) side: &'p mut Side<'a, 'txn>,
    pub(super) sink: &'p mut S,
    secret: Secret,
    /// The rank of the record that the index's reader will give next.
    reading: Option<u64>,
    /// Whether the sink stands before the old record of rank `written`.
    is_placed: bool,
    /// The rank that this record has among those written so far.
    rank: u64,
    /// Once it is needed, the low half of the sum of the old records from there on.
    tail: Option<u64>,
    /// While the order is watched: the record before the pen, if that is new.
    inserted: Option<(Vec<u8>, Vec<u8>)>,
    /// The old records that stay around the pen: the last one so far, and the first behind the span.
    neighbours: (Option<u64>, u64),
}

impl<'p, 'a, 'txn, S: Sink> Pen<'p, 'a, 'txn, S> {
    pub(super) fn new(
        side: &'p mut Side<'a, 'txn>,
        sink: &'p mut S,
        secret: Secret,
        span: Span,
    ) -> Self {
        side.written = side.written.max(span.old_ranks().start);
        Pen {
            side,
            sink,
            secret,
            reading: None,
            is_placed: false,
            rank: span.new_ranks().start,
            tail: None,
            inserted: None,
            neighbours: (span.old_ranks().start.checked_sub(1), span.old_ranks().end),
        }
    }

    /// The old record of a rank, if there are so many.
    pub(super) fn old(&mut self, rank: u64) -> Result<Option<Record<'txn>>> {
        let index = self.side.index.as_mut();
        let Some(index) = index.filter(|index| rank < index.total.rank) else {
            return Ok(None);
        };
        match self.reading.and_then(|reading| rank.checked_sub(reading)) {
            Some(steps @ ..=NEAR) => {
                (0..steps).try_for_each(|_| index.reader().expect_next().map(drop))?
            }
            _ => drop(index.read_from(rank)?),
        }
        self.reading = Some(rank);
        let record = index.reader().peek()?;
        Ok(Some(record.ok_or(aelmdb::Error::Corrupted)?))
    }

    pub(super) fn expect_old(&mut self, rank: u64) -> Result<Record<'txn>> {
        self.old(rank)?.ok_or(aelmdb::Error::Corrupted.into())
    }

    /// Leaves the next `count` old records as they are.
    pub(super) fn keep(&mut self, count: u64) -> Result<()> {
        if count > 0 {
            if let Some((key, value)) = self.inserted.take() {
                let next = self.old(self.side.written)?;
                self.note_order(Some((&key, &value)), next);
            }
            self.side.written += count;
            self.neighbours.0 = Some(self.side.written - 1);
            self.rank += count;
            (self.is_placed, self.tail) = (false, None);
        }
        Ok(())
    }

    fn watch_order(&mut self, record @ (key, value): Record<'_>) -> Result<()> {
        match (
            self.inserted.replace((key.into(), value.into())),
            self.neighbours.0,
        ) {
            (Some((key, value)), _) => self.note_order(Some((&key, &value)), Some(record)),
            (None, Some(rank)) => {
                let previous = self.old(rank)?;
                self.note_order(previous, Some(record));
            }
            (None, None) => {}
        }
        let behind = self.old(self.neighbours.1)?;
        self.note_order(Some(record), behind);
        Ok(())
    }

    fn note_order(&mut self, first: Option<Record<'_>>, second: Option<Record<'_>>) {
        if let (Some(index), Some(first), Some(second)) = (&self.side.index, first, second) {
            self.side.has_left_order |= index.order().compare(first, second).is_gt();
        }
    }

    pub(super) fn remove(&mut self) -> Result<()> {
        self.place()?;
        let record @ (key, value) = self.expect_old(self.side.written)?;
        if let Some(digest) = self.discount(record)? {
            self.tail = self.tail.map(|tail| tail.wrapping_sub(digest));
            self.add_weight(self.weight_here(digest).wrapping_neg());
        }
        self.side.written += 1;
        let change = Change::Removed { key, value };
        self.sink.write(&self.side.pair, change)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, record @ (key, value): Record<'_>) -> Result<()> {
        if self.side.plan.watches_order && !self.side.has_left_order {
            self.watch_order(record)?;
        }
        self.place()?;
        if let Some(digest) = self.count(record) {
            self.add_weight(self.weight_here(digest));
        }
        self.rank += 1;
        let change = Change::Added { key, value };
        self.sink.write(&self.side.pair, change)
    }

    /// Gives the next old record another value. No weight is kept where this is used.
    pub(super) fn replace(&mut self, new: &[u8]) -> Result<()> {
        self.place()?;
        let (key, old) = self.expect_old(self.side.written)?;
        self.discount((key, old))?;
        self.count((key, new));
        self.side.written += 1;
        let change = Change::Changed { key, old, new };
        self.sink.write(&self.side.pair, change)
    }

    #[inline(always)]
    fn place(&mut self) -> Result<()> {
        match self.is_placed {
            true => Ok(()),
            false => self.seek(),
        }
    }

    fn seek(&mut self) -> Result<()> {
        self.is_placed = true;
        let written = self.side.written;
        if let (Some(index), true) = (&self.side.index, self.keeps_weight()) {
            let before = index.point_at(written)?;
            self.tail = Some(index.total.sum.wrapping_sub(before.sum) as u64);
        }
        let has_next = self.old(written)?.is_some();
        let index = self.side.index.as_mut().filter(|_| has_next);
        let next = index.map(|index| index.reader().cursor());
        self.sink.seek(&self.side.pair, written, next)
    }

    fn keeps_weight(&self) -> bool {
        matches!(self.side.plan.proof, Proof::Weights { .. })
    }

    /// What a record here adds to the weight: its own share, and one rank for each later record.
    fn weight_here(&self, digest: u64) -> u64 {
        let later = self.tail.unwrap_or_default();
        self.rank.wrapping_mul(digest).wrapping_add(later)
    }

    fn add_weight(&mut self, weight: u64) {
        if let Proof::Weights { ours, .. } = &mut self.side.plan.proof {
            *ours = ours.wrapping_add(weight);
        }
    }

    fn needs_digests(&self) -> bool {
        self.keeps_weight() || !S::checks_sum(&self.side.pair)
    }

    /// Adds a new record to the total, and returns the low half of its digest if that was needed.
    fn count(&mut self, (key, value): Record<'_>) -> Option<u64> {
        let digest = self
            .needs_digests()
            .then(|| self.secret.digest(key, value))?;
        self.side.total.add(digest);
        Some(digest as u64)
    }

    /// The reverse, for the next old record.
    fn discount(&mut self, record: Record<'_>) -> Result<Option<u64>> {
        let (Some(index), true) = (&self.side.index, self.needs_digests()) else {
            return Ok(None);
        };
        let digest = index.digest(self.side.written, record)?;
        self.side.total.remove(digest);
        Ok(Some(digest as u64))
    }
}

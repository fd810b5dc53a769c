//! Counts and sums of digests before any place in a database.
//!
//! A tracked database has them in its branch pages. Any other is scanned once, which leaves a
//! bounded number of checkpoints; what lies between two of those is read again when it matters.

use std::ops::Range;

use aelmdb::Transaction;
use aelmdb::rsos::Secret;

use crate::digests::{Cut, Point, Tracked};
use crate::order::{Bound, Order};
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Error, Record, Result};

/// The checkpoints of all scanned databases of a snapshot take about 64 bytes each.
const MAX_CHECKPOINTS: u64 = 1 << 16;
/// In bytes of records.
const MIN_SPACING: u64 = 2048;
/// What LMDB stores beside a key and a value.
const RECORD_OVERHEAD: usize = 10;
/// From this size on, a value's digest is cheaper to look up than to compute.
const LARGE_VALUE: usize = 32 << 10;

enum Sums<'txn> {
    Stored(Tracked<'txn>),
    /// The first checkpoint is the start.
    Scanned(Vec<Cut<'txn>>),
}

pub(crate) struct Index<'txn> {
    sums: Sums<'txn>,
    secret: Secret,
    pub(crate) total: Point,
    /// Moved by every query that has to read records.
    reader: Reader<'txn>,
}

/// How many bytes of records lie between checkpoints, if these databases are scanned.
pub(crate) fn spacing<'a>(
    txn: &impl Transaction,
    tables: impl Iterator<Item = &'a Table>,
) -> Result<u64> {
    let mut bytes = 0;
    for table in tables {
        let stat = txn.stat(table.handle)?;
        let pages = (stat.leaf_pages() + stat.overflow_pages()) as u64;
        // The pages of duplicates may not be counted.
        let at_least = table.entry.records * 2 * RECORD_OVERHEAD as u64;
        bytes += (pages * u64::from(stat.page_size())).max(at_least);
    }
    Ok((bytes / MAX_CHECKPOINTS).max(MIN_SPACING))
}

impl<'txn> Index<'txn> {
    /// Uses the database's own digests if they were made with `secret`, and scans it otherwise.
    pub(crate) fn new(
        txn: &'txn impl Transaction,
        table: &'txn Table,
        secret: Secret,
        spacing: u64,
    ) -> Result<Index<'txn>> {
        if let Some(index) = Index::stored(txn, table, secret)? {
            return Ok(index);
        }
        let mut index = Index::scan(Reader::new(txn, table)?, secret, spacing)?;
        index.reader.rewind();
        index.agreeing_with(table)
    }

    fn agreeing_with(self, table: &Table) -> Result<Index<'txn>> {
        match self.total.rank == table.entry.records {
            true => Ok(self),
            false => Err(aelmdb::Error::Corrupted.into()),
        }
    }

    /// `None` unless the database has digests that were made with `secret`.
    pub(crate) fn stored(
        txn: &'txn impl Transaction,
        table: &Table,
        secret: Secret,
    ) -> Result<Option<Index<'txn>>> {
        if !table.is_trusted || !table.entry.has_digests() || Secret::of(txn)? != Some(secret) {
            return Ok(None);
        }
        let tracked = Tracked::new(txn, table.handle)?;
        let index = Index {
            total: tracked.total()?,
            sums: Sums::Stored(tracked),
            secret,
            reader: Reader::of_all_keys(txn, table)?,
        };
        index.agreeing_with(table).map(Some)
    }

    fn scan(mut reader: Reader<'txn>, secret: Secret, mut spacing: u64) -> Result<Index<'txn>> {
        let mut checkpoints = vec![Cut::default()];
        let (mut point, mut previous, mut bytes) = (Point::default(), Record::default(), 0);
        while let Some(record @ (key, value)) = reader.next()? {
            // A large value gets a checkpoint on both sides, so that no query reads it in passing.
            if point.rank > 0 && bytes + value.len() as u64 >= spacing {
                let bound = reader.order().separator(previous, record);
                checkpoints.push(Cut { bound, point });
                bytes = 0;
                // The estimate of the database's size was too low.
                if checkpoints.len() as u64 == 2 * MAX_CHECKPOINTS {
                    checkpoints = checkpoints.into_iter().step_by(2).collect();
                    spacing *= 2;
                }
            }
            point.add(secret.digest(key, value));
            bytes += (key.len() + value.len() + RECORD_OVERHEAD) as u64;
            previous = record;
        }
        Ok(Index {
            sums: Sums::Scanned(checkpoints),
            secret,
            total: point,
            reader,
        })
    }

    pub(crate) fn was_scanned(&self) -> bool {
        matches!(self.sums, Sums::Scanned(_))
    }

    pub(crate) fn order(&self) -> Order {
        self.reader.order()
    }

    pub(crate) fn out_of_order(&self) -> Error {
        self.reader.out_of_order()
    }

    /// The point at a bound, which need not come from this database.
    pub(crate) fn locate(&mut self, bound: Bound<'_>) -> Result<Point> {
        let order = self.order();
        let checkpoints = match &self.sums {
            Sums::Stored(tracked) => return tracked.before(bound),
            Sums::Scanned(_) if self.total.rank == 0 => return Ok(self.total),
            Sums::Scanned(checkpoints) => checkpoints,
        };
        let at = checkpoints[1..].partition_point(|cut| order.compare(cut.bound, bound).is_le());
        let mut point = checkpoints[at].point;
        self.reader.seek(checkpoints[at].bound)?;
        while let Some(record) = self.reader.next()?
            && order.compare(record, bound).is_lt()
        {
            point.add(self.secret.digest(record.0, record.1));
        }
        Ok(point)
    }

    /// The reader, placed before the record of a rank, which must exist.
    pub(crate) fn read_from(&mut self, rank: u64) -> Result<&mut Reader<'txn>> {
        match &self.sums {
            Sums::Stored(_) => self.reader.seek_rank(rank)?,
            Sums::Scanned(checkpoints) => {
                let at = checkpoints[1..].partition_point(|cut| cut.point.rank <= rank);
                self.reader.seek(checkpoints[at].bound)?;
                for _ in checkpoints[at].point.rank..rank {
                    self.reader.expect_next()?;
                }
            }
        }
        Ok(&mut self.reader)
    }

    /// The reader, wherever the last query left it.
    pub(crate) fn reader(&mut self) -> &mut Reader<'txn> {
        &mut self.reader
    }

    /// The digest of the record that has a rank. It leaves the reader where it is.
    #[inline]
    pub(crate) fn digest(&self, rank: u64, (key, value): Record<'_>) -> Result<u128> {
        if value.len() >= LARGE_VALUE {
            match &self.sums {
                Sums::Stored(tracked) => return tracked.sum_of_key(key),
                Sums::Scanned(checkpoints) => {
                    let at = checkpoints[1..].partition_point(|cut| cut.point.rank <= rank);
                    let start = checkpoints[at].point;
                    let end = checkpoints.get(at + 1).map_or(self.total, |cut| cut.point);
                    if end.rank - start.rank == 1 {
                        return Ok(end.sum.wrapping_sub(start.sum));
                    }
                }
            }
        }
        Ok(self.secret.digest(key, value))
    }

    /// Divides two or more records into about `parts` parts, and at most twice as many.
    ///
    /// It prefers places whose sums are at hand, and so mostly reads no record.
    pub(crate) fn cut(&mut self, ranks: Range<u64>, parts: usize) -> Result<Vec<Cut<'txn>>> {
        let step = (ranks.end - ranks.start).div_ceil(parts as u64);
        let mut cuts = match &self.sums {
            Sums::Stored(tracked) => tracked.cuts(ranks.clone(), step, 2 * parts - 1)?,
            Sums::Scanned(checkpoints) => choose(checkpoints, ranks.clone(), step),
        };
        cuts.truncate(2 * parts - 1);
        if cuts.is_empty() {
            for rank in (1..parts as u64).map(|part| ranks.start + part * step) {
                if rank < ranks.end {
                    cuts.push(self.cut_at(rank)?);
                }
            }
        }
        let order = self.order();
        if !cuts.is_sorted_by(|a, b| order.compare(a.bound, b.bound).is_lt()) {
            return Err(self.out_of_order());
        }
        Ok(cuts)
    }

    /// A cut's key, as short as the record before it allows. That may cost reading a page.
    pub(crate) fn shorten(&mut self, cut: Cut<'txn>) -> Result<&'txn [u8]> {
        if matches!(self.sums, Sums::Scanned(_)) || !cut.bound.1.is_empty() {
            return Ok(cut.bound.0);
        }
        let previous = self.read_from(cut.point.rank - 1)?.expect_next()?;
        if self.order().compare(previous, cut.bound).is_ge() {
            return Err(self.out_of_order());
        }
        Ok(self.order().separator(previous, cut.bound).0)
    }

    fn cut_at(&mut self, rank: u64) -> Result<Cut<'txn>> {
        let reader = self.read_from(rank - 1)?;
        let (previous, next) = (reader.expect_next()?, reader.expect_next()?);
        let bound = self.order().separator(previous, next);
        let point = self.locate(bound)?;
        if point.rank != rank {
            return Err(self.out_of_order());
        }
        Ok(Cut { bound, point })
    }
}

/// Picks checkpoints within `ranks` that are about `step` records apart.
fn choose<'txn>(checkpoints: &[Cut<'txn>], ranks: Range<u64>, step: u64) -> Vec<Cut<'txn>> {
    let first_after = |cuts: &[Cut<'_>], rank| cuts.partition_point(|cut| cut.point.rank <= rank);
    let mut rest = &checkpoints[..first_after(checkpoints, ranks.end - 1)];
    let (mut chosen, mut last) = (Vec::new(), ranks.start);
    loop {
        rest = &rest[first_after(rest, last + step * 7 / 8)..];
        let Some(&cut) = rest.first() else {
            return chosen;
        };
        chosen.push(cut);
        last = cut.point.rank;
    }
}

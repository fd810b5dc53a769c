//! Counts and sums of digests before any place in a database.
//!
//! A tracked database has them in its branch pages, and any other in a table of page sums.

use std::ops::Range;

use aelmdb::Transaction;
use aelmdb::rsos::{Secret, SummedView};

use crate::digests::{Cut, Point, Tracked};
use crate::order::{Bound, Order};
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::sums::Prepared;
use crate::{Error, Record, Result};

/// From this size on, a value's digest is cheaper to look up than to compute.
const LARGE_VALUE: usize = 32 << 10;

enum Sums<'txn> {
    Stored(Tracked<'txn>),
    Scanned(SummedView<'txn>),
}

pub(crate) struct Index<'txn> {
    sums: Sums<'txn>,
    secret: Secret,
    pub(crate) total: Point,
    /// The page sums are from an earlier run, and so know which leaves are new.
    pub(crate) knows_changes: bool,
    /// Moved by every query that has to read records.
    reader: Reader<'txn>,
}

impl<'txn> Index<'txn> {
    /// Uses the database's own digests if they were made with the secret of `pages`. Otherwise it
    /// reads whatever those lack.
    pub(crate) fn new(
        txn: &'txn impl Transaction,
        table: &'txn Table,
        Prepared { pages, scan }: Prepared<'txn>,
    ) -> Result<Index<'txn>> {
        if let Some(index) = Index::stored(txn, table, pages.secret())? {
            return Ok(index);
        }
        let reader = Reader::new(txn, table)?;
        let view = pages.view(txn, table.handle)?;
        let index = Index {
            sums: Sums::Scanned(view),
            secret: pages.secret(),
            total: view.total().into(),
            knows_changes: scan.is_none(),
            reader,
        };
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
            knows_changes: false,
            sums: Sums::Stored(tracked),
            secret,
            reader: Reader::of_all_keys(txn, table)?,
        };
        index.agreeing_with(table).map(Some)
    }

    pub(crate) fn was_scanned(&self) -> bool {
        matches!(self.sums, Sums::Scanned(_))
    }

    /// `None` if the database is tracked, and so was not read.
    pub(crate) fn is_in_flag_order(&self) -> Option<bool> {
        match &self.sums {
            Sums::Stored(_) => None,
            Sums::Scanned(view) => Some(view.is_in_flag_order()),
        }
    }

    /// The sum of each record's rank times the low half of its digest, unless it is tracked.
    pub(crate) fn weight(&self) -> Option<u64> {
        match &self.sums {
            Sums::Stored(_) => None,
            Sums::Scanned(view) => Some(view.weight()),
        }
    }

    pub(crate) fn secret(&self) -> Secret {
        self.secret
    }

    pub(crate) fn order(&self) -> Order {
        self.reader.order()
    }

    pub(crate) fn out_of_order(&self) -> Error {
        self.reader.out_of_order()
    }

    /// The point at a bound, which need not come from this database.
    pub(crate) fn locate(&mut self, bound: Bound<'_>) -> Result<Point> {
        match &self.sums {
            Sums::Stored(tracked) => tracked.before(bound),
            Sums::Scanned(view) => {
                let duplicate = Some(bound.1).filter(|value| !value.is_empty());
                Ok(view.rank(bound.0, duplicate)?.into())
            }
        }
    }

    /// The point with `rank` records before it, which must exist. It leaves the reader where it is.
    pub(crate) fn point_at(&self, rank: u64) -> Result<Point> {
        match &self.sums {
            Sums::Stored(tracked) => tracked.at_rank(rank),
            Sums::Scanned(view) => Ok(view.select(rank)?.ok_or(aelmdb::Error::Corrupted)?.into()),
        }
    }

    /// The reader, placed before the record of a rank, which must exist.
    pub(crate) fn read_from(&mut self, rank: u64) -> Result<&mut Reader<'txn>> {
        match &self.sums {
            Sums::Stored(_) => self.reader.seek_rank(rank)?,
            Sums::Scanned(view) => self.reader.seek_summed(view, rank)?,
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
            let (before, after) = (self.point_at(rank)?, self.point_at(rank + 1)?);
            return Ok(after.sum.wrapping_sub(before.sum));
        }
        Ok(self.secret.digest(key, value))
    }

    /// Places where pages end, that divide records into about `parts` parts and at most twice as
    /// many. There may be none. It reads no record, and holds for any order.
    pub(crate) fn page_ends(&self, ranks: Range<u64>, parts: usize) -> Result<Vec<Cut<'txn>>> {
        let step = (ranks.end - ranks.start).div_ceil(parts as u64);
        match &self.sums {
            Sums::Stored(tracked) => tracked.cuts(ranks, step, 2 * parts - 1),
            Sums::Scanned(view) => Ok(Cut::all(view.cuts(ranks, step, 2 * parts - 1)?)),
        }
    }

    /// As [`page_ends`](Self::page_ends), but it always divides two or more records, and fails
    /// where it finds them out of the flags' order.
    pub(crate) fn cut(&mut self, ranks: Range<u64>, parts: usize) -> Result<Vec<Cut<'txn>>> {
        // The other end most likely lacks just what has changed since the last run.
        let mut cuts = match &self.sums {
            Sums::Scanned(view) if self.knows_changes => {
                Cut::all(view.cuts(ranks.clone(), 0, 2 * parts - 1)?)
            }
            _ => Vec::new(),
        };
        if cuts.is_empty() {
            cuts = self.page_ends(ranks.clone(), parts)?;
        }
        if cuts.is_empty() {
            for rank in even_ranks(ranks, parts) {
                cuts.push(self.cut_at(rank)?);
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

/// The ranks that divide two or more records into at most `parts` parts of one size.
pub(crate) fn even_ranks(ranks: Range<u64>, parts: usize) -> impl Iterator<Item = u64> {
    let step = (ranks.end - ranks.start).div_ceil(parts as u64);
    let all = (1..parts as u64).map(move |part| ranks.start + part * step);
    all.filter(move |&rank| rank < ranks.end)
}

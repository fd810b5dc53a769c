//! Queries by rank within a range.

use std::iter::FusedIterator;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::{Range, RangeBounds};
use std::ptr;

use super::aggregate::RAW_EMPTY;
use super::{Aggregate, HasEntries, Records, View};
use crate::error::check;
use crate::{KeyRange, Pivot, Result, ffi};

/// A run of adjacent records, made by [`View::window`]. Its ranks count from its own start.
///
/// The bounds are looked up once. They can't go stale, because the window borrows the transaction.
///
/// ```
/// # use aelmdb::rsos::{Entries, Schema};
/// # use aelmdb::{DatabaseFlags, Environment};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// # let db = env.create_agg_db(None, DatabaseFlags::empty(), Schema::<Entries>::new())?;
/// # let mut txn = env.begin_rw_txn()?;
/// for day in 1..=31 {
///     db.insert(&mut txn, format!("2026-01-{day:02}"), "")?;
/// }
/// let window = db.view(&txn)?.window("2026-01-10".."2026-01-20")?;
/// assert_eq!(window.rank("2026-01-13")?, 3);
///
/// // The third page, at four records a page.
/// let page = window.slice(8..12);
/// assert_eq!(page.len(), 2);
/// assert_eq!(page.select(0)?.unwrap().0, b"2026-01-18");
///
/// let thirds: Vec<u64> = window.split(3).map(|part| part.len()).collect();
/// assert_eq!(thirds, [3, 3, 4]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Window<'txn, S> {
    view: View<'txn, S>,
    start: u64,
    end: u64,
}

impl<'txn, S: HasEntries> View<'txn, S> {
    /// The records in a range, to be addressed by rank from its start.
    pub fn window(&self, range: impl KeyRange) -> Result<Window<'txn, S>> {
        let rank = |place, inclusive| self.prefix(place, inclusive).map(|raw| raw.mv_agg_entries);
        let start = match range.lower() {
            Included(place) => rank(place, false)?,
            Excluded(place) => rank(place, true)?,
            Unbounded => 0,
        };
        let end = match range.upper() {
            Included(place) => rank(place, true)?,
            Excluded(place) => rank(place, false)?,
            Unbounded => self.len()?,
        };
        Ok(Window::new(*self, start..end.max(start)))
    }

    /// Iterates over the records in a range; `..` is all of them.
    pub fn range(&self, range: impl KeyRange) -> Result<Records<'txn>> {
        Ok(self.window(range)?.iter())
    }
}

impl<'txn, S: HasEntries> Window<'txn, S> {
    fn new(view: View<'txn, S>, Range { start, end }: Range<u64>) -> Window<'txn, S> {
        Window { view, start, end }
    }

    /// The number of records.
    pub fn len(&self) -> u64 {
        self.end - self.start
    }

    /// Whether there is no record.
    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// The ranks that the window's records have in the whole database.
    pub fn ranks(&self) -> Range<u64> {
        self.start..self.end
    }

    /// The aggregate of the window's records.
    pub fn aggregate(&self) -> Result<Aggregate<S>> {
        let db = &self.view.db;
        let open = ptr::null();
        let mut whole = ffi::MDB_agg_window {
            mv_flags: 0,
            mv_range_flags: 0,
            mv_total_entries: 0,
            mv_abs_lo: 0,
            mv_abs_hi: 0,
        };
        let mut out = RAW_EMPTY;
        // SAFETY: the transaction is live, and null bounds are open ends.
        check(unsafe {
            ffi::mdb_agg_window_aggregate(
                db.txn.raw, db.dbi, open, open, open, open, 0, &mut whole, self.start, self.end,
                &mut out,
            )
        })?;
        Ok(Aggregate::new(&out))
    }

    /// The number of the window's records that come before a pivot.
    pub fn rank(&self, pivot: impl Pivot) -> Result<u64> {
        Ok(self.view.rank(pivot)?.clamp(self.start, self.end) - self.start)
    }

    /// The key and value that have `rank` of the window's records before them; `None` past its end.
    pub fn select(&self, rank: u64) -> Result<Option<(&'txn [u8], &'txn [u8])>> {
        if rank < self.len() {
            self.view.select(self.start + rank)
        } else {
            Ok(None)
        }
    }

    /// The part of the window that has these ranks. Ranks past its end select nothing.
    pub fn slice(&self, ranks: impl RangeBounds<u64>) -> Window<'txn, S> {
        let start = match ranks.start_bound() {
            Bound::Included(&rank) => rank,
            Bound::Excluded(&rank) => rank.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match ranks.end_bound() {
            Bound::Included(&rank) => rank.saturating_add(1),
            Bound::Excluded(&rank) => rank,
            Bound::Unbounded => u64::MAX,
        };
        let absolute = |rank: u64| self.start + rank.min(self.len());
        Window::new(self.view, absolute(start)..absolute(end.max(start)))
    }

    /// Splits the window into `parts` windows whose lengths differ by at most one: the paper's
    /// balanced split. The first key of each is a cut.
    ///
    /// No part is empty, so a short window has fewer; only an empty window gives one empty part.
    /// `0` counts as `1`.
    pub fn split(&self, parts: usize) -> Split<'txn, S> {
        let parts = (parts as u64).min(self.len()).max(1) as usize;
        Split {
            window: *self,
            parts,
            remaining: 0..parts,
        }
    }

    /// Iterates over the window's records.
    pub fn iter(&self) -> Records<'txn> {
        Records::new(self.view.db, self.ranks())
    }
}

impl<'txn, S: HasEntries> IntoIterator for Window<'txn, S> {
    type Item = Result<(&'txn [u8], &'txn [u8])>;
    type IntoIter = Records<'txn>;

    fn into_iter(self) -> Records<'txn> {
        self.iter()
    }
}

/// The parts of a window, in order, made by [`Window::split`].
#[derive(Clone, Debug)]
pub struct Split<'txn, S> {
    window: Window<'txn, S>,
    parts: usize,
    remaining: Range<usize>,
}

impl<'txn, S: HasEntries> Split<'txn, S> {
    fn part(&self, index: usize) -> Window<'txn, S> {
        let cut =
            |j: usize| (j as u128 * u128::from(self.window.len()) / self.parts as u128) as u64;
        self.window.slice(cut(index)..cut(index + 1))
    }
}

impl<'txn, S: HasEntries> Iterator for Split<'txn, S> {
    type Item = Window<'txn, S>;

    fn next(&mut self) -> Option<Window<'txn, S>> {
        self.remaining.next().map(|index| self.part(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.remaining.size_hint()
    }
}

impl<'txn, S: HasEntries> DoubleEndedIterator for Split<'txn, S> {
    fn next_back(&mut self) -> Option<Window<'txn, S>> {
        self.remaining.next_back().map(|index| self.part(index))
    }
}

impl<S: HasEntries> ExactSizeIterator for Split<'_, S> {}
impl<S: HasEntries> FusedIterator for Split<'_, S> {}

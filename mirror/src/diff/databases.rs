//! The differences of two databases.

use std::fmt;
use std::iter::FusedIterator;

use aelmdb::rsos::Secret;
use aelmdb::{Database, Transaction};

use super::merger::{FAR_AHEAD, Merger};
use super::narrowing::next_small_span;
use crate::catalogue::Pair;
use crate::index::Index;
use crate::reader::Reader;
use crate::sequence::sample_rank;
use crate::snapshot::Table;
use crate::span::Span;
use crate::{Change, Result};

/// The changes that lead from one database to another, in the databases' order.
///
/// If both are tracked under one secret, as a mirror and its source or
/// two snapshots of one database are, the time follows the number of changes. Otherwise both are
/// read. Either way keys and values are borrowed, and the memory is constant.
///
/// The order may be that of a comparator which this process does not know. Memory then follows the
/// longest run of added or removed records. If the two sides have different orders, a record that
/// lies elsewhere is both removed and added, and either may come first.
///
/// If the databases have different flags, all old records are removed and then all new ones added.
/// Named databases show as records of the unnamed one; [`Snapshot::diff`](crate::Snapshot::diff) looks into them.
///
/// ```
/// # use aelmdb::{DatabaseFlags, Environment, WriteFlags};
/// use aelmdb_mirror::{Change, diff};
///
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().set_max_dbs(2).open(dir.path())?;
/// let monday = env.create_db(Some("monday"), DatabaseFlags::empty())?;
/// let friday = env.create_db(Some("friday"), DatabaseFlags::empty())?;
/// env.with_rw_txn(|txn| {
///     txn.put(monday, &"milk", &"fresh", WriteFlags::empty())?;
///     txn.put(friday, &"milk", &"sour", WriteFlags::empty())
/// })?;
///
/// let txn = env.begin_ro_txn()?;
/// let changes = diff(&txn, monday, &txn, friday)?.collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(changes, [Change::Changed { key: b"milk", old: b"fresh", new: b"sour" }]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn diff<'txn>(
    old_txn: &'txn impl Transaction,
    old: Database,
    new_txn: &'txn impl Transaction,
    new: Database,
) -> Result<Changes<'txn>> {
    let old = Table::new(old_txn, None, old, Vec::new())?;
    let new = Table::new(new_txn, None, new, Vec::new())?;
    let pair = Pair {
        name: &None,
        old: Some(&old),
        new: Some(&new),
    };
    if let Some(changes) = Changes::by_digests(old_txn, new_txn, &pair)? {
        return Ok(changes);
    }
    let readers = || {
        let old = Reader::of_all_keys(old_txn, &old)?;
        Ok([Some(old), Some(Reader::of_all_keys(new_txn, &new)?)])
    };
    Changes::by_reading(readers, &pair, [None; 2])
}

/// The iterator that [`diff()`] returns. It ends after yielding an error.
pub struct Changes<'txn> {
    method: Method<'txn>,
    /// Of the whole databases, or of the span that is being read.
    merger: Merger<'txn>,
}

enum Method<'txn> {
    Digests {
        sides: Box<[Index<'txn>; 2]>,
        /// The ranges that differ, with the first one last.
        spans: Vec<Span>,
    },
    Reading {
        sides: Box<[Option<Reader<'txn>>; 2]>,
        between: [Option<Change<'static>>; 2],
    },
    Ended,
}

impl<'txn> Changes<'txn> {
    pub(super) fn by_digests(
        old_txn: &'txn impl Transaction,
        new_txn: &'txn impl Transaction,
        pair: &Pair<'_, Table, Table>,
    ) -> Result<Option<Changes<'txn>>> {
        if let (Some(old), Some(new)) = (pair.comparable_old(), pair.new)
            && let Some(secret) = Secret::of(new_txn)?
            && let Some(old) = Index::stored(old_txn, old, secret)?
            && let Some(new) = Index::stored(new_txn, new, secret)?
        {
            let (whole, middle) = (
                Span::whole(old.total, new.total),
                sample_rank(new.total.rank),
            );
            // Equal sums don't show the same records in another order.
            if old.total == new.total && old.point_at(middle)? != new.point_at(middle)? {
                return Ok(None);
            }
            let method = Method::Digests {
                sides: Box::new([old, new]),
                spans: Vec::from_iter(whole.differs(u128::MAX).then_some(whole)),
            };
            return Ok(Some(Changes {
                method,
                merger: Merger::default(),
            }));
        }
        Ok(None)
    }

    /// `readers` makes new ones, for the sides that have the database.
    pub(super) fn by_reading(
        readers: impl Fn() -> Result<[Option<Reader<'txn>>; 2]>,
        pair: &Pair<'_, Table, Table>,
        between: [Option<Change<'static>>; 2],
    ) -> Result<Changes<'txn>> {
        let records =
            [pair.old, pair.new].map(|table| table.map_or(0, |table| table.entry.records));
        let order = pair.comparable_old().map(|old| old.entry.order());
        let mut merger = Merger::new(records, order, false);
        if records.iter().any(|&count| count > FAR_AHEAD)
            && let [Some(old), Some(new)] = readers()?
        {
            merger = merger.with_scouts([old, new]);
        }
        let sides = Box::new(readers()?);
        let method = Method::Reading { sides, between };
        Ok(Changes { method, merger })
    }

    pub(super) fn advance(&mut self) -> Result<Option<Change<'txn>>> {
        let merger = &mut self.merger;
        match &mut self.method {
            Method::Digests { sides, spans } => loop {
                let [old, new] = &mut **sides;
                if let Some(change) = merger.next([Some(old.reader()), Some(new.reader())])? {
                    return Ok(Some(change));
                }
                let Some(span) = next_small_span(spans, old, new)? else {
                    return Ok(None);
                };
                let (order, records) = (old.order(), [span.old_len(), span.new_len()]);
                let mut is_sorted = !records.contains(&0) && records[0].max(records[1]) > FAR_AHEAD;
                for (side, ranks) in [(old, span.old_ranks()), (new, span.new_ranks())] {
                    is_sorted = is_sorted
                        && side
                            .read_from(ranks.start)?
                            .are_sorted(ranks.end - ranks.start)?;
                    if !ranks.is_empty() {
                        side.read_from(ranks.start)?;
                    }
                }
                *merger = Merger::new(records, Some(order), is_sorted);
            },
            Method::Reading { sides, between } => {
                if merger.left()[0] == 0
                    && let Some(change) = between.iter_mut().find_map(Option::take)
                {
                    return Ok(Some(change));
                }
                let change = merger.next(sides.each_mut().map(Option::as_mut))?;
                // A count that is too low would hide the last records.
                for reader in sides.iter_mut().flatten().filter(|_| change.is_none()) {
                    if reader.peek()?.is_some() || merger.left() != [0; 2] {
                        return Err(aelmdb::Error::Corrupted.into());
                    }
                }
                Ok(change)
            }
            Method::Ended => Ok(None),
        }
    }
}

impl<'txn> Iterator for Changes<'txn> {
    type Item = Result<Change<'txn>>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = self.advance().transpose();
        if !matches!(item, Some(Ok(_))) {
            self.method = Method::Ended;
        }
        item
    }
}

impl FusedIterator for Changes<'_> {}

impl fmt::Debug for Changes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").finish_non_exhaustive()
    }
}

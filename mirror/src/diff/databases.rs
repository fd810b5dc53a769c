//! The differences of two databases.

use std::cmp::Ordering::{Greater, Less};
use std::fmt;
use std::iter::FusedIterator;

use aelmdb::rsos::Secret;
use aelmdb::{Database, Transaction};

use crate::catalogue::Pair;
use crate::index::Index;
use crate::order::Order;
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::span::{Span, parts_for};
use crate::{Change, Error, Record, Result};

/// Up to this many records, reading both sides is cheaper than dividing them again.
const MERGE_LIMIT: u64 = 64;
const MAX_PARTS: usize = 32;

/// The changes that lead from one database to another, in the databases' order.
///
/// If both are tracked under one secret, as a mirror and its source or
/// two snapshots of one database are, the time follows the number of changes. Otherwise both are
/// read once. Either way the memory is constant, and keys and values are borrowed.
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
    let old = Reader::of_all_keys(old_txn, &old)?;
    let new = Reader::of_all_keys(new_txn, &new)?;
    Ok(Changes::by_reading(
        [Some(old), Some(new)],
        &pair,
        [None; 2],
    ))
}

/// The iterator that [`diff()`] returns. It ends after yielding an error.
pub struct Changes<'txn> {
    method: Method<'txn>,
    /// The records that the old and the new side have left in the range being merged.
    left: [u64; 2],
}

enum Method<'txn> {
    Digests {
        sides: Box<[Index<'txn>; 2]>,
        /// The ranges that differ, with the first one last.
        spans: Vec<Span>,
    },
    Reading {
        sides: Box<[Option<Reader<'txn>>; 2]>,
        /// `None` if all old records come before all new ones.
        order: Option<Order>,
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
            let whole = Span::whole(old.total, new.total);
            let method = Method::Digests {
                sides: Box::new([old, new]),
                spans: Vec::from_iter(whole.differs(u128::MAX).then_some(whole)),
            };
            return Ok(Some(Changes {
                method,
                left: [0; 2],
            }));
        }
        Ok(None)
    }

    pub(super) fn by_reading(
        sides: [Option<Reader<'txn>>; 2],
        pair: &Pair<'_, Table, Table>,
        between: [Option<Change<'static>>; 2],
    ) -> Changes<'txn> {
        Changes {
            method: Method::Reading {
                sides: Box::new(sides),
                order: pair.comparable_old().map(|old| old.entry.order()),
                between,
            },
            left: [pair.old, pair.new].map(|table| table.map_or(0, |table| table.entry.records)),
        }
    }

    pub(super) fn advance(&mut self) -> Result<Option<Change<'txn>>> {
        let left = &mut self.left;
        match &mut self.method {
            Method::Digests { sides, spans } => loop {
                let [old, new] = &mut **sides;
                let order = Some(old.order());
                if let Some(change) = merge([Some(old.reader()), Some(new.reader())], left, order)?
                {
                    return Ok(Some(change));
                }
                let Some(span) = next_small_span(spans, old, new)? else {
                    return Ok(None);
                };
                *left = [span.old_len(), span.new_len()];
                for (side, ranks) in [(old, span.old_ranks()), (new, span.new_ranks())] {
                    if !ranks.is_empty() {
                        side.read_from(ranks.start)?;
                    }
                }
            },
            Method::Reading {
                sides,
                order,
                between,
            } => {
                if left[0] == 0
                    && let Some(change) = between.iter_mut().find_map(Option::take)
                {
                    return Ok(Some(change));
                }
                let change = merge(sides.each_mut().map(Option::as_mut), left, *order)?;
                // A count that is too low would hide the last records.
                for reader in sides.iter_mut().flatten().filter(|_| change.is_none()) {
                    if reader.peek()?.is_some() || *left != [0; 2] {
                        return Err(aelmdb::Error::Corrupted.into());
                    }
                }
                Ok(change)
            }
            Method::Ended => Ok(None),
        }
    }
}

/// Narrows the first of the spans until it is worth reading, and takes it.
fn next_small_span(
    spans: &mut Vec<Span>,
    old: &mut Index<'_>,
    new: &mut Index<'_>,
) -> Result<Option<Span>> {
    while let Some(span) = spans.pop() {
        // If one side is small, most of what the other has must be read anyway.
        if span.old_len().min(span.new_len()) <= MERGE_LIMIT {
            return Ok(Some(span));
        }
        let cuts = new.cut(span.new_ranks(), parts_for(span.new_len(), MAX_PARTS))?;
        let later = spans.len();
        span.narrow(&cuts, old, u128::MAX, &mut |part| spans.push(part))?;
        spans[later..].reverse();
    }
    Ok(None)
}

/// Reads on to the next change among the records that are `left` to each side.
#[inline]
fn merge<'txn>(
    mut readers: [Option<&mut Reader<'txn>>; 2],
    left: &mut [u64; 2],
    order: Option<Order>,
) -> Result<Option<Change<'txn>>> {
    loop {
        let mut heads: [Option<Record<'txn>>; 2] = [None; 2];
        for side in 0..2 {
            if let (Some(reader), 1..) = (&mut readers[side], left[side]) {
                heads[side] = reader.peek()?;
            }
        }
        if let [Some(old), Some(new)] = heads {
            match order.map_or(Less, |order| order.compare(old, new)) {
                Less => heads[1] = None,
                Greater => heads[0] = None,
                _ => {}
            }
        }
        for side in 0..2 {
            if let (Some(reader), Some(_)) = (&mut readers[side], heads[side]) {
                reader.next()?;
                left[side] -= 1;
            }
        }
        return Ok(Some(match heads {
            [None, None] => return Ok(None),
            [Some((key, value)), None] => Change::Removed { key, value },
            [None, Some((key, value))] => Change::Added { key, value },
            // Two snapshots of one file share the pages of a value that has not changed.
            [Some((_, old)), Some((_, new))] if std::ptr::eq(old, new) || old == new => continue,
            [Some((key, old)), Some((_, new))] => Change::Changed { key, old, new },
        }));
    }
}

impl<'txn> Iterator for Changes<'txn> {
    type Item = Result<Change<'txn>>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = self.advance().map_err(|error| match error {
            // A handle does not tell its database's name.
            Error::Order(_) => Error::Order("one of the databases".into()),
            error => error,
        });
        let item = item.transpose();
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

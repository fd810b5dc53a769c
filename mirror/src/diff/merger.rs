//! The changes between two runs of records, whatever their order.
//!
//! Where the two sides have different keys, both are read ahead to the nearest key that they share.
//! Nothing before it has a partner, so no order is needed to tell what was added or removed.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::collections::{HashMap, VecDeque};

use crate::order::Order;
use crate::reader::Reader;
use crate::{Change, Record, Result};

/// Before more records than this are held, it pays to learn whether the flags name the order.
pub(super) const FAR_AHEAD: u64 = 1024;

pub(super) type Readers<'a, 'txn> = [Option<&'a mut Reader<'txn>>; 2];

/// Each pair of fields is for the old side and the new.
#[derive(Default)]
pub(super) struct Merger<'txn> {
    /// `None` if all old records come before all new ones.
    order: Option<Order>,
    /// Whether both sides are known to be in that order, so that there is no need to read ahead.
    is_sorted: bool,
    /// Readers of all records, which can find that out.
    scouts: Option<Box<[Reader<'txn>; 2]>>,
    unread: [u64; 2],
    ahead: [VecDeque<Record<'txn>>; 2],
    /// How many of the next records have no partner.
    unmatched: [usize; 2],
}

impl<'txn> Merger<'txn> {
    pub(super) fn new(records: [u64; 2], order: Option<Order>, is_sorted: bool) -> Merger<'txn> {
        Merger {
            order,
            is_sorted,
            unread: records,
            ..Merger::default()
        }
    }

    pub(super) fn with_scouts(self, scouts: [Reader<'txn>; 2]) -> Merger<'txn> {
        let scouts = Some(Box::new(scouts));
        Merger { scouts, ..self }
    }

    /// How many records each side has yet to pass.
    pub(super) fn left(&self) -> [u64; 2] {
        [0, 1].map(|side| self.unread[side] + self.ahead[side].len() as u64)
    }

    /// Reads on to the next change.
    #[inline]
    pub(super) fn next(&mut self, mut readers: Readers<'_, 'txn>) -> Result<Option<Change<'txn>>> {
        loop {
            self.pass_equal_records(&mut readers)?;
            let mut heads = [self.head(&mut readers, 0)?, self.head(&mut readers, 1)?];
            if let [Some(old), Some(new)] = heads {
                match (self.order, self.unmatched) {
                    (None, _) | (_, [(1..), 0]) => heads[1] = None,
                    (_, [0, (1..)]) => heads[0] = None,
                    (Some(order), unmatched) => match order.compare(old, new) {
                        Equal => {}
                        _ if unmatched == [0; 2] && !self.is_sorted => {
                            self.read_to_shared_key(&mut readers, order)?;
                            continue;
                        }
                        Less => heads[1] = None,
                        Greater => heads[0] = None,
                    },
                }
            }
            for side in (0..2).filter(|&side| heads[side].is_some()) {
                if self.ahead[side].pop_front().is_some() {
                    self.unmatched[side] = self.unmatched[side].saturating_sub(1);
                } else {
                    self.read(&mut readers, side)?;
                }
            }
            return Ok(Some(match heads {
                [None, None] => return Ok(None),
                [Some((key, value)), None] => Change::Removed { key, value },
                [None, Some((key, value))] => Change::Added { key, value },
                [Some((_, old)), Some((_, new))] if is_same(old, new) => continue,
                [Some((key, old)), Some((_, new))] => Change::Changed { key, old, new },
            }));
        }
    }

    /// Nearly all records take this short way.
    #[inline]
    fn pass_equal_records(&mut self, readers: &mut Readers<'_, 'txn>) -> Result<()> {
        if let ([Some(old), Some(new)], Some(_)) = (readers, self.order)
            && self.ahead.iter().all(VecDeque::is_empty)
        {
            while !self.unread.contains(&0)
                && let (Some(ours), Some(theirs)) = (old.peek()?, new.peek()?)
                && ours.0 == theirs.0
                && is_same(ours.1, theirs.1)
            {
                old.next()?;
                new.next()?;
                self.unread = self.unread.map(|unread| unread - 1);
            }
        }
        Ok(())
    }

    #[inline]
    fn head(&self, readers: &mut Readers<'_, 'txn>, side: usize) -> Result<Option<Record<'txn>>> {
        match (self.ahead[side].front(), &mut readers[side]) {
            (None, Some(reader)) if self.unread[side] > 0 => reader.peek(),
            (record, _) => Ok(record.copied()),
        }
    }

    #[inline]
    fn read(
        &mut self,
        readers: &mut Readers<'_, 'txn>,
        side: usize,
    ) -> Result<Option<Record<'txn>>> {
        let (Some(reader), 1..) = (&mut readers[side], self.unread[side]) else {
            return Ok(None);
        };
        self.unread[side] -= 1;
        reader.expect_next().map(Some)
    }

    /// Sets `unmatched`, or else `is_sorted`.
    #[cold]
    fn read_to_shared_key(&mut self, readers: &mut Readers<'_, 'txn>, order: Order) -> Result<()> {
        let mut seen = HashMap::new();
        for depth in 0.. {
            if depth as u64 == FAR_AHEAD
                && let Some([old, new]) = self.scouts.take().as_deref_mut()
                && old.are_sorted(u64::MAX)?
                && new.are_sorted(u64::MAX)?
            {
                self.is_sorted = true;
                return Ok(());
            }
            for side in 0..2 {
                if self.ahead[side].len() == depth {
                    let record = self.read(readers, side)?;
                    self.ahead[side].extend(record);
                }
                let Some(&record) = self.ahead[side].get(depth) else {
                    continue;
                };
                match seen.insert(order.identity(record), (side, depth)) {
                    None => {}
                    // No comparator allows a key twice.
                    Some((same, _)) if same == side => return Err(aelmdb::Error::Corrupted.into()),
                    Some((other, other_depth)) => {
                        (self.unmatched[side], self.unmatched[other]) = (depth, other_depth);
                        return Ok(());
                    }
                }
            }
            if self.ahead.iter().all(|ahead| ahead.len() <= depth) {
                break;
            }
        }
        self.unmatched = [0, 1].map(|side| self.ahead[side].len());
        Ok(())
    }
}

/// Two snapshots of one file share the pages of a value that has not changed.
#[inline]
fn is_same(old: &[u8], new: &[u8]) -> bool {
    std::ptr::eq(old, new) || old == new
}

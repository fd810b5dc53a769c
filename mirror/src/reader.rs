//! Reading a database's records one after the other, and checking each against the one before.

use std::cmp::Ordering::{Equal, Greater};

use aelmdb::cursor_op::MDB_NEXT;
use aelmdb::rsos::SummedView;
use aelmdb::{Cursor, RoCursor, Transaction};

use crate::error::describe;
use crate::order::Order;
use crate::snapshot::{Table, check_readable};
use crate::{Error, Name, Record, Result};

/// A cursor that moves forwards and skips the descriptions of named databases. A record that
/// repeats the one before is damage under any comparator.
pub(crate) struct Reader<'txn> {
    cursor: RoCursor<'txn>,
    order: Order,
    name: Name,
    hidden_keys: &'txn [Vec<u8>],
    /// The record under the cursor, which `next` has yet to return if `is_ahead`.
    current: Option<Record<'txn>>,
    is_ahead: bool,
    is_strict: bool,
}

impl<'txn> Reader<'txn> {
    /// A reader before the first record.
    pub(crate) fn new(txn: &'txn impl Transaction, table: &'txn Table) -> Result<Reader<'txn>> {
        let reader = Reader::of_all_keys(txn, table)?;
        Ok(Reader {
            hidden_keys: &table.hidden_keys,
            ..reader
        })
    }

    /// As [`new`](Self::new), but skips nothing, and so does not borrow the table.
    pub(crate) fn of_all_keys(txn: &'txn impl Transaction, table: &Table) -> Result<Reader<'txn>> {
        check_readable(txn, table.handle, table.entry.name.as_deref())?;
        Ok(Reader {
            cursor: txn.open_ro_cursor(table.handle)?,
            order: table.entry.order(),
            name: table.entry.name.clone(),
            hidden_keys: &[],
            current: None,
            is_ahead: false,
            is_strict: false,
        })
    }

    pub(crate) fn order(&self) -> Order {
        self.order
    }

    pub(crate) fn out_of_order(&self) -> Error {
        Error::Order(self.describe())
    }

    pub(crate) fn describe(&self) -> String {
        describe(self.name.as_deref())
    }

    /// A strict reader fails with [`Error::Order`] at a record that its flags sort before the
    /// previous one. Returns whether it was strict.
    pub(crate) fn set_strict(&mut self, is_strict: bool) -> bool {
        std::mem::replace(&mut self.is_strict, is_strict)
    }

    /// Reads up to `count` records, and tells whether they are in the order of the flags.
    pub(crate) fn are_sorted(&mut self, count: u64) -> Result<bool> {
        let was_strict = self.set_strict(true);
        let mut records = (0..count).map_while(|_| self.next().transpose());
        let outcome = records.try_for_each(|record| record.map(drop));
        self.set_strict(was_strict);
        match outcome {
            Err(Error::Order(_)) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// It is on the record that was last peeked at.
    pub(crate) fn cursor(&self) -> &RoCursor<'txn> {
        &self.cursor
    }

    /// Goes back before the first record. Under `UNTRUSTED` that frees the cursor's copies of its
    /// pages, which add up among many databases.
    pub(crate) fn rewind(&mut self) {
        if self.cursor.rewind().is_ok() {
            (self.current, self.is_ahead) = (None, false);
        }
    }

    /// Moves before the record of a rank, in a database that counts its records.
    pub(crate) fn seek_rank(&mut self, rank: u64) -> Result<()> {
        (self.current, self.is_ahead) = (Some(self.cursor.seek_rank(rank)?), true);
        Ok(())
    }

    /// As [`seek_rank`](Self::seek_rank), by the database's page sums.
    pub(crate) fn seek_summed(&mut self, sums: &SummedView<'_>, rank: u64) -> Result<()> {
        (self.current, self.is_ahead) = (Some(sums.seek_rank(&mut self.cursor, rank)?), true);
        Ok(())
    }

    #[inline]
    fn hides(&self, key: &[u8]) -> bool {
        let found = self
            .hidden_keys
            .binary_search_by(|hidden| hidden[..].cmp(key));
        found.is_ok()
    }

    /// Moves the cursor on. Inlined, a record stays in registers all the way to its user.
    #[inline(always)]
    fn advance(&mut self) -> Result<Option<Record<'txn>>> {
        loop {
            let record = match self.cursor.get(None, None, MDB_NEXT) {
                Ok((key, value)) => (key.unwrap_or_default(), value),
                Err(aelmdb::Error::NotFound) => return Ok(None),
                Err(error) => return Err(error.into()),
            };
            if self.hides(record.0) {
                continue;
            }
            if let Some(last) = self.current {
                match self.order.compare(last, record) {
                    Equal => return Err(aelmdb::Error::Corrupted.into()),
                    Greater if self.is_strict => return Err(self.out_of_order()),
                    _ => {}
                }
            }
            self.current = Some(record);
            return Ok(Some(record));
        }
    }

    /// The record that [`next`](Self::next) will return.
    #[inline]
    pub(crate) fn peek(&mut self) -> Result<Option<Record<'txn>>> {
        let record = self.next()?;
        self.is_ahead = record.is_some();
        Ok(record)
    }

    #[inline(always)]
    pub(crate) fn next(&mut self) -> Result<Option<Record<'txn>>> {
        match std::mem::take(&mut self.is_ahead) {
            true => Ok(self.current),
            false => self.advance(),
        }
    }

    /// The next record, which the database's counts say is there.
    #[inline(always)]
    pub(crate) fn expect_next(&mut self) -> Result<Record<'txn>> {
        Ok(self.next()?.ok_or(aelmdb::Error::Corrupted)?)
    }
}

//! What becomes of the differences.

use std::io;

use aelmdb::{RoCursor, RoTransaction};

use crate::catalogue::{self, Entry};
use crate::digests::Point;
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Change, Difference, Result};

/// A database of ours and one of the source's.
pub(super) type Pair<'a> = catalogue::Pair<'a, Table, Entry>;

/// Takes the differences in order, one database after the other.
pub(super) trait Sink {
    /// If not, the records of a database that is new as a whole are not fetched.
    const NEEDS_RECORDS: bool = true;

    /// If not, what it has taken stands, so no order may be guessed.
    const CAN_START_AGAIN: bool = true;

    /// Whether the database can hold records that are out of the flags' order.
    fn takes_any_order(&self, _pair: &Pair<'_>) -> bool {
        true
    }

    /// Whether [`leave`](Self::leave) checks the database's sum, so that nobody else need hash it.
    fn checks_sum(_pair: &Pair<'_>) -> bool {
        false
    }

    /// Begins a database. Unless the pair is comparable, that removes all its old records.
    fn enter(&mut self, _pair: &Pair<'_>) -> Result<()> {
        Ok(())
    }

    /// Hears of a difference.
    fn report(&mut self, _pair: &Pair<'_>, _change: Change<'_>) -> Result<()> {
        Ok(())
    }

    /// Moves forwards to just before the old record of a rank, which is under a cursor, or to the end.
    fn seek(&mut self, _pair: &Pair<'_>, _rank: u64, _next: Option<&RoCursor<'_>>) -> Result<()> {
        Ok(())
    }

    /// Makes a change there. A record that is reported as changed may be removed and added.
    fn write(&mut self, _pair: &Pair<'_>, _change: Change<'_>) -> Result<()> {
        Ok(())
    }

    /// Ends a database, which should now have this total. `is_weighed` says that one end's order
    /// was not that of the flags.
    fn leave(&mut self, _pair: &Pair<'_>, _total: Point, _is_weighed: bool) -> Result<()> {
        Ok(())
    }
}

/// The sink of a dry run.
pub(super) struct Counter;

impl Sink for Counter {
    const NEEDS_RECORDS: bool = false;
}

/// Passes the differences on to a callback.
pub(super) struct Reporter<'a> {
    pub(super) txn: &'a RoTransaction<'a>,
    pub(super) report: &'a mut dyn FnMut(Difference<'_>) -> io::Result<()>,
}

impl Sink for Reporter<'_> {
    const CAN_START_AGAIN: bool = false;

    fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        if let Some(table) = pair.old.filter(|_| !pair.is_comparable()) {
            let mut reader = Reader::new(self.txn, table)?;
            while let Some((key, value)) = reader.next()? {
                self.report(pair, Change::Removed { key, value })?;
            }
        }
        let mut changes = pair.own_changes().into_iter().flatten();
        changes.try_for_each(|change| self.report(pair, change))
    }

    fn report(&mut self, pair: &Pair<'_>, change: Change<'_>) -> Result<()> {
        let database = pair.name.as_deref();
        Ok((self.report)(Difference { database, change })?)
    }
}

//! What becomes of the differences.

use std::io;

use aelmdb::RoTransaction;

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

    /// Whether [`leave`](Self::leave) checks the database's sum, so that nobody else need hash it.
    fn checks_sum(_pair: &Pair<'_>) -> bool {
        false
    }

    /// Begins a database. Unless the pair is comparable, that removes all its old records.
    fn enter(&mut self, _pair: &Pair<'_>) -> Result<()> {
        Ok(())
    }

    /// `is_last` says that no old record comes after this one.
    fn apply(&mut self, _pair: &Pair<'_>, _change: Change<'_>, _is_last: bool) -> Result<()> {
        Ok(())
    }

    /// Ends a database, which should now have this total.
    fn leave(&mut self, _pair: &Pair<'_>, _total: Point) -> Result<()> {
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
    fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        if let Some(table) = pair.old.filter(|_| !pair.is_comparable()) {
            let mut reader = Reader::new(self.txn, table)?;
            while let Some((key, value)) = reader.next()? {
                self.apply(pair, Change::Removed { key, value }, false)?;
            }
        }
        let mut changes = pair.own_changes().into_iter().flatten();
        changes.try_for_each(|change| self.apply(pair, change, false))
    }

    fn apply(&mut self, pair: &Pair<'_>, change: Change<'_>, _is_last: bool) -> Result<()> {
        let database = pair.name.as_deref();
        Ok((self.report)(Difference { database, change })?)
    }
}

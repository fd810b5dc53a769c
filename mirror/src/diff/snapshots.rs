//! The differences of two snapshots, one database after the other.

use std::iter::FusedIterator;
use std::{fmt, vec};

use super::Changes;
use crate::catalogue::{self, Pair};
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Difference, Name, Result, Scan, Snapshot};

impl Snapshot<'_> {
    /// The changes that lead from this snapshot to `new`, by database name and then in each
    /// database's own order. Each database is compared as by [`diff`](crate::diff()).
    ///
    /// If `databases` is not empty, only those are looked at; `None` is the unnamed one. A name
    /// that neither side has is an error.
    pub fn diff<'a>(
        &'a self,
        new: &'a Snapshot<'_>,
        databases: &[Option<Vec<u8>>],
    ) -> Result<Differences<'a>> {
        let pairs = catalogue::pair(&self.tables, &new.tables, databases);
        catalogue::check_found(&pairs, databases)?;
        Ok(Differences {
            old: self,
            new,
            pairs: pairs.into_iter(),
            current: None,
            has_ended: false,
            scan: None,
        })
    }
}

/// The iterator that [`Snapshot::diff`] returns. It ends after yielding an error.
///
/// Beside a writer that takes no lock, the last item may be [`Overtaken`](crate::Error::Overtaken),
/// which voids those before it.
pub struct Differences<'a> {
    old: &'a Snapshot<'a>,
    new: &'a Snapshot<'a>,
    pairs: vec::IntoIter<Pair<'a, Table, Table>>,
    current: Option<(&'a Name, Changes<'a>)>,
    has_ended: bool,
    /// Why a database of both sides has been read whole.
    pub(crate) scan: Option<Scan>,
}

impl<'a> Differences<'a> {
    fn advance(&mut self) -> Result<Option<Difference<'a>>> {
        loop {
            if let Some((name, changes)) = &mut self.current
                && let Some(change) = changes.advance()?
            {
                let database = name.as_deref();
                return Ok(Some(Difference { database, change }));
            }
            let Some(pair) = self.pairs.next() else {
                return Ok(None);
            };
            self.current = Some((pair.name, self.changes(&pair)?));
        }
    }

    fn changes(&mut self, pair: &Pair<'a, Table, Table>) -> Result<Changes<'a>> {
        let (old_txn, new_txn) = (&self.old.txn, &self.new.txn);
        if let Some(changes) = Changes::by_digests(old_txn, new_txn, pair)? {
            return Ok(changes);
        }
        if let (Some(old), Some(new)) = (pair.comparable_old(), pair.new) {
            self.scan = self.scan.max(Some(old.reason_to_scan(&new.entry)));
        }
        let reader =
            |txn, table: Option<&'a Table>| table.map(|table| Reader::new(txn, table)).transpose();
        let readers = || Ok([reader(old_txn, pair.old)?, reader(new_txn, pair.new)?]);
        Changes::by_reading(readers, pair, pair.own_changes())
    }
}

impl<'a> Iterator for Differences<'a> {
    type Item = Result<Difference<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let outcome = match self.advance() {
            Ok(Some(difference)) => return Some(Ok(difference)),
            outcome => outcome,
        };
        (self.pairs, self.current) = Default::default();
        self.has_ended = true;
        self.old.vouch_for(self.new.vouch_for(outcome)).transpose()
    }
}

impl FusedIterator for Differences<'_> {}

impl fmt::Debug for Differences<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Differences").finish_non_exhaustive()
    }
}

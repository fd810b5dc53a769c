//! The backend `aelmdb-nowindow`: the same database as `aelmdb`, with no place kept in its tree.

use std::ops::Range;
use std::time::Duration;

use aelmdb::rsos::{Entries, HashSum, View};
use aelmdb_negentropy::{Aggregate, Bound, Record, Result};

use super::Store;
use super::sliced::{Sliced, Tree};
use crate::task::{Found, Pair, Sink, Terms, reconcile};

pub struct NoWindow(pub [Store; 2]);

impl Pair for NoWindow {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> anyhow::Result<(Duration, Found)> {
        let stores = &self.0;
        let txns = [stores[0].env.begin_ro_txn()?, stores[1].env.begin_ro_txn()?];
        let side = |i: usize| Sliced::new(stores[i].db.view(&txns[i])?, terms.slice.clone());
        reconcile(|| Ok([side(0)?, side(1)?]), terms, sink, |side| side)
    }
}

impl Tree for View<'_, (Entries, HashSum)> {
    fn prefix(&self, bound: &Bound) -> Result<Aggregate> {
        let prefix = self.aggregate(..bound.key())?;
        Ok(Aggregate::new(prefix.entries(), &prefix.sum().to_bytes()))
    }

    fn select(&self, rank: u64) -> Result<Record> {
        let (key, _) = View::select(self, rank)?.ok_or(aelmdb::Error::NotFound)?;
        Record::from_key(key)
    }

    fn cut(&self, rank: u64) -> Result<(Record, Record, Aggregate)> {
        let (before, after) = (Tree::select(self, rank - 1)?, Tree::select(self, rank)?);
        Ok((before, after, self.prefix(&after.into())?))
    }

    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        // A window on everything is free; the iterator selects once and then steps a cursor.
        for entry in self.window(..)?.slice(ranks) {
            records.push(Record::from_key(entry?.0)?);
        }
        Ok(())
    }
}

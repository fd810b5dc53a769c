//! An attached destination. Only we write to it, so its sums last with nothing held open.

use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};

use aelmdb::Stop;

use crate::catalogue::is_wanted;
use crate::files::{MAX_OPEN_DATABASES, Presence, Stamp};
use crate::index::Index;
use crate::sums::Sums;
use crate::{Location, Name, Result, Snapshot};

/// The sums, and the file as our last run left it.
#[derive(Default)]
pub(crate) struct Replica(Mutex<(Sums, Option<Stamp>)>);

impl Replica {
    /// Lends the sums to a run, unless something else has touched the file.
    pub(crate) fn lend<T>(&self, location: &Location, run: impl FnOnce(&mut Sums) -> T) -> T {
        let (mut sums, left) = mem::take(&mut *self.lock());
        if Stamp::of(location).ok() != left {
            sums.forget();
        }
        let outcome = run(&mut sums);
        let after = Stamp::of(&location.afresh()).ok();
        *self.lock() = (sums, after);
        outcome
    }

    fn lock(&self) -> MutexGuard<'_, (Sums, Option<Stamp>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hashes what a run wrote without comparing, as in a first copy, so that the next need not.
    pub(crate) fn fill(
        location: &Location,
        wanted: &[Name],
        sums: &mut Sums,
        stop: &Stop,
    ) -> Result<()> {
        let Some(secret) = sums.secret() else {
            return Ok(());
        };
        let location = location.afresh();
        let env = location.open_to_read(MAX_OPEN_DATABASES, Presence::Guest, stop)?;
        let Snapshot { txn, tables } = &Snapshot::summed(&env, sums)?;
        let prepared = sums.prepare(txn, secret)?;
        for table in tables {
            if is_wanted(&table.entry.name, wanted) {
                Index::new(txn, table, prepared)?;
            }
        }
        sums.keep();
        Ok(())
    }
}

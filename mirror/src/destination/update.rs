//! The one transaction that makes the destination equal to the source, whatever state it is in.

use aelmdb::integrity::{Fault, KeyOrder, Place};
use aelmdb::rsos::Secret;
use aelmdb::{DatabaseFlags, Environment, RwTransaction, SoleOpener};

use super::guards::{self, LastWriter};
use super::sink::Pair;
use super::writer::{Mending, Writer};
use super::{Run, pairs};
use crate::catalogue::is_wanted;
use crate::files::Receipt;
use crate::health::{Health, may_be_damage};
use crate::history::{Recorded, Recording};
use crate::snapshot::{self, Table};
use crate::{Error, Location, Result, Snapshot, listing};

/// Room for the pages that any commit takes.
const SPARE_ROOM: u64 = 128 << 10;

/// What must be done beside applying the differences.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Repair {
    None,
    /// Make every separator exact. The order that they are out of may be the application's.
    Separators,
    /// Trust no aggregate, and compute them all afresh.
    Aggregates,
    /// Read nothing, and replace everything.
    Everything,
}

/// A run that is committed, and has yet to be put on record.
pub(crate) struct Written {
    receipt: Receipt,
    recorded: Option<Recorded>,
    /// No other writer has committed between the run and its receipt.
    is_last_commit: bool,
}

impl Written {
    /// Call it once the destination is at `location`. It also returns the history's broken file, if
    /// the run has met one.
    pub(crate) fn put_on_record(mut self, location: &Location) -> Result<(Receipt, Option<Error>)> {
        self.recorded.iter_mut().try_for_each(Recorded::publish)?;
        let vouched = self.recorded.as_ref().filter(|_| self.is_last_commit);
        let receipt = self.receipt.vouching(vouched.map(|run| run.seal), location);
        receipt.write(location);
        Ok((receipt, self.recorded.and_then(|run| run.fault)))
    }
}

impl Run<'_, '_> {
    /// Makes `env` equal to the source's snapshot, in one transaction.
    pub(crate) fn write(mut self, env: &Environment, may_overwrite: bool) -> Result<Written> {
        self.make_room(env)?;
        // What others have written may be in an order of their own, which only a check would show.
        let is_foreign = may_overwrite
            && self.request.databases.is_empty()
            && !self.request.if_unchanged
            && LastWriter::of(env)? != LastWriter::Mirror;
        let repair = match self.request.verify || is_foreign {
            true => self.choose_repair(env, |_| true)?,
            false => Repair::None,
        };
        self.write_with(env, may_overwrite, repair)
            .or_else(|error| {
                let further = self.repair_after(env, &error)?;
                if further <= repair {
                    return Err(error);
                }
                self.write_with(env, may_overwrite, further)
            })
            .map_err(listing::explain)
    }

    fn repair_after(&self, env: &Environment, error: &Error) -> Result<Repair> {
        let proves_all = self.request.verify && self.request.databases.is_empty();
        Ok(match error {
            // Damaged flags can leave a sound file that LMDB can't bring back to the source's.
            Error::Unsupported(_) if proves_all => Repair::Everything,
            _ if !may_be_damage(error) => Repair::None,
            // Either end may have rotted, and only verifying looks at both.
            Error::Mismatch(_) => {
                match self.choose_repair(env, |at| matches!(at, Place::Named(_)))? {
                    Repair::Separators | Repair::Aggregates => Repair::None,
                    repair => repair,
                }
            }
            _ => self.choose_repair(env, |_| false)?,
        })
    }

    /// A map that has to move would make the run start again.
    fn make_room(&self, env: &Environment) -> Result<()> {
        let file = self.catalogue.file;
        let (Some(map_size), Some(used)) = (file.map_size, file.used_size) else {
            return Ok(());
        };
        let (info, page_size) = (env.info()?, u64::from(env.stat()?.page_size()));
        let copy = used.saturating_add(used / 8).saturating_add(SPARE_ROOM);
        let ours = (info.last_pgno() as u64).saturating_mul(page_size);
        let wanted = copy.saturating_add(ours).min(map_size.max(copy));
        if let Ok(wanted) = usize::try_from(wanted - wanted % page_size)
            && wanted > info.map_size()
        {
            // Less may well be enough.
            env.grow_map(wanted).ok();
        }
        Ok(())
    }

    /// `is_excused` tells where a comparator may explain a fault of order.
    fn choose_repair(&self, env: &Environment, is_excused: fn(&Place) -> bool) -> Result<Repair> {
        let wanted = &self.request.databases;
        let is_wanted = |fault: &Fault| match &fault.place {
            Place::Named(name) => is_wanted(&Some(name.clone()), wanted),
            _ => is_wanted(&None, wanted),
        };
        let mut health = Health::of(env, KeyOrder::ByFlags)?;
        let mut is_disordered = false;
        if let Health::Disordered(fault) = &health
            && (is_excused(&fault.place) || !wanted.is_empty())
        {
            (health, is_disordered) = (Health::of(env, KeyOrder::Any)?, true);
        }
        Ok(match health {
            Health::Leaky if wanted.is_empty() && self.request.verify => Repair::Everything,
            Health::Sound | Health::Leaky if is_disordered => Repair::Separators,
            Health::Sound | Health::Leaky => Repair::None,
            Health::Rotted(fault) if is_wanted(&fault) => Repair::Aggregates,
            _ if wanted.is_empty() => Repair::Everything,
            Health::Rotted(fault) | Health::Disordered(fault) | Health::Broken(fault) => {
                return Err(Error::Damaged(format!(
                    "{fault}; only a mirror of all databases can repair that"
                )));
            }
        })
    }

    fn write_with(
        &mut self,
        env: &Environment,
        may_overwrite: bool,
        repair: Repair,
    ) -> Result<Written> {
        let (before, recorded) =
            self.with_retry(|run, width| run.try_write(env, may_overwrite, repair, width))?;
        let after = env.info()?.last_txnid();
        let has_changes = recorded.as_ref().is_some_and(|run| run.has_changes);
        Ok(Written {
            receipt: Receipt::new(self.time, after, !self.request.databases.is_empty()),
            recorded,
            is_last_commit: after == before + usize::from(has_changes),
        })
    }

    /// Returns the commit before its own, and the run for the history.
    ///
    /// That is `None`, with nothing written, if it has to start again: another writer created or
    /// dropped a database before we had the write lock, the map had to move in order to grow,
    /// stale handles had to make room, or a database was in another order.
    fn try_write(
        &mut self,
        env: &Environment,
        may_overwrite: bool,
        repair: Repair,
        width: usize,
    ) -> Result<Option<(usize, Option<Recorded>)>> {
        // A source that is still writing would not hear that we wait for the lock.
        self.link.skip_message()?;
        let snapshot = match repair {
            Repair::Everything => None,
            Repair::None | Repair::Separators if !self.request.verify => {
                Some(Snapshot::summed(env, self.sums)?)
            }
            _ => Some(Snapshot::of(env)?.distrusted()),
        };
        let mut before = snapshot.map(|snapshot| (snapshot.commit(), snapshot.tables));
        let reordered = self.reordered();
        self.link.set_blocked(true);
        let outcome = env.with_whole_rw_txn(|txn, opener| {
            self.link.set_blocked(false);
            if !may_overwrite && env.stat()?.entries() > 0 {
                return Err(Error::NotEmpty);
            }
            let last_writer = LastWriter::of(env)?;
            last_writer.check(self.request)?;
            // The writer has failed already if the free list is damaged.
            let had_digests = Secret::of(&env.begin_ro_txn()?)?.is_some();
            let tables = match before.take() {
                // Starting again after every commit of another writer might never end.
                Some((commit, tables)) => match env.begin_ro_txn()? {
                    now if now.commit_id() != commit => snapshot::refresh(&now, tables)?,
                    _ => Some(tables),
                },
                None if repair == Repair::Everything => Some(self.discard(txn, opener)?),
                None => None,
            };
            let Some(tables) = tables else {
                return Ok(None);
            };
            let mut recording = self.begin_recording(env, &tables, repair)?;
            self.doubts.is_foreign = last_writer != LastWriter::Mirror;
            let target = (&mut *txn, opener, recording.as_mut());
            let is_repaired = self.fill(env, target, &tables, repair, width)?;
            guards::check_removals(self.request, Some(self.link.summary.removed))?;
            // A signature would hide what others may have written to the remaining databases.
            let is_replaced = |table: &Table| {
                table.entry.records == 0 || is_wanted(&table.entry.name, &self.request.databases)
            };
            if last_writer == LastWriter::Mirror
                || self.request.overwrite
                || tables.iter().all(is_replaced)
            {
                opener.sign(txn, self.map_size_to_record(env)?)?;
            }

            let summary = &mut self.link.summary;
            summary.undid_writes = last_writer == LastWriter::Other && summary.has_differences();
            summary.brought_digests =
                !had_digests && self.catalogue.entries.iter().any(|new| new.has_digests());
            summary.repaired = is_repaired;
            let finish =
                |run: Recording| run.finish(&self.catalogue, self.request, summary, self.time);
            Ok(Some((
                env.info()?.last_txnid(),
                recording.map(finish).transpose()?,
            )))
        });
        self.link.set_blocked(false);
        match outcome {
            Err(Error::Database(aelmdb::Error::DbsFull)) if env.close_stale_dbs()? => Ok(None),
            Err(Error::Order(_)) if self.reordered() > reordered => Ok(None),
            outcome => outcome,
        }
    }

    fn begin_recording(
        &self,
        env: &Environment,
        tables: &[Table],
        repair: Repair,
    ) -> Result<Option<Recording>> {
        let Some(journal) = self.journal else {
            return Ok(None);
        };
        let pairs = pairs(tables, &self.catalogue.entries, self.request, self.is_first)?;
        self.link.set_blocked(true);
        let turn = journal.take_turn(&self.catalogue)?;
        self.link.set_blocked(false);
        let readable = (repair != Repair::Everything).then_some(env);
        journal
            .begin(turn, &self.catalogue, readable, tables, &pairs)
            .map(Some)
    }

    fn reordered(&self) -> usize {
        let entries = self.catalogue.entries.iter();
        entries.filter(|entry| entry.is_reordered).count()
    }

    /// Returns the one database that is left.
    fn discard(&self, txn: &mut RwTransaction<'_>, opener: &SoleOpener<'_>) -> Result<Vec<Table>> {
        guards::check_removals(self.request, None)?;
        opener.discard_all(txn)?;
        let unnamed = opener.create_db(txn, None, DatabaseFlags::empty())?;
        Ok(vec![Table::new(txn, None, unnamed, Vec::new())?])
    }

    /// Returns whether anything was repaired.
    fn fill(
        &mut self,
        env: &Environment,
        (txn, opener, recording): (
            &mut RwTransaction<'_>,
            &SoleOpener<'_>,
            Option<&mut Recording>,
        ),
        tables: &[Table],
        repair: Repair,
        width: usize,
    ) -> Result<bool> {
        let mending = match repair {
            Repair::Separators | Repair::Aggregates => Mending::Everywhere,
            _ if self.doubts.is_foreign => Mending::WhereWeighed,
            _ => Mending::Nowhere,
        };
        env.with_flusher(false, |flusher| {
            let pairs = pairs(tables, &self.catalogue.entries, self.request, self.is_first)?;
            let mut writer = Writer::new(txn, opener, flusher, recording, mending);
            let has_rotted = repair == Repair::Aggregates;
            writer.make_way(tables, &pairs, self.catalogue.secret, has_rotted)?;
            // Under the write lock a reader sees what the writer started from, and goes on
            // seeing it. Without one, the unnamed database is free to take another order.
            let needs_reader = pairs.iter().any(Pair::is_comparable);
            let reader = needs_reader.then(|| env.begin_ro_txn()).transpose()?;
            reader.iter().try_for_each(|txn| txn.ignore_comparators())?;
            if !self.compare(reader.as_ref(), tables, width, &mut writer)? {
                // Only an error undoes the transaction.
                return Err(Error::Order("a database".into()));
            }
            Ok(repair > Repair::Separators || writer.mended > 0 || self.reordered() > 0)
        })
    }

    /// The source's, if this machine can have one so large. Only verifying doubts our own.
    fn map_size_to_record(&self, env: &Environment) -> Result<usize> {
        let theirs = self.catalogue.file.map_size.map(usize::try_from);
        let theirs = theirs.and_then(|size| size.ok()).unwrap_or_default();
        Ok(match self.request.verify {
            true => theirs,
            false => theirs.max(env.recorded_map_size()?),
        })
    }
}

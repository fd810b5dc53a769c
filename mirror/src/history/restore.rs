//! Building the environment that a run left.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use aelmdb::{DatabaseFlags, Editor, Environment, RwTransaction, SoleOpener, Stop};

use super::chain::Chain;
use super::format::{Database, Item, Run};
use super::survey::Survey;
use crate::error::{Context, describe};
use crate::files::{Format, Mark, Ownership, Receipt, Unfinished, empty_environment, permissions};
use crate::{Error, Location, Result};

/// Changed pages go to the file after about this many bytes of records.
const SPILL_EVERY: usize = 1 << 20;
/// It is flushed after so many of those.
const SPILLS_PER_FLUSH: usize = 4;

type Progress<'a> = &'a mut dyn FnMut(&Run, u64);

/// Which state of a [`History`](crate::History) is wanted.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Moment {
    /// That of the last run.
    Newest,
    /// That of the run with this number.
    Run(u64),
    /// The one that the destination had then: that of the latest run whose time is no later.
    Time(SystemTime),
}

/// What [`History::restore`](crate::History::restore) is asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restore {
    /// The state to build.
    pub moment: Moment,
    /// Replace an environment that holds data. No program may have it open.
    pub overwrite: bool,
    /// Make a new environment a single file, even if its name does not end in `.mdb`.
    pub single_file: bool,
}

impl Restore {
    /// For a path that holds no data yet.
    pub fn new(moment: Moment) -> Restore {
        Restore {
            moment,
            overwrite: false,
            single_file: false,
        }
    }

    pub(super) fn run(
        &self,
        dir: &Path,
        dest: &Path,
        stop: &Stop,
        progress: Progress<'_>,
    ) -> Result<Run> {
        let mut survey = Survey::new(dir, stop);
        let number = match self.moment {
            Moment::Newest => survey.listing()?.newest(),
            Moment::Run(number) => number,
            Moment::Time(time) => Survey::new(dir, stop).run_at(time)?,
        };
        let dest = Location::of_destination(dest, self.single_file)?;
        let real = fs::canonicalize(dest.path()).ok();
        if real.is_some() && real == fs::canonicalize(dir).ok() {
            let fault = "the history's own directory can't hold an environment";
            return Err(Error::Unsupported(fault.into()));
        }
        match survey
            .open(number)
            .and_then(|chain| self.build(&chain, number, &dest, stop, progress))
        {
            Err(_) if stop.is_requested() => Err(Error::Stopped),
            // It was pruned before its files were open, so a newer one has come.
            Err(Error::Unsupported(_))
                if self.moment == Moment::Newest && survey.listing()?.base() > Some(number) =>
            {
                self.run(dir, dest.path(), stop, progress)
            }
            built => built.map_err(|error| survey.with_last_sound_run(error, number)),
        }
    }

    fn build(
        &self,
        chain: &Chain<'_>,
        number: u64,
        dest: &Location,
        stop: &Stop,
        progress: Progress<'_>,
    ) -> Result<Run> {
        let run = chain.run(number)?;
        self.check_may_take(dest, &run, stop)?;
        let trouble = || format!("cannot create {dest}");
        let aside = Unfinished::begin(dest).with_context(trouble)?;
        let file = aside.create_data_file().with_context(trouble)?;
        let env = empty_environment(aside.path(), Some(run.origin.page_size), stop);
        fill(&env.with_context(trouble)?, chain, &run, progress)
            .map_err(|error| error.blame(dest))?;

        let dest = &dest.afresh();
        self.check_may_take(dest, &run, stop)?;
        let place = || {
            let old = fs::metadata(dest.data_file());
            match &old {
                Ok(old) => Ownership::of(old).give(&file)?,
                Err(_) => permissions::prepare_new(&file, dest, run.origin.permissions)?,
            }
            drop(file);
            // They go first, or a kill in between would leave the result to an old job.
            Mark::remove(dest);
            Receipt::remove(dest);
            match old {
                Ok(_) => aside.replace().map(|_| true),
                Err(_) => aside.finish(),
            }
        };
        match place().with_context(trouble)? {
            true => Ok(run),
            false => Err(Error::Unsupported(format!(
                "another process has created {dest} meanwhile"
            ))),
        }
    }

    fn check_may_take(&self, dest: &Location, run: &Run, stop: &Stop) -> Result<()> {
        if !dest.exists() {
            return Ok(());
        }
        let format =
            Format::of(&dest.data_file()).with_context(|| format!("cannot read {dest}"))?;
        let is_empty = || Ok::<_, Error>(dest.open_unlocked(0, stop)?.stat()?.entries() == 0);
        let refusal = match format {
            // A directory's data file may have been wiped, but a file of any other name may be a slip.
            Format::Unknown | Format::Foreign(_) if dest.is_file() || format != Format::Unknown => {
                "is no LMDB 0.9 file; remove it, or give another path"
            }
            _ if dest.is_lock_in_use() => "is open in a program; stop that first",
            Format::Empty => return Ok(()),
            Format::Ours if is_empty().unwrap_or(false) => return Ok(()),
            _ if run.origin.is_partial => {
                "holds data, and the history has only some databases; restore to a new path, and \
                 copy them from there with `aelmdb mirror --overwrite --db NAME`"
            }
            _ if self.overwrite => return Ok(()),
            _ => "holds data; give a new path, or pass --overwrite to replace that data",
        };
        Err(Error::Unsupported(format!(
            "{} {refusal}",
            dest.data_file().display()
        )))
    }
}

fn fill(env: &Environment, chain: &Chain<'_>, run: &Run, progress: Progress<'_>) -> Result<()> {
    env.with_whole_rw_txn(|txn, opener| {
        let mut filler = Filler {
            opener,
            run,
            current: None,
        };
        env.with_flusher(false, |flusher| {
            let (mut records, mut unspilled, mut spills) = (0, 0, 0);
            chain.prove(run.number..=run.number, |item| {
                if !filler.put(txn, item)? {
                    let name = filler.current.as_ref().map(|(name, _)| &name[..]);
                    let database = describe(name.filter(|name| !name.is_empty()));
                    let fault =
                        format!("it has an item, in or after {database}, that LMDB refuses");
                    return Err(chain.blame(run.number, &fault));
                }
                records += u64::from(!item.is_database);
                unspilled += item.key.len() + item.value.len() + 16;
                if unspilled >= SPILL_EVERY {
                    (unspilled, spills) = (0, spills + 1);
                    progress(run, records);
                    txn.spill(SPILL_EVERY / 2)?;
                    if spills % SPILLS_PER_FLUSH == 0 {
                        flusher.wake();
                    }
                }
                Ok(())
            })
        })?;
        Ok(opener.sign(
            txn,
            usize::try_from(run.origin.map_size).unwrap_or_default(),
        )?)
    })
}

/// Appends items by position, so that the application's own comparator finds every record.
struct Filler<'a> {
    opener: &'a SoleOpener<'a>,
    run: &'a Run,
    current: Option<(Vec<u8>, Editor)>,
}

impl Filler<'_> {
    /// Returns `false` if no environment can have held that item there.
    #[inline]
    fn put(&mut self, txn: &mut RwTransaction<'_>, item: Item<'_>) -> Result<bool> {
        use aelmdb::Error::{BadValSize, Incompatible, KeyExist};
        let written = match (&mut self.current, item.is_database) {
            (Some((name, _)), true) if name[..] >= *item.key => Ok(false),
            (_, true) => self.enter(txn, item),
            (Some((_, editor)), false) => match editor.insert(txn, item.key, item.value) {
                Ok(()) => return Ok(true),
                Err(error) => Err(error.into()),
            },
            (None, false) => Ok(false),
        };
        match written {
            Err(Error::Database(BadValSize | Incompatible | KeyExist)) => Ok(false),
            written => written,
        }
    }

    fn enter(&mut self, txn: &mut RwTransaction<'_>, item: Item<'_>) -> Result<bool> {
        let Some(Database { flags, schema }) = Database::from_bytes(item.value) else {
            return Ok(false);
        };
        let (origin, name) = (
            self.run.origin,
            Some(item.key).filter(|name| !name.is_empty()),
        );
        if flags.intersects(DatabaseFlags::INTEGER_KEY | DatabaseFlags::INTEGER_DUP)
            && origin.is_big_endian != cfg!(target_endian = "big")
        {
            return Err(Error::Unsupported(format!(
                "the integers of {} are in the other byte order than this machine's",
                describe(name)
            )));
        }
        self.current = None;
        let db = self.opener.create_db(txn, name, flags)?;
        if schema.is_some_and(|schema| schema.has_digests()) {
            origin.secret.install(txn)?;
        }
        db.set_schema(txn, schema)?;
        self.current = Some((item.key.into(), self.opener.edit(txn, db)?));
        Ok(true)
    }
}

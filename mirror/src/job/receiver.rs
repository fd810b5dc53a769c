//! One run at the destination, whatever state its files are in.

use std::fs::{self, File};

use aelmdb::{Environment, Stop};

use crate::attachment::Replica;
use crate::destination::Written;
use crate::error::Context;
use crate::files::{
    Format, MAX_OPEN_DATABASES, Mark, Ownership, Presence, Receipt, Unfinished, empty_environment,
    permissions, room_for,
};
use crate::history::Journal;
use crate::sums::Sums;
use crate::{Error, Location, Name, Result, Session, Summary};

/// The destination in one run.
pub(super) struct Receiver<'a, 'streams> {
    pub(super) session: &'a mut Session<'streams>,
    pub(super) location: &'a Location,
    pub(super) journal: Option<Journal<'a>>,
    /// The source is to wait for more than the run.
    pub(super) lingers: bool,
    pub(super) sums: &'a mut Sums,
    pub(super) stop: &'a Stop,
    /// What the run has left beside the data, and a broken file of the history that it has met.
    pub(super) record: Option<(Receipt, Option<Error>)>,
}

impl Receiver<'_, '_> {
    pub(super) fn receive(&mut self) -> Result<Summary> {
        match (self.session.request().dry_run, self.location.exists()) {
            (true, _) => self.count(),
            (false, false) => self.create(),
            (false, true) if self.is_beyond_repair() => self.replace(),
            (false, true) => self.update(),
        }
    }

    pub(super) fn keep_sums(&mut self) -> Result<()> {
        if self.sums.is_kept() {
            return Ok(());
        }
        let wanted = self.session.request().databases.clone();
        // If it fails, the next run scans, and meets the cause itself.
        let fill = || drop(Replica::fill(self.location, &wanted, self.sums, self.stop));
        self.session.meanwhile(fill)
    }

    /// Only an attached end knows how many it has.
    fn room_for_databases(&self) -> u32 {
        match self.session.offered_databases() {
            Some(offered) if self.sums.is_kept() => room_for(offered + self.sums.databases),
            _ => MAX_OPEN_DATABASES,
        }
    }

    fn count(&mut self) -> Result<Summary> {
        let location = self.location;
        let scratch;
        let env = if location.exists() {
            location.open_to_read(MAX_OPEN_DATABASES, Presence::Member, self.stop)?
        } else {
            let trouble = || "cannot create a temporary directory".into();
            scratch = tempfile::tempdir().with_context(trouble)?;
            empty_environment(scratch.path(), None, self.stop)?
        };
        self.receive_into(&env)
    }

    /// Builds a copy aside, so that it has its name only once it is whole. Returns its data file too.
    fn build(&mut self) -> Result<(Unfinished, File, Option<Written>)> {
        let location = self.location;
        let trouble = || format!("cannot create {location}");
        let aside = Unfinished::begin(location).with_context(trouble)?;
        let file = aside.create_data_file().with_context(trouble)?;
        let open = |pages| empty_environment(aside.path(), pages, self.stop).with_context(trouble);
        self.sums.forget();
        let received = self
            .session
            .receive_unconfirmed(open, self.sums, self.journal);
        Ok((
            aside,
            file,
            received.map_err(|error| error.blame(location))?,
        ))
    }

    fn create(&mut self) -> Result<Summary> {
        let (aside, file, written) = self.build()?;
        let (location, readers) = (self.location, self.session.permissions);
        let mark = Mark::of(&self.session.request().databases);
        let rival = || Error::Unsupported("another process has created it meanwhile".into());
        self.confirm_after(written, || {
            // Its mark, or its lack of one, must stay as it is.
            if location.exists() {
                return Err(rival());
            }
            permissions::prepare_new(&file, location, readers)?;
            let ownership = Ownership::of(&file.metadata()?);
            drop(file);
            // The mark comes first, or a kill in between would leave a mirror that the next run refuses.
            mark.write_as(location, ownership)?;
            let placed = aside.finish();
            if !matches!(placed, Ok(true)) {
                Mark::remove(location);
            }
            placed?.then_some(()).ok_or_else(rival)
        })
    }

    /// Whether the data file can't be opened, and may be replaced. The less it looks like a damaged
    /// LMDB file, the more that takes.
    fn is_beyond_repair(&self) -> bool {
        let (request, location) = (self.session.request(), self.location);
        let is_mirror = || Mark::read(location).covers(&[]);
        let is_permitted = || request.overwrite || is_mirror();
        request.databases.is_empty()
            && match Format::of(&location.data_file()) {
                Ok(Format::Ours) => match location.meta_fault(self.stop) {
                    Some(aelmdb::Error::VersionMismatch) => request.verify && is_permitted(),
                    fault => fault.is_some() && is_permitted(),
                },
                Ok(Format::DamagedFirstPage) => is_permitted(),
                Ok(Format::Empty) => is_mirror(),
                Ok(Format::Unknown | Format::Foreign(_)) => request.verify && is_mirror(),
                Err(_) => false,
            }
    }

    fn replace(&mut self) -> Result<Summary> {
        let (request, location) = (self.session.request(), self.location);
        if request.if_unchanged || request.max_delete.is_some() {
            return Err(Error::Guarded(format!(
                "{location} is too damaged to tell what it would lose; to replace it, run once \
                 without --if-unchanged and --max-delete"
            )));
        }
        let (aside, file, written) = self.build()?;
        let mut was_open = false;
        let mut summary = self.confirm_after(written, || {
            Ownership::of(&fs::metadata(location.data_file())?)
                .give(&file)
                .with_context(|| "cannot give the new file to the old one's owner".into())?;
            drop(file);
            was_open = aside.replace()?;
            Ok(Mark::of(&[]).write(location)?)
        })?;
        (summary.repaired, summary.replaced_while_open) = (true, was_open);
        Ok(summary)
    }

    fn update(&mut self) -> Result<Summary> {
        let location = self.location;
        let env = location.open_to_write(self.room_for_databases(), self.stop)?;
        let mark = Mark::read(location);
        let wanted = self.session.request().databases.clone();
        if mark.covers(&wanted) {
            self.session.allow_overwrite();
            return self.receive_into(&env);
        }

        let is_empty = || env.stat().map(|stat| stat.entries() == 0);
        if is_empty()? {
            // As for a first copy, the mark comes first. The session checks again that it is empty.
            Mark::of(&wanted)
                .write(location)
                .with_context(|| format!("cannot write to {location}"))?;
            return self.receive_into(&env).inspect_err(|error| {
                if matches!(error, Error::NotEmpty) || is_empty() == Ok(true) {
                    Mark::remove(location);
                }
            });
        }

        let may_overwrite = self.session.request().overwrite
            || replaces_only_marked(&mark, &env, &wanted)
                .with_context(|| format!("cannot read {location}"))?;
        if !may_overwrite {
            return Err(Error::NotAMirror(location.path().into()));
        }
        self.session.allow_overwrite();
        // Here the mark comes last, since a run that fails must leave an original protected.
        let written = self.receive_unconfirmed(&env)?;
        self.confirm_after(written, || Ok(mark.with(&wanted).write(location)?))
    }

    fn receive_into(&mut self, env: &Environment) -> Result<Summary> {
        let written = self.receive_unconfirmed(env)?;
        self.confirm_after(written, || Ok(()))
    }

    fn receive_unconfirmed(&mut self, env: &Environment) -> Result<Option<Written>> {
        let received = self
            .session
            .receive_unconfirmed(|_| Ok(env), self.sums, self.journal);
        received.map_err(|error| error.blame(self.location))
    }

    fn confirm_after(
        &mut self,
        written: Option<Written>,
        last_step: impl FnOnce() -> Result<()>,
    ) -> Result<Summary> {
        let location = self.location;
        self.session.confirm(self.lingers, || {
            last_step().with_context(|| format!("cannot finish the mirror at {location}"))?;
            self.record = written.map(|run| run.put_on_record(location)).transpose()?;
            Ok(())
        })
    }
}

/// Whether `env` is a mirror of some databases, and has none of the other `wanted` ones.
fn replaces_only_marked(mark: &Mark, env: &Environment, wanted: &[Name]) -> Result<bool> {
    if mark.is_missing() {
        return Ok(false);
    }
    let mut held = Vec::from_iter(env.open_all_dbs()?.into_iter().map(|(name, _)| name));
    held.retain(|name| wanted.is_empty() || wanted.contains(name));
    Ok(held.is_empty() || mark.covers(&held))
}

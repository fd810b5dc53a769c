//! Deciding how a run joins a history: as changes, if that ends where the destination is, or else
//! as a full copy.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, absolute};

use aelmdb::rsos::Secret;
use aelmdb::{Environment, Stop};

use super::chain::{Chain, MOST_OPEN};
use super::desk::{Desk, Job};
use super::format::{Database, FileReader, Item, Kind, MAX_RUN, Name};
use super::listing::{Listing, is_outdated};
use super::recording::{Joint, Pair, Recording, Tip};
use crate::error::Context;
use crate::files::{Receipt, flush_directory, permissions};
use crate::message::Catalogue;
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Error, Location, Result};

/// A history, and the destination whose next run is to be added to it.
#[derive(Clone, Copy)]
pub(crate) struct Journal<'a> {
    pub(crate) dir: &'a Path,
    pub(crate) dest: &'a Location,
    /// Read the history back, and take no receipt's word for it.
    pub(crate) is_doubted: bool,
    /// Go on even with the history of another destination.
    pub(crate) may_take_over: bool,
    pub(crate) stop: &'a Stop,
}

/// The right to add the next run.
pub(crate) struct Turn(Desk);

impl Journal<'_> {
    /// Creates the directory if it is missing, and waits for other mirrors that write there.
    pub(crate) fn take_turn(&self, source: &Catalogue) -> Result<Turn> {
        let (dir, place) = (self.dir, Location::new(self.dir));
        let is_dest = !self.dest.is_file() && absolute(dir).ok() == absolute(self.dest.path()).ok();
        if is_dest || dir.is_file() || place.exists() {
            return Err(Error::Unsupported(format!(
                "{} is an environment or a file, and a history needs a directory of its own",
                dir.display()
            )));
        }
        if !dir.is_dir() {
            let create = || {
                let sample = tempfile::tempfile_in(place.nearest_directory())?;
                permissions::prepare_new(&sample, &place, source.file.permissions)?;
                flush_directory(&dir.join(".."))
            };
            create().with_context(|| format!("cannot create {}", dir.display()))?;
        }
        Desk::take(dir, Job::Run, self.stop).map(Turn)
    }

    /// Call it under the destination's write lock, before anything is written. `env` is `None` if
    /// the destination is too damaged to be read.
    pub(crate) fn begin(
        &self,
        Turn(mut desk): Turn,
        source: &Catalogue,
        env: Option<&Environment>,
        tables: &[Table],
        pairs: &[Pair<'_>],
    ) -> Result<Recording> {
        let old = Vec::from_iter(pairs.iter().filter_map(|pair| pair.old));
        let joint = loop {
            match self.joint(env, &old, &mut desk) {
                Err(error) if is_outdated(&error) => {}
                joint => break joint?,
            }
        };
        let file = desk.begin()?;
        // It is as private as the source and as the destination.
        let dest_permissions = permissions::of_source(self.dest).map(Some);
        for readers in dest_permissions
            .into_iter()
            .chain([source.file.permissions])
        {
            let prepared = permissions::prepare_new(&file, &Location::new(self.dir), readers);
            prepared.with_context(|| desk.trouble())?;
        }
        Ok(Recording::new(
            desk,
            file,
            joint,
            source.secret,
            tables,
            pairs,
        ))
    }

    fn joint(&self, env: Option<&Environment>, old: &[&Table], desk: &mut Desk) -> Result<Joint> {
        let listing = Listing::read(self.dir, &BTreeSet::new())?;
        let found = env.map_or(Ok(None), |env| {
            self.tip_that_equals(env, old, &listing, desk)
        });
        // A full copy makes up for any fault of the history's, and the run will meet the destination's.
        let (tip, fault) = match found {
            Err(error @ Error::BrokenHistory { .. }) if !is_outdated(&error) => (None, Some(error)),
            Err(Error::Database(_)) => (None, None),
            Ok(None) if listing.line_of(listing.newest()).is_err() => {
                (None, listing.missing().pop())
            }
            found => (found?, None),
        };
        let newest = listing.newest();
        let path = self
            .dest
            .real_path()
            .with_context(|| format!("cannot find {}", self.dest))?;
        let dest =
            Secret::from_bytes([0; 16]).digest(path.as_os_str().as_encoded_bytes(), &[]) as u64;
        let name = match (tip, newest) {
            (Some(tip), _) => Name::of_run(tip.run + 1, Kind::Changes),
            (None, 0) => Name::of_run(1, Kind::Base),
            (None, _) => {
                self.ensure_is_ours(&listing, dest)?;
                Name::of_run(newest + 1, Kind::Full)
            }
        };
        if name.first > MAX_RUN {
            let fault = format!("a history has at most {MAX_RUN} runs; begin a new one");
            return Err(Error::Unsupported(fault));
        }
        let had_history =
            || newest > 0 || Receipt::read(self.dest).is_some_and(|it| it.has_history());
        Ok(Joint {
            name,
            tip,
            closes_gap: tip.is_none() && had_history(),
            fault,
            dest,
        })
    }

    /// Another mirror's data would become the newest run, and push the right data out of retention.
    fn ensure_is_ours(&self, listing: &Listing, dest: u64) -> Result<()> {
        if self.may_take_over {
            return Ok(());
        }
        // Files that we may not read are more likely another's than broken.
        let newest = listing.path(listing.names[listing.names.len() - 1]);
        if newest.is_file()
            && let Err(error) = File::open(&newest)
            && error.kind() == ErrorKind::PermissionDenied
        {
            return Err(error).with_context(|| format!("cannot read {}", newest.display()));
        }
        let last_run = |&name: &Name| {
            Chain::open(self.dir, &[name], name.first - 1, self.stop)?.run(name.last)
        };
        match listing.names.iter().rev().flat_map(last_run).next() {
            Some(run) if run.origin.dest != dest => Err(Error::Unsupported(format!(
                "{} is the history of a mirror at another path, with other data; give each mirror \
                     its own, or pass --overwrite once to go on with this one",
                self.dir.display()
            ))),
            _ => Ok(()),
        }
    }

    /// The end of the history, if that is what `old` holds.
    fn tip_that_equals(
        &self,
        env: &Environment,
        old: &[&Table],
        listing: &Listing,
        desk: &mut Desk,
    ) -> Result<Option<Tip>> {
        let newest = listing.newest();
        let names = listing.line_of(newest).ok().map(|line| line.up_to(newest));
        if let (Some(names), false) = (names, self.is_doubted)
            && let Ok(Some(tip)) = self.tip_by_receipt(env, old, names)
        {
            return Ok(Some(tip));
        }
        let open = |names| Chain::open(self.dir, names, 0, self.stop);

        // A kill between the destination's commit and the naming of its file leaves a draft.
        for kind in [Kind::Changes, Kind::Full, Kind::Base] {
            let name = Name::of_run(newest + 1, kind);
            let Ok(draft) = FileReader::open(desk.draft.clone(), name) else {
                continue;
            };
            let Some(below) = (name.is_full().then_some(&[][..])).or(names) else {
                continue;
            };
            if let Ok(Some(tip)) =
                (open(below)?.with(draft)).and_then(|chain| compare(&chain, env, old))
            {
                let flushed =
                    (File::options().write(true).open(&desk.draft)).and_then(|it| it.sync_all());
                flushed.with_context(|| desk.trouble())?;
                return desk.publish_run(name).map(|()| Some(tip));
            }
        }
        let Some(names) = names else {
            return Ok(None);
        };
        // The last run may have ended before its name was on disk.
        flush_directory(self.dir).with_context(|| desk.trouble())?;
        compare(&open(names)?, env, old)
    }

    /// It reads no record, but it does notice a file that is cut short.
    fn tip_by_receipt(
        &self,
        env: &Environment,
        old: &[&Table],
        names: &[Name],
    ) -> Result<Option<Tip>> {
        let checked = match names.len() {
            ..=MOST_OPEN => names,
            len => &names[len - 1..],
        };
        let tip = Tip::of(&Chain::open(
            self.dir,
            checked,
            checked[0].first - 1,
            self.stop,
        )?);
        let seal = tip.seal(old.iter().map(|table| &table.entry));
        let commit = env.info()?.last_txnid();
        let is_vouched =
            Receipt::read(self.dest).is_some_and(|it| it.vouches_for(seal, commit, self.dest));
        Ok(is_vouched.then_some(tip))
    }
}

/// Compares record by record, since equal sums would not prove an equal order.
fn compare(chain: &Chain<'_>, env: &Environment, old: &[&Table]) -> Result<Option<Tip>> {
    let (tip, txn) = (Tip::of(chain), env.begin_ro_txn()?);
    let (mut tables, mut reader) = (old.iter(), None::<Reader<'_>>);
    let compared = chain.prove(tip.run..=tip.run, |item| {
        let record = reader.as_mut().map(Reader::next).transpose()?.flatten();
        let is_same = match record {
            Some((key, value)) => item == Item::record(key, value),
            None => match tables.next() {
                Some(table) => {
                    reader = Some(Reader::new(&txn, table)?);
                    Database::as_item(&table.entry, |database| item == database)
                }
                None => false,
            },
        };
        is_same.then_some(()).ok_or(Error::Mismatch(String::new()))
    });
    if let Err(Error::Mismatch(_)) = compared {
        return Ok(None);
    }
    compared?;
    let record = reader.as_mut().map(Reader::next).transpose()?.flatten();
    Ok((record.is_none() && tables.next().is_none()).then_some(tip))
}

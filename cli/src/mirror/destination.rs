//! The end whose environment is made equal to the source's.

use std::fs::{self, File};
use std::path::Path;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::{Error, Request, Session, Summary};
use anyhow::{Context, Result, ensure};

use super::mark::Mark;
use super::{
    MAX_DATABASES, Name, OnRun, blame, open_to_read, open_to_write, permissions, translate,
};
use crate::console::{self, plural};
use crate::interrupt;
use crate::store::{Format, Location, Ownership, Presence, Unfinished, is_overtaken};

const RIVAL_WAS_FIRST: &str = "another process has created it meanwhile";

/// A failure after the source was told that its snapshot had arrived.
#[derive(Debug, thiserror::Error)]
#[error("cannot finish the mirror at {0}")]
pub struct Unfinishable(String);

pub fn receive(session: &mut Session, location: &Location, on_run: OnRun) -> Result<()> {
    loop {
        let location = &location.afresh();
        let outcome = match (session.request().dry_run, location.exists()) {
            (true, _) => count(session, location),
            (false, false) => create(session, location),
            (false, true) if is_beyond_repair(session.request(), location) => {
                replace(session, location)
            }
            (false, true) => update(session, location),
        };
        match outcome {
            // The source decides how often it tries again.
            Err(error) if is_overtaken(&error) && session.is_open() => {}
            outcome => {
                let summary = outcome?;
                if !session.request().dry_run {
                    warn(&summary, location);
                }
                on_run(&summary)?;
                if !session.request().follow {
                    return Ok(());
                }
            }
        }
        // The destination stays closed until then. It may be moved away or lose its mark, and a
        // reader that finds it closed can give the lock file the format of its own LMDB.
        session.await_snapshot().map_err(translate)?;
    }
}

/// A server's messages reach the user through the remote shell.
fn warn(run: &Summary, location: &Location) {
    let say = |text: &str| console::note(format_args!("aelmdb: warning: {location} {text}"));
    if run.repaired {
        say("was damaged or out of order, and has been repaired");
    }
    if run.undid_writes {
        say(
            "had been written by something else since the last run, which is undone in what is \
             mirrored; --if-unchanged refuses that",
        );
    }
    if run.emptied > 0 {
        let databases = plural(run.emptied, "database");
        say(&format!(
            "had {databases} emptied or dropped; --max-delete limits what a run removes"
        ));
    }
    if run.brought_digests {
        say("now has its source's digests, so stock LMDB refuses it; --plain keeps it readable");
    }
}

fn count(session: &mut Session, location: &Location) -> Result<Summary> {
    let scratch;
    let env = if location.exists() {
        open_to_read(location, Presence::Member)?
    } else {
        scratch = tempfile::tempdir().context("cannot create a temporary directory")?;
        empty_environment(scratch.path())?
    };
    receive_into(session, &env, location)
}

/// Builds a copy aside, so that it has its name only once it is whole. Returns its data file too.
fn build(session: &mut Session, location: &Location) -> Result<(Unfinished, File, Summary)> {
    let trouble = || format!("cannot create {location}");
    let aside = Unfinished::begin(location).with_context(trouble)?;
    // By its name, another user of the directory could have us give away some other file.
    let file = File::create_new(Location::new(aside.path()).data_file()).with_context(trouble)?;
    let env = empty_environment(aside.path()).with_context(trouble)?;
    let summary = receive_into(session, &env, location)?;
    Ok((aside, file, summary))
}

fn create(session: &mut Session, location: &Location) -> Result<Summary> {
    let (aside, file, summary) = build(session, location)?;
    let publish = || {
        // Its mark, or its lack of one, must stay as it is.
        ensure!(!location.exists(), RIVAL_WAS_FIRST);
        permissions::prepare_new(&file, location, session.source_permissions())?;
        let ownership = Ownership::of(&file.metadata()?);
        drop(file);
        // The mark comes first, or a kill in between would leave a mirror that the next run refuses.
        Mark::of(&session.request().databases).write_as(location, ownership)?;
        let placed = aside.finish();
        if !matches!(placed, Ok(true)) {
            Mark::remove(location);
        }
        ensure!(placed?, RIVAL_WAS_FIRST);
        Ok(())
    };
    publish().context(Unfinishable(location.to_string()))?;
    Ok(summary)
}

/// Whether the data file can't be opened, and may be replaced. The less it looks like a damaged
/// LMDB file, the more that takes.
fn is_beyond_repair(request: &Request, location: &Location) -> bool {
    let is_mirror = || Mark::read(location).covers(&[]);
    let is_permitted = || request.overwrite || is_mirror();
    request.databases.is_empty()
        && match Format::of(&location.data_file()) {
            Ok(Format::Ours) => match location.meta_fault() {
                Some(aelmdb::Error::VersionMismatch) => request.verify && is_permitted(),
                fault => fault.is_some() && is_permitted(),
            },
            Ok(Format::DamagedFirstPage) => is_permitted(),
            Ok(Format::Empty) => is_mirror(),
            Ok(Format::Unknown | Format::Foreign(_)) => request.verify && is_mirror(),
            Err(_) => false,
        }
}

fn replace(session: &mut Session, location: &Location) -> Result<Summary> {
    let request = session.request();
    ensure!(
        !request.if_unchanged && request.max_delete.is_none(),
        "{location} is too damaged to tell what it would lose; to replace it, run once without \
         --if-unchanged and --max-delete"
    );
    let (aside, file, mut summary) = build(session, location)?;
    let publish = || {
        Ownership::of(&fs::metadata(location.data_file())?)
            .give(&file)
            .context("cannot give the new file to the old one's owner")?;
        drop(file);
        if aside.replace()? {
            console::note(format_args!(
                "aelmdb: warning: programs that have {location} open see the damaged file until \
                 they open it again"
            ));
        }
        anyhow::Ok(Mark::of(&[]).write(location)?)
    };
    publish().context(Unfinishable(location.to_string()))?;
    summary.repaired = true;
    Ok(summary)
}

fn update(session: &mut Session, location: &Location) -> Result<Summary> {
    Unfinished::remove_abandoned(location);
    let env = open_to_write(location)?;
    let mark = Mark::read(location);
    let wanted = session.request().databases.clone();
    if mark.covers(&wanted) {
        session.allow_overwrite();
        return receive_into(session, &env, location);
    }

    let is_empty = || env.stat().map(|stat| stat.entries() == 0);
    if is_empty()? {
        // As for a first copy, the mark comes first. The session checks again that it is empty.
        Mark::of(&wanted)
            .write(location)
            .with_context(|| format!("cannot write to {location}"))?;
        return receive_into(session, &env, location).inspect_err(|error| {
            if matches!(error.downcast_ref(), Some(Error::NotEmpty)) || is_empty() == Ok(true) {
                Mark::remove(location);
            }
        });
    }

    let may_overwrite = session.request().overwrite
        || replaces_only_marked(&mark, &env, &wanted)
            .with_context(|| format!("cannot read {location}"))?;
    ensure!(
        may_overwrite,
        "{location} holds data that `aelmdb mirror` did not put there. Check the order, which is \
         SOURCE DEST, or pass --overwrite to replace that data"
    );
    session.allow_overwrite();
    // Here the mark comes last, since a run that fails must leave an original protected.
    let summary = receive_into(session, &env, location)?;
    mark.with(&wanted)
        .write(location)
        .context(Unfinishable(location.to_string()))?;
    Ok(summary)
}

/// Whether `env` is a mirror of some databases, and has none of the other `wanted` ones.
fn replaces_only_marked(mark: &Mark, env: &Environment, wanted: &[Name]) -> Result<bool> {
    if mark.is_missing() {
        return Ok(false);
    }
    let named = env.open_named_dbs()?.into_iter();
    let mut held = Vec::from_iter(named.map(|(name, _)| Some(name)));
    if env.stat()?.entries() > held.len() {
        held.push(None);
    }
    held.retain(|name| wanted.is_empty() || wanted.contains(name));
    Ok(held.is_empty() || mark.covers(&held))
}

fn receive_into(session: &mut Session, env: &Environment, location: &Location) -> Result<Summary> {
    session.receive(env).map_err(|error| blame(error, location))
}

fn empty_environment(dir: &Path) -> Result<Environment> {
    Ok(Environment::new()
        .set_flags(EnvironmentFlags::NO_TLS)
        .set_max_dbs(MAX_DATABASES)
        .open(dir)
        .map(interrupt::cover)?)
}

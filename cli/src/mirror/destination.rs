//! The end whose environment is made equal to the source's.

use std::path::Path;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::{Error, Session, Summary};
use anyhow::{Context, Result, ensure};

use super::mark::Mark;
use super::{MAX_DATABASES, Name, OnRun, blame, open_to_read, open_to_write, translate};
use crate::interrupt;
use crate::store::{Location, Unfinished};

const OVERTAKEN: &str = "another process has created it meanwhile";

/// A failure after the source was told that its snapshot had arrived.
#[derive(Debug, thiserror::Error)]
#[error("cannot finish the mirror at {0}")]
pub struct Unfinishable(String);

pub fn receive(session: &mut Session, location: &Location, on_run: OnRun) -> Result<()> {
    loop {
        let location = &location.afresh();
        let summary = match (session.request().dry_run, location.exists()) {
            (true, _) => count(session, location)?,
            (false, false) => create(session, location)?,
            (false, true) => update(session, location)?,
        };
        on_run(&summary)?;
        if !session.request().follow {
            return Ok(());
        }
        // The destination stays closed until then. It may be moved away or lose its mark, and a
        // reader that finds it closed can give the lock file the format of its own LMDB.
        session.await_snapshot().map_err(translate)?;
    }
}

fn count(session: &mut Session, location: &Location) -> Result<Summary> {
    let scratch;
    let env = if location.exists() {
        open_to_read(location)?
    } else {
        scratch = tempfile::tempdir().context("cannot create a temporary directory")?;
        empty_environment(scratch.path())?
    };
    receive_into(session, &env, location)
}

/// Builds a first copy aside, so that it has its name only once it is whole.
fn create(session: &mut Session, location: &Location) -> Result<Summary> {
    let trouble = || format!("cannot create {location}");
    let aside = Unfinished::begin(location).with_context(trouble)?;
    let env = empty_environment(aside.path()).with_context(trouble)?;
    let summary = receive_into(session, &env, location)?;
    drop(env);

    let publish = || {
        // Its mark, or its lack of one, must stay as it is.
        ensure!(!location.exists(), OVERTAKEN);
        // The mark comes first, or a kill in between would leave a mirror that the next run refuses.
        Mark::of(&session.request().databases).write(location)?;
        let placed = aside.finish();
        if !matches!(placed, Ok(true)) {
            Mark::remove(location);
        }
        ensure!(placed?, OVERTAKEN);
        Ok(())
    };
    publish().context(Unfinishable(location.to_string()))?;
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
